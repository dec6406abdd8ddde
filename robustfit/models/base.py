"""A model bound to its rows: all that solvers, estimators and proofs know about what is being fitted.

Evaluation is batched. `params` has shape (k, p), one parameter vector for each member of the batch. A `subset` picks
rows by their position in the model: None for all n, shape (m,) for the same rows in every member, or (k, m) for each
member's own. Values are NaN or infinite where the model is undefined, and nothing warns about it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from intervals._support import Bools, Floats, FrozenDict, InputError, Ints
from intervals.expression import Node, substitute

if TYPE_CHECKING:
    from robustfit.models.enclosures import RowEnclosures

Subset = Ints | None


@dataclass(frozen=True)
class ResidualGraph:
    """Response minus prediction, unweighted, as a graph of the free parameters' and the columns' names."""

    residual: Node
    columns: Mapping[str, Floats]


@dataclass(frozen=True)
class LinearForm:
    """Predictions that equal `offset + design @ params`."""

    design: Floats
    offset: Floats


class Model(ABC):
    """A function of named parameters that predicts each of n observed values."""

    names: tuple[str, ...]
    """The free parameters, in the model's order."""
    response: Floats
    """The n observed values, after any transformation on the left of the formula."""
    rows: Ints
    """For each observed value, the 0-based position of its row in the data as given."""
    predictors: Mapping[str, np.ndarray]
    """The data columns that the predictions depend on, with one entry for each observed value."""
    levels: Mapping[str, tuple[str, ...]] = FrozenDict()
    """For each predictor that holds categories, the labels that its values index."""
    sources: tuple[str, ...] = ()
    """The names of all the table's columns that were read."""
    optional: tuple[str, ...] = ()
    """The columns that `at` reads if it is given them, and otherwise does without, even if they are predictors."""
    unobserved: Ints = np.empty(0, dtype=np.int64)
    """The rows of the data that have no observed value and yet were used, as those that give a dose are."""
    response_name: str = "y"
    outputs: np.ndarray | None = None
    """For a model with several outputs, the name of the output that each observed value belongs to."""
    linear: LinearForm | None = None
    """Set when the predictions are linear in all the parameters."""
    separable: tuple[int, ...] = ()
    """The positions of parameters in which the predictions are jointly linear while the others are held."""
    precision: float = float(np.finfo(float).eps)
    """The relative accuracy of a prediction."""
    effort: float = 1.0
    """The share of the usual search for a start that is affordable: less than 1 where predictions are costly."""
    blind_share: float = 0.15
    """The sizes that `draw` suggests can mislead, so a search for a start ignores them for this share of values."""
    notes: tuple[str, ...] = ()
    """What the user should be told about how the model was understood."""

    @property
    def slope_precision(self) -> float:
        """The relative accuracy of a derivative."""
        return self.precision

    @abstractmethod
    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        """Return the predictions, with shape (k, m)."""

    @abstractmethod
    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        """Return the predictions and their derivatives in the parameters, with shapes (k, m) and (k, m, p)."""

    @abstractmethod
    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        """Return this model at other values of its `predictors`, for prediction only: its response is NaN."""

    def residual_graph(self) -> ResidualGraph:
        """Return the residual in the form that a proof needs, or raise `InputError` with the reason."""
        raise InputError("This model has no closed form, so its residual cannot be written as one expression.")

    def enclosures(self, method: str = "auto") -> RowEnclosures:
        """Return the residuals as a proof encloses them. `method` says how to integrate, where that is needed."""
        from robustfit.models.removable import graph_rows

        graph = self.residual_graph()
        return graph_rows([graph.residual], self.names, graph.columns)

    def breaks(self, params: Floats, rows: Ints) -> Floats:
        """Return the values of the predictor at which the curve through some observed values may jump or turn."""
        return np.empty(0)

    def natural_bounds(self) -> dict[str, tuple[float, float]]:
        """Return bounds outside which the model is plainly undefined, as it is for a negative lag."""
        return {}

    def check_box(self, box: Mapping[str, tuple[float, float]]) -> None:
        """Refuse bounds within which a search would meet parameters that make no sense."""
        return

    def guesses(self) -> Floats:
        """Return the starting points that the model can suggest from its data, with shape (k, p); k may be 0."""
        return np.empty((0, len(self.names)))

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return random parameter vectors of the sizes that the model's form suggests; NaN where it suggests none."""
        return np.full((count, len(self.names)), np.nan)

    def canonical(self, params: Floats) -> Floats:
        """Return each point as the customary one among those with the same predictions, as with peaks in order."""
        return params

    def basis(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        """As `linearise`, but with the derivatives in the `separable` parameters only."""
        predictions, jacobian = self.linearise(params, subset)
        return predictions, jacobian[..., list(self.separable)]

    def fix(self, values: Mapping[str, float]) -> Model:
        """Return the model in its other parameters, with these held at the given values."""
        return FixedModel(self, values) if values else self


def take(values: np.ndarray, subset: Subset) -> np.ndarray:
    """Select a subset from an array whose first axis runs over the rows."""
    return values if subset is None else values[subset]


class FixedModel(Model):
    """Another model with some of its parameters held."""

    def __init__(self, whole: Model, values: Mapping[str, float]) -> None:
        self.whole, self.values = whole, dict(values)
        self._free = [j for j, name in enumerate(whole.names) if name not in values]
        self._held = np.array([values.get(name, 0.0) for name in whole.names], dtype=float)
        self.names = tuple(whole.names[j] for j in self._free)
        self.separable = tuple(i for i, j in enumerate(self._free) if j in whole.separable)
        self.response, self.response_name, self.rows = whole.response, whole.response_name, whole.rows
        self.predictors, self.outputs, self.notes = whole.predictors, whole.outputs, whole.notes
        self.levels, self.sources = whole.levels, whole.sources
        self.precision, self.effort = whole.precision, whole.effort
        if whole.linear is not None:
            design = whole.linear.design
            self.linear = LinearForm(design[:, self._free], whole.linear.offset + design @ self._held)

    @property
    def slope_precision(self) -> float:
        return self.whole.slope_precision

    def _completed(self, params: Floats) -> Floats:
        complete = np.tile(self._held, (len(params), 1))
        complete[:, self._free] = params
        return complete

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        return self.whole.predict(self._completed(params), subset)

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        predictions, jacobian = self.whole.linearise(self._completed(params), subset)
        return predictions, jacobian[..., self._free]

    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        return FixedModel(self.whole.at(columns), self.values)

    def residual_graph(self) -> ResidualGraph:
        graph = self.whole.residual_graph()
        return ResidualGraph(substitute([graph.residual], self.values)[0], graph.columns)

    def guesses(self) -> Floats:
        return self.whole.guesses()[:, self._free]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.whole.draw(rng, count)[:, self._free]


def parts_of(outputs: np.ndarray | None, n: int) -> list[Bools]:
    """Return which rows belong to each output, given its name or number in each row."""
    return [np.ones(n, dtype=bool)] if outputs is None else [outputs == one for one in np.unique(outputs)]
