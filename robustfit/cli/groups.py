"""Lets commands share groups of flags: an argument whose type is a dataclass stands for one flag for each field."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Return the command as typer needs it, with one argument for each flag."""
    groups = {}
    flat: list[inspect.Parameter] = []
    for argument in inspect.signature(command).parameters.values():
        if dataclasses.is_dataclass(argument.annotation):
            groups[argument.name] = argument.annotation
            flat += inspect.signature(argument.annotation).parameters.values()  # type: ignore[arg-type]
        else:
            flat.append(argument)

    @functools.wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in dataclasses.fields(group)})  # type: ignore[operator]
        command(**given)

    run.__signature__ = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in flat}
    return run
