"""The likelihood of a spread that grows with the prediction, in which any row may instead be an outlier of any size.

The logarithm of an ordinary residual's size has the density that a normal residual gives it. That of an outlier is
even, so a gross outlier counts alike under every spread, and favours none.
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats
from robustfit.problem.noise_models import Doubt, NoiseKind, Spread, growth_of

# The density of the logarithm of an outlier's size, beside a normal one: a tenth of the rows, over four decades.
_OUTLYING = 0.01
_STEPS, _SHAPES, _MOST_ROWS = 4, 33, 10_000
_POWERS = (0.0, 2.0)
# The least a / b that is tried, over the typical prediction.
_LEAST_KNEE = 1e-5


def likelihoods(logs: Floats, used: Bools) -> tuple[Floats, Floats]:
    """Return the log-likelihood of the logarithms of some sizes at their best scale, and the logarithm of that."""
    middle = np.broadcast_to(used.sum(axis=-1, keepdims=True) // 2, (*logs.shape[:-1], 1))
    median = np.take_along_axis(np.sort(np.where(used, logs, np.inf), axis=-1), middle.clip(max=used.shape[-1] - 1), -1)
    sizes, scales = 0.6745 * np.exp(np.clip(logs - median, -50, 50)), median[..., 0] - math.log(0.6745)
    for step in range(_STEPS + 1):
        squares = sizes**2
        normal = math.sqrt(2 / math.pi) * sizes * np.exp(-squares / 2)
        if step < _STEPS:
            weights = used * normal / (normal + _OUTLYING)
            change = np.sqrt(weights.sum(axis=-1) / np.vecdot(weights, squares))
            sizes, scales = sizes * change[..., None], scales - np.log(change)
    return np.sum(np.log(normal + _OUTLYING), axis=-1, where=used), scales


class Shaped(NamedTuple):
    """A kind of noise at the shape that suits some residuals, and the logarithm of their likelihood over all shapes."""

    spread: Spread
    evidence: float


def shaped(spread: Spread, levels: Floats, residuals: Floats, freedom: Floats) -> Shaped:
    """Estimate the shape as the mean over all, by their likelihoods. `freedom` is 1 less each row's leverage."""
    used = np.isfinite(residuals) & (residuals != 0) & (freedom > 0.02) & np.isfinite(levels)
    used &= (levels > 0) | (not spread.kind.needs_positive)
    places = np.flatnonzero(used)[:: 1 + used.sum() // _MOST_ROWS]
    if len(places) < 3 or not levels[places].any():
        return Shaped(spread, -math.inf)
    levels, logs = levels[places], np.log(np.abs(residuals[places]) / np.sqrt(freedom[places]))

    def judged(shapes: Floats) -> tuple[Floats, Floats, float]:
        growth = np.log(growth_of(spread.kind, shapes[:, None], levels, spread.typical))
        values, scales = likelihoods(logs - growth, np.ones(len(logs), dtype=bool))
        chances = np.exp(np.nan_to_num(values - np.nanmax(values), nan=-np.inf))
        return chances / chances.sum(), scales, float(np.nanmax(values) + np.log(chances.mean()))

    if not spread.kind.has_shape:
        return Shaped(spread, judged(np.array([spread.shape]))[2])
    sizes = np.abs(levels) / spread.typical
    ends = _POWERS if spread.kind is NoiseKind.POWER else np.log([max(sizes.min() / 4, _LEAST_KNEE), 4 * sizes.max()])
    shapes = np.linspace(ends[0], ends[1], _SHAPES)
    chances, scales, evidence = judged(shapes)
    if len(likely := np.flatnonzero(chances > 1e-4)) < _SHAPES / 3:
        shapes = np.linspace(shapes[max(likely[0] - 1, 0)], shapes[min(likely[-1] + 1, _SHAPES - 1)], _SHAPES)
        chances, scales, _ = judged(shapes)
    doubt = Doubt(shapes, chances, np.nan_to_num(scales))
    return Shaped(
        Spread(spread.kind, round(float(chances @ shapes), 4), spread.typical, spread.ratio, doubt=doubt), evidence
    )
