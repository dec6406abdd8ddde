"""A model whose prediction is an expression graph of parameters and data columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from intervals.expression import ZERO, Node, Program, constant, named, names_in, substitute
from intervals.expression import jacobian as differentiate
from robustfit.models.base import LinearForm, Model, ResidualGraph, Subset, take
from robustfit.models.context import require_defined
from robustfit.models.differences import difference_column
from robustfit.models.magnitudes import Magnitudes


def column_key(name: str) -> str:
    """Return a column's name within graphs. It is quoted, because a linear formula names a coefficient after it."""
    return f"`{name}`"


def column_node(name: str) -> Node:
    return named(column_key(name))


@dataclass(frozen=True)
class Observations:
    """The rows that a graph model is bound to, and what is observed in them."""

    response: Node
    label: str
    columns: Mapping[str, Floats]
    """The raw columns on those rows, by the table's names."""
    rows: Ints
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def by_key(self) -> dict[str, Floats]:
        return {column_key(name): values for name, values in self.columns.items()}

    def on(self, places: Ints) -> Observations:
        columns = {name: values[places] for name, values in self.columns.items()}
        return replace(self, columns=columns, rows=self.rows[places])

    def evaluate(self, nodes: Sequence[Node]) -> Floats:
        """Return expressions of the columns alone, one in each row of the result."""
        values = np.empty((len(nodes), len(self.rows)))
        for index, node in enumerate(nodes):
            values[index] = Program([node])(self.by_key)[0]
        return values


@dataclass(frozen=True)
class Equation:
    """A prediction, with its derivative in each parameter."""

    prediction: Node
    slopes: Mapping[str, Node]

    @classmethod
    def of(cls, prediction: Node, names: Sequence[str]) -> Equation:
        return _differentiated(prediction, tuple(names))

    @classmethod
    def linear(cls, terms: Mapping[str, Node], offset: Node = ZERO) -> Equation:
        """Return the sum of an offset and of each parameter times its term."""
        return cls(sum((named(name) * term for name, term in terms.items()), offset), terms)

    def fix(self, values: Mapping[str, float]) -> Equation:
        free = [name for name in self.slopes if name not in values]
        prediction, *slopes = substitute([self.prediction, *(self.slopes[name] for name in free)], values)
        return Equation(prediction, dict(zip(free, slopes, strict=True)))

    @cached_property
    def separable(self) -> tuple[str, ...]:
        """A set of parameters none of whose derivatives holds any of them: the prediction is linear in these."""
        chosen: dict[str, set[str]] = {}
        for name, slope in self.slopes.items():
            held = set(names_in([slope]))
            # Mixed derivatives are equal, but not so their formulas: that of b^0 holds nothing.
            if held.isdisjoint([name, *chosen]) and not any(name in others for others in chosen.values()):
                chosen[name] = held
        return tuple(chosen)

    @cached_property
    def offset(self) -> Node:
        """The prediction where every parameter is zero."""
        return substitute([self.prediction], dict.fromkeys(self.slopes, constant(0)))[0]

    @cached_property
    def value_program(self) -> Program:
        return Program([self.prediction])

    @cached_property
    def slope_program(self) -> Program:
        return Program([self.prediction, *self.slopes.values()])

    @cached_property
    def basis_program(self) -> Program:
        return Program([self.prediction, *(self.slopes[name] for name in self.separable)])


@lru_cache(maxsize=4)
def _differentiated(prediction: Node, names: tuple[str, ...]) -> Equation:
    """The groups of a table bind one formula again and again, and so share its derivatives and programs."""
    return Equation(prediction, dict(zip(names, differentiate([prediction], names)[0], strict=True)))


class GraphModel(Model):
    """A formula or a traced function. One that is linear in its parameters is recognised, and keeps its design."""

    def __init__(self, equation: Equation, observed: Observations, notes: Sequence[str] = ()) -> None:
        self.equation, self.observed, self.notes = equation, observed, tuple(notes)
        self.names = tuple(equation.slopes)
        self.separable = tuple(self.names.index(name) for name in equation.separable)
        self.response, self.response_name = observed.evaluate([observed.response])[0], observed.label
        self.rows, self.levels, self.sources = observed.rows, observed.levels, tuple(observed.columns)
        used = set(names_in([equation.prediction]))
        self.predictors = {name: values for name, values in observed.columns.items() if column_key(name) in used}
        self.suggested: Sequence[Mapping[str, float]] = ()
        """Starting values that came with the model, such as a function's defaults. They may be partial."""
        if len(self.separable) == len(self.names):
            design = observed.evaluate(list(equation.slopes.values())).T
            self.linear = LinearForm(design, observed.evaluate([equation.offset])[0])

    def checked(self) -> GraphModel:
        """Return this model, after refusing rows in which no parameters could make it defined."""
        require_defined(self.response, f"The response {self.response_name}", self.rows)
        if self.linear is not None:
            for name, column in zip(self.names, self.linear.design.T, strict=True):
                require_defined(column, f"The term of '{name}'", self.rows)
            require_defined(self.linear.offset, "The formula", self.rows)
        return self

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        if self.linear is None:
            return self._run(self.equation.value_program, params, subset)[0]
        design = take(self.linear.design, subset)
        products = params @ design.T if design.ndim == 2 else (design @ params[..., None])[..., 0]
        return products + take(self.linear.offset, subset)

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        if self.linear is not None:
            predictions = self.predict(params, subset)
            return predictions, np.broadcast_to(take(self.linear.design, subset), (*predictions.shape, len(self.names)))
        values = self._run(self.equation.slope_program, params, subset)
        predictions, jacobian = values[0], np.moveaxis(values[1:], 0, -1)
        if not np.isfinite(values).all():
            self._mend(jacobian, predictions, params, subset)
        return predictions, jacobian

    def basis(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        values = self._run(self.equation.basis_program, params, subset)
        return values[0], np.moveaxis(values[1:], 0, -1)

    def _run(self, program: Program, params: Floats, subset: Subset) -> Floats:
        values: dict[str, Any] = {column_key(name): take(column, subset) for name, column in self.predictors.items()}
        values.update(zip(self.names, params.T[..., None], strict=True))
        results = np.empty((len(program.outputs), len(params), len(self.rows) if subset is None else subset.shape[-1]))
        for result, output in zip(results, program(values), strict=True):
            result[:] = output
        return results

    def _mend(self, jacobian: Floats, predictions: Floats, params: Floats, subset: Subset) -> None:
        """Replace derivatives such as that of sqrt(a*x) at x = 0, which exist although their formula gives 0/0."""
        broken = ~np.isfinite(jacobian).all(axis=-1) & np.isfinite(predictions)
        members = np.flatnonzero(broken.any(axis=1))
        if not len(members):
            return
        places = np.argsort(~broken[members], axis=1, kind="stable")[:, : broken.sum(axis=1).max()]
        where = members[:, None], places
        rows = places if subset is None else np.broadcast_to(subset, broken.shape)[where]
        slopes, points, centre = jacobian[where], params[members], predictions[where]
        for j in np.flatnonzero(~np.isfinite(slopes).all(axis=(0, 1))).tolist():
            column = difference_column(lambda at, _: self.predict(at, rows), points, centre, j, self.precision, tries=1)
            slopes[..., j] = np.where(np.isfinite(slopes[..., j]), slopes[..., j], column)
        jacobian[where] = slopes

    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        count = len(next(iter(columns.values())))
        unknown = dict.fromkeys(self.observed.columns, np.full(count, np.nan))
        return GraphModel(self.equation, replace(self.observed, columns={**unknown, **columns}, rows=np.arange(count)))

    def on(self, places: Ints) -> GraphModel:
        """Return this model on some of its rows."""
        model = GraphModel(self.equation, self.observed.on(places))
        model.suggested = self.suggested
        return model

    def fix(self, values: Mapping[str, float]) -> Model:
        if not values:
            return self
        fixed = GraphModel(self.equation.fix(values), self.observed, self.notes)
        fixed.suggested = self.suggested
        return fixed.checked()

    def residual_graph(self) -> ResidualGraph:
        return ResidualGraph(self.observed.response - self.equation.prediction, self.observed.by_key)

    def guesses(self) -> Floats:
        guesses = [[guess.get(name, np.nan) for name in self.names] for guess in self.suggested]
        return np.array(guesses, dtype=float).reshape(len(guesses), len(self.names))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self._magnitudes.draw(rng, count)

    @cached_property
    def _magnitudes(self) -> Magnitudes:
        return Magnitudes(self.equation.prediction, self.names, self.observed.by_key, self.response)
