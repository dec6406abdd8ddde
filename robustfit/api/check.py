"""`rf.check`: have the checker replay a certificate, and compare its data with the user's."""

import os
import re
from collections.abc import Mapping, Set
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from intervals._support import FORMAT, FrozenDict, InputError, jsonable, listing
from intervals.results import Box, Cluster, Frame, Result, clusters_frame
from robustfit.checker.formulas import lines
from robustfit.checker.reading import UnreadableError
from robustfit.checker.replay import replay
from robustfit.tables import Column, Table, load_table
from robustfit.typing import Data

_WHOSE_DATA = "That the data are yours."
_NO_TABLE_HAS = ("(sigma)", "(weights)", "(leverage)")


@dataclass(frozen=True)
class ConfirmedOutliers:
    """0-based positions in the data. A row in neither list is confirmed to be no outlier."""

    proved: tuple[int, ...]
    undecided: tuple[int, ...]


@dataclass(frozen=True)
class Check(Result):
    """What the checker confirmed. It is true as a condition exactly if it is `valid`.

    Attributes:
        valid: Whether the evidence shows the whole claim, about the data that were given, if any.
        reason: Why not, or that it does.
        model: The model or the expression, as it was written. If `claim` has a `formula`, that was checked in its
            place. Like all that follows, it is empty unless `valid`.
        method: The fit's method, or "minimize".
        search_box: {name: (lo, hi)}, the box that the claim is about.
        minimum: The ends between which the global minimum lies.
        tolerance: A width that `minimum` does not exceed.
        minimizers: Clusters that hold every global minimiser. None is marked `unique`, since that is not checked.
        outliers: For a fit, the `proved` and the `undecided` rows, from 0.
        not_checked: What else the certificate says, or takes as given.
        claim: All of the certificate's claim.json.
    """

    valid: bool
    reason: str
    model: str | None = None
    method: str | None = None
    search_box: Box | None = None
    minimum: tuple[float, float] | None = None
    tolerance: float | None = None
    minimizers: tuple[Cluster, ...] = ()
    outliers: ConfirmedOutliers | None = None
    not_checked: tuple[str, ...] = ()
    claim: Mapping[str, Any] | None = None

    _view = "robustfit.report.checks"

    def __bool__(self) -> bool:
        return self.valid

    def _frame(self) -> Frame:
        index, columns = clusters_frame(self.search_box or (), self.minimizers)
        return index, {name: column for name, column in columns.items() if name not in ("unique", "attains")}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON, in which rows are numbered from 1."""
        rows = self.outliers and {kind: [row + 1 for row in own] for kind, own in vars(self.outliers).items()}
        own = {"minimizers": [cluster.to_dict() for cluster in self.minimizers], "outliers": rows}
        return dict(jsonable({"format": FORMAT, **vars(self), **own}))


def check(path: str | os.PathLike[str], data: Data | None = None) -> Check:
    """Confirm a proof from its certificate, by a small program that shares no code with the search.

    Args:
        path: The file that `certificate=` wrote.
        data: The table that the certificate must be about, in any form that `fit` takes.

    Raises:
        InputError: If the file is damaged, of a newer format, or past a limit.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be that of a certificate, not {path!r:.60}.")
    try:
        found = replay(path)
    except UnreadableError as error:
        raise InputError(str(error)) from None
    if not found["valid"]:
        return Check(False, found["reason"])
    left_out = found["not_checked"]
    if data is not None:
        table = load_table(data, model=f"{found['claim']['model']} {' '.join(found['data'])}")
        if difference := _difference(found["claim"], found["data"], table):
            return Check(False, f"{difference}.")
        own = [name for name in found["data"] if name in _NO_TABLE_HAS]
        left_out = [line for line in left_out if line != _WHOSE_DATA]
        left_out += [f"The values of {listing(own)}, which are in no column of your table."] if own else []
    claim = found["claim"]
    names, rows = list(claim["search_box"]), None if claim["method"] == "minimize" else claim["outliers"]

    def box(ends: Mapping[str, Any]) -> Box:
        return FrozenDict({name: (float(ends[name][0]), float(ends[name][1])) for name in names})

    return Check(
        True,
        found["reason"],
        str(claim["model"]),
        claim["method"],
        box(claim["search_box"]),
        (float(claim["minimum"][0]), float(claim["minimum"][1])),
        float(claim["tolerance"]),
        tuple(Cluster(box(each["box"]), False) for each in claim["minimizers"]),
        rows
        and ConfirmedOutliers(*(tuple(sorted(int(row) - 1 for row in rows[kind])) for kind in ("proved", "undecided"))),
        tuple(left_out),
        claim,
    )


def cells_of(column: Column) -> list[Any]:
    """Return a column as a certificate holds it: numbers or labels, and None where a value is missing."""
    levels = column.levels
    return [None if x != x else x if levels is None else levels[int(x)] for x in column.values.tolist()]


def _difference(claim: Mapping[str, Any], columns: Mapping[str, list[Any]], table: Table) -> str | None:
    """Say how the table differs from the certificate's data, if it does."""
    if claim["method"] == "minimize":
        return "It is about no data"
    for name, own in columns.items():
        if name in _NO_TABLE_HAS:
            continue
        if name not in table.names:
            return f"It is about other data, which have a column {name!r}"
        if len(own) != len(table):
            return f"It is about other data, which have {len(own):,} rows, not {len(table):,}"
        try:
            cells = _cells_like(table, name, own)
        except InputError:
            return f"It is about other data, in which {name!r} holds only numbers"
        if (row := next((i for i, cell in enumerate(cells) if cell != own[i]), None)) is not None:
            return f"It is about other data: in row {row + 1}, {name!r} is {own[row]!r} there and {cells[row]!r} here"
    return _other_meaning(claim, columns.keys(), table)


def _other_meaning(claim: Mapping[str, Any], columns: Set[str], table: Table) -> str | None:
    """Say how the model would mean something else beside the table's other columns, if it would."""
    words = [word for line in lines(str(claim["model"])[:100_000]) for word in (*line, ";")]
    names = {word.strip("`") for word, then in pairwise(words) if then != "(" and not re.match(r"\.?\d|\W$", word)}
    if "formula" in claim:
        # Only then can a column be named and yet be left out, as in `y ~ . - z`.
        covered = columns | names
    elif taken := [name for name in table.variables if name in names - columns]:
        return f"It is about other data, in which {taken[0]!r} is no column"
    else:
        covered = {name for name in columns if name in names or not name.startswith("(")}
    if "." in words and (others := [name for name in table.variables if name not in covered]):
        return f"It is about other data, in which `.` does not stand for {others[0]!r}"
    return None


def _cells_like(table: Table, name: str, own: list[Any]) -> list[Any]:
    if not any(isinstance(cell, str) for cell in own):
        return cells_of(Column(name, table.numbers(name)))
    return cells_of(table.labels(name))
