"""Proved bounds of each cost over boxes of parameters. Begin with `affine`, then `cost_bounds` and `dual`.

Everything here assumes only that an `Affine` is true, and that a cost never falls as any |r| grows. A cost's constants
(factors, divisors, κ and the total) are doubles, taken as exact. Rounding is covered in one of two ways: by a directed
operation such as `sub_down`, or by `above`, `below` or `signed_sum_below` around a sum of so many terms in plain
floats. Any other float is a guess, which may make a bound weak but not wrong.
"""

from robustfit.costs.bounds.affine import Affine
from robustfit.costs.bounds.bilinear import Bilinear, Products, parabola_bound
from robustfit.costs.bounds.cost_bounds import CostBounds, SmoothBounds
from robustfit.costs.bounds.dual import Minorant, dual_bound
from robustfit.costs.bounds.hints import noting_hints
from robustfit.costs.bounds.nearest import narrowing, nearest
from robustfit.costs.bounds.of_losses import LossSumBounds, Rho, SScaleBounds
from robustfit.costs.bounds.of_norms import AbsoluteBounds, LargestBounds, SquaresBounds, beyond
from robustfit.costs.bounds.of_trimming import MedianSquareBounds, PartlyTrimmedBounds, TrimmedSquaresBounds
from robustfit.costs.bounds.parabolas import Parabolas

__all__ = [
    "AbsoluteBounds",
    "Affine",
    "Bilinear",
    "CostBounds",
    "LargestBounds",
    "LossSumBounds",
    "MedianSquareBounds",
    "Minorant",
    "Parabolas",
    "PartlyTrimmedBounds",
    "Products",
    "Rho",
    "SScaleBounds",
    "SmoothBounds",
    "SquaresBounds",
    "TrimmedSquaresBounds",
    "beyond",
    "dual_bound",
    "narrowing",
    "nearest",
    "noting_hints",
    "parabola_bound",
]
