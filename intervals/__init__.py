"""Validated numerics: interval arithmetic, global optimisation and guaranteed ODE integration."""

from typing import TYPE_CHECKING

from intervals.errors import InputError, TraceError
from intervals.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.arithmetic.interval import Interval
    from intervals.expression.function import Function
    from intervals.ode.integrate import integrate
    from intervals.ode.trajectories import Trajectories
    from intervals.search.hansen import minimize
    from intervals.search.options import Progress
    from intervals.search.paving import Paving, pave
    from intervals.search.proof import Cluster, Proof
    from intervals.search.state import Status
    from intervals.search.zeros import Roots, roots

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

__getattr__ = lazy_exports(
    globals(),
    {
        "integrate": "intervals.ode.integrate",
        "Trajectories": "intervals.ode.trajectories",
        "Interval": "intervals.arithmetic.interval",
        "Function": "intervals.expression.function",
        "Paving": "intervals.search.paving",
        "pave": "intervals.search.paving",
        "Proof": "intervals.search.proof",
        "Cluster": "intervals.search.proof",
        "minimize": "intervals.search.hansen",
        "Roots": "intervals.search.zeros",
        "roots": "intervals.search.zeros",
        "Status": "intervals.search.state",
        "Progress": "intervals.search.options",
    },
)
