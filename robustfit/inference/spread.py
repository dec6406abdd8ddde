"""Whether the spread of the residuals grows with the prediction.

One scale for all rows then makes outliers of the largest predictions, and errors that are too small. The test must tell
that from true outliers. It is a ratio of likelihoods, of the best of a few growing spreads against a constant one, in
both of which any row may instead be an outlier of any size. Many outliers of one size can still pass it, so the ranks
of the residuals must rise with the prediction too, which by chance is equally rare under any noise.
"""

import math

import numpy as np

from intervals._support import Bools, Floats
from robustfit.estimators.noise_shapes import likelihoods

# Each spread is (q + floor)^power, where q runs from 0 at the least prediction to 1 at the largest. The gentlest grows
# 2.5-fold, so that very many rows do not make a slight growth worth a warning. The first is constant.
_FLOORS = np.array([1.0, 0.6, 0.25, 0.1, 0.03, 8e-3, 1e-3, 1e-4, 0.15, 0.02, 2e-3])[:, None, None]
_POWERS = np.array([0.0, 1, 1, 1, 1, 1, 1, 1, 0.5, 0.5, 0.5])[:, None, None]
# Clean data pass this logarithm of the ratio about once in 60 times.
EVIDENCE = 3.25
# In standard deviations under all orders of the rows.
_LEAST_TREND = 1.7
_ONE_SIDED = 0.9
_MOST_ROWS = 4000


def growth(fitted: Floats, residuals: Floats, flagged: Bools, used: Bools) -> Floats:
    """Return the evidence for each of a (k, m) batch of fits, of whose rows only the `used` ones count."""
    if (stride := math.ceil(fitted.shape[1] / _MOST_ROWS)) > 1:
        return growth(fitted[:, ::stride], residuals[:, ::stride], flagged[:, ::stride], used[:, ::stride])
    with np.errstate(all="ignore"):
        used = used & np.isfinite(fitted) & np.isfinite(residuals) & (residuals != 0)
        flagged = flagged & used
        # Noise falls on both sides. Outliers on one side are a fault of their own, wherever they lie.
        one_sided = np.abs(np.sum(np.sign(residuals), axis=1, where=flagged)) > (2 * _ONE_SIDED - 1) * flagged.sum(1)
        used &= ~(flagged & one_sided[:, None])
        logs = np.log(np.abs(np.where(used, residuals, 1.0)))
        views = [np.abs(fitted), fitted] if (fitted < 0).any() else [fitted]
        places = [_places(view, used & ~flagged) for view in views]
        return np.max([_evidence(q, logs, used) * (_trend(q, logs, used) > _LEAST_TREND) for q in places], axis=0)


def _places(fitted: Floats, ordinary: Bools) -> Floats:
    """Return q. An outlier whose prediction is remote lies at the end of the others' range."""
    least = fitted.min(axis=1, where=ordinary, initial=np.inf, keepdims=True)
    largest = fitted.max(axis=1, where=ordinary, initial=-np.inf, keepdims=True)
    return np.clip(np.nan_to_num((fitted - least) / (largest - least)), 0, 1)


def _trend(places: Floats, logs: Floats, used: Bools) -> Floats:
    """Return the correlation of the places with the ranks of the residuals' sizes, over its standard deviation."""
    count = used.sum(axis=1, keepdims=True)
    ranks = used * (np.argsort(np.argsort(np.where(used, logs, np.inf), axis=1), axis=1) - (count - 1) / 2)
    offsets = used * (places - np.sum(places, axis=1, where=used, keepdims=True) / count)
    squares = np.vecdot(ranks, ranks) * np.vecdot(offsets, offsets)
    return np.vecdot(ranks, offsets) * np.sqrt((count[:, 0] - 1) / squares)


def _evidence(places: Floats, logs: Floats, used: Bools) -> Floats:
    levels = logs - _POWERS * np.log(places + _FLOORS)
    values = likelihoods(levels, used)[0]
    return np.nan_to_num(values[1:].max(axis=0) - values[0])
