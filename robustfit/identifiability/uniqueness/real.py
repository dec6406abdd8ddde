"""Every real twin of a reference point, whatever the bounds.

The count is that of a general point. The equations are solved again at the reference, with nothing taken over from the
general answer, and the twins are listed only if they are as many, all simple, and differ in the same unknowns.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from itertools import islice

import numpy as np

from intervals._support import FrozenDict, InputError, OutOfTimeError
from intervals.expression import named
from robustfit.algebra import TooLargeError
from robustfit.identifiability.reference import feasible_reference, generic_point
from robustfit.identifiability.twin_results import RealTwin, RealTwins
from robustfit.identifiability.uniqueness.extra_states import primes
from robustfit.identifiability.uniqueness.points import TwinSet
from robustfit.identifiability.uniqueness.rational import ModularPoint, OutsideMethodError
from robustfit.identifiability.uniqueness.real_reference import (
    ROUNDING,
    as_fractions,
    lag_is_special,
    sample_of,
    with_exact_roots,
)
from robustfit.identifiability.uniqueness.real_roots import real_solutions
from robustfit.identifiability.uniqueness.solving import Fibre
from robustfit.identifiability.uniqueness.verdicts import Counted
from robustfit.identifiability.uniqueness.witnesses import witnesses_at
from robustfit.problem import Parameters

# One prime may be unlucky. A point that fails at two is special.
_PRIMES_TRIED = 2

_UNLISTED = "Algebra does not list the real twins of the reference point: "
_SPECIAL = (
    "that point is special, as one with equal rates or a zero is, and may have other twins than a general one. "
    "Give less special values in at."
)


def list_real_twins(
    counted: Counted, parameters: Parameters, at: Mapping[str, float], seed: int
) -> tuple[RealTwins | None, str | None]:
    """Return the twins of `at`, whose missing values are drawn; or else a warning, unless the count has given one."""
    constraints, names = parameters.constraints, parameters.free
    if not at or counted.examiner is None:
        return None, None
    if constraints is not None and constraints.tolerance and any(one.equation for one in constraints.written):
        return None, f"{_UNLISTED}it takes equations as exact. Leave out constraint_tol."
    try:
        if len(at) < len(names) or (constraints is not None and parameters.open_ended):
            given, at = at, generic_point(names, parameters.box, seed) | dict(at)
            at = at if constraints is None else feasible_reference(parameters, at, given, seed)
        at = FrozenDict({name: float(at[name]) for name in names})
        if counted.loose is None:
            found = _solve(counted, at)
        elif (found := witnesses_at(counted.examiner, counted.loose, at, seed)) is None:
            return None, None  # floating point may have failed, which says nothing of the point
    except InputError as error:
        return None, f"Algebra does not list the real twins. {error}"
    except OutOfTimeError:
        return None, f"{_UNLISTED}the time ran out. Give it more with max_seconds (--max-seconds)."
    except TooLargeError:
        return None, f"{_UNLISTED}the memory ran out. Give it more with max_memory (--max-memory)."
    if found is None:
        return None, _UNLISTED + _SPECIAL
    twins = [_judged(FrozenDict({name: values[name] for name in names}), at, parameters) for values in found]
    twins.sort(key=lambda twin: (not twin.in_range, _distance(twin.values, at), [*twin.values.values()]))
    assert counted.multiplicity.solutions is not None
    held = tuple(name for name in names if name in counted.examiner.suggested)
    return RealTwins(at, tuple(twins), counted.multiplicity.solutions - 1 - len(twins), held), None


def _solve(counted: Counted, at: Mapping[str, float]) -> list[dict[str, float]] | None:
    """Return the real twins, or None if the reference is special."""
    assert counted.examiner is not None
    model = counted.examiner.model
    if (point := as_fractions(model, at)) is None:
        return None
    for prime in islice(primes(), _PRIMES_TRIED):
        with suppress(ArithmeticError, OutsideMethodError):
            if lag_is_special(counted.examiner.system, model, point):
                return None
            for sample in with_exact_roots(model, point, prime):
                _twins_of(sample, counted)
            return real_solutions(*_twins_of(sample_of(model, point, prime), counted), point)
    return None


def _twins_of(sample: ModularPoint, counted: Counted) -> tuple[Fibre, TwinSet]:
    """Solve modulo a prime. Raises `ArithmeticError` if the answer is not that of a general point."""
    examiner, count = counted.examiner, counted.multiplicity.solutions
    assert examiner is not None
    model, names = examiner.model, examiner.system.unknowns
    solved = examiner.sliced(examiner.tightened(sample, ()))
    fibre, every = solved.fibre, solved.points
    # A later dose may refute a twin of this point, though it refutes none of a general one.
    points = fibre.agreeing(every, examiner.driven) if examiner.driven else every
    # Solutions may also differ in nothing but the sign of a root that reaches no output.
    points = points.sharing(points.changes([named(value.name) for value in model.calls.values]))
    varying = {name for name, value in points.values.items() if value.degree() > 0}
    if not every.count(names) == points.modulus.degree() == count or not varying.issubset(counted.varying):
        raise ArithmeticError
    if not examiner.suggested.issuperset({*fibre.free} & {*names}) or fibre.may_have_lost_twins(sample):
        raise ArithmeticError
    return fibre, points


def _judged(values: Mapping[str, float], at: Mapping[str, float], parameters: Parameters) -> RealTwin:
    point, (lo, hi) = np.array([*values.values()]), parameters.given_box
    with np.errstate(all="ignore"):
        slack = ROUNDING * np.maximum(np.abs(point), np.abs([*at.values()]))
        within = np.all((lo - slack <= point) & (point <= hi + slack))
        meets = parameters.constraints is None or parameters.constraints.met(point[None])[0]
    return RealTwin(values, bool(within), bool(meets))


def _distance(values: Mapping[str, float], at: Mapping[str, float]) -> float:
    """Sum the relative changes, which do not depend on units."""
    return round(
        sum(abs(x - y) / (abs(x) + abs(y)) for x, y in zip(values.values(), at.values(), strict=True) if x != y), 9
    )
