"""Guess multipliers and margins for inequalities, in plain floats. A poor choice is only weak, never wrong."""

import numpy as np

from intervals._support import Ends, Floats
from intervals.expression.derived import Derived
from intervals.search.engine.boxes import midpoints

# Where no point meets the inequalities, the multipliers go this far beyond the cost's size along the ray that shows it.
_FAR = 1e9


def wall_margins(walls: Derived, box: Ends) -> Floats:
    """Return by how much each box must miss each inequality, for a checker with other rounding to see it too."""
    centre = midpoints(*box)
    lo, hi = walls.enclose(centre - 1e-15 * np.abs(centre), centre + 1e-15 * np.abs(centre)).value
    return np.nan_to_num(30 * (hi - lo), posinf=0.0)


def wall_multipliers(gradient: Floats, values: Floats, slopes: Floats) -> Floats:
    """Return the μ ≥ 0 of min gradient·u over [-1, 1]ᵖ with values + slopes·u ≤ 0, for each of a batch of programs.

    This is the dual simplex method, from the downhill corner. An inequality that is not finite is left out.
    """
    (count, m, p), eye = slopes.shape, np.eye(slopes.shape[2])
    lengths = np.abs(slopes).sum(axis=2)
    usable = np.isfinite(values) & (lengths > 0) & (lengths < np.inf)
    lengths = np.where(usable, lengths, 1.0)
    rows = np.concatenate(
        [np.where(usable[..., None], slopes / lengths[..., None], 0.0), np.tile([*eye, *-eye], (count, 1, 1))], 1
    )
    limits = np.hstack([np.where(usable, -values / lengths, 1.0), np.ones((count, 2 * p))])
    gradient = np.nan_to_num(gradient, posinf=0.0, neginf=0.0)
    size = np.abs(gradient).sum(axis=1, keepdims=True)
    size[size == 0] = 1.0

    # The basis has p rows that hold with equality. The columns of `inverse` are the edges that leave them.
    basis, duals = m + np.arange(p) + p * (gradient > 0), np.abs(gradient) / size
    inverse, found = np.where(gradient > 0, -1.0, 1.0)[:, None] * eye, np.zeros((count, m + 2 * p))
    going = np.arange(count)
    for _ in range(4 * (m + p)):
        u = (inverse[going] @ np.take_along_axis(limits[going], basis[going], axis=1)[..., None])[..., 0]
        misses = np.vecdot(rows[going], u[:, None]) - limits[going]
        entering, missed = misses.argmax(axis=1), misses.max(axis=1) > 1e-12
        going, entering = going[missed], entering[missed]
        if not len(going):
            break
        along = (rows[going, entering][:, None] @ inverse[going])[:, 0]
        ratios = np.where(along > 1e-9, duals[going] / np.maximum(along, 1e-9), np.inf)
        leaving, steps = ratios.argmin(axis=1), np.minimum(ratios.min(axis=1), _FAR)
        duals[going] = np.maximum(duals[going] - steps[:, None] * along, 0.0)
        ray = steps == _FAR
        found[going[ray], entering[ray]] = _FAR
        going, entering, leaving, along, steps = (each[~ray] for each in (going, entering, leaving, along, steps))
        edge = inverse[going, :, leaving] / along[np.arange(len(going)), leaving, None]
        inverse[going] -= edge[:, :, None] * along[:, None]
        inverse[going, :, leaving], basis[going, leaving], duals[going, leaving] = edge, entering, steps
    np.put_along_axis(found, basis, duals, axis=1)
    return np.nan_to_num(found[:, :m] * size / lengths, posinf=0.0)
