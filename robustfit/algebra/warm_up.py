"""The compiled kernels, all made ready at once, so that no later system waits for one."""

import functools
from typing import Any

import numpy as np
from flint import nmod_mpoly_ctx

from intervals._support import Limit, overtime
from robustfit.algebra.f4 import F4
from robustfit.algebra.meter import Meter
from robustfit.algebra.packing import WIDTHS, Packing


@functools.cache
def compiled_kernels() -> Any:
    """Import numba, and compile or load each kernel. The types of their arguments do not depend on the system."""
    from robustfit.algebra.kernels.compiled import KERNELS

    ring = nmod_mpoly_ctx.get(("x", "y"), modulus=101)
    x, y = ring.gens()
    with overtime(0, Limit()):
        F4(Packing(ring, [1, 1], WIDTHS[0], KERNELS.word), KERNELS, Meter()).complete([x * x - y, x * y - 1])
    KERNELS.rehash(np.zeros(1, np.int64), np.zeros(1, np.int64))
    return KERNELS
