"""The twins of a random point of a rational model, from a Gröbner basis modulo a prime.

Directions that the outputs cannot see are held at the point's values. Every component of the set of twins meets that
slice, so a function that the outputs determine locally takes all of its values there (Ilmer et al. 2022).
"""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import flint
import numpy as np

from intervals.arithmetic import RowSpace
from intervals.expression import Node, named
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.horizon import MAX_ORDER, starts_generically
from robustfit.identifiability.series import FormalSeries, seeded
from robustfit.identifiability.uniqueness.extra_states import RationalModel
from robustfit.identifiability.uniqueness.points import TwinSet, series_at
from robustfit.identifiability.uniqueness.rational import ModularPoint, OutsideMethodError, PolynomialSystem
from robustfit.identifiability.uniqueness.routes import Routes
from robustfit.identifiability.uniqueness.taylor_equations import TaylorEquations

_SPARE_ORDERS = 12
# More equations than are needed bring the basis down to low degrees sooner.
_FURTHER_ORDERS = 3


class Fibre:
    """The equations of a model's twins. `ArithmeticError` from any method means that its sample was unlucky.

    Args:
        model: The rational model.
        sample: A random point, which decides the orders to examine and the unknowns to hold beside its own.
        max_bytes: The memory that a basis may take.
        seen: Functions of the unknowns that are known to be the same at every twin.
        last: The unknowns to hold rather than others.
        rank: How many directions the outputs are known to determine, and the order by which they do.
    """

    def __init__(
        self,
        model: RationalModel,
        sample: ModularPoint,
        max_bytes: float,
        seen: Sequence[Node] = (),
        last: Collection[str] = (),
        rank: tuple[int | None, int] = (None, 0),
    ) -> None:
        self.model, self.max_bytes = model, max_bytes
        self.experiment = replace(model.experiment, outputs=(*model.experiment.outputs, *seen))
        # The theorem on where to stop needs every state to start anywhere, with nothing else known about it.
        self._general = starts_generically(self.experiment) and sample.held == model.known and not model.last_order
        self._columns = sorted((x for x in self.experiment.unknowns if x not in sample.held), key=last.__contains__)
        self._gradients = self._series(self.experiment, sample, self._columns)
        self._span = RowSpace(self._gradients.field, len(self._columns))
        self.orders = self._orders(*rank)
        self.free = tuple(self._columns[j] for j in self._span.free)
        """The unknowns that are held because the outputs cannot see them."""
        self.held = sample.held | {*self.free}

    @staticmethod
    def _series(model: Experiment, sample: ModularPoint, columns: Sequence[str] = ()) -> FormalSeries:
        slopes = np.array([[int(name == column) for column in columns] for name in sample.values], dtype=object)
        return series_at(model, sample, Modular(0, sample.prime), seeded(sample.values, slopes))

    def _orders(self, rank: int | None, reached_by: int) -> list[int]:
        """Return for each output the order after its last gain in rank, which from a general start shows all."""
        outputs, span = self.experiment.outputs, self._span
        orders = [0] * len(outputs)
        for order in range(1 + (self.model.last_order or MAX_ORDER)):
            gains = [span.add(term[1:]) for term in self._gradients.coefficients(outputs, order)]
            orders = [order + 1 if gain else last for gain, last in zip(gains, orders, strict=True)]
            paused = not any(gains) if self._general else order >= self._horizon(self._gradients, max(orders))
            if not span.free or span.rank == rank or (paused and order >= reached_by and not self.model.last_order):
                break
        # Each order brings a new derivative of an unknown input, so the rank never comes to rest.
        return orders if self.model.last_order is None else [self.model.last_order] * len(outputs)

    def _horizon(self, series: FormalSeries, examined: int) -> int:
        """Return how far to follow a special start, from which a difference may show late."""
        return _far_enough(series, examined) if self._decisive is None else self._decisive

    def delay(self, model: Experiment, sample: ModularPoint, nodes: Sequence[Node]) -> int:
        """Return by how many orders a special start may put off what some expressions show, as t^20 does by 20."""
        if starts_generically(model) or model.decisive_order() is not None:
            return 0
        series, order = self._series(model, sample), 0
        while order <= min(MAX_ORDER, _far_enough(series, len(model.states) // 2)):
            series.coefficients(nodes, order)
            order += 1
        return series.latest_onset()

    @cached_property
    def _decisive(self) -> int | None:
        return self.experiment.decisive_order()

    @cached_property
    def system(self) -> PolynomialSystem:
        return PolynomialSystem.of(self.experiment, self.experiment.signals)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.model, self.system, self.max_bytes)

    def determines(self, node: Node) -> bool:
        """Whether the outputs leave finitely many values to a function of the unknowns."""
        return self._span.holds(self._gradients.coefficients([node], 0)[0][1:])

    def equations(self, sample: ModularPoint, divisors: Sequence[Any] = ()) -> TaylorEquations:
        series, outputs = self._series(self.experiment, sample), self.experiment.outputs

        def reference(which: str | int, order: int) -> int:
            return int(series.coefficients([named(which) if isinstance(which, str) else outputs[which]], order)[0][0])

        orders = [order + _FURTHER_ORDERS * (not self.model.last_order) for order in self.orders]
        return TaylorEquations(self.system, sample, orders, reference, divisors, self.max_bytes)

    def solve(self, sample: ModularPoint) -> TwinSet:
        """Return the twins, by a random linear form T of the unknowns, which takes a different value at each."""
        sample = replace(sample, held=sample.held | self.held)
        rng = random.Random(f"form {sample.prime}")
        free = [name for name in self.experiment.unknowns if name not in sample.held]
        values = {name: flint.nmod_poly([value], sample.prime) for name, value in sample.values.items()}
        if not free:
            return TwinSet(sample, flint.nmod_poly([0, 1], sample.prime), values)
        equations, basis = self._routes.basis(sample, self.equations)
        weights = [rng.randrange(sample.prime) for _ in free]
        try:
            found = basis.dimension and basis.parametrise([equations.parameters[name] for name in free], weights)
        except ValueError:  # at a special point, such as c = 0 in c·x^n, an unknown may drop out of every equation
            found = None
        if not found:
            raise ArithmeticError
        points = TwinSet(sample, found[0], values | dict(zip(free, found[1], strict=True)))
        if self._general or self.model.last_order is not None:
            return points
        return self.agreeing(points, self.experiment)

    def may_have_lost_twins(self, sample: ModularPoint) -> bool:
        """Input-output relations hold at a general point. Say whether they were needed at one that looks special."""
        if not self._routes.needs_relations:
            return False
        values = [0, *(sample.values[name] for name in self._columns)]
        columns = [name for name in self._columns if name not in self.held]
        series, last = (
            self._series(self.experiment, sample, columns),
            zip(self.experiment.outputs, self.orders, strict=True),
        )
        rows = (series.coefficients([output], k)[0][1:] for output, order in last for k in range(order + 1))
        return len(set(values)) < len(values) or bool(RowSpace(series.field, len(columns)).extended(rows).free)

    def agreeing(self, points: TwinSet, model: Experiment) -> TwinSet:
        """Keep the twins at which a model's outputs have the sample's series far beyond `orders`."""
        if points.modulus.degree() == 1:
            return points
        series, own = points.series(model), self._series(model, points.sample)
        nodes, decisive = model.outputs, model.decisive_order()

        def changes() -> Iterator[object]:
            for order in range(1 + (self.model.last_order or MAX_ORDER)):
                yield from map(points.change, series.coefficients(nodes, order))
                own.coefficients(nodes, order)
                if order >= (_far_enough(own, max(self.orders)) if decisive is None else decisive):
                    return
            if self.model.last_order is None:
                raise OutsideMethodError(None, f"twins may part only after {MAX_ORDER} derivatives of the outputs")

        return points.sharing(changes())


def _far_enough(series: FormalSeries, examined: int) -> int:
    return 2 * max(examined, series.latest_onset()) + _SPARE_ORDERS
