"""The ways of giving an ODE model, and their one meaning as a `System`."""

from __future__ import annotations

import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intervals._support import InputError
from intervals.expression import ZERO, constant, names_in
from intervals.ode import RightHandSide, System, is_ode, parse_system
from robustfit.models.text import model_text


class ODE:
    """An ODE model whose right-hand side, `rhs`, is a Python function such as `lambda t, x, k: -k * x`.

    `x0` holds the initial values, in a sequence or by the name of each state. Each is a number, a formula of parameters
    as text, or "?" for an unknown. `outputs` maps each observed column to a formula of the states, or is lines such as
    "y ~ x2/V"; without it, a column that bears a state's name observes that state. `params` names the parameters of a
    function that takes them as one vector. `start` is the time of the initial values. `doses` is lines such as
    "x1 += 100 at 0, 24".
    """

    def __init__(
        self,
        rhs: Callable[..., Any],
        x0: Any,
        outputs: Mapping[str, str] | str | None = None,
        params: Sequence[str] | None = None,
        start: float = 0.0,
        doses: str | None = None,
    ) -> None:
        if not callable(rhs):
            raise InputError("The right-hand side must be a function. Equations as text need no `ODE` around them.")
        if not isinstance(doses, str | None):
            raise InputError(f'doses must be text such as "x1 += 100 at 0, 24", not {doses!r}.')
        values = list(x0.values() if isinstance(x0, Mapping) else np.atleast_1d(np.array(x0, dtype=object)))
        self.rhs = RightHandSide(rhs, list(x0) if isinstance(x0, Mapping) else len(values), params)
        given = dict(zip(self.rhs.states, values, strict=True))
        for state, value in given.items():
            if not isinstance(value, str | numbers.Real):
                raise InputError(f"The initial value of '{state}' is {value!r}. Give a number, a formula, or '?'.")
        if isinstance(outputs, Mapping):
            outputs = "\n".join(f"`{column}` ~ {formula}" for column, formula in outputs.items())
        lines = [f"`{x}`({float(start)!r}) = {value}" for x, value in given.items() if isinstance(value, str)]
        # The parser checks the initial values and outputs; the rates that it is given only declare the names.
        rate = " + ".join(["0", *(f"`{name}`" for name in self.rhs.parameters)])
        text = "\n".join([outputs or "", doses or "", *lines, *(f"`{state}`' = {rate}" for state in given)]).strip()
        known = {state: constant(value) for state, value in given.items() if not isinstance(value, str)}
        outline = parse_system(text, known, float(start))
        parameters = dict.fromkeys([*self.rhs.parameters, *names_in(outline.initial), *outline.parameters])
        self.outline = replace(
            outline, rates=(ZERO,) * len(given), parameters=tuple(parameters), text=repr(self), start_place=None
        )
        """The system, but for its rates."""

    def __repr__(self) -> str:
        name = getattr(self.rhs.function, "__name__", "function")
        return f"ODE({name}: states {', '.join(self.rhs.states)})"

    def system(self) -> System:
        """Return the system as graphs, or raise `TraceError` with the reason."""
        return replace(self.outline, rates=self.rhs.traced())


def as_system(model: Any, lone_outputs: bool = False) -> System | None:
    """Return the system that a text, a file, an `ODE` or `compartments` describes, or None for any other model."""
    if isinstance(model, System):
        return model
    if isinstance(model, ODE):
        return model.system()
    if isinstance(model, str | os.PathLike):
        text = model_text(model)
        return parse_system(text, lone_outputs=lone_outputs) if is_ode(text) else None
    return None
