"""The one presenter: any result of either package as text, as plots or as an HTML page.

A result names its view: a module with `describe(result) -> Document` and `panels(result) -> list[Panel]`. Only that
view is loaded, so presenting one kind of result imports the machinery of no other.
"""

from collections.abc import Sequence
from importlib import import_module
from typing import Any, ClassVar, Protocol

from intervals._support import check_writable
from intervals.present.document import Document
from intervals.present.figures import Panel, PathLike, draw_panels, save_bytes
from intervals.present.terminal import as_text


class Presentable(Protocol):
    """Any result."""

    _view: ClassVar[str]


def describe(result: Presentable) -> Document:
    """Return what is to be said about a result, for `as_text` or `as_html`."""
    document: Document = import_module(result._view).describe(result)
    return document


def panels(result: Presentable) -> list[Panel]:
    return list(import_module(result._view).panels(result))


def summary(result: Presentable) -> str:
    return as_text(describe(result))


def plot(result: Presentable, path: PathLike | None, kind: str | Sequence[str] | None, ax: Any) -> Any:
    return draw_panels(panels(result), path, kind, ax)


def report(result: Presentable, path: PathLike) -> None:
    from importlib.metadata import PackageNotFoundError, version

    from intervals.present.page import as_html

    check_writable(path)
    try:
        release = version("robustfit")
    except PackageNotFoundError:
        release = "(not installed)"
    save_bytes(path, as_html(describe(result), panels(result), "", release).encode())
