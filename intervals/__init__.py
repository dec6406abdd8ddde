"""Validated numerics: interval arithmetic, global optimisation and guaranteed ODE integration."""

from typing import TYPE_CHECKING

from intervals._support.errors import InputError, TraceError
from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.arithmetic.interval import Interval
    from intervals.expression.function import Function
    from intervals.ode.integrate import integrate
    from intervals.results import Cluster, Paving, Progress, Proof, Roots, Status, Trajectories
    from intervals.search.problems.global_minimum import minimize
    from intervals.search.problems.paving import pave
    from intervals.search.problems.zeros import roots
else:
    __getattr__ = lazy_exports(globals())

__all__ = [
    "Cluster",
    "Function",
    "InputError",
    "Interval",
    "Paving",
    "Progress",
    "Proof",
    "Roots",
    "Status",
    "TraceError",
    "Trajectories",
    "integrate",
    "minimize",
    "pave",
    "roots",
]
