"""What `load` returns."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

from intervals._support import Floats, FrozenDict, InputError, jsonable, read_only, suggestion
from intervals.results import Frame, Result
from robustfit.api.invertible import ByGroup, Invertible
from robustfit.api.options import IntervalMethod, choice, share
from robustfit.api.prediction import FittedCurve
from robustfit.api.saving import file
from robustfit.groups.splitting import Label
from robustfit.inference.coefficients import Coefficient
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.derived import symmetric
from robustfit.problem.quantities import Quantities
from robustfit.typing import IntervalName, PerRow


class _FromFile(Result):
    _view = "robustfit.report.saved"
    _content: Mapping[str, Any]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it to another file."""
        file.write(self._content, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the content of its file, as strict JSON."""
        return dict(jsonable({"kind": file.KIND, "format": file.FORMAT, **self._content}))


@dataclass(frozen=True, eq=False, repr=False)
class SavedFit(Invertible, _FromFile):
    """A fit without its data, from `load`. It predicts, inverts and derives as the fit did.

    `model`, `method`, `status`, `n`, `params`, `stderr`, `fixed`, `scale`, `noise`, `derived` and `warnings` are the
    fit's own.
    """

    model: str
    method: str
    status: str
    n: int
    params: FrozenDict[str, float]
    stderr: FrozenDict[str, float]
    fixed: FrozenDict[str, float]
    scale: float
    noise: FrozenDict[str, FrozenDict[str, Any]]
    derived: FrozenDict[str, FrozenDict[str, Any]]
    warnings: tuple[str, ...]
    _fitted: FittedCurve
    _dof: float
    """That of the parameters' intervals, which an estimated shape of the noise lowers."""
    _quantities: Quantities
    _content: Mapping[str, Any]

    def __repr__(self) -> str:
        return f"<SavedFit by {self.method}, of {self.n} rows: {' '.join(self.model.split())}>"

    @property
    def _curve(self) -> FittedCurve:
        return self._fitted

    @property
    def _uncertainty(self) -> Uncertainty:
        assert self._fitted.uncertainty is not None
        return replace(self._fitted.uncertainty, dof=self._dof)

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the columns that the predictions depend on."""
        return tuple(self._fitted.model.predictors)

    @property
    def cov(self) -> Floats:
        """The covariance matrix of `params`, in their order."""
        return read_only(self._uncertainty.covariance)

    def predict(
        self,
        new: Any = None,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
        *,
        sigma: PerRow | None = None,
    ) -> Any:
        """As `Fit.predict`, but the new rows must be given."""
        return self._fitted.predict(new, interval, level, sigma)

    def conf_int(self, level: float = 0.95, method: IntervalName | None = None) -> FrozenDict[str, tuple[float, float]]:
        """Return Student's interval of each parameter. A profile needs the data, so `method` can only be "wald"."""
        _require_symmetric(method)
        quantile = self._uncertainty.quantile(share(level, "level"))
        rows = (Coefficient(name, value, self.stderr[name], quantile, self._dof) for name, value in self.params.items())
        return FrozenDict({row.name: row.interval for row in rows})

    def derive(self, expression: str, level: float = 0.95, method: IntervalName | None = None) -> FrozenDict[str, Any]:
        """As `Fit.derive`, with the symmetric interval."""
        _require_symmetric(method)
        nodes = self._quantities.one(expression)
        return symmetric(nodes, self.params, self.fixed, self._uncertainty, share(level, "level"))[0].in_short()

    def _frame(self) -> Frame:
        ends = self.conf_int()
        rows = [(value, self.stderr[name], *ends[name]) for name, value in self.params.items()]
        rows += [(own["value"], own["stderr"], *own["interval"]) for own in self.derived.values()]
        kinds = ["fixed" if name in self.fixed else "parameter" for name in self.params]
        columns = dict(zip(("value", "stderr", "lower", "upper"), zip(*rows, strict=True), strict=True))
        return ("name", [*self.params, *self.derived]), {"kind": kinds + ["derived"] * len(self.derived), **columns}


def _require_symmetric(method: Any) -> None:
    if method is not None and choice(method, IntervalMethod, "method of intervals") is IntervalMethod.PROFILE:
        raise InputError(
            "A profile refits the data, which a saved fit does not hold. Fit with derive= and interval='profile' "
            "before saving, and read derived."
        )


@dataclass(frozen=True, eq=False, repr=False)
class SavedGroups(Mapping[Label, SavedFit], ByGroup, _FromFile):
    """The saved fits of the groups of the column `by`, from `load`. It maps each label to its `SavedFit`.

    `model` and `method` are those of every group, and `failures` has the reason for each that could not be fitted.
    """

    model: str
    method: str
    by: str
    failures: FrozenDict[Label, str]
    _fits: Mapping[str, tuple[Label, SavedFit]]
    _content: Mapping[str, Any]

    def __getitem__(self, label: Label) -> SavedFit:
        if str(label) not in self._fits:
            raise KeyError(f"There is no fit for {label!r} in '{self.by}'.{suggestion(str(label), self._fits)}")
        return self._fits[str(label)][1]

    def __iter__(self) -> Iterator[Label]:
        return (label for label, _ in self._fits.values())

    def __len__(self) -> int:
        return len(self._fits)

    def _frame(self) -> Frame:
        columns = {}
        for name in dict.fromkeys(name for fit in self.values() for name in fit.params):
            columns[name] = [fit.params.get(name, math.nan) for fit in self.values()]
            columns[f"{name}_stderr"] = [fit.stderr.get(name, math.nan) for fit in self.values()]
        return (self.by, list(self)), columns

    def __repr__(self) -> str:
        return f"<SavedGroups by '{self.by}': {len(self)} fitted, {len(self.failures)} failed>"
