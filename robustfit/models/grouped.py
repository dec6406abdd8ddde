"""A model some of whose parameters take a value of their own in each group of rows.

Each row still depends on only the q parameters of the `base` model, however many there are in all. So predictions and
slopes are those of the base, and an index says which parameter stands for each of the q in each row.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, listing
from robustfit.models.base import FixedModel, LinearForm, Model, ResidualGraph, Subset, take
from robustfit.models.black_box import BlackBoxModel
from robustfit.models.graph_model import GraphModel
from robustfit.models.row_parameters import RowParameters

if TYPE_CHECKING:
    from robustfit.models.enclosures import RowEnclosures

#: With more parameters than this, no matrix with a column for each is formed.
MOST_DENSE = 40


@dataclass(frozen=True, eq=False)
class Factor:
    """A column that forms groups."""

    column: str
    labels: tuple[str, ...]
    codes: Ints
    """For each of the base's rows, the position of its label. One past the last stands for none."""
    keys: Floats
    """For each label, the value that the model's `predictors` hold."""

    def at(self, values: Floats) -> Factor:
        order = np.argsort(self.keys)
        codes = order[np.minimum(np.searchsorted(self.keys, values, sorter=order), len(order) - 1)]
        if (unseen := (self.keys[codes] != values) & ~np.isnan(values)).any():
            raise InputError(
                f"The fit saw no group {values[unseen][0]:g} in '{self.column}'. It saw {listing(self.labels)}."
            )
        return replace(self, codes=np.where(np.isnan(values), len(order), codes))


@dataclass(frozen=True, eq=False)
class Partition:
    """The groups of one column, and the parameters that each has to itself."""

    factor: Factor
    group: Ints
    """For each row."""
    kinds: tuple[int, ...]
    """The positions, among the base's parameters, of those that go by these groups."""
    own: Ints
    """Shape (groups, kinds): positions in a point that is followed by the `held` values."""

    @cached_property
    def counts(self) -> Ints:
        return np.bincount(self.group, minlength=len(self.own))

    @cached_property
    def order(self) -> Ints:
        """The rows, group by group."""
        return np.argsort(self.group, kind="stable")

    @cached_property
    def firsts(self) -> Ints:
        return np.cumsum(self.counts) - self.counts

    def rows(self, group: int) -> Ints:
        return self.order[self.firsts[group] : self.firsts[group] + self.counts[group]]

    def sums(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(self.group, values, len(self.own)), dtype=float)


@dataclass(frozen=True, eq=False)
class Placement:
    """Where each of the base's parameters gets its values."""

    names: tuple[str, ...]
    held: Floats
    factors: tuple[Factor | None, ...]
    slots: tuple[Ints, ...]
    """For each of the base's parameters and each label, a position in a point that is followed by the `held` values."""

    def keeping(self, free: Ints, point: Floats) -> Placement:
        """Return the placement in some parameters, with the others held at their values in a point."""
        values = np.concatenate([point, self.held])
        moved = len(free) + np.arange(len(values))
        moved[free] = np.arange(len(free))
        names = tuple(self.names[j] for j in free.tolist())
        return Placement(names, values, self.factors, tuple(moved[own] for own in self.slots))


class GroupedModel(Model):
    def __init__(self, evaluate: RowParameters, placement: Placement, places: Ints | None = None) -> None:
        """`places` are the rows of the base that this model has, if not all."""
        base = evaluate.model
        self.base, self.placement, self.names, self._evaluate = base, placement, placement.names, evaluate
        self.places = np.arange(len(base.rows)) if places is None else places
        self.response, self.rows = take(base.response, places), take(base.rows, places)
        self.outputs = None if base.outputs is None else take(base.outputs, places)
        self.response_name, self.notes = base.response_name, base.notes
        self.precision, self.effort, self.blind_share = base.precision, base.effort, base.blind_share
        added = {one.column: one for one in placement.factors if one is not None and one.column not in base.predictors}
        columns = {**base.predictors, **{name: np.append(one.keys, np.nan)[one.codes] for name, one in added.items()}}
        self.predictors = {name: take(values, places) for name, values in columns.items()}
        self.levels = {**base.levels, **{name: one.labels for name, one in added.items()}}
        self.sources = tuple(dict.fromkeys([*base.sources, *added]))
        self.unobserved = base.unobserved
        self.optional = tuple(name for name in base.optional if name not in self.per.values())
        self.index = [
            own[:1] if one is None or (own == own[0]).all() else own[take(one.codes, places)]
            for one, own in zip(placement.factors, placement.slots, strict=True)
        ]
        """For each of the base's parameters, its position in each row; or one position for all rows."""
        kinds = np.zeros(len(self.names) + len(placement.held), dtype=np.int64)
        for kind, own in enumerate(placement.slots):
            kinds[own] = kind
        self.kinds = kinds[: len(self.names)]
        """For each parameter, the base's that it stands for."""
        self.separable = tuple(np.flatnonzero(np.isin(self.kinds, base.separable)).tolist())

    @classmethod
    def of(cls, base: Model, factors: Mapping[str, Factor]) -> GroupedModel:
        """Return the model in which each parameter that is named goes by its factor."""
        names: list[str] = []
        slots = []
        for name in base.names:
            own = [f"{name}[{label}]" for label in factors[name].labels] if name in factors else [name]
            slots.append(len(names) + np.arange(len(own)))
            names += own
        return placed(base, Placement(tuple(names), np.empty(0), tuple(map(factors.get, base.names)), tuple(slots)))

    def viewed(self, placement: Placement, places: Ints | None = None) -> GroupedModel:
        """Return this model with another placement, or on some of its rows."""
        model = type(self)(self._evaluate, placement, take(self.places, places))
        model.response = take(self.response, places)
        return model

    @property
    def per(self) -> dict[str, str]:
        """The column of each of the base's parameters that goes by groups."""
        return {name: one.column for name, one in zip(self.base.names, self.placement.factors, strict=True) if one}

    @cached_property
    def families(self) -> dict[str, list[str]]:
        """The free parameters that stand for each of the base's that goes by groups."""
        p, placement = len(self.names), self.placement
        return {
            name: [self.names[j] for j in own.tolist() if j < p]
            for name, factor, own in zip(self.base.names, placement.factors, placement.slots, strict=True)
            if factor is not None
        }

    @cached_property
    def partitions(self) -> tuple[Partition, ...]:
        """One for each column by which free parameters go. The one with the most parameters comes first."""
        p, placement = len(self.names), self.placement
        kinds: dict[Factor, list[int]] = {}
        for kind, (factor, own) in enumerate(zip(placement.factors, placement.slots, strict=True)):
            if factor is not None and (own != own[0]).any() and (own < p).any():
                kinds.setdefault(factor, []).append(kind)
        found = [
            Partition(factor, factor.codes[self.places], tuple(own), np.column_stack([placement.slots[j] for j in own]))
            for factor, own in kinds.items()
        ]
        return tuple(sorted(found, key=lambda partition: -np.count_nonzero(partition.own < p)))

    @property
    def is_large(self) -> bool:
        return len(self.names) > MOST_DENSE and bool(self.partitions)

    @cached_property
    def linear(self) -> LinearForm | None:  # type: ignore[override]
        if self.base.linear is None or not self.partitions or self.is_large:
            return None
        offset, design = self.linearise(np.zeros((1, len(self.names))))
        return LinearForm(design[0], offset[0])

    @property
    def slope_precision(self) -> float:
        return self.base.slope_precision

    def completed(self, params: Floats) -> Floats:
        """Return points followed by the held values."""
        return np.concatenate(
            [params, np.broadcast_to(self.placement.held, (len(params), len(self.placement.held)))], axis=1
        )

    def _values(self, params: Floats, subset: Subset) -> list[Floats]:
        p, held, values = len(self.names), self.placement.held, []
        for index in self.index:
            own = np.atleast_2d(index if len(index) == 1 else take(index, subset))
            if (own >= p).all():
                values.append(np.broadcast_to(held[own - p], (len(params), own.shape[1])))
                continue
            free = np.take_along_axis(params, np.minimum(own, p - 1), axis=1)
            values.append(free if (own < p).all() else np.where(own < p, free, held[np.maximum(own - p, 0)]))
        return values

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        return self._evaluate(self._values(params, subset), take(self.places, subset), slopes=False)[0]

    def slopes(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        """As `linearise`, but with a column for each of the base's parameters, which `index` gives a meaning."""
        return self._evaluate(self._values(params, subset), take(self.places, subset), slopes=True)

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        predictions, slopes = self.slopes(params, subset)
        p = len(self.names)
        jacobian = np.zeros((p + 1, *predictions.shape))
        for kind, index in enumerate(self.index):
            if len(index) == 1:
                jacobian[min(index[0], p)] = slopes[..., kind]
            elif (own := take(index, subset)).min(initial=p) < p:
                own = np.broadcast_to(np.minimum(own, p), predictions.shape)
                np.put_along_axis(jacobian, own[None], slopes[None, ..., kind], axis=0)
        return predictions, np.moveaxis(jacobian[:p], 0, -1)

    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        count = len(next(iter(columns.values())))
        read = [name for name in (*self.base.predictors, *self.base.optional) if name in columns]
        base = self.base.at({name: columns[name] for name in read} or {"": np.zeros(count)})
        placement = self.placement
        moved = {one: one.at(columns[one.column][base.rows]) for one in placement.factors if one is not None}
        # A row without a label has no parameter, and so no prediction.
        nowhere = len(self.names) + len(placement.held)
        slots = [
            own if one is None else np.append(own, nowhere)
            for one, own in zip(placement.factors, placement.slots, strict=True)
        ]
        factors = tuple(None if one is None else moved[one] for one in placement.factors)
        return placed(base, Placement(self.names, np.append(placement.held, np.nan), factors, tuple(slots)))

    def fix(self, values: Mapping[str, float]) -> Model:
        if not values:
            return self
        free = np.flatnonzero([name not in values for name in self.names])
        placement = self.placement.keeping(free, np.array([values.get(name, np.nan) for name in self.names]))
        # The base may be simpler for knowing its constants: linear, perhaps.
        base = self.base.fix({name: values[name] for name in self.base.names if name in values})
        if isinstance(base, FixedModel):
            base = self.base
        left = [self.base.names.index(name) for name in base.names]
        factors, slots = (tuple(part[j] for j in left) for part in (placement.factors, placement.slots))
        model = placed(base, Placement(placement.names, placement.held, factors, slots))  # type: ignore[arg-type]
        model.notes, model.sources = self.notes, self.sources
        return model

    def pooled(self, places: Ints) -> Model:
        """Return the model on some rows, with one value for each of the base's parameters."""
        base, count = self.base, len(self.base.names)
        if not isinstance(base, GraphModel):
            return self.viewed(
                Placement(base.names, np.empty(0), (None,) * count, tuple(np.arange(count)[:, None])), places
            )
        model = base.on(self.places[places])
        model.response = self.response[places]
        return model

    def breaks(self, params: Floats, rows: Ints) -> Floats:
        own = np.array([values[0, 0] for values in self._values(params[None], rows[:1])])
        return self.base.breaks(own, self.places[rows])

    def natural_bounds(self) -> dict[str, tuple[float, float]]:
        return family_values(self.base.natural_bounds(), self.families)

    def check_box(self, box: Mapping[str, tuple[float, float]]) -> None:
        if hasattr(self.base, "rough"):
            self.spelt_out.check_box(box)

    def guesses(self) -> Floats:
        return self.base.guesses()[:, self.kinds]

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        return self.base.draw(rng, count)[:, self.kinds]

    @cached_property
    def spelt_out(self) -> Model:
        """The same model as an ordinary one, for the work that reads its equations."""
        from robustfit.models.spelling_out import spelt_out

        return spelt_out(self)

    def residual_graph(self) -> ResidualGraph:
        is_graph = isinstance(self.base, GraphModel)
        return (self.spelt_out if is_graph else self.base).residual_graph()

    def enclosures(self, method: str = "auto") -> RowEnclosures:
        return (self.base if isinstance(self.base, BlackBoxModel) else self.spelt_out).enclosures(method)


class _GroupedIntegrals(GroupedModel):
    """Differential equations have a rough form, which searches use."""

    @property
    def work(self) -> float:
        return float(self.base.work)  # type: ignore[attr-defined]

    def rough(self, tolerance: float) -> Model:
        base: Any = self.base
        if (rough := base.rough(tolerance)) is base:
            return self
        model = _GroupedIntegrals(RowParameters(rough, self._evaluate.cells), self.placement, self.places)
        model.response = self.response
        return model


def placed(base: Model, placement: Placement) -> GroupedModel:
    cells = np.zeros(len(base.rows), dtype=np.int64)
    for factor in dict.fromkeys(filter(None, placement.factors)):
        cells = np.unique(cells * (len(factor.labels) + 1) + factor.codes, return_inverse=True)[1]
    return (_GroupedIntegrals if hasattr(base, "rough") else GroupedModel)(RowParameters(base, cells), placement)


def by_groups(model: Model) -> GroupedModel | None:
    """Return the model if any of its free parameters goes by groups."""
    return model if isinstance(model, GroupedModel) and model.partitions else None


def family_values(given: Mapping[str, Any], families: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    """Let the value for `Vm` serve each `Vm[...]` that has none of its own."""
    shared = {member: given[name] for name, members in families.items() if name in given for member in members}
    return shared | {name: value for name, value in given.items() if name not in families}
