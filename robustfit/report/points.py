"""The rows of a fit as points in a plot, readable with five rows or a million, and with an outlier of any size."""

from typing import Any

import numpy as np

from intervals._support import Bools, Floats, Ints
from intervals.present import DARK, LIGHT, STRONG, label, legend
from robustfit.tables import Table

_MANY = 2000
_LABELLED = 30
_NUMBERS_TO_A_LABEL = 4
# An outlier further than this many times the range of the other rows is drawn at the edge.
_FARTHEST = 12
_LARGEST = 1e300


def draw_rows(ax: Any, x: Floats, y: Floats, flagged: Bools, rows: Ints, also: Any = (), colour: str = "") -> None:
    """Draw rows, mark and number the outliers, and fix the view, which will hold the heights in `also` too."""
    across, up = _limits(x, x[~flagged]), _limits(y, np.append(y[~flagged], also))
    shown = np.column_stack([np.clip(x, *across), np.clip(y, *up)])
    beyond = (shown[:, 0] != x) | (shown[:, 1] != y)
    many = len(x) > _MANY
    size = 1.5 if many else 5 if len(x) < 200 else 3
    style = {"linestyle": "none", "rasterized": many, "zorder": 2}
    if not flagged.all():
        ax.plot(
            *shown[~flagged].T,
            marker="o",
            ms=size,
            mew=0,
            color=colour or (LIGHT if many else DARK),
            alpha=0.7,
            **style,
        )
    for chosen, marker, name in (
        (flagged & ~beyond, "x", "outlier"),
        (flagged & beyond, "d", "outlier, off the scale"),
    ):
        if chosen.any():
            crowd = chosen.sum() > _MANY / 10
            ax.plot(
                *shown[chosen].T,
                marker=marker,
                ms=2 if crowd else 7,
                mew=0.4 if crowd else 1.6,
                color=STRONG,
                label=name,
                **style,
            )
    view = np.array([_with_margin(*across), _with_margin(*up)])
    ax.set(xlim=view[0], ylim=view[1])
    ax.locator_params(axis="x", nbins=6)
    numbered = flagged if flagged.sum() <= _LABELLED else flagged & beyond
    if numbered.sum() <= _LABELLED:
        _number(ax, shown[numbered], rows[numbered], view)


def with_unit(table: Table, name: str) -> str:
    unit = table.unit_of(name)
    return label(f"{name} ({unit})" if unit else name)


def finish(ax: Any, count: int, **labels: str) -> None:
    ax.set(**labels)
    legend(ax, below=count > _MANY or len(ax.get_legend_handles_labels()[0]) > 2)


def _limits(values: Floats, regular: Floats) -> tuple[float, float]:
    values, regular = values[np.abs(values) < _LARGEST], regular[np.abs(regular) < _LARGEST]
    if not len(regular):
        return (values.min(), values.max()) if len(values) else (-1.0, 1.0)
    low, high = regular.min(), regular.max()
    reach = _FARTHEST * (high - low) or _LARGEST
    near = values[(values >= low - reach) & (values <= high + reach)]
    low, high = near.min(initial=low), near.max(initial=high)
    room = 0.1 * (high - low)
    return low - room * (values.min(initial=low) < low), high + room * (values.max(initial=high) > high)


def _with_margin(low: float, high: float) -> tuple[float, float]:
    margin = max(0.07 * (high - low), 1e-12 * abs(high)) if high > low else 0.1 * abs(high) or 1.0
    return low - margin, high + margin


def _number(ax: Any, points: Floats, rows: Ints, view: Floats) -> None:
    """Points too close for a label each share one."""
    places = (points - view[:, 0]) / (view[:, 1] - view[:, 0])
    left = np.ones(len(points), dtype=bool)
    for first in np.argsort(-places[:, 0], kind="stable"):
        if not left[first]:
            continue
        together = left & np.all(np.abs(places - places[first]) < (0.035, 0.035), axis=1)
        left &= ~together
        numbers = [str(row + 1) for row in np.sort(rows[together])]
        text = ", ".join(numbers[:_NUMBERS_TO_A_LABEL]) + ", ..." * (len(numbers) > _NUMBERS_TO_A_LABEL)
        to_left = places[first, 0] > 0.75
        anchor = points[together][np.argmin(points[together, 0])] if to_left else points[first]
        ax.annotate(
            text,
            anchor,
            xytext=(-6 if to_left else 6, 0),
            textcoords="offset points",
            ha="right" if to_left else "left",
            va="center",
            fontsize=8,
            in_layout=False,
        )
