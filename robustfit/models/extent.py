"""How far the data reach in each predictor."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from intervals._support import Floats, Ints
from robustfit.models.base import Model


@dataclass(frozen=True, eq=False)
class Extent:
    """The least and the largest value of each predictor in each cell: an output, under one combination of labels."""

    least: Mapping[str, Floats]
    largest: Mapping[str, Floats]
    outputs: np.ndarray | None
    labelled: tuple[str, ...]
    """The predictors that form the cells: categories, groups and experiments."""

    @classmethod
    def of(cls, model: Model) -> Extent:
        groups = {*model.levels, *getattr(model, "per", {}).values()}
        labelled = tuple(name for name in model.predictors if name in groups)
        keys = [model.predictors[name] for name in labelled]
        cells = combinations(keys if model.outputs is None else [*keys, model.outputs], len(model.rows))
        order = np.argsort(cells, kind="stable")
        firsts = np.flatnonzero(np.diff(cells[order], prepend=-1))
        least, largest = (
            {name: extreme.reduceat(values[order], firsts) for name, values in model.predictors.items()}
            for extreme in (np.minimum, np.maximum)
        )
        return cls(least, largest, None if model.outputs is None else model.outputs[order[firsts]], labelled)

    def ranges(
        self, predictor: str, settings: Mapping[str, Floats], count: int, output: str | None
    ) -> tuple[Floats, Floats]:
        """Return a predictor's range in each setting's own cell; or where that has none, its range in all rows."""
        chosen = np.ones(len(self.least[predictor]), dtype=bool) if self.outputs is None else self.outputs == output
        least, largest = self.least[predictor][chosen], self.largest[predictor][chosen]
        keys = [np.append(settings[name], self.least[name][chosen]) for name in self.labelled if name in settings]
        cells = combinations(keys, count + len(least))
        lo, hi = np.full(cells.max() + 1, np.inf), np.full(cells.max() + 1, -np.inf)
        np.minimum.at(lo, cells[count:], least)
        np.maximum.at(hi, cells[count:], largest)
        lo, hi = lo[cells[:count]], hi[cells[:count]]
        return np.where(lo < hi, lo, least.min()), np.where(lo < hi, hi, largest.max())


def combinations(columns: list[np.ndarray], count: int) -> Ints:
    """Number the rows from 0, alike where they agree in all the columns."""
    numbers = np.zeros(count, dtype=np.int64)
    for column in columns:
        values, codes = np.unique(column, return_inverse=True)
        numbers = np.unique(numbers * len(values) + codes, return_inverse=True)[1]
    return numbers
