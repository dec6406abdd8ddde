"""Two routes to a basis of the twins' equations, taken in turns with growing allowances of work.

The Taylor equations alone settle most models at once. Where they do not, the relations that follow from input-output
equations join them. Those hold at every twin, so they change the time that is taken and never the answer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from robustfit.algebra import Basis, TooLargeError, TooMuchWorkError, groebner
from robustfit.identifiability.uniqueness.extra_states import RationalModel
from robustfit.identifiability.uniqueness.input_output.relations import InputOutput, Relations
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem
from robustfit.identifiability.uniqueness.taylor_equations import TaylorEquations

# The work of elimination, whose unit is some 20 ns, and then that of the basis, whose unit is 1 ns.
TURNS = ((0, 1e8), (3e7, 5e8), (3e8, 5e9), (3e9, math.inf))
_HEAVIER = 3

Equations = Callable[[ModularPoint, Sequence[Any]], TaylorEquations]
"""The Taylor equations at a sample, with the inverses of some polynomials."""


class Routes:
    """Finds the bases of one system's samples. Each sample begins at the turn that settled the one before."""

    def __init__(self, model: RationalModel, system: PolynomialSystem, max_bytes: float) -> None:
        self.system, self.max_bytes = system, max_bytes
        self._input_output = InputOutput(system, independent=not model.calls.relations)
        # Under unknown inputs a twin shares only the first terms of the outputs' series, and the relations need all.
        self._turns = list(TURNS) if system.states and model.last_order is None else [(0, math.inf)]

    @property
    def needs_relations(self) -> bool:
        return self._turns[0][0] > 0

    def basis(self, sample: ModularPoint, equations_at: Equations) -> tuple[TaylorEquations, Basis]:
        relations = Relations(sample.held, [], [], exhausted=False)
        while True:
            elimination, work = self._turns[0]
            if elimination and not relations.exhausted:
                relations = self._input_output.relations(sample, elimination, self.max_bytes)
            work = math.inf if relations.exhausted else work
            try:
                return self._attempt(sample, equations_at, relations, work)
            except (TooMuchWorkError, TooLargeError):
                if work == math.inf:
                    raise
                del self._turns[0]

    def _attempt(
        self, sample: ModularPoint, equations_at: Equations, relations: Relations, work: float
    ) -> tuple[TaylorEquations, Basis]:
        equations = equations_at(replace(sample, held=relations.known), [*map(self._lifted, relations.nonzero)])
        extra = [equations.at_start(self._lifted(one)) for one in relations.equations]
        polynomials = [*equations.polynomials, *extra] or [equations.ring.constant(0)]
        # With the relations' variables lightest, their own basis is finished before the states enter it.
        light = {j for one in extra for j, power in enumerate(one.degrees()) if power > 0}
        weights = [1 if j in light else _HEAVIER ** bool(light) * w for j, w in enumerate(equations.weights)]
        basis = groebner(polynomials, weights, max_bytes=equations.bytes_left, max_work=work)
        if not extra and relations.known == sample.held:
            self._turns[0] = (0, work)
        return equations, basis

    def _lifted(self, polynomial: Any) -> Any:
        """Return a polynomial in the parameters as one of the system's ring."""
        moving = (0,) * (len(self.system.states) + len(self.system.signals))
        return self.system.ring.from_dict({(*moving, *powers): int(factor) for powers, factor in polynomial.terms()})
