"""Verdicts on functions of the unknowns. One is identifiable when its gradient lies in the span of the outputs'."""

from collections.abc import Iterator

import numpy as np

from intervals._support import InputError
from intervals.expression import names_in, topological
from robustfit.identifiability.choosing import Chosen
from robustfit.identifiability.observation import PointTest, RankTest
from robustfit.identifiability.results import Verdict
from robustfit.identifiability.series import ARITHMETIC, FormalSeries, elementary, seeded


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
