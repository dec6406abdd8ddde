"""Numpy's functions on intervals agree with themselves on floats, or are refused."""

import numpy as np
import pytest
from scipy import special

from intervals import InputError, Interval

GRID = np.random.default_rng(0).uniform(0.1, 0.9, (2, 3, 3))

FUNCTIONS = [
    *(np.sqrt, np.exp, np.exp2, np.expm1, np.log, np.log1p, np.log10, np.log2, np.sin, np.cos, np.tan, np.arcsin),
    *(np.arccos, np.arctan, np.sinh, np.cosh, np.tanh, np.abs, np.square, np.negative, np.reciprocal, np.sign),
    *(np.radians, np.degrees, special.erf, special.gamma, special.gammaln, special.digamma, special.expit),
    *(np.sum, np.prod, np.mean, np.min, np.max, np.cumsum, np.cumprod, np.diff, np.trace, np.linalg.norm),
    *(np.ravel, np.transpose, np.flip, np.tril, np.vstack, np.zeros_like, np.add.reduce, np.maximum.accumulate),
    lambda x: np.sum(x, axis=(0, -1), keepdims=True),
    lambda x: np.mean(x, 1),
    lambda x: np.cumsum(x, axis=-1),
    lambda x: np.linalg.norm(x, 1, axis=2),
    lambda x: np.linalg.norm(x[0, 0], np.inf),
    lambda x: np.dot(x, x),
    lambda x: np.dot(x[0, 0], x),
    lambda x: np.dot(GRID, x[0]),
    lambda x: np.vecdot(x, x[0]),
    lambda x: np.outer(x[0], [1, 2]),
    lambda x: np.subtract.outer(x[0], x[1, 1] + 3),
    lambda x: np.polyval([3, 2, 1], x),
    lambda x: np.clip(x, 0.3, np.inf),
    lambda x: np.minimum(0.5, x),
    lambda x: np.hypot(x, 2),
    lambda x: np.power(x, x),
    lambda x: np.heaviside(x - 0.5, 1),
    lambda x: np.where(GRID > 0.5, x, 2),
    lambda x: np.concatenate([x, GRID], axis=1),
    lambda x: np.stack([x, 2 * x], -1),
    lambda x: np.take(x, np.array([2, 0]), axis=1),
    lambda x: np.broadcast_to(x[0], (4, 3, 3)) + 1,
    lambda x: np.diag(x[0, 0]),
    lambda x: sum(x),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_encloses_the_function_on_floats_closely(function):
    result, expected = function(Interval(GRID - 1e-12, GRID + 1e-12)), function(GRID)
    assert result.shape == np.shape(expected)
    assert expected in result
    assert np.all(result.width < 1e-9)


def test_an_interval_array_takes_a_result_in_place():
    x = Interval([1.0, 4.0])
    assert np.sqrt(x, out=x) is x
    assert x.hi.tolist() == [1, 2]


@pytest.mark.parametrize(
    "function",
    [
        *(np.arcsinh, np.cbrt, np.isnan, np.sort, np.argmin, np.median, np.linalg.inv, np.fft.fft, special.j0),
        np.subtract.reduce,
        np.frompyfunc(abs, 1, 1),
        lambda x: np.exp(x, dtype=np.float32),
        lambda x: np.exp(x, where=True),
        lambda x: np.sum(x, initial=1),
        lambda x: np.stack([x, x], dtype=np.float32),
        lambda x: np.concatenate([x, x], 0, np.empty((4, 2))),
        lambda x: np.add(np.ones(2), x, out=np.ones((2, 2))),
        lambda x: np.linalg.norm(x, 2),
        lambda x: np.where(x, 1, 2),
        lambda x: np.array([x, x]),
    ],
)
def test_what_cannot_be_enclosed_is_refused(function):
    with pytest.raises(InputError) as refusal:
        function(Interval(np.eye(2)))
    assert isinstance(refusal.value, TypeError)
