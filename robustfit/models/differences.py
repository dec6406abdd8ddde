"""Derivatives by central differences, for functions that cannot be traced and for points where a formula gives 0·∞.

No step suits every parameter in every unit, so each is adapted: enlarged until the differences rise above rounding
noise, and reduced while the curvature that it spans is too large for a straight line.
"""

from collections.abc import Callable

import numpy as np

from intervals.arrays import Floats, Ints

Predict = Callable[[Floats, Ints], Floats]
"""Predictions at parameter vectors that stand for the given members of a batch."""

_ADAPTATIONS = 8
_STEP_FACTOR = 30.0


def difference_jacobian(predict: Predict, params: Floats, centre: Floats, precision: float) -> Floats:
    """Return the (k, m, p) derivatives of predictions that equal `centre` at `params`."""
    columns = np.empty((params.shape[1], *centre.shape))
    with np.errstate(all="ignore"):
        for j in range(len(columns)):
            columns[j] = _difference_column(predict, params, centre, j, precision)
    return np.moveaxis(columns, 0, -1)


def _difference_column(predict: Predict, params: Floats, centre: Floats, j: int, precision: float) -> Floats:
    relative = precision ** (1 / 3)
    steps = relative * np.where(params[:, j] == 0, 1.0, np.abs(params[:, j]))
    noise = precision * _largest(centre)
    column = np.empty_like(centre)
    members = np.arange(len(params))
    enlarged = np.zeros(len(params), dtype=bool)
    reduced = enlarged.copy()
    for _ in range(_ADAPTATIONS):
        above, below = params[members], params[members]
        above[:, j] += steps[members]
        below[:, j] -= steps[members]
        rise, fall = predict(above, members) - centre[members], centre[members] - predict(below, members)
        up, down = (above - params[members])[:, j, None], (params[members] - below)[:, j, None]
        one_sided = np.where(np.isfinite(rise), rise / up, fall / down)
        column[members] = np.where(np.isfinite(rise + fall), (rise + fall) / (up + down), one_sided)

        change = np.maximum(_largest(rise), _largest(fall))
        lost = (np.isfinite(centre[members]) & ~np.isfinite(rise + fall)).any(axis=1)
        curved = lost | (_largest(rise - fall) > 30 * relative * change + 8 * noise[members])
        faint = change * relative <= noise[members] / 30
        enlarge = faint & ~curved & ~reduced[members]
        reduce = curved & ~faint & ~enlarged[members] & (steps[members] > 1e3 * precision * np.abs(params[members, j]))
        enlarged[members] |= enlarge
        reduced[members] |= reduce
        steps[members] *= np.where(enlarge, _STEP_FACTOR, 1 / _STEP_FACTOR)
        if not len(members := members[enlarge | reduce]):
            break
    return column


def _largest(values: Floats) -> Floats:
    return np.max(np.abs(values), axis=1, where=np.isfinite(values), initial=0.0)
