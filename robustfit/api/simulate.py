"""`rf.simulate`: check the input, then delegate."""

from __future__ import annotations

from dataclasses import dataclass, replace

from intervals._jit import finishes_compiling
from intervals._support import InputError, listing, with_help_of
from intervals.ode import EnclosureOptions, read_times, require_no_data, trajectories
from intervals.results import Trajectories
from intervals.typing import Enclosure, Numbers
from robustfit.models.context import Context
from robustfit.models.ode.source import as_system
from robustfit.problem import Specification, bind
from robustfit.tables import load_table
from robustfit.typing import Bounds, Data, Model, Values


@with_help_of(Trajectories)
@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation(Trajectories):
    """Guaranteed trajectories of an ODE model."""


@finishes_compiling
def simulate(
    model: Model,
    times: float | Numbers,
    bounds: Bounds | None = None,
    fix: Values | None = None,
    method: Enclosure = "auto",
    *,
    data: Data | None = None,
    sensitivities: bool = False,
    excess: float = 0.2,
    max_boxes: float | None = None,
    max_seconds: float | None = 300.0,
) -> Simulation:
    """Enclose the states and outputs of an ODE model, for all parameters within their bounds.

    Args:
        model: Differential equations as text, a file that holds them, an `ODE`, or what `compartments` returns.
        times: When the states are wanted, in any order.
        bounds: {name: (lo, hi)}, or one pair for all parameters that are not fixed.
        fix: {name: value} for parameters that are known exactly.
        method: "muller", "taylor", or "auto", which intersects both and splits the bounds where that pays.
        data: The rows of one run, for a model that takes doses, inputs or constants from columns.
        sensitivities: Also enclose the derivatives by the parameters.
        excess: `auto` splits until no enclosure is wider than the true range by more than this share of it.
        max_boxes: `auto` also stops splitting once it has examined so many boxes.
        max_seconds: Any method stops after so long. The enclosures are then wider, or infinite from some time on.

    Raises:
        InputError: For bad input, with the cause and the mend.
    """
    system = as_system(model)
    if system is None:
        raise InputError(
            'Only differential equations can be simulated. Give text such as "x\' = -k*x; x(0) = 1", a file that '
            "holds it, or a Python right-hand side within rf.ODE(rhs, x0)."
        )
    specification, doubts = Specification(system, bounds=bounds, fix=fix), list[str]()
    if data is not None:
        from robustfit.models.ode.columns import system_on

        context = Context(load_table(data, model=system.text), specification.declared)
        system, doubts = system_on(system, read_times(times), context)
    require_no_data(system)
    binding = bind(replace(specification, model=system))
    parameters = binding.parameters
    if open_ended := parameters.open_ended:
        raise InputError(
            f"There are neither finite bounds nor a fixed value for {listing(open_ended)}. "
            f"Give bounds such as {open_ended[0]}: (0.1, 1), or use fix."
        )
    box = parameters.ranges | {name: (value, value) for name, value in parameters.fixed.items()}
    options = EnclosureOptions(method, sensitivities, excess, max_boxes, max_seconds)
    result = Simulation.of(trajectories(system, times, box, options))
    return replace(result, warnings=(*doubts, *binding.warnings, *result.warnings))
