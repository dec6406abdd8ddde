"""Random parameter vectors at the scales of the data, for a problem that came without a start."""

import numpy as np

from intervals._support import Floats
from robustfit.models.magnitudes import draw_positions, typical_size
from robustfit.problem import Problem

_REDRAWS = 8


def draw_points(problem: Problem, rng: np.random.Generator, count: int) -> Floats:
    """Return (count, p) points within the bounds and the constraints."""
    points, constraints = _within_bounds(problem, rng, count), problem.parameters.constraints
    if constraints is None:
        return points
    # Moving a point would put it on a wall, where a model is often degenerate.
    for _ in range(_REDRAWS):
        if (broken := constraints.broken(points)).any():
            points[broken] = _within_bounds(problem, rng, int(broken.sum()))
    return constraints.nearest(points)


def _within_bounds(problem: Problem, rng: np.random.Generator, count: int) -> Floats:
    points = problem.model.draw(rng, count)
    blind = np.isnan(points) | (rng.random(points.shape) < problem.model.blind_share)
    points[blind] = _from_data(problem, rng, int(blind.sum()))
    for j, (lower, upper) in enumerate(problem.parameters.ranges.values()):
        if np.isfinite(lower) or np.isfinite(upper):
            points[:, j] = _within(points[:, j], lower, upper, rng)
    return points


def _from_data(problem: Problem, rng: np.random.Generator, count: int) -> Floats:
    """Return values that could be a pure number, or a position, width, rate, frequency, height or slope."""

    def around(size: float, low: float, high: float) -> Floats:
        return size * 10 ** rng.uniform(low, high, count) * rng.choice([1.0, 1.0, 1.0, 1.0, -1.0], count)

    model, height = problem.model, np.float64(typical_size(problem.model.response))
    kinds = [(3.0, around(1, -1.3, 1.3)), (0.5, around(1, -9, 9)), (1.0, around(height, -1, 1))]
    columns = [column[:: 1 + len(column) // 2000] for column in model.predictors.values()]
    columns = [column for column in columns if column.dtype.kind == "f" and np.ptp(column) > 0][:4]
    for column in columns:
        span, size = np.ptp(column), np.float64(typical_size(column))
        own = [
            (3.0, draw_positions(column, rng, count)),
            (2.0, around(span, -2, 0.5)),
            (3.0, around(1 / span, -1, 2)),
            (1.0, rng.uniform(0, np.pi * len(column) / 2, count) / span),
            (1.0, around(size, -1.5, 2)),
            (1.0, around(1 / size, -2, 1.5)),
            (0.5, around(1 / span**2, -1, 3)),
            (0.3, around(span**2, -3, 0)),
            (0.3, around(1 / size**3, -2, 1)),
            (0.5, around(height / size, -1, 1)),
            (0.5, around(1 / height / span, -1, 2)),
        ]
        kinds.extend((share / len(columns), values) for share, values in own)
    shares = np.array([share for share, _ in kinds])
    chosen = rng.choice(len(kinds), count, p=shares / shares.sum())
    return np.nan_to_num(np.array([values for _, values in kinds])[chosen, np.arange(count)])


def _within(values: Floats, lower: float, upper: float, rng: np.random.Generator) -> Floats:
    """Bring values within bounds. Half of those in a finite range cover it, evenly or by orders of magnitude."""
    count = len(values)
    inside = (values >= lower) & (values <= upper)
    values = np.where(inside | (-values < lower) | (-values > upper), values, -values)
    inside = (values >= lower) & (values <= upper)
    if np.isinf(lower) or np.isinf(upper):
        return np.where(inside, values, lower + np.abs(values) if np.isfinite(lower) else upper - np.abs(values))
    share = rng.random(count)
    even = lower * (1 - share) + upper * share
    smallest = max(lower, -upper, 0.0) or 1e-6 * max(-lower, upper)
    by_order = np.sign(even) * smallest * (max(-lower, upper) / smallest) ** rng.random(count) if smallest else even
    covering = np.clip(np.where(rng.random(count) < 0.5, even, by_order), lower, upper)
    return np.where(inside & (rng.random(count) < 0.5), values, covering)
