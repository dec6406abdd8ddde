"""A document and its plots as one HTML page that needs no other file, no script and no network."""

import base64
from collections.abc import Sequence
from importlib import resources
from typing import Any

import jinja2

from intervals._support import printable
from intervals.present.document import Document, Listing
from intervals.present.figures import Panel, compose, picture_bytes

_ROWS_SHOWN, _ROWS_IN_A_CELL = 2000, 30


def as_html(document: Document, panels: Sequence[Panel], command: str, version: str) -> str:
    """`command`, if there is one, repeats the work with that `version` of robustfit."""
    pictures = [(panel.caption, base64.b64encode(picture_bytes(compose([panel]), "png")).decode()) for panel in panels]
    return _template("page.html").render(
        document=document, pictures=pictures, command=command, version=version, rows_shown=_ROWS_SHOWN
    )


def as_cell(document: Document) -> str:
    """Return the summary as a piece of a notebook, whose styles touch nothing outside it."""
    return _template("cell.html").render(document=document, rows_shown=_ROWS_IN_A_CELL)


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda file: resources.files(__package__).joinpath(file).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["listing"] = lambda block: isinstance(block, Listing)
    return environment.get_template(name)


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str else value
