"""The result of `by=`: a fit for each group."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from importlib import import_module
from itertools import filterfalse, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from intervals._support import FORMAT, FrozenDict, jsonable, listing, suggestion
from intervals.results import Result
from robustfit.api.fit_result import warning_count
from robustfit.api.group_fit import GroupFit, Outcome, Plan
from robustfit.api.invertible import ByGroup
from robustfit.groups.splitting import Label
from robustfit.tables import Table

if TYPE_CHECKING:
    import pandas as pd


class GroupedFits(Mapping[Label, GroupFit], ByGroup, Result):
    """Maps each group that could be fitted to its fit. Rows are numbered as in the whole table."""

    _view = "robustfit.report.groups"

    def __init__(self, plan: Plan, by: str, groups: Mapping[Label, Outcome], notes: tuple[str, ...]) -> None:
        self._plan, self._by, self._groups, self._notes = plan, by, groups, notes

    def __getitem__(self, label: Label) -> GroupFit:
        if label not in self._groups:
            if str(label) not in self._by_text:
                raise KeyError(f"There is no group {label!r} in '{self.by}'.{suggestion(str(label), self._by_text)}")
            label = self._by_text[str(label)]
        if isinstance(outcome := self._groups[label], str):
            raise KeyError(f"The group {label!r} could not be fitted: {outcome}")
        return outcome

    def __iter__(self) -> Iterator[Label]:
        return filterfalse(self.failures.__contains__, self._groups)

    def __len__(self) -> int:
        return len(self._groups) - len(self.failures)

    def __repr__(self) -> str:
        counts = f"{len(self)} fitted, {len(self.failures)} failed{warning_count(self.warnings)}"
        return f"<GroupedFits by '{self.by}': {counts}>"

    @cached_property
    def _by_text(self) -> dict[str, Label]:
        return {str(label): label for label in self._groups}

    @property
    def by(self) -> str:
        """The column that forms the groups."""
        return self._by

    @property
    def model(self) -> str:
        """The model's text."""
        return self._plan.specification.text

    @property
    def method(self) -> str:
        """The method of every group's fit."""
        return self._plan.options.estimation.method

    @property
    def table(self) -> Table:
        """The data. The table of results is `to_frame()`."""
        return self._plan.specification.table

    @property
    def labels(self) -> tuple[Label, ...]:
        """All the groups, the failed ones too."""
        return tuple(self._groups)

    @cached_property
    def failures(self) -> FrozenDict[Label, str]:
        """For each group that could not be fitted, the reason."""
        return FrozenDict({label: found for label, found in self._groups.items() if isinstance(found, str)})

    @property
    def complete(self) -> bool:
        """Whether every group was fitted, converged, and was proved if that was asked for."""
        proved = all(fit.proof is None or fit.proof.status == "proved" for fit in self.values())
        return proved and not self.failures and all(fit.converged for fit in self.values())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """The failures, and the groups' own warnings, each once with the groups that it concerns."""
        concerned: dict[str, list[str]] = {}
        for label, found in self._groups.items():
            for text in [f"Not fitted. {found}"] if isinstance(found, str) else found.warnings:
                concerned.setdefault(text, []).append(str(label))
        own = (
            text if len(labels) == len(self._groups) > 1 else f"{self.by} {listing(labels)}: {text}"
            for text, labels in concerned.items()
        )
        return (*self._notes, *own)

    @cached_property
    def _derived_names(self) -> list[str]:
        # Asking a batched fit binds it to its rows, which only the first need pay for if there are none.
        if not any(fit._derived for fit in islice(self.values(), 1)):
            return []
        return list(dict.fromkeys(row.name for fit in self.values() for row in fit._derived))

    def records(self) -> list[dict[str, Any]]:
        """Return one flat record for each group. A column whose name a parameter has gets an underscore."""
        names = list(dict.fromkeys(name for fit in self.values() for name in fit.params))
        derived = self._derived_names
        profiled = self._plan.options.interval == "profile"
        suffixes = ("", "_stderr", *("_lower", "_upper") * profiled)
        names += derived
        verified = any(fit.proof is not None for fit in self.values())
        columns = ["group", "status", "n", "objective", "scale", "outliers", *["proof"] * verified, "error"]
        group, status, n, objective, scale, outliers, *proof, error = (
            f"{column}_" if column in names else column for column in columns
        )
        blank: dict[str, Any] = {group: None, status: "failed", n: 0}
        blank |= {key: np.nan for name in names for key in (name + suffix for suffix in suffixes)}
        blank |= {objective: np.nan, scale: np.nan, outliers: 0, **dict.fromkeys([*proof, error])}
        records = []
        for label in self._groups:
            record = blank | {group: label, error: self.failures.get(label)}
            if label not in self.failures:
                fit = self[label]
                record |= {status: fit.status.value, n: fit.n, objective: fit.objective, scale: fit.scale}
                record |= fit.params | {f"{name}_stderr": value for name, value in fit.stderr.items()}
                for row in (*(fit.coefficients() if profiled else ()), *(fit._derived if derived else ())):
                    values = row.value, row.stderr, *row.interval
                    record |= {row.name + suffix: value for suffix, value in zip(suffixes, values, strict=False)}
                record |= {outliers: len(fit.outliers)} | {key: str(fit.proof.status) for key in proof if fit.proof}
            records.append(record)
        return records

    def to_frame(self) -> pd.DataFrame:
        """Return the `records` as a data frame, indexed by group."""
        import pandas as pd

        frame = pd.DataFrame(self.records())
        return frame.set_index(frame.columns[0]).rename_axis(self.by)

    def rows_frame(self) -> pd.DataFrame:
        """Return each row of the data with what its group's fit says of it, as `--out` writes them."""
        return import_module("robustfit.report.rows").rows_frame(self.table, self.values())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all the groups' fits to one JSON file, which `load` reads."""
        from robustfit.api.saving.fits import save_groups

        save_groups(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON: under `groups` each fit in full, and under `failures` each reason."""
        # Writing a fit out binds it to a copy of its rows, which is not worth keeping.
        fits = ((label, copy.copy(fit)) for label, fit in self.items())
        head = {"format": FORMAT, "model": self.model, "method": self.method, "by": self.by}
        tail = {"failures": self.failures, "warnings": self.warnings}
        return {**jsonable(head), "groups": {str(label): fit.to_dict() for label, fit in fits}, **jsonable(tail)}
