"""`rf.identify`: check the input, then ask each of the three questions that it allows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, Unpack

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import Floats, InputError, listing, overtime, seconds_left, time_limit, with_help_of
from intervals.results import Status
from intervals.search import Interrupts, SearchOptions
from intervals.typing import Constraints, Numbers, SearchKeywords
from robustfit.api.fit_result import Fit
from robustfit.api.options import fit_options, share
from robustfit.api.task import Task
from robustfit.estimators.methods import estimate
from robustfit.identifiability.derived import with_defined_quantities
from robustfit.identifiability.equations import observing, solved
from robustfit.identifiability.practical import LeastSquares, analyse_practice
from robustfit.identifiability.reading import Subject, subject_of
from robustfit.identifiability.reference import feasible_reference, generic_point
from robustfit.identifiability.region import with_region
from robustfit.identifiability.results import Identification, Practice
from robustfit.identifiability.structural import analyse_structure
from robustfit.identifiability.twin_search import TwinQuestion
from robustfit.identifiability.twins import find_twins
from robustfit.identifiability.uniqueness.real import list_real_twins
from robustfit.identifiability.uniqueness.verdicts import DEFAULT_SECONDS, analyse_uniqueness
from robustfit.problem import Binding, Parameters, Specification, bind
from robustfit.problem.checks import as_mapping, is_list, whole_number
from robustfit.problem.parameters import named_values
from robustfit.typing import Bounds, Data, Derive, IdentifyKeywords, Model, Values

_OF_DATA = ("x", "y", "start", "sigma", "weights", "absolute_sigma", "per", "experiment")


@finishes_compiling
@with_help_of(IdentifyKeywords, SearchKeywords)
def identify(
    model: Model,
    data: Data | None = None,
    bounds: Bounds | None = None,
    fix: Values | None = None,
    at: Values | Numbers | None = None,
    *,
    inputs: str | Sequence[str] | None = None,
    unknown_inputs: str | Sequence[str] | None = None,
    derive: Derive | None = None,
    constraints: Constraints | None = None,
    constraint_tol: float | None = None,
    level: float = 0.95,
    seed: int = 0,
    **options: Unpack[IdentifyKeywords],
) -> Identification:
    """Ask whether a model's parameters can be known: in principle, up to twins, and from given data.

    Args:
        model: A formula, differential equations, a file that holds either, or a Python function f(x, a, b).
        data: A path, a data frame, or a mapping of columns. It adds profile-likelihood intervals.
        bounds: {name: (lo, hi)}, or one pair for all. They add the search for twins and, with data, a guaranteed
            enclosure of the confidence region.
        fix: {name: value} for parameters that are known.
        at: {name: value}: the point whose twins are sought. By default the fit, or else a seeded point in the bounds.
        inputs: Without data, the names that are predictors. By default x and t, or other customary names.
        unknown_inputs: Without data, those of the inputs `u(t)` whose course is not known. The others are known.
        derive: Quantities that get a verdict too, as {"half": "log(2)/k"}.
        constraints: What the parameters must meet, such as "ka >= ke" or "a + b = 1; a >= 0".
        constraint_tol: Let each constraint be missed by this much (0). Verdicts and twins take equations as exact.
        level: The confidence of the intervals and of the region.
        seed: For the random points of the structural test. The same seed gives the same result.

    Raises:
        InputError: For bad input, with the cause and the mend.
    """
    level, seed = share(level, "level"), whole_number(seed, "seed", 0)
    of_data = {name: options.get(name) for name in _OF_DATA}
    search = SearchOptions.from_keywords({name: value for name, value in options.items() if name not in _OF_DATA})
    point = as_mapping(at)
    limits: dict[str, Any] = {
        "bounds": bounds,
        "fix": fix,
        "constraints": constraints,
        "constraint_tol": constraint_tol,
        "derive": derive,
    }
    known, hidden = (
        _names(inputs, "inputs", "the predictors", "x"),
        _names(unknown_inputs, "unknown_inputs", "inputs", "u"),
    )
    if both := [name for name in hidden or () if name in (known or ())]:
        raise InputError(f"inputs says that '{both[0]}' is known, and unknown_inputs that it is not. Keep one.")
    with time_limit(search.max_seconds):
        if data is None and of_data["x"] is None and of_data["y"] is None:
            _refuse_without_data(of_data)
            declared = tuple(point) if isinstance(point, Mapping) else ()
            binding = bind(Specification(model, **limits, inputs=known, also_declared=(*declared, *(hidden or ()))))
            task = None
        elif hidden:
            raise InputError(
                "A fit needs the values of every input, so unknown_inputs cannot go with data. Leave out one."
            )
        elif inputs is None:
            fitting = fit_options("ls", seed, {"absolute_sigma": of_data.pop("absolute_sigma")})
            binding = bind(Specification.of(model, data, **limits, **of_data))
            task = Task.of(binding, fitting)
        else:
            raise InputError("With data, the columns say which names are predictors. Leave out inputs.")
        subject = subject_of(binding, hidden or ())
        return _answer(subject, binding, task, point, level, seed, search, options.get("max_seconds") is not None)


def _names(inputs: Any, keyword: str, what: str, example: str) -> list[str] | None:
    names = [name.strip() for name in inputs.split(",")] if isinstance(inputs, str) else inputs
    if names is not None and not (is_list(names) and all(isinstance(name, str) for name in names)):
        raise InputError(f"{keyword} must be the names of {what}, as in {keyword}=['{example}'], not {inputs!r}.")
    return None if names is None else list(dict.fromkeys(name.removesuffix("(t)") for name in names))


def _refuse_without_data(of_data: Mapping[str, Any]) -> None:
    if given := [name for name, value in of_data.items() if value is not None and value is not False]:
        raise InputError(f"{listing(given)} describes a fit, and there are no data. Give the data, or leave it out.")


def _given(bounds: Any) -> bool:
    return bool(bounds) if isinstance(bounds, Mapping) else bounds is not None


def _point(at: Any, parameters: Parameters) -> dict[str, float]:
    point = named_values(at, parameters.names, "at")
    for name in point.keys() & parameters.fixed.keys():
        if point.pop(name) != parameters.fixed[name]:
            raise InputError(f"at and fix give '{name}' different values. Leave it out of one of them.")
    parameters.require_inside(point, "value in at")
    return point


def _answer(
    subject: Subject,
    binding: Binding,
    task: Task | None,
    at: Any,
    level: float,
    seed: int,
    search: SearchOptions,
    timed: bool,
) -> Identification:
    parameters, notes = binding.parameters, [*(task or binding).warnings, *binding.quantities.notes]
    parameters.require_free()
    parameters.require_met()
    equations = [one for one in (parameters.constraints.written if parameters.constraints else ()) if one.equation]
    point, has_bounds = _point(at, parameters), _given(binding.specification.bounds)
    experiment, names, box = subject.experiment.fix(parameters.fixed), parameters.free, parameters.box
    searchable = not parameters.open_ended and not subject.unknown_inputs
    if subject.unknown_inputs and (has_bounds or point):
        notes.append(
            f"Twins were not sought: each may have its own {listing(subject.unknown_inputs)}, and a search covers "
            "numbers, not functions. To search, write that input as a formula of t with unknown parameters."
        )
    elif has_bounds and task is None and not point:
        parameters.require_finite("The search for twins")
    elif has_bounds and not searchable:
        sought = "twins" if task is None else "twins or for the confidence region"
        notes.append(f"No interval search was run for {sought}: that needs finite bounds on every parameter.")

    # Each question gets only a share of the time that is left, so that a slow one does not starve the later ones.
    with time_limit((0.5 if searchable else 0.9) * seconds_left()):
        practice = None if task is None else _practice(task, level)
    at = {**(practice.params if practice else generic_point(names, box, seed) if searchable else {}), **point}
    if searchable and parameters.constraints is not None:
        at = feasible_reference(parameters, at, point, seed)
    # A known 0.1 means the decimal here, so that it shows as such in a combination.
    decimals = {name: Fraction(repr(value)) for name, value in parameters.fixed.items()}
    system = solved(subject.experiment.fix(decimals), equations)
    system, undefined = with_defined_quantities(system, at, binding.quantities.unasked)
    notes += undefined
    # However short the budget, this is enough for a small model.
    with overtime(0.3):
        structure = analyse_structure(system, at, seed)
    # Unless it is given time, the algebra must not hold up an answer that is otherwise quick.
    counting = search.max_seconds if timed else DEFAULT_SECONDS
    with time_limit(min(counting, (0.5 if searchable else 0.7 if at else 1) * seconds_left())):
        counted = analyse_uniqueness(system, structure, at, seed, search.max_memory)
    with time_limit(min(counting, (0.7 if searchable else 1) * seconds_left())):
        real, unlisted = list_real_twins(counted, parameters, at, seed)
    twins = None
    with Interrupts(on_terminate=False):
        if searchable:
            question = TwinQuestion(observing(experiment, equations), structure, parameters, at, seed)
            with time_limit(None if task is None else 0.5 * seconds_left()):
                if counted.loose is None:
                    twins, real = find_twins(question, real, search, timed)
                else:  # a list from floating point is too rough to end the search
                    twins, _ = find_twins(question, None, search, timed)
        if task is not None and practice is not None and searchable:
            # The more parameters count, the larger the region.
            options, rank = replace(search, checkpoint=None), structure.rank + len(structure.undecided)
            practice = with_region(practice, task.problem, rank, task.options.absolute_sigma, options)
    # A proof leaves no question that the list would have answered within the bounds.
    if unlisted is not None and (twins is None or twins.status is not Status.PROVED):
        notes.append(unlisted)
    return Identification(
        subject.text,
        subject.inputs,
        structure,
        twins,
        practice,
        tuple(notes),
        binding.specification.data,
        *parameters.stated,
        multiplicity=counted.multiplicity,
        real_twins=real,
        known_inputs=subject.known_inputs,
        unknown_inputs=subject.unknown_inputs,
    )


def _practice(task: Task, level: float) -> Practice:
    free = task.problem.parameters.is_free

    def fit_from(start: Floats) -> LeastSquares:
        own = replace(task, problem=task.problem.starting_at(start)).centred()
        fit = Fit(own, estimate(own.working, task.options.estimation))
        params, known = np.array([*fit.params.values()]), fit._uncertainty
        errors, correlation = known.stderr[free], known.correlation[np.ix_(free, free)]
        return LeastSquares(params[free], fit.objective, known.noise, known.quantile(level), errors, correlation)

    return analyse_practice(task.problem, fit_from, level)
