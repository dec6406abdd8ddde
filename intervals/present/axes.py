"""Linear and logarithmic axes, and labels that keep clear of each other."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from intervals._support import Floats, InputError

SCALES = ("linear", "log")
# As shares of a panel's axes, a little above the true ones: a letter, a line, a label's gap, and half a marker.
_LETTER, _LINE, _GAP, _MARKER = 0.0165, 0.05, 0.018, 0.012
# Where a label may stand: to the right or left of its point, or centred; and so many lines above it.
_SPOTS = [(1, 0), (-1, 0), (0, 1), (0, -1)] + [
    (side, up * n) for n in range(1, 7) for up in (1, -1) for side in (1, -1)
]

_wanted: ContextVar[tuple[str | None, str | None]] = ContextVar("scales", default=(None, None))


@contextlib.contextmanager
def scales(xscale: str | None, yscale: str | None) -> Iterator[None]:
    """Within the block, data are drawn on these scales. None leaves the choice to each plot."""
    for name, scale in (("xscale", xscale), ("yscale", yscale)):
        if scale is not None and scale not in SCALES:
            raise InputError(f"{name} must be 'linear' or 'log', not {scale!r}.")
    token = _wanted.set((xscale, yscale))
    try:
        yield
    finally:
        _wanted.reset(token)


def set_scale(ax: Any, which: str, values: Floats, suits_log: bool = False) -> bool:
    """Give the "x" or "y" axis the wanted scale, or else the one that suits it, and return whether that is logarithmic.

    If the values include 0 or less, the axis is linear below the power of ten under their least size.
    """
    wanted, values = _wanted.get()[which == "y"], values[np.isfinite(values)]
    sizes = np.abs(values[values != 0])
    if not (suits_log if wanted is None else wanted == "log") or not len(sizes):
        return False
    if values.min() > 0:
        getattr(ax, f"set_{which}scale")("log")
    else:
        least = 10.0 ** np.floor(np.log10(max(sizes.min(), 1e-12 * sizes.max())) + 1e-9)
        getattr(ax, f"set_{which}scale")("symlog", linthresh=least, linscale=0.6)
    return True


def place_labels(ax: Any, points: Floats, texts: Sequence[str], obstacles: Floats) -> None:
    """Write each text by its point, where it covers no other text, and if it can no obstacle. The view must be set."""
    to_axes = (ax.transScale + ax.transLimits).transform
    obstacles, taken = to_axes(obstacles), np.empty((0, 4))
    for point, (x, y), text in zip(points, to_axes(points), texts, strict=True):
        width, (sides, lines) = _LETTER * len(text), np.array(_SPOTS, dtype=float).T
        lefts, middles = x + sides * _GAP + (sides - 1) * width / 2, y + lines * _LINE
        boxes = np.column_stack([lefts, middles - _LINE / 2, lefts + width, middles + _LINE / 2])
        clash = ((boxes[:, None, :2] < taken[:, 2:] - 1e-9) & (taken[:, :2] + 1e-9 < boxes[:, None, 2:])).all(axis=2)
        free = ~np.asarray(clash).any(axis=1) & (boxes.min(axis=1) > -0.02) & (boxes.max(axis=1) < 1.03)
        if not free.any():
            continue
        within = (boxes[:, None, :2] - _MARKER < obstacles) & (obstacles < boxes[:, None, 2:] + _MARKER)
        covers = np.asarray(within.all(axis=2)).any(axis=1)
        best = int(np.argmin(np.where(free, np.arange(len(free)) + 20 * covers, np.inf)))
        taken = np.vstack([taken, boxes[best]])
        is_far = abs(lines[best]) + abs(sides[best]) > 1
        ax.annotate(
            text,
            point,
            xytext=(x + sides[best] * _GAP, middles[best]),
            textcoords="axes fraction",
            ha={1: "left", 0: "center", -1: "right"}[int(sides[best])],
            va="center",
            fontsize=8,
            in_layout=False,
            arrowprops={"arrowstyle": "-", "linewidth": 0.5, "shrinkA": 0, "shrinkB": 3} if is_far else None,
        )
