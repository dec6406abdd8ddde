"""Points along curves, so close that between neighbours a curve only rises or only falls, or else jumps.

No grid is fine enough for every peak. But a formula shows where its peaks, steps and poles are, and a table of doses
where its teeth are; points crowd towards those from both sides. Then each cell is split in which a wave turns far, or
beside which the slope changes much. That closes in on each turning point until only rounding is left.
"""

from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints
from robustfit.inference.slices import Slices, Survey
from robustfit.solvers.brackets import Brackets, narrowed
from robustfit.solvers.linear import EPSILON

_CELLS_OF_A_FORMULA, _CELLS = 32, 512
_ROUNDS = 40
_MOST_POINTS = 3_000_000
# Even cells could keep step with a wave, so these are uneven.
_SPLITS = np.array([0.23, 0.51, 0.76])
_CROWD = 4.0 ** -np.arange(51)
# Neighbouring slopes may differ by this share of their sum, and an angle may turn so far in a cell.
_BEND, _ANGLE = 0.25, 0.8
# A bend that does not turn the curve is passed over if it is smaller than this share of the curve.
_SLIGHT = 1e-9
# Without a formula the rounding is a guess, so no cell is split below this share of the range.
_FINEST = 1e-7
# A value is no more than its rounding if that is above this share of it, as in (exp(x) - 1)/x near 0.
_SPOILT = 1e-4


class Outline(NamedTuple):
    """Points in order of their owner, and then of x. The value is NaN where the curve is undefined."""

    owner: Ints
    x: Floats
    values: Floats
    rounding: Floats


class CrowdedError(InputError):
    """The curves need more points than there is room for."""


def outline(slices: Slices, owners: Ints, lo: Floats, hi: Floats) -> Outline:
    """Trace some slices. The ends of the ranges, `lo` and `hi`, go by owner."""
    owner, x = _merged(*_first_points(slices, owners, lo, hi), lo, hi)
    slices.require_pointwise(owner, x)
    done, size = [], np.zeros(len(lo))
    for turn in range(_ROUNDS):
        found = slices.survey(owner, x)
        found = found._replace(values=np.where(np.isfinite(found.values), found.values, np.nan))
        if turn == 0:
            size[owners] = _typical(owner, found.values)
        reach = np.maximum(np.abs(x[:-1]), np.abs(x[1:]))
        least = 8 * EPSILON * reach + 2 * _CROWD[-1] * (hi - lo)[owner[1:]]
        if not slices.is_formula:
            least = np.maximum(least, _FINEST * np.minimum(reach, (hi - lo)[owner[1:]]))
        is_open = (owner[:-1] == owner[1:]) & (np.diff(x) > least)
        cells = np.flatnonzero(is_open & _too_wide(owner, x, found, size[owner]))
        fresh = [(np.repeat(owner[cells], 3), (x[cells, None] + _SPLITS * np.diff(x)[cells, None]).ravel())]
        fresh.append(_around_features(slices, owner, x, found, is_open))
        new_owner, new_x = (np.concatenate(part) for part in zip(*fresh, strict=True))
        going = np.isin(owner, new_owner) & (turn < _ROUNDS - 1)
        done.append([part[~going] for part in (owner, x, found.values, found.rounding)])
        if not going.any():
            break
        if len(x) + len(new_x) > _MOST_POINTS:
            raise CrowdedError(
                f"The curve turns too often over the range of {slices.predictor} for all its solutions to be listed."
            )
        owner, x = _merged(np.append(owner[going], new_owner), np.append(x[going], new_x), lo, hi)
    whole = [np.concatenate(part) for part in zip(*done, strict=True)]
    order = np.argsort(whole[0], kind="stable")
    return _without_blemishes(Outline(*(part[order] for part in whole)), size)


def _first_points(slices: Slices, owners: Ints, lo: Floats, hi: Floats) -> tuple[Ints, Floats]:
    count, a, b = _CELLS_OF_A_FORMULA if slices.is_formula else _CELLS, lo[owners, None], hi[owners, None]
    shares = (np.arange(1, count) + 0.2 * np.sin(np.arange(1.0, count) ** 2)) / count
    near, far = np.minimum(np.abs(a), np.abs(b)), np.maximum(np.abs(a), np.abs(b))
    by_ratio = np.where((np.sign(a) == np.sign(b)) & (far > 10 * near), np.sign(a) * near * (far / near) ** shares, a)
    even = np.hstack([a, b, np.zeros_like(a), a + shares * (b - a), by_ratio])
    parts = [(np.repeat(owners, even.shape[1]), even.ravel())]
    has_zero = owners[(lo[owners] <= 0) & (hi[owners] >= 0)]
    parts.append(_crowd(has_zero, np.zeros(len(has_zero)), (hi - lo)[has_zero] / count))
    for one in () if slices.is_formula else owners.tolist():
        marks, width = np.append(slices.breaks(one), [lo[one], hi[one]]), (hi[one] - lo[one]) / count
        own = np.full(len(marks), one)
        parts += [_crowd(own, marks, np.full(len(marks), width), 10), (own, np.nextafter(marks, -np.inf))]
    owner, x = zip(*parts, strict=True)
    return np.concatenate(owner), np.concatenate(x)


def _crowd(owner: Ints, centres: Floats, widths: Floats, depth: int | None = None) -> tuple[Ints, Floats]:
    """Return the centres, with points ever nearer to them on both sides."""
    offsets = widths[:, None] * _CROWD[:depth]
    which, _ = kept = np.nonzero(offsets > EPSILON * np.abs(centres[:, None]))
    points = [centres, centres[which] - offsets[kept], centres[which] + offsets[kept]]
    return np.concatenate([owner, owner[which], owner[which]]), np.concatenate(points)


def _merged(owner: Ints, x: Floats, lo: Floats, hi: Floats) -> tuple[Ints, Floats]:
    inside = (lo[owner] <= x) & (x <= hi[owner])
    keys = np.sort(paired(owner[inside], x[inside]), kind="stable")
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    return keys.real.astype(np.int64), keys.imag + 0.0


def paired(owner: Ints, values: Floats) -> np.ndarray:
    """Return keys that sort by owner and then by value, as complex numbers do."""
    keys = np.empty(len(owner), dtype=complex)
    keys.real, keys.imag = owner, values
    return keys


def _typical(owner: Ints, values: Floats) -> Floats:
    """Return the size of each curve: an upper quartile, which a pole does not sway."""
    sizes = np.sort(paired(owner, np.nan_to_num(np.abs(values)))).imag
    _, firsts, counts = np.unique(owner, return_index=True, return_counts=True)
    return np.asarray(sizes[firsts + 3 * counts // 4])


def _too_wide(owner: Ints, x: Floats, found: Survey, size: Floats) -> Bools:
    widths = np.diff(x)
    slopes = np.diff(found.values) / widths
    change = np.abs(np.diff(slopes))
    bulge = change / (1 / widths[:-1] + 1 / widths[1:])
    rounding = np.fmax(np.fmax(found.rounding[:-2], found.rounding[2:]), found.rounding[1:-1]) / 4
    turns = np.sign(slopes[:-1]) * np.sign(slopes[1:]) < 0
    bent = (change > _BEND * (np.abs(slopes[:-1]) + np.abs(slopes[1:]))) & (owner[:-2] == owner[2:])
    bent &= bulge > np.where(turns, rounding, np.maximum(rounding, _SLIGHT * size[1:-1]))
    at_edge = np.isnan(found.values[:-1]) != np.isnan(found.values[1:])
    waves = (np.abs(np.diff(found.angles)) > _ANGLE).any(axis=0)
    return np.asarray(np.append(bent, False) | np.append(False, bent) | at_edge | waves)


def _around_features(slices: Slices, owner: Ints, x: Floats, found: Survey, is_open: Bools) -> tuple[Ints, Floats]:
    before, after = found.guides[:, :-1], found.guides[:, 1:]
    guide, cells = np.nonzero(is_open & (((before <= 0) & (after > 0)) | ((before > 0) & (after <= 0))))
    inner, outer = cells + (before[guide, cells] > 0), cells + (after[guide, cells] > 0)

    def at(which: Ints, points: Floats) -> Floats:
        return slices.survey(owner[cells[which]], points).guides[guide[which], np.arange(len(which))]

    start = Brackets(x[inner], x[outer], found.guides[guide, inner], found.guides[guide, outer])
    zeros = narrowed(at, start, np.zeros(len(cells)))
    crowd = _crowd(owner[cells], zeros.inner, np.diff(x)[cells])
    return np.append(crowd[0], owner[cells]), np.append(crowd[1], zeros.outer)


def _without_blemishes(found: Outline, size: Floats) -> Outline:
    """Leave out the values that rounding has spoilt, and lone points at which a curve is undefined."""
    is_inner = np.pad(found.owner[:-2] == found.owner[2:], 1)
    undefined = np.isnan(found.values)
    lone = undefined & np.pad(~undefined[:-2] & ~undefined[2:], 1)
    spoilt = found.rounding > _SPOILT * (np.abs(found.values) + size[found.owner])
    return Outline(*(part[~(is_inner & (lone | spoilt))] for part in found))  # type: ignore[arg-type]
