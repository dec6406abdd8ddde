"""An ODE model at a low accuracy, which stays cheap at the absurd parameters that a search for a start tries."""

from functools import lru_cache, partial

import numpy as np

from intervals._support import Floats
from intervals.expression import ZERO, jacobian, names_in
from intervals.ode import TIME, Events, System, Timetables, with_inflows
from robustfit.models.base import Model, Subset
from robustfit.models.interruption import portions
from robustfit.models.ode import implicit
from robustfit.models.ode.courses import Course
from robustfit.models.ode.exponential import has_exponential
from robustfit.models.ode.integrators import STEPS_UNDER_INPUT
from robustfit.models.ode.model import ODEModel
from robustfit.models.ode.rate_code import RateCode, Values

_RELATIVE_STEP = 1e-6
#: At a tolerance of 1, by the law of a method of order 4. A solution that needs more counts as undefined.
_MOST_STEPS = 200
#: An instruction costs as much as this many lanes of it, before its first lane.
_OVERHEAD = 5


def rough(model: ODEModel, tolerance: float) -> Model:
    """Return the rough model, or the given one if its rates are no graph or have jumps that the states move, or if
    stiffness costs it nothing."""
    gains = model.equations.differentiable and not has_exponential(model.equations.system)
    return RoughODEModel(model, tolerance) if gains else model


class RoughODEModel(ODEModel):
    def __init__(self, exact: ODEModel, tolerance: float) -> None:
        super().__init__(exact.equations, exact.samples)
        self.precision = tolerance / 30
        self._code = _compiled(exact.equations.system)
        setup = self._code.setup
        # Each dose starts a transient of its own.
        doses = max((len(solution.course.system.doses) for solution in self.solutions), default=0)
        most_steps = int(_MOST_STEPS * (1 + doses / 4) * tolerance**-0.25)
        self._setup = setup._replace(tolerance=tolerance, most_steps=most_steps)
        n = len(setup.rates)
        self._instructions = len(setup.code) + 5 * setup.for_rates + 8 * int(setup.filled.sum()) + 45 * n

    @property
    def slope_precision(self) -> float:
        return float(np.finfo(float).eps / _RELATIVE_STEP)

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        return self._differenced(params, subset, [])[0]

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        return self._differenced(params, subset, list(range(len(self.names))))

    def basis(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        found = self._evaluate(params, subset, tuple(self.names[j] for j in self.separable), partial(self._states, 1))
        return found[..., 0], found[..., 1:]

    def _differenced(self, params: Floats, subset: Subset, varied: list[int]) -> tuple[Floats, Floats]:
        lanes = 1 + len(varied)
        points = np.repeat(params[:, None], lanes, axis=1)
        steps = _RELATIVE_STEP * np.where(params == 0, 1.0, params)[:, varied]
        points[:, range(1, lanes), varied] += steps
        rows = subset if subset is None or subset.ndim == 1 else np.repeat(subset, lanes, axis=0)
        found = self._evaluate(points.reshape(-1, params.shape[1]), rows, (), partial(self._states, lanes))
        values = found.reshape(len(params), lanes, found.shape[1])
        return values[:, 0], np.moveaxis((values[:, 1:] - values[:, :1]) / steps[..., None], 1, 2)

    def _states(self, lanes: int, values: Values, count: int, course: Course, stops: Floats) -> Floats:
        registers, events = (
            self._code.listing.at_start(values, count),
            course.timetables(self._code)(values, count, lanes),
        )
        registers, events = (rows.reshape(count // lanes, lanes, *rows.shape[1:]) for rows in (registers, events))
        out = np.full((len(registers), lanes, stops.shape[1], len(self._setup.rates)), np.nan)
        for part in portions(len(registers)):
            steps = implicit.integrate(self._setup, registers[part], events[part], stops, out[part])
            self.work += steps * self._instructions * (lanes + _OVERHEAD)
        return out.reshape(count, *out.shape[2:])


class _RoughCode:
    """A system as the implicit integrator takes it."""

    def __init__(self, system: System) -> None:
        system = with_inflows(system)
        events = Events(system, movable=True)
        rates = events.rates
        slopes, n = jacobian(rates, [*system.states, TIME]), len(rates)
        self.listing = listing = RateCode(system, events, rates, [slope for row in slopes for slope in row])
        self.timetables = partial(Timetables, system, events)
        filled = np.array([[slope is not ZERO for slope in row[:n]] for row in slopes]) | np.eye(n, dtype=bool)
        for k in range(n):
            filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
        self.setup = implicit.ImplicitSetup(
            code=listing.code,
            for_rates=listing.for_first_stage,
            rates=listing.results[0],
            slopes=listing.results[1].reshape(n, n + 1),
            filled=filled,
            registers=listing.registers,
            tolerance=1.0,
            fewest_steps=STEPS_UNDER_INPUT if TIME in names_in(rates) else 1,
            most_steps=0,
        )


_compiled = lru_cache(maxsize=16)(_RoughCode)
