"""A question as the user puts it. Data come as a table, or as the arrays `x` and `y`."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from intervals._support import InputError
from robustfit.models.function import FunctionSpec
from robustfit.models.ode.source import ODE
from robustfit.models.text import model_text
from robustfit.problem.checks import as_mapping, is_list
from robustfit.tables import Table, load_table


@dataclass(frozen=True, eq=False)
class Specification:
    """A model and any data, and what the user says about its parameters and its noise. `bind` checks them."""

    model: Any
    data: Table | None = None
    start: Any = None
    bounds: Any = None
    fix: Any = None
    constraints: Any = field(default=None, kw_only=True)
    constraint_tol: Any = field(default=None, kw_only=True)
    noise: Any = field(default=None, kw_only=True)
    """How the spread grows with the prediction: one kind, or one for each output."""
    derive: Any = field(default=None, kw_only=True)
    sigma: Any = None
    weights: Any = None
    error: Any = None
    """For a feasible set, the bound on each row's error."""
    by: str | None = None
    """The column that forms groups, which `.` in a formula leaves out."""
    inputs: Sequence[str] | None = None
    """Without data, the names that are known. None leaves that to custom."""
    also_declared: Collection[str] = ()
    """Names that some other argument shows to be parameters."""
    experiment: Any = None
    """The column whose values are separate runs of differential equations."""
    per: Any = None
    """For each parameter that goes by groups, the column that forms them. The model's text may name more."""

    @classmethod
    def of(cls, model: Any, data: Any, x: Any, y: Any, **arguments: Any) -> Specification:
        """Read the model's file and the data, and find the columns that a function is to be given."""
        if not callable(model) and not isinstance(model, ODE):
            model = model_text(model)
        grid = None
        if data is None:
            x, y, grid = _off_the_grid(x, y)
            table, inputs, axis = _table_of_arrays(x, y)
            response = "y"
        else:
            inputs, response = _column_names(x, y)
            table = load_table(data, model=model if isinstance(model, str) else "")
            axis = None if isinstance(x, str) or x is None else 0
        if callable(model):
            start = as_mapping(arguments.get("start"))
            start = tuple(start) if is_list(start) else start
            model = FunctionSpec(model, response or _response_of(model, table, inputs), inputs, axis, start, grid)
        elif data is not None and (inputs or response):
            raise InputError("A formula names its own columns. Leave out x and y.")
        return cls(model, table, **arguments)

    def __post_init__(self) -> None:
        vars(self).update(start=as_mapping(self.start), bounds=as_mapping(self.bounds), fix=as_mapping(self.fix))

    @property
    def table(self) -> Table:
        assert self.data is not None, "This question has no data."
        return self.data

    @property
    def declared(self) -> set[str]:
        """The names that have a start, bounds or a fixed value, and so are meant as parameters."""
        mappings = [given for given in (self.start, self.bounds, self.fix) if isinstance(given, Mapping)]
        return {str(name).partition("[")[0] for name in set(self.also_declared).union(*mappings)}.union(*mappings)

    @property
    def text(self) -> str:
        """The model as a report shows it."""
        if not isinstance(self.model, FunctionSpec):
            return str(getattr(self.model, "text", self.model)).strip()
        name = getattr(self.model.function, "__name__", "f").replace("<lambda>", "f")
        return f"{self.model.response} ~ {name}({', '.join(self.model.signature.parameters)})"


def _column_names(x: Any, y: Any) -> tuple[tuple[str, ...], str]:
    inputs = () if x is None else tuple(x) if is_list(x) else (x,)
    if not all(isinstance(name, str) for name in (*inputs, "" if y is None else y)):
        raise InputError("With data, x and y must be names of its columns. To fit arrays, leave out the data.")
    return inputs, y or ""


def _response_of(function: Any, table: Table, inputs: tuple[str, ...]) -> str:
    arguments = inputs or getattr(getattr(getattr(function, "pyfunc", function), "__code__", None), "co_varnames", ())
    others = [name for name in table.names if name not in arguments]
    if "y" in others or len(others) == 1:
        return "y" if "y" in others else others[0]
    raise InputError("A function does not say which column it predicts. Name that column, as in y='rate'.")


def _off_the_grid(x: Any, y: Any) -> tuple[Any, Any, tuple[int, ...] | None]:
    """Flatten a grid, or several from `np.meshgrid`, to a row for each point. Also return the shape that they had."""
    if not is_list(x) or len(x) == 0 or np.ndim(x[0]) == 0 or y is None:
        return x, y, None
    grid = np.shape(x[0])
    if len(grid) > 1 and np.size(x[0]) == np.size(y) and all(np.shape(part) == grid for part in x):
        x = [np.ravel(part) for part in x]
    elif isinstance(x, np.ndarray) and x.size == np.size(y) > max(x.shape):
        x, grid = x.ravel(), x.shape
    else:
        return x, y, None
    if np.squeeze(y).ndim > 1 and np.shape(y) != grid:
        raise InputError(f"y has the shape {np.shape(y)}, and the grid of x has {grid}. Transpose or reshape y.")
    return x, np.ravel(y), grid


def _table_of_arrays(x: Any, y: Any) -> tuple[Table, tuple[str, ...], int | None]:
    if x is None or y is None or isinstance(x, str) or isinstance(y, str):
        raise InputError(
            "There are no data. Give a path, a data frame or a mapping of columns; or arrays as x= and y=."
        )
    if isinstance(x, Mapping) or hasattr(x, "columns"):
        return load_table({**{name: x[name] for name in getattr(x, "columns", x)}, "y": y}), (), None
    if not is_list(x) or len(x) == 0 or np.ndim(x[0]) == 0:
        return load_table({"x": x, "y": y}), ("x",), None
    axis = 0 if np.size(x[0]) == np.size(y) or not isinstance(x, np.ndarray) else 1
    columns = {f"x{j}": column for j, column in enumerate(x.T if axis else x, 1)}  # type: ignore[union-attr]
    return load_table({**columns, "y": y}), tuple(columns), axis
