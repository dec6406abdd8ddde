"""Check the readings that are to be inverted, and all that goes with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, InputError, listing, row_list, suggestion
from intervals.expression import Node, Program, named, names_in
from robustfit.api.options import share
from robustfit.api.prediction import FittedCurve, as_table, is_table, values_of
from robustfit.inference.slices import base_of
from robustfit.models.base import Model
from robustfit.models.graph_model import GraphModel, column_key
from robustfit.problem.checks import row_values
from robustfit.tables import Table

#: The column of readings that were given as plain numbers. No name in a model can hold a backtick.
PLAIN = "`reading"


class Asked(NamedTuple):
    """The arguments of `invert`, besides the readings."""

    level: Any
    predictor: Any
    output: Any
    replicates: Any
    sigma: Any
    interval: Any


@dataclass(frozen=True, eq=False)
class Readings:
    predictor: str
    """The one to solve for."""
    values: Mapping[str, Floats]
    """For each output, the readings on the scale of its predictions."""
    settings: Mapping[str, Floats]
    """The other predictors."""
    factors: Floats
    """The noise of each reading, over that of a single one whose sigma is 1."""
    level: float

    @classmethod
    def of(cls, curve: FittedCurve, table: Table, asked: Asked) -> Readings:
        model = curve.model
        if asked.interval not in ("confidence", "prediction"):
            raise InputError(f"interval must be 'prediction' or 'confidence', not {asked.interval!r}.")
        predictor = _predictor(curve, table, asked.predictor)
        table = table.timed_by({name: clock for name, clock in curve.clocks.items() if name != predictor})
        others = [name for name in model.predictors if name != predictor]
        if missing := [name for name in others if name not in model.optional and not table.find(name)]:
            example = model.levels[missing[0]][0] if missing[0] in model.levels else 1
            raise InputError(
                f"To solve for {predictor}, each reading needs its {listing(missing)}. Give the readings in a table "
                f"with {'it' if len(missing) == 1 else 'those'}, or add at={{'{missing[0]}': {example!r}}}."
            )
        settings = {name: values_of(table, name, model.levels.get(name), False) for name in others if table.find(name)}
        factors = 1 / np.sqrt(_replicates(table, asked.replicates))
        factors = factors * (curve.sigma_of(table, asked.sigma) if asked.interval == "prediction" else 0.0)
        return cls(predictor, responses(model, table, asked.output), settings, factors, share(asked.level, "level"))


def table_of(y: Any, at: Any, model: Model) -> Table:
    """Return the readings as a table, with the columns of `at` in place of its own of those names."""
    if not is_table(y):
        try:
            values: Floats = np.atleast_1d(np.ma.filled(np.ma.array(y, dtype=float), np.nan))
        except (TypeError, ValueError):
            values = np.empty((0, 0))
        if values.ndim != 1 or y is None:
            raise InputError("The readings must be a number, a list of numbers, or a table with the response's column.")
        y = {PLAIN: values}
    table = as_table(y, " ".join(f"`{name}`" for name in model.sources))
    if at is None:
        return table
    if not isinstance(at, Mapping) and not hasattr(at, "columns"):
        raise InputError(f"at must map the other predictors to their values, as in at={{'batch': 'A'}}, not {at!r}.")
    added = as_table(at)
    if len(added) != len(table):
        if 1 not in (len(added), len(table)):
            raise InputError(
                f"at has {len(added)} rows, and there are {len(table)} readings. Give one, or one for each."
            )
        count = len(table) if len(added) == 1 else len(added)
        table, added = (part if len(part) == count else part.take(np.zeros(count, int)) for part in (table, added))
    return table.joined(added)


def check_names(at: Any, known: list[str]) -> None:
    """Refuse a name in `at` that would otherwise be passed over."""
    if isinstance(at, Mapping):
        given = Table(tuple(map(str, at)), ())
        for name in set(given.names) - {given.find(own) for own in known}:
            raise InputError(
                f"at names '{name}', which is no predictor.{suggestion(name, known)} It may name {listing(known)}."
            )


def observed_by_output(model: Model) -> dict[str, tuple[Node, dict[str, str]]]:
    """Return the left side of each output, and the column for which each of its names stands."""
    base: Any = base_of(model)
    if hasattr(base, "equations"):
        outputs = base.equations.system.outputs
        return {one.name: (one.observed, {name: name for name in names_in([one.observed])}) for one in outputs}
    if not isinstance(base, GraphModel):
        return {model.response_name: (named(PLAIN), {PLAIN: model.response_name})}
    used = names_in([base.observed.response])
    columns = {column_key(name): name for name in base.observed.columns if column_key(name) in used}
    return {model.response_name: (base.observed.response, columns)}


def responses(model: Model, table: Table, output: Any) -> dict[str, Floats]:
    names = list(observed := observed_by_output(model))
    if output is not None and output not in names:
        raise InputError(f"There is no output '{output}'.{suggestion(str(output), names)} It may be {listing(names)}.")
    names = names if output is None else [output]
    if PLAIN in table.names:
        if len(names) > 1:
            raise InputError(f"The model predicts {listing(names)}. Say which was read, as in output='{names[0]}'.")
        return {names[0]: np.asarray(table.cells[table.names.index(PLAIN)], dtype=float)}
    present = [name for name in names if all(map(table.find, observed[name][1].values()))]
    return {
        name: Program([observed[name][0]])({key: table.numbers(own) for key, own in observed[name][1].items()})[0]
        for name in present or names[:1]
    }


def _predictor(curve: FittedCurve, table: Table, given: Any) -> str:
    model, extent = curve.model, curve.extent
    numeric = [name for name in model.predictors if name not in model.levels]
    if not numeric:
        raise InputError("This model has no numeric predictor, so there is nothing to solve for.")
    if given is not None:
        if (own := Table(tuple(numeric), ()).find(str(given))) is None:
            raise InputError(
                f"Cannot solve for '{given}'.{suggestion(str(given), numeric)} The numeric predictors are "
                f"{listing(numeric)}."
            )
        found = [own]
    else:
        numeric = [name for name in numeric if name not in extent.labelled] or numeric
        absent = [name for name in numeric if not table.find(name)]
        found = [name for name in absent if name not in model.optional] or absent or numeric
    if len(found) > 1:
        raise InputError(
            f"The model depends on {listing(found)}, and one reading can settle only one of them. Name it, as in "
            f"predictor='{found[0]}', and give the others as columns beside the readings, or in at."
        )
    if found[0] in extent.labelled:
        raise InputError(f"Cannot solve for '{found[0]}', since its values form groups with parameters of their own.")
    if extent.least[found[0]].min() == extent.largest[found[0]].max():
        raise InputError(
            f"The data hold only one value of '{found[0]}', so there is no range in which to solve for it."
        )
    return found[0]


def _replicates(table: Table, given: Any) -> Floats:
    counts = row_values(given, table, "replicates")
    if counts.ndim != 1 or (faulty := (counts < 1) | (counts > np.floor(counts))).any():
        where = "" if counts.ndim != 1 or faulty.all() else f", unlike that in {row_list(np.flatnonzero(faulty))}"
        raise InputError(f"replicates is the number of values in a reading's mean: a whole number, 1 or more{where}.")
    return counts
