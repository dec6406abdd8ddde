"""Parameters by group, as the user asks for them: `per={"Vm": "state"}`, or `Vm[state]` in the model."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from intervals._support import Bools, InputError, listing, suggestion
from robustfit.models.base import Model
from robustfit.models.grouped import Factor, GroupedModel, family_values
from robustfit.models.indexes import without_indexes
from robustfit.problem.checks import is_list
from robustfit.tables import Table


def read_per(model: Any, per: Any) -> tuple[Any, dict[str, str]]:
    """Return the model without its indexes, and the column of each parameter that goes by groups."""
    per = {} if per is None else per
    if not isinstance(per, Mapping) or not all(isinstance(word, str) for pair in per.items() for word in pair):
        raise InputError(f"per must map parameters to columns, as in per={{'Vm': 'state'}}, not {per!r}.")
    model, written = without_indexes(model) if isinstance(model, str) else (model, {})
    for name, column in written.items():
        if per.get(name, column) != column:
            raise InputError(f"The model has '{name}[{column}]', and per says '{per[name]}'. Leave out one of the two.")
    return model, {**written, **per}


def labelled_rows(per: Mapping[str, str], table: Table) -> Bools:
    """Mark the rows that have a label in each of the columns."""
    for name, column in per.items():
        if table.find(column) is None:
            mend = " For groups of several columns, join them into one." * ("," in column or ":" in column)
            raise InputError(
                f"The index of '{name}[{column}]' is no column of {table.source}.{suggestion(column, table.names)} "
                f"The columns are {listing(table.names)}.{mend}"
            )
        if np.isnan(table.labels(column).values).all():
            raise InputError(f"The column '{column}' is empty, so it forms no groups for '{name}'. Choose another.")
    return np.asarray(np.all([~np.isnan(table.labels(column).values) for column in per.values()], axis=0))


def grouped(model: Model, per: Mapping[str, str], table: Table, scope: Bools | None) -> GroupedModel:
    """Return the model with a parameter for each group that has rows."""
    for name, column in per.items():
        if name not in model.names:
            role = "a column of the data, not a parameter" if table.find(name) else "no parameter of the model"
            raise InputError(
                f"'{name}' is to go by '{column}', but it is {role}.{suggestion(name, model.names)} "
                f"The parameters are {listing(model.names)}."
            )
    factors = {column: _factor(model, table, column) for column in map(table.resolve, per.values())}
    found = GroupedModel.of(model, {name: factors[table.resolve(column)] for name, column in per.items()})
    doubts = [warning for name in factors for warning in table.labels(name).warnings]
    found.notes = (*found.notes, *doubts, *(note for one in factors.values() for note in _empty(one, table, scope)))
    return found


def _factor(model: Model, table: Table, name: str) -> Factor:
    column = table.labels(name)
    used, firsts, codes = np.unique(column.values[model.rows], return_index=True, return_inverse=True)
    labels = tuple((column.levels or ())[int(code)] for code in used)
    keys = model.predictors[name][firsts] if name in model.predictors else np.arange(len(used), dtype=float)
    return Factor(name, labels, codes, keys)


def _empty(factor: Factor, table: Table, scope: Bools | None) -> list[str]:
    column = table.labels(factor.column)
    codes = np.unique(column.values if scope is None else column.values[scope])
    used = set(factor.labels)
    lost = [label for code in codes[~np.isnan(codes)] if (label := (column.levels or ())[int(code)]) not in used]
    return [f"{_groups(lost, factor)} no usable row, and so no parameters."] if lost else []


def _groups(labels: list[str], factor: Factor) -> str:
    quoted = listing([f"'{label}'" for label in labels])
    one = len(labels) == 1
    return f"The group{'s' * (not one)} {quoted} of '{factor.column}' {'has' if one else 'have'}"


def members_together(model: GroupedModel, names: Iterable[str]) -> list[dict[str, str]]:
    """For those of the names that go by groups, return each combination of their own parameters that some row has."""
    if not (used := [name for name in names if name in model.families]):
        return [{}]
    places = np.broadcast_arrays(*(model.index[model.base.names.index(name)] for name in used))
    return [
        {name: model.names[place] for name, place in zip(used, own, strict=True)}
        for own in np.unique(np.column_stack(places), axis=0).tolist()
    ]


def for_members(model: GroupedModel, table: Table, given: Any, *, is_bounds: bool = False) -> Any:
    """Return a start, bounds or fixed values in the groups' own parameters, where they were given in the base's."""
    names = model.base.names
    if isinstance(given, Mapping):
        # Under `by`, a group that other rows have is no slip.
        known = set(model.names)
        absent = {
            member
            for name, factor in zip(names, model.placement.factors, strict=True)
            if factor is not None
            for label in table.labels(factor.column).levels or ()
            if (member := f"{name}[{label}]") not in known
        }
        return {name: value for name, value in family_values(given, model.families).items() if name not in absent}

    def spread(values: Any) -> Any:
        return [values[kind] for kind in model.kinds] if is_list(values) and len(values) == len(names) else values

    if not is_bounds:
        return spread(given)
    ends = (given.lb, given.ub) if hasattr(given, "lb") else given
    return tuple(map(spread, ends)) if isinstance(ends, tuple) and len(ends) == 2 else given


def check_sizes(model: GroupedModel, is_free: Bools) -> list[str]:
    """Refuse groups with fewer rows than parameters of their own, and warn of those with none to spare."""
    warnings = []
    for partition in model.partitions:
        needed = np.count_nonzero(is_free[partition.own], axis=1)
        own = listing([model.base.names[kind] for kind in partition.kinds])
        short, bare = (
            [partition.factor.labels[group] for group in np.flatnonzero(chosen)]
            for chosen in (partition.counts < needed, partition.counts == needed)
        )
        if short:
            raise InputError(
                f"{_groups(short, partition.factor)} too few rows: each group needs at least {needed.max()}, for its "
                f"own {own}. Add rows, leave out {'that group' if len(short) == 1 else 'those groups'}, or share or "
                "fix a parameter."
            )
        if bare:
            warnings.append(
                f"{_groups(bare, partition.factor)} only as many rows as parameters ({own}), so the fit passes "
                "through those rows, and an outlier among them cannot be found."
            )
    return warnings


def changing_groups(model: Model, experiment: str) -> list[str]:
    """Warn of a column that gives one run of differential equations several values of a parameter that moves it."""
    assert isinstance(model, GroupedModel)
    runs, driving = model.predictors[experiment], model.base.equations.driving  # type: ignore[attr-defined]
    return [
        f"The column '{column}' changes along a run of '{experiment}', but each row was predicted as if its own value "
        f"of '{name}' had held from the start. If the runs begin afresh, give each its own {experiment}."
        for name, column in model.per.items()
        if name in driving
        and len(np.unique(np.column_stack([runs, model.predictors[column]]), axis=0)) > len(np.unique(runs))
    ]
