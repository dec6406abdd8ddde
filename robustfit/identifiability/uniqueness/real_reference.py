"""A reference point as the algebra reads it, and the ways in which that reading could hide that it is special."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import islice, product

import flint
import numpy as np

from intervals._support import require_time
from intervals.arithmetic import Op
from intervals.expression import ZERO, Program, names_in, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.regimes import crossing
from robustfit.identifiability.series import seeded
from robustfit.identifiability.uniqueness.call_values import value_at
from robustfit.identifiability.uniqueness.extra_states import RationalModel, primes
from robustfit.identifiability.uniqueness.points import series_at
from robustfit.identifiability.uniqueness.rational import ModularPoint

# The reference is known to its last digit at best, so numbers as close as this count as equal.
ROUNDING = 64 * 2.0**-52
_SHORTEST_RELATION = 5
_MOST_CONJUGATES = 16


def as_fractions(model: RationalModel, at: Mapping[str, float]) -> dict[str, Fraction] | None:
    """Read 0.1 as the decimal, and round the calls' values. Return None if that rounding could hide a special point."""
    with np.errstate(all="ignore"):
        values = model.completed(at)
    if not all(map(math.isfinite, values.values())):
        return None
    exponents, angles = list[float](), list[float]()
    for call in model.used:
        value, argument = values[call.name], float(Program([call.argument])(values)[0])
        if abs((short := float(f"{value:.10g}")) - value) <= ROUNDING * abs(value):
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
    unit, places = max(map(abs, numbers)) * ROUNDING, range(len(numbers))
    rows = [[*(int(i == j) for j in places), round(number / unit)] for i, number in enumerate(numbers)]
    return math.hypot(*map(int, flint.fmpz_mat(rows).lll().tolist()[0])) <= _SHORTEST_RELATION


def sample_of(model: RationalModel, point: Mapping[str, Fraction], prime: int) -> ModularPoint:
    field = Modular(0, prime)
    values = {name: field.number(point[name]) for name in model.experiment.unknowns}
    return ModularPoint(prime, values, model.known, drawn=False)


def with_exact_roots(model: RationalModel, point: Mapping[str, Fraction], below: int) -> Iterator[ModularPoint]:
    """Yield the point modulo a prime, with each choice of true roots in place of the rounded ones.

    Rounding hides that sqrt(2)·sqrt(8) = 4. Any such equation holds at one of these samples.
    """
    roots = [call for call in model.calls.values if call.op is Op.POW]
    if not roots or math.prod(call.degree for call in roots) > _MOST_CONJUGATES:
        return
    for prime in primes(below):
        require_time()
        sample, choices = sample_of(model, point, prime), dict[str, list[int]]()
        for call in roots:
            base = value_at(call.argument, sample.values, Modular(0, prime))
            if pow(sample.values[call.name], call.degree, prime) != base:
                polynomial = flint.nmod_poly([-base, *[0] * (call.degree - 1), 1], prime)
                choices[call.name] = [int(root) for root, times in polynomial.roots() for _ in range(times)]
        if all(len(choices[call.name]) == call.degree for call in roots if call.name in choices):
            for chosen in product(*choices.values()) if choices else ():
                yield replace(sample, values={**sample.values, **dict(zip(choices, chosen, strict=True))})
            return


def lag_is_special(system: Experiment, model: RationalModel, point: Mapping[str, Fraction]) -> bool:
    """The algebra takes a lag as seen. That needs its steps to come after the start, apart from others, and to show."""
    system = system.unforced()
    steps = (node for node in topological(system.nodes) if node.op is Op.STEP and system.states)
    places = [place for node in steps if (place := crossing(node.args[0], system.time)) is not None]
    places = [place for place in places if set(names_in([place])) <= point.keys()]
    if not names_in(places):
        return False
    start, times = float(system.start.value), Program(places)({name: float(x) for name, x in point.items()})
    for j, time in enumerate(times):
        together = (math.isclose(time, other, rel_tol=ROUNDING) for other in (start, *times[:j], *times[j + 1 :]))
        if names_in([places[j]]) and (not time > start or any(together)):
            return True
    (general,) = islice(model.samples(0), 1)
    return not _inputs_seen(model, sample_of(model, point, general.prime)) >= _inputs_seen(model, general)


def _inputs_seen(model: RationalModel, sample: ModularPoint) -> set[str]:
    """Return the signals on which the outputs of linear equations depend, which shows within n orders."""
    whole, field = model.experiment, Modular(0, sample.prime)
    start = seeded(sample.values, np.zeros((len(sample.values), 0), dtype=object))

    def outputs(own: Experiment) -> list[int]:
        series = series_at(own, sample, field, start)
        return [term[0] for k in range(len(own.states) + 1) for term in series.coefficients(own.outputs, k)]

    return {name for name in whole.signals if outputs(whole.driven({name: ZERO})) != outputs(whole)}
