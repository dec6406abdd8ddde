"""From readings to the values of a predictor that give them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from intervals._support import Floats, Ints
from robustfit.api.prediction import FittedCurve
from robustfit.api.readings import Readings
from robustfit.inference.block_covariance import BlockUncertainty
from robustfit.inference.crossings import Reach, crossings, limits
from robustfit.inference.outline import CrowdedError, Outline, outline, paired
from robustfit.inference.slices import Slices, slices_of
from robustfit.models.extent import combinations

Solved = dict[str, np.ndarray]
"""Columns of equal length, with an entry for each solution, or for each reading that has none."""

_BLANK = {"y": np.nan, "value": np.nan, "lower": np.nan, "upper": np.nan, "open": "", "reason": ""}
_OPEN = np.array(["", "lower", "upper", "both"], dtype=object)
_SETTINGS_AT_ONCE = 512
_SLOPES_AT_ONCE = 4_000_000
_NO_BAND = "no interval: unknown error or noise"


def answers(row: Ints, **given: object) -> Solved:
    """Return the columns for some readings, blank but for those given."""
    filled = {**_BLANK, **given}
    kinds = {name: float if isinstance(_BLANK.get(name), float) else object for name in filled}
    return {"row": row} | {name: np.full(len(row), own, kinds[name]) for name, own in filled.items()}


def in_order(parts: Sequence[Solved]) -> Solved:
    """Join answers, reading by reading."""
    names = dict.fromkeys(name for part in parts for name in part)
    order = np.argsort(np.concatenate([part["row"] for part in parts]), kind="stable")
    names = dict.fromkeys(["row", *(name for name in ("group", "output") if name in names), *_BLANK, *names])
    return {
        name: np.concatenate([part.get(name, np.full(len(part["row"]), "", object)) for part in parts])[order]
        for name in names
    }


def invert(curve: FittedCurve, readings: Readings) -> Solved:
    parts = []
    with np.errstate(all="ignore"):
        for output, y in readings.values.items():
            for part in _of_output(curve, readings, output, y):
                named = {} if curve.model.outputs is None else {"output": np.full(len(part["row"]), output, object)}
                parts.append(part | named)
    found, clock = in_order(parts), curve.clocks.get(readings.predictor)
    return found | ({"date": clock.dates(found["value"])} if clock and clock.origin else {})


def _of_output(curve: FittedCurve, readings: Readings, output: str, y: Floats) -> Iterator[Solved]:
    reasons = np.full(len(y), "", dtype=object)
    for name, values in readings.settings.items():
        reasons[~np.isfinite(values)] = f"missing or infinite {name}"
    reasons[np.isnan(y)], reasons[np.isinf(y)] = "missing or undefined reading", "infinite reading"
    unusable, rows = np.flatnonzero(reasons != ""), np.flatnonzero(reasons == "")
    yield answers(unusable, y=y[unusable], reason=reasons[unusable])
    if not len(rows):
        return
    owner = combinations([values[rows] for values in readings.settings.values()], len(rows))
    firsts = rows[np.unique(owner, return_index=True)[1]]
    settings = {name: values[firsts] for name, values in readings.settings.items()}
    lo, hi = curve.extent.ranges(readings.predictor, settings, len(firsts), output)
    slices = slices_of(curve.model, curve.params, readings.predictor, {**settings, readings.predictor: lo}, output)
    for owners, line in _outlines(slices, lo, hi):
        chosen = (owners[0] <= owner) & (owner <= owners[-1])
        yield from _on_outline(curve, slices, line, rows[chosen], owner[chosen], y, readings)


def _outlines(slices: Slices, lo: Floats, hi: Floats) -> Iterator[tuple[Ints, Outline]]:
    first, count = 0, _SETTINGS_AT_ONCE if slices.is_formula else 1
    while len(owners := np.arange(first, min(first + count, len(lo)))):
        try:
            line = outline(slices, owners, lo, hi)
        except CrowdedError:
            if len(owners) == 1:
                raise
            count = max(len(owners) // 8, 1)
        else:
            first += count
            yield owners, line


def _on_outline(
    curve: FittedCurve, slices: Slices, line: Outline, rows: Ints, owner: Ints, y: Floats, readings: Readings
) -> Iterator[Solved]:
    levels, level = np.unique(paired(owner, y[rows]), return_inverse=True)
    found = crossings(slices, line, levels.real.astype(np.int64), levels.imag)
    first, last = limits(found.level, level)
    counts = last + 1 - first
    lost = counts == 0
    yield answers(rows[lost], y=y[rows[lost]], reason=_why_not(line, owner[lost], y[rows[lost]]))
    if lost.all():
        return
    solution = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    rows, owner, x, is_flat = rows.repeat(counts), owner.repeat(counts), found.x[solution], found.is_flat[solution]
    reach = Reach(slices, partial(_band, curve, slices, readings.level), owner, y[rows], readings.factors[rows])
    (lower, upper), is_open = reach.ends(line, x, found.cell[solution])
    reasons = np.full(len(rows), "", dtype=object)
    reasons[np.isnan(lower)] = _NO_BAND
    reasons[is_flat] = "the curve is flat at this level"
    value, sides = np.where(is_flat, np.nan, x), _OPEN[is_open[0] + 2 * is_open[1]]
    yield answers(rows, y=y[rows], value=value, lower=lower, upper=upper, open=sides, reason=reasons)


def _band(curve: FittedCurve, slices: Slices, level: float, owner: Ints, x: Floats) -> Floats:
    width = 1 if isinstance(curve.uncertainty, BlockUncertainty) else len(curve.params)
    found, count = np.empty((4, len(x))), _SLOPES_AT_ONCE // width
    for part in (slice(first, first + count) for first in range(0, len(x), count)):
        model = slices.at(owner[part], x[part])
        found[:, part] = [slices.placed(model, own, len(x[part])) for own in curve.band_parts(model, level)]
    return found


def _why_not(line: Outline, owner: Ints, y: Floats) -> list[str]:
    """The words are few, since pandas hides the middle columns of a table that is too wide."""
    firsts = np.flatnonzero(np.diff(line.owner, prepend=-1))
    places = np.searchsorted(line.owner[firsts], owner)
    least, most = (extreme.reduceat(line.values, firsts)[places].tolist() for extreme in (np.fmin, np.fmax))

    def reason(reading: float, low: float, high: float) -> str:
        if reading > high or reading < low:
            return f"above the range (max {high:.6g})" if reading > high else f"below the range (min {low:.6g})"
        return "the curve jumps past it" if low < high else "the curve is undefined"

    return list(map(reason, y.tolist(), least, most))
