"""With all other parameters held, the groups are independent problems, which descend as the members of one batch."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.models.grouped import GroupedModel, Partition, Placement
from robustfit.problem import Parameters, Problem
from robustfit.solvers.batch import Batch, Bounds
from robustfit.solvers.projection import approach
from robustfit.solvers.solution import Settings

# So many residuals of candidates are held at once.
_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class Members:
    """Some groups, as a problem in one group's parameters. A group may be a member several times."""

    problem: Problem
    groups: Ints
    rows: Ints
    """Shape (k, m), padded to one length."""
    real: Bools
    """False for the padding."""
    lower: Floats
    upper: Floats

    def __getitem__(self, which: Ints) -> Members:
        rows = self.groups[which], self.rows[which], self.real[which]
        return Members(self.problem, *rows, self.lower[which], self.upper[which])

    def repeated(self, times: int) -> Members:
        return self[np.repeat(np.arange(len(self.groups)), times)]

    def narrowed(self, places: Ints) -> Members:
        """Return the members on some of their rows."""
        return replace(
            self, rows=np.take_along_axis(self.rows, places, 1), real=np.take_along_axis(self.real, places, 1)
        )

    def batch(self, weights: Floats | float = 1.0) -> Batch:
        return Batch.of(self.problem, np.where(self.real, weights, 0.0), self.rows, (self.lower, self.upper))

    def clip(self, points: Floats) -> Floats:
        return np.clip(points, self.lower, self.upper)

    def sizes(self, points: Floats) -> Floats:
        """Return each |residual|: infinite where the model is undefined, and 0 in the padding."""
        sizes = np.abs(self.problem.residuals(points, self.rows))
        return np.where(self.real, np.where(np.isnan(sizes), np.inf, sizes), 0.0)

    @property
    def linear(self) -> bool:
        return len(self.problem.model.separable) == self.problem.p

    def fitted(self, points: Floats, settings: Settings, weights: Floats | float = 1.0) -> Floats:
        batch = self.batch(weights)
        return batch.with_linear_solved(points) if self.linear else approach(batch, self.clip(points), settings).params


@dataclass(frozen=True, eq=False)
class Apart:
    """The groups of a partition, with the other parameters held at a point."""

    problem: Problem
    partition: Partition
    lower: Floats
    upper: Floats
    """Shape (groups, l). The two meet for a parameter that is fixed."""

    @classmethod
    def of(cls, problem: Problem, partition: Partition, point: Floats, bounds: Bounds | None = None) -> Apart:
        model = problem.model
        assert isinstance(model, GroupedModel)
        placement, count = model.placement, len(partition.kinds)
        slots = [own + count for own in placement.slots]
        for place, kind in enumerate(partition.kinds):
            slots[kind] = np.full(len(partition.own), place)
        names = tuple(model.base.names[kind] for kind in partition.kinds)
        view = model.viewed(Placement(names, np.append(point, placement.held), placement.factors, tuple(slots)))
        ends = bounds or (problem.parameters.lower, problem.parameters.upper)
        lower, upper = (np.append(end, placement.held)[partition.own] for end in ends)
        widest = Parameters(names, {}, lower.min(axis=0), upper.max(axis=0), np.full(count, np.nan))
        return cls(Problem(view, widest, problem.noise.independent), partition, lower, upper)

    def members(
        self, groups: Ints, repeats: int = 1, most: int | None = None, rng: np.random.Generator | None = None
    ) -> Iterator[Members]:
        """Yield the groups in batches of similar lengths. A long one may be cut to `most` rows, spread over it."""
        partition = self.partition
        counts = partition.counts[groups]
        widths = counts if most is None else np.minimum(counts, most)
        classes = np.floor(2 * np.log2(np.maximum(widths, 1)))
        for alike in (np.flatnonzero((classes == one) & (counts > 0)) for one in np.unique(classes[counts > 0])):
            width = int(widths[alike].max())
            for part in np.array_split(alike, min(len(alike), 1 + len(alike) * width * repeats // _CELLS)):
                own, steps = groups[part], np.arange(width) + (0 if rng is None else rng.random((len(part), width)))
                places = np.minimum(steps * (counts / widths)[part, None], counts[part, None] - 1).astype(np.int64)
                rows = partition.order[partition.firsts[own, None] + places]
                real = np.arange(width) < widths[part, None]
                yield Members(self.problem, own, rows, real, self.lower[own], self.upper[own])


def own_values(model: GroupedModel, partition: Partition, points: Floats) -> Floats:
    """Return shape (k, groups, l) from (k, p) points."""
    return model.completed(points)[:, partition.own]


def with_own_values(point: Floats, partition: Partition, values: Floats) -> Floats:
    point, free = point.copy(), partition.own < len(point)
    point[partition.own[free]] = values[free]
    return point
