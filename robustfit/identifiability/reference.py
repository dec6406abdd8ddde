"""The point whose twins are sought, where the user gives none or only a part of one."""

from collections.abc import Mapping

import numpy as np

from intervals._support import Ends, InputError, listing
from robustfit.problem import Parameters

_DRAWS = 100


def generic_point(names: tuple[str, ...], box: Ends, seed: int) -> dict[str, float]:
    """Return a point well inside a box, on a logarithmic scale where the box spans orders of magnitude."""
    point: dict[str, float] = {}
    for name, *ends, share in zip(names, *box, np.random.default_rng(seed).uniform(0.2, 0.8, len(names)), strict=True):
        lo, hi = _closed(*ends)
        value = lo * (hi / lo) ** share if lo > 0 else lo * (1 - share) + hi * share
        shorter = (float(f"{value:.{digits}g}") for digits in range(3, 17))
        # Two equal values would make the point a special one.
        point[name] = next((short for short in shorter if lo < short < hi and short not in point.values()), value)
    return point


def feasible_reference(
    parameters: Parameters, at: Mapping[str, float], given: Mapping[str, float], seed: int
) -> dict[str, float]:
    """Return `at` if it meets the constraints, or else a point that does and keeps the values that were `given`."""
    names, constraints = parameters.free, parameters.constraints
    assert constraints is not None
    drawn = [at, *({**generic_point(names, parameters.box, seed + turn), **given} for turn in range(1, _DRAWS))]
    points, held = np.array([[point[name] for name in names] for point in drawn]), np.isin(names, list(given))
    # A point that was moved onto an inequality is no generic one: twins often meet there.
    points = points[np.argsort(constraints.broken(points) & ~constraints.met(points), kind="stable")]
    points = constraints.restored(points, *(np.where(held, points, end) for end in parameters.box))
    if not (met := constraints.met(points)).any():
        raise InputError(
            f"The values in at do not meet {listing([f'`{text}`' for text in constraints.texts])}. Give a point that "
            "does, or leave some of its values out."
        )
    return dict(zip(names, points[met.argmax()].tolist(), strict=True))


def _closed(lo: float, hi: float) -> tuple[float, float]:
    """Return a range itself, or a finite part of it if it has an open end."""
    if lo == -np.inf:
        return (0.5, 2.0) if hi > 2 else (hi - (abs(hi) or 1.0), hi)
    return (lo, hi) if hi < np.inf else (0.5, 2.0) if lo < 0.5 else (lo, 4 * lo)
