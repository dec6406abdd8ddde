"""Verdicts on functions of the unknowns. One is identifiable when its gradient lies in the span of the outputs'."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from intervals._support import InputError
from intervals.expression import Program, names_in, topological
from robustfit.identifiability.choosing import Chosen
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.observation import PointTest, RankTest
from robustfit.identifiability.regimes import spread
from robustfit.identifiability.results import Verdict
from robustfit.identifiability.series import ARITHMETIC, FormalSeries, elementary, seeded

_POINTS = 2000


def with_defined_quantities(
    system: Experiment, near: Mapping[str, float], unasked: Collection[str]
) -> tuple[Experiment, list[str]]:
    """Refuse a quantity that has no value anywhere, as 1/k with k fixed at 0. An `unasked` one gets a note."""
    kept, notes, rng = dict(system.derived), [], np.random.default_rng(0)
    for name, node in system.derived.items():
        points = {own: np.append(spread(rng, _POINTS), near.get(own, 1.0)) for own in names_in([node])}
        if np.isfinite(Program([node])(points)[0]).any():
            continue
        if name not in unasked:
            raise InputError(
                f"A derived quantity is undefined at every point that was tried: '{name}'. Check it against the fixed "
                "values and the equations, or give `at`, values of the parameters at which it is defined."
            )
        notes.append(f"The shorthand '{name}' gets no verdict, since it is undefined at every point that was tried.")
        del kept[name]
    return replace(system, derived=kept), notes


def derived_verdicts(chosen: Chosen, seed: int) -> Iterator[tuple[str, Verdict]]:
    test: PointTest = chosen.test
    known = {test.unknowns[j] for j in test.first.span.determined()}
    for name, written in chosen.regimes.regimes[0].system.derived.items():
        if known.issuperset(names_in([written])):
            yield name, Verdict.IDENTIFIABLE
            continue
        nodes = elementary([written])
        if test.field.exact and any(node.op not in ARITHMETIC for node in topological(nodes)):
            # Exact arithmetic would miss an identity among its calls, or between them and the model's.
            test = RankTest(chosen.regimes, seed, prefer_exact=False)
        point = test.first.point
        try:
            (term,) = FormalSeries(test.field, seeded(point, np.eye(len(point), dtype=object))).coefficients(nodes, 0)
        except ArithmeticError:
            raise InputError(
                f"The derived quantity '{name}' is undefined, or has no slope, where the structural test was made. "
                "Check it for a division by 0, or give `at`, values of the parameters at which it is defined."
            ) from None
        yield name, Verdict.IDENTIFIABLE if test.first.span.holds(term[1:]) else Verdict.UNIDENTIFIABLE
