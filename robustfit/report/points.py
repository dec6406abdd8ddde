"""The rows of a fit as points in a plot, readable with five rows or a million, and with an outlier of any size."""

from typing import Any

import numpy as np

from intervals._support import Bools, Floats, Ints
from intervals.present import DARK, LIGHT, STRONG, label, legend, place_labels, set_scale
from robustfit.tables import Table

_MANY = 2000
_LABELLED = 30
_NUMBERS_TO_A_LABEL = 4
# An outlier further than this many times the range of the other rows is drawn at the edge.
_FARTHEST = 12
_LARGEST = 1e300
# A predictor gets a logarithmic axis if it spans this factor, and a time if it spans the second. Half its values must
# also lie below this share of the largest, or they are spread evenly.
_DECADES, _DECADES_OF_TIME, _CROWDED = 100, 1000, 0.125


def scale_predictor(ax: Any, name: str, x: Floats) -> bool:
    """Give a predictor its axis, and return whether that is logarithmic."""
    positive = np.unique(x[x > 0])
    factor = _DECADES_OF_TIME if name.casefold() in ("t", "time") else _DECADES
    suits = x.min() >= 0 and len(positive) >= 3 and positive[-1] >= factor * positive[0] * (1 - 1e-9)
    return set_scale(ax, "x", x, suits and np.median(positive) < _CROWDED * positive[-1])


def draw_rows(
    ax: Any, x: Floats, y: Floats, flagged: Bools, rows: Ints, also: Any = (), colour: str = "", bands: Any = ()
) -> None:
    """Draw rows, mark and number the outliers, and fix the view, on the scales that the axes have.

    The view holds the heights in `also` too, and those of `bands` unless they run off as at a pole.
    """
    (to_x, from_x), (to_y, from_y) = _mapping(ax.xaxis), _mapping(ax.yaxis)
    places, heights = to_x(x), to_y(y)
    regular, bands = np.append(heights[~flagged], to_y(also)), to_y(bands)
    if len(finite := regular[np.isfinite(regular)]):
        near = np.abs(bands - np.median(finite)) <= _FARTHEST * np.ptp(finite)
        regular = np.append(regular, bands if near[np.isfinite(bands)].all() else ())
    across, up = _limits(places, places[~flagged]), _limits(heights, regular)
    beyond = (np.clip(places, *across) != places) | (np.clip(heights, *up) != heights)
    shown = np.column_stack([x, y]).astype(float)
    shown[beyond] = np.column_stack([from_x(np.clip(places[beyond], *across)), from_y(np.clip(heights[beyond], *up))])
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
    ax.set(xlim=from_x(_with_margin(*across)), ylim=from_y(_with_margin(*up)))
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)
    numbered = flagged if flagged.sum() <= _LABELLED else flagged & beyond
    if 0 < numbered.sum() <= _LABELLED:
        _number(ax, shown[numbered], rows[numbered], shown[flagged] if many else shown)


def draw_errors(ax: Any, x: Floats, y: Floats, sigma: Floats | None, colour: str) -> Floats:
    """Draw a bar of one sigma to either side, unless there are too many to see. Return the bars' ends."""
    if sigma is None or not 0 < len(x) <= _MANY / 4:
        return np.empty(0)
    ax.errorbar(x, y, yerr=sigma, fmt="none", ecolor=colour, elinewidth=0.9, capsize=2, alpha=0.7, zorder=1.9)
    return np.concatenate([y - sigma, y + sigma])


def with_unit(table: Table, name: str) -> str:
    unit = table.unit_of(name)
    return label(f"{name} ({unit})" if unit else name)


def finish(ax: Any, count: int, **labels: str) -> None:
    ax.set(**labels)
    # Within the axes, a legend looks for a place that no line or point takes, but not for one free of labels.
    legend(ax, below=count > _MANY or len(ax.get_legend_handles_labels()[0]) > 2 or bool(ax.texts))


def _mapping(axis: Any) -> tuple[Any, Any]:
    """Return the functions from values to evenly spaced places on an axis, and back."""
    transform, is_log = axis.get_transform(), axis.get_scale() == "log"

    def forward(values: Any) -> Floats:
        values = np.asarray(values, dtype=float).ravel()
        return np.where(is_log & (values <= 0), np.nan, transform.transform(values))

    return forward, lambda places: transform.inverted().transform(np.asarray(places, dtype=float))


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


def _number(ax: Any, points: Floats, rows: Ints, obstacles: Floats) -> None:
    """Points too close for a label each share one."""
    places, left = (ax.transScale + ax.transLimits).transform(points), np.ones(len(points), dtype=bool)
    anchors, texts = [], []
    for first in np.argsort(-places[:, 0], kind="stable"):
        if left[first] and np.isfinite(places[first]).all():
            together = left & np.all(np.abs(places - places[first]) < 0.02, axis=1)
            left &= ~together
            numbers = [str(row + 1) for row in np.sort(rows[together])]
            texts.append(", ".join(numbers[:_NUMBERS_TO_A_LABEL]) + ", ..." * (len(numbers) > _NUMBERS_TO_A_LABEL))
            anchors.append(points[first])
    if anchors:
        place_labels(ax, np.array(anchors), texts, obstacles)
