"""Evaluate a model whose parameters differ from row to row."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from robustfit.models.base import Model
from robustfit.models.black_box import BlackBoxModel
from robustfit.models.graph_model import GraphModel, column_key
from robustfit.models.interruption import check_time


class RowParameters:
    """A cell is a set of rows that have all their parameters in common. `cells` numbers each row's."""

    def __init__(self, model: Model, cells: Ints) -> None:
        self.model, self.cells = model, cells
        self._own_models: dict[int, Model] = {}

    def __call__(self, values: Sequence[Floats], rows: Ints, slopes: bool) -> tuple[Floats, Floats]:
        """Return the predictions and any slopes, with shapes (k, m) and (k, m, q).

        Each of the q `values` has shape (k, m) or (k, 1), and the `rows` have shape (m,) or (k, m).
        """
        shape = len(values[0]), rows.shape[-1]
        found = np.empty((1 + slopes * len(values), *shape))
        if not isinstance(model := self.model, GraphModel):
            self._by_cell(found, values, rows, np.arange(found[0].size))
            return found[0], np.moveaxis(found[1:], 0, -1)
        known: dict[str, Any] = {column_key(name): column[rows] for name, column in model.predictors.items()}
        program = model.equation.slope_program if slopes else model.equation.value_program
        for part, output in zip(found, program(known | dict(zip(model.names, values, strict=True))), strict=True):
            part[:] = output
        if slopes and not np.isfinite(found).all():
            self._mend(found, values, rows)
        return found[0], np.moveaxis(found[1:], 0, -1)

    def _mend(self, found: Floats, values: Sequence[Floats], rows: Ints) -> None:
        """The model knows what to do where a slope's formula gives 0/0. Each such value is a member of its own."""
        broken = np.isfinite(found[0]) & ~np.isfinite(found[1:]).all(axis=0)
        if broken.any():
            points = np.column_stack([np.broadcast_to(own, broken.shape)[broken] for own in values])
            places = np.broadcast_to(rows, broken.shape)[broken]
            found[1:, broken] = self.model.linearise(points, places[:, None])[1][:, 0].T

    def _by_cell(self, found: Floats, values: Sequence[Floats], rows: Ints, wanted: Ints) -> None:
        shape = found.shape[1:]
        rows, flat = np.broadcast_to(rows, shape).ravel(), found.reshape(len(found), -1)
        spread = [np.broadcast_to(own, shape) for own in values]
        wanted = wanted[np.argsort(self.cells[rows], kind="stable")]
        for part in np.split(wanted, np.flatnonzero(np.diff(self.cells[rows[wanted]])) + 1) if len(wanted) else ():
            check_time()
            cell = int(self.cells[rows[part[0]]])
            members, firsts, which = np.unique(part // shape[1], return_index=True, return_inverse=True)
            points = np.column_stack([own[members, part[firsts] % shape[1]] for own in spread])
            model, subset = self._of_cell(cell)
            where = which, np.searchsorted(self._rows[cell], rows[part])
            if len(found) == 1:
                flat[0, part] = model.predict(points, subset)[where]
            else:
                predictions, jacobian = model.linearise(points, subset)
                flat[0, part], flat[1:, part] = predictions[where], jacobian[where].T

    @cached_property
    def _rows(self) -> list[Ints]:
        return np.split(np.argsort(self.cells, kind="stable"), np.cumsum(np.bincount(self.cells))[:-1])

    def _of_cell(self, cell: int) -> tuple[Model, Ints | None]:
        """A function sees only its own group's rows, as under `by`, since a prediction may depend on the others."""
        model, rows = self.model, self._rows[cell]
        if not isinstance(model, BlackBoxModel):
            return model, rows
        if cell not in self._own_models:
            self._own_models[cell] = model.at({name: column[rows] for name, column in model.predictors.items()})
        return self._own_models[cell], None
