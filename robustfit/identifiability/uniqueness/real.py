"""Every real twin of a reference point, whatever the bounds.

The count is that of a general point. The equations are solved again at the reference, with nothing taken over from the
general answer, and the twins are listed only if they are as many, all simple, and differ in the same unknowns.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import islice

import flint
import numpy as np

from intervals._support import FrozenDict, InputError, OutOfTimeError
from intervals.arithmetic import Op
from intervals.expression import Program, named
from robustfit.algebra import TooLargeError
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.reference import feasible_reference, generic_point
from robustfit.identifiability.twin_results import RealTwin, RealTwins
from robustfit.identifiability.uniqueness.extra_states import RationalModel, primes
from robustfit.identifiability.uniqueness.rational import Sample
from robustfit.identifiability.uniqueness.real_roots import real_solutions
from robustfit.identifiability.uniqueness.verdicts import Counted
from robustfit.problem import Parameters

# One prime may be unlucky. A point that fails at two is special.
_PRIMES_TRIED = 2
# The reference is known to its last digit at best, so a twin as close as this to a bound counts as on it.
_ROUNDING = 64 * 2.0**-52
_SHORTEST_RELATION = 5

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
        found = _solve(counted, at)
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
    if (point := _as_fractions(counted.examiner.model, at)) is None:
        return None
    for prime in islice(primes(), _PRIMES_TRIED):
        try:
            return _solve_modulo(prime, counted, point)
        except ArithmeticError:
            continue
    return None


def _solve_modulo(prime: int, counted: Counted, point: Mapping[str, Fraction]) -> list[dict[str, float]]:
    examiner, field, count = counted.examiner, Modular(0, prime), counted.multiplicity.solutions
    assert examiner is not None
    model, names = examiner.model, examiner.system.unknowns
    sample = Sample(prime, {name: field.number(point[name]) for name in model.experiment.unknowns}, model.known)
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
    return real_solutions(fibre, points, point)


def _as_fractions(model: RationalModel, at: Mapping[str, float]) -> dict[str, Fraction] | None:
    """Read 0.1 as the decimal, and round the calls' values. Return None if that rounding could hide a special point."""
    with np.errstate(all="ignore"):
        values = model.completed(at)
    if not all(map(math.isfinite, values.values())):
        return None
    exponents, angles = list[float](), list[float]()
    for call in model.used:
        value, argument = values[call.name], float(Program([call.argument])(values)[0])
        if abs((short := float(f"{value:.10g}")) - value) <= _ROUNDING * abs(value):
            values[call.name] = short  # as in 1.5^2, which is computed by way of a logarithm
        elif call.op is not Op.POW:
            (angles if call.op in (Op.SIN, Op.COS) else exponents).append(value if call.op is Op.LOG else argument)
    if _related(exponents) or _related([*angles, math.pi / 2]):
        return None
    return {name: Fraction(repr(float(value))) for name, value in values.items()}


def _related(numbers: Sequence[float]) -> bool:
    """Whether small whole multiples of different numbers add up to 0, which would link their exponentials."""
    if len(numbers := sorted(set(numbers))) < 2:
        return False
    unit, places = max(map(abs, numbers)) * _ROUNDING, range(len(numbers))
    rows = [[*(int(i == j) for j in places), round(number / unit)] for i, number in enumerate(numbers)]
    return math.hypot(*map(int, flint.fmpz_mat(rows).lll().tolist()[0])) <= _SHORTEST_RELATION


def _judged(values: Mapping[str, float], at: Mapping[str, float], parameters: Parameters) -> RealTwin:
    point, (lo, hi) = np.array([*values.values()]), parameters.given_box
    with np.errstate(all="ignore"):
        slack = _ROUNDING * np.maximum(np.abs(point), np.abs([*at.values()]))
        within = np.all((lo - slack <= point) & (point <= hi + slack))
        meets = parameters.constraints is None or parameters.constraints.met(point[None])[0]
    return RealTwin(values, bool(within), bool(meets))


def _distance(values: Mapping[str, float], at: Mapping[str, float]) -> float:
    """Sum the relative changes, which do not depend on units."""
    return round(
        sum(abs(x - y) / (abs(x) + abs(y)) for x, y in zip(values.values(), at.values(), strict=True) if x != y), 9
    )
