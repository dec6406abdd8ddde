"""Gröbner bases modulo a prime, by F4."""

from robustfit.algebra.basis import Basis, groebner
from robustfit.algebra.meter import TooLargeError, TooMuchWorkError
