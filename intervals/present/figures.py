"""Panels to a matplotlib figure, and a figure to a file. matplotlib is imported only when something is drawn."""

import io
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from intervals._support import InputError, check_writable, printable, suggestion, whole_file, write_error

# These differ in lightness as well as in hue, so they stay apart when printed in grey.
DARK, STRONG, MEDIUM, LIGHT, PALE = "#12365e", "#b8450a", "#7c8791", "#a9bbcf", "#cfdcea"

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "webp", "eps", "tif", "tiff")
_PANEL_INCHES = (5.4, 4.0)
_DOTS_PER_INCH = 120
_LONGEST_LABEL, _LEGEND_LETTERS = 60, 84

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Panel:
    """One plot: `draw` is handed the matplotlib axes."""

    kind: str
    caption: str
    draw: Callable[[Any], None]


def draw_panels(
    panels: Sequence[Panel], path: PathLike | None, kind: str | Sequence[str] | None = None, ax: Any = None
) -> Any:
    """Draw the panels (of the given kinds; on the caller's axes, only the first), save them, and return the figure."""
    if path is not None:
        check_picture_path(path)
    chosen = _of_kinds(panels, [kind] if isinstance(kind, str) else kind)
    if not chosen:
        raise InputError("This result holds nothing to draw. Its warnings say why.")
    if ax is None:
        figure = compose(chosen, interactive=path is None)
    else:
        figure = ax.figure
        _draw(chosen[0], ax)
    if path is not None:
        save_bytes(path, picture_bytes(figure, _format_of(path)))
    return figure


def save_bytes(path: PathLike, content: bytes) -> None:
    try:
        with whole_file(path) as stream:
            stream.write(content)
    except OSError as error:
        raise write_error(path, error) from error


def compose(panels: Sequence[Panel], interactive: bool = False) -> Any:
    """Lay panels out in a grid. Only an `interactive` figure is known to pyplot, which can then show it."""
    columns = min(len(panels), 2 if len(panels) <= 4 else 3)
    rows = math.ceil(len(panels) / columns)
    size = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * rows)
    if interactive:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        from matplotlib.figure import Figure

        figure = Figure(figsize=size, layout="constrained")
    for place, panel in enumerate(panels, 1):
        _draw(panel, figure.add_subplot(rows, columns, place))
    return figure


def picture_bytes(figure: Any, form: str) -> bytes:
    stream = io.BytesIO()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A letter that the font lacks is drawn as a box, which says as much as the warning would.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(stream, format=form, dpi=_DOTS_PER_INCH)
    return stream.getvalue()


def check_picture_path(path: PathLike) -> None:
    """Raise `InputError` if a picture cannot be saved there."""
    if _format_of(path) not in FORMATS:
        raise InputError(f"Cannot write a picture to '{path}': end its name with .png, .svg, .pdf or .jpg.")
    check_writable(path)


def label(text: str) -> str:
    """Make a user's text a harmless label: between dollar signs, matplotlib would read it as mathematics."""
    line = " ".join(printable(text).split())
    short = line if len(line) <= _LONGEST_LABEL else line[: _LONGEST_LABEL - 3] + "..."
    return short.replace("$", r"\$")


def legend(ax: Any, below: bool = False) -> None:
    """Add a legend, `below` the axes if it might cover points or if there are too many points to look for a gap."""
    if not ax.get_legend_handles_labels()[0]:
        return
    if below:
        longest = max(map(len, ax.get_legend_handles_labels()[1]))
        columns = max(1, min(4, _LEGEND_LETTERS // (longest + 6)))
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=columns, columnspacing=1, fontsize=8, frameon=False
        )
    else:
        ax.legend(loc="best", fontsize=8, framealpha=0.85)


def _draw(panel: Panel, ax: Any) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    with np.errstate(all="ignore"):
        panel.draw(ax)


def _of_kinds(panels: Sequence[Panel], kinds: Sequence[str] | None) -> Sequence[Panel]:
    known = list(dict.fromkeys(panel.kind for panel in panels))
    for kind in kinds or ():
        if kind not in known:
            raise InputError(f"This result has no plot '{kind}'.{suggestion(kind, known)} It has: {', '.join(known)}.")
    return [panel for kind in kinds for panel in panels if panel.kind == kind] if kinds else panels


def _format_of(path: PathLike) -> str:
    return Path(path).suffix.lower().removeprefix(".") or "png"
