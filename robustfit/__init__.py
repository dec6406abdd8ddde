"""Fit models to data, resist outliers, and prove the answer."""

from typing import TYPE_CHECKING

try:
    from intervals._jit import warm_ups
    from intervals._support import InputError, lazy_exports
except ImportError as error:
    raise ImportError(
        "robustfit ships its own package named 'intervals', but Python found the unrelated PyPI package of that "
        "name, or a file of yours called intervals.py. Rename the file, or run "
        "'pip uninstall intervals' and install robustfit again."
    ) from error

if TYPE_CHECKING:
    from robustfit.api.check import Check, check
    from robustfit.api.compare import Comparison, compare
    from robustfit.api.feasible import FeasibleSet, feasible
    from robustfit.api.fit import fit
    from robustfit.api.fit_result import Fit
    from robustfit.api.group_results import GroupedFits
    from robustfit.api.identify import identify
    from robustfit.api.saving.fits import load
    from robustfit.api.saving.results import SavedFit, SavedGroups
    from robustfit.api.simulate import Simulation, simulate
    from robustfit.identifiability.results import Identification
    from robustfit.models.ode.compartments import compartments
    from robustfit.models.ode.source import ODE

    # Not in __all__, since `import *` must work without the extra.
    from robustfit.sklearn import RobustRegressor
    from robustfit.tables import read_table
    from robustfit.verified.findings import FitProof
else:
    __getattr__ = lazy_exports(globals())

__version__ = "0.2.0"

__all__ = [
    "ODE",
    "Check",
    "Comparison",
    "FeasibleSet",
    "Fit",
    "FitProof",
    "GroupedFits",
    "Identification",
    "InputError",
    "SavedFit",
    "SavedGroups",
    "Simulation",
    "check",
    "compare",
    "compartments",
    "feasible",
    "fit",
    "identify",
    "load",
    "read_table",
    "simulate",
]

warm_ups["robustfit.warm_up", "proofs"] = ("intervals.search", "robustfit.costs", "robustfit.verified")
warm_ups["robustfit.warm_up", "differential_equations"] = ("intervals.ode.polynomial_steps",)
warm_ups["robustfit.warm_up", "amplitudes"] = ("robustfit.verified.term_forms",)
