"""The result of a fit. Everything beyond the estimate itself is computed when it is first asked for."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np

from intervals._support import FORMAT, Floats, FrozenDict, jsonable, listing, time_limit
from intervals.results import Frame, Result
from robustfit.api.answers import Answers
from robustfit.api.fit_inference import FitInference
from robustfit.api.invertible import Invertible
from robustfit.api.options import IntervalMethod, choice, share
from robustfit.api.prediction import Band, FittedCurve, output_freedoms
from robustfit.costs import Method
from robustfit.estimators.methods import estimate
from robustfit.estimators.results import Options
from robustfit.inference.advice import advice
from robustfit.inference.coefficients import Coefficient
from robustfit.inference.misfit import misfit
from robustfit.typing import IntervalName, PerRow

if TYPE_CHECKING:
    import pandas as pd

    from robustfit.verified.findings import FitProof

_NAMED = 20


def warning_count(warnings: tuple[str, ...]) -> str:
    """Return the end of a result's `repr`, which is all that a notebook shows of it."""
    return f"; {len(warnings)} warning{'s' * (len(warnings) > 1)}, see .warnings" if warnings else ""


class Iteration(NamedTuple):
    """The state of a fit after one of its iterations."""

    params: FrozenDict[str, float]
    objective: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(FitInference, Invertible, Result):
    """A fitted model. Start with `summary()`, `params`, `stderr`, `outliers` and `warnings`.

    Arrays over rows hold one entry for each row used, and `rows` says which those are. `proof` is what `verify=True`
    proved, a `FitProof`, or else None.
    """

    proof: FitProof | None = None

    _view = "robustfit.report.fit_summary"

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in list(self.params.items())[:_NAMED])
        values += f" and {len(self.params) - _NAMED:,} more" * (len(self.params) > _NAMED)
        outliers = f"{len(self.outliers)} outliers in {self.n} rows"
        outliers += f", {len(self.clear_outliers)} clear" if self.outliers else ""
        return f"<Fit by {self.method}, {self.status}: {values}; {outliers}{warning_count(self.warnings)}>"

    @cached_property
    def history(self) -> tuple[Iteration, ...]:
        """The iterations, if the fit was given `history=True`."""
        steps = self._estimate.history
        return tuple(Iteration(FrozenDict(self._task.reported(step.params)), float(step.objective)) for step in steps)

    @cached_property
    def _answers(self) -> Answers:
        return Answers(self)

    def _is_profiled(self, method: str | None) -> bool:
        chosen = self.interval if method is None else choice(method, IntervalMethod, "method of intervals")
        return chosen is IntervalMethod.PROFILE

    @property
    def interval(self) -> IntervalMethod:
        """How confidence intervals are found unless another way is asked for: "wald" or "profile"."""
        return self._task.options.interval

    def conf_int(self, level: float = 0.95, method: IntervalName | None = None) -> FrozenDict[str, tuple[float, float]]:
        """Return each parameter's confidence interval: Student's symmetric one for "wald", or that of its "profile".

        Where the data set no limit, a profile interval ends at infinity, at a bound, or at the edge of the domain.
        """
        return FrozenDict({row.name: row.interval for row in self.coefficients(level, method)})

    def coefficients(self, level: float = 0.95, method: IntervalName | None = None) -> tuple[Coefficient, ...]:
        """Return each parameter's value, error, their ratio, p-value, interval and compact form, such as 0.312(75)."""
        return self._answers.of_parameters(share(level, "level"), self._is_profiled(method))

    @cached_property
    def _derived(self) -> tuple[Coefficient, ...]:
        return self._answers.of_quantities(self._task.quantities.nodes, 0.95, self._is_profiled(None))

    @property
    def derived(self) -> FrozenDict[str, FrozenDict[str, Any]]:
        """The `value`, `stderr` and 95% `interval` of each quantity in `derive`, and of each unused shorthand."""
        return FrozenDict({row.name: row.in_short() for row in self._derived})

    def derive(self, expression: str, level: float = 0.95, method: IntervalName | None = None) -> FrozenDict[str, Any]:
        """Return the `value`, `stderr` and `interval` of an expression of the parameters, such as "log(2)/k"."""
        nodes = self._task.quantities.one(expression)
        return self._answers.of_quantities(nodes, share(level, "level"), self._is_profiled(method))[0].in_short()

    @cached_property
    def least_squares(self) -> Fit:
        """The least-squares fit of the same model and rows, for comparison."""
        if self.method is Method.LS:
            return self
        own = self._task.options
        plain = Options(Method.LS, cutoff=own.estimation.cutoff, seed=own.estimation.seed)
        task = replace(self._task, options=replace(own, estimation=plain, bootstrap=None))
        task = task if task.weighing is not None else replace(task, noise_ratios=None)
        with time_limit(own.max_seconds):
            return Fit(task, estimate(task.working.starting_at(self._estimate.params), plain))

    # `Any` stands for the dict of a model with several outputs, so that other callers need no cast.
    @overload
    def predict(self, new: Any = None, interval: None = None) -> Floats | Any: ...

    @overload
    def predict(
        self,
        new: Any = None,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
        *,
        sigma: PerRow | None = None,
    ) -> Band | Any: ...

    def predict(
        self,
        new: Any = None,
        interval: Literal["confidence", "prediction"] | None = None,
        level: float = 0.95,
        *,
        sigma: PerRow | None = None,
    ) -> Floats | Band | dict[str, Any]:
        """Return the predictions at new rows, or at the rows used; for several outputs, a dict with those of each.

        Args:
            new: A table with the predictors' columns, or an array as `x` was given. An experiment keeps the doses and
                inputs that it was fitted with, unless its new rows give their own.
            interval: "confidence" for the band of the curve, or "prediction" for that of a new observation. The result
                is then a `Band(fitted, lower, upper)`.
            level: The band's confidence.
            sigma: For a prediction band of a weighted fit, the new rows' sigma (1/√weight for `weights`).
        """
        has_band = interval in ("confidence", "prediction")
        curve = self._curve if has_band else FittedCurve.of(self._task, self._estimate.params, None)
        return curve.predict(new, interval, level, sigma)

    @property
    def _curve(self) -> FittedCurve:
        curve = FittedCurve.of(self._task, self._estimate.params, self._uncertainty)
        if self.outputs is None:
            return curve
        return replace(curve, freedoms=output_freedoms(self._task, self._factors.leverage, self.weights > 0))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a JSON file, from which `load` makes a fit that predicts, inverts and derives without the data."""
        from robustfit.api.saving.fits import save_fit

        save_fit(self, path)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """All that a user should know before trusting this fit."""
        task, options = self._task, self._task.options
        with time_limit(options.max_seconds):
            found = advice(task.working, self._estimate, self._plain, task.names)
        found += misfit(self._verdicts) + self._answers.warnings(0.95)
        if self.proof is None and (walls := task.problem.parameters.constraints) is not None and walls.choices:
            found.append(
                f"`{walls.choices[0]}` holds where either factor is 0, and the fit may have missed the better case. "
                "Fit each case by itself, and compare the fits."
            )
        if self.proof is None and (idle := task.options.only_for_proofs):
            found.append(f"Without verify=True there is no search, so {listing(idle)} had no effect.")
        return tuple(
            dict.fromkeys([*task.warnings, *self._estimate.warnings, *found, *getattr(self.proof, "warnings", ())])
        )

    @property
    def notes(self) -> tuple[str, ...]:
        """What was detected while the data were read."""
        return (*self.table.notes_on(self._task.problem.model.sources), *self._task.unobserved.notes)

    def _frame(self) -> Frame:
        rows, ranges = (*self.coefficients(), *self._derived), self.proof and self.proof.ranges
        kinds = ["fixed" if name in self.fixed else "parameter" for name in self.params]
        columns: dict[str, Any] = {"kind": kinds + ["derived"] * len(self._derived)}
        columns |= {"value": [row.value for row in rows], "stderr": [row.stderr for row in rows]}
        for end, side in enumerate(("lower", "upper")):
            columns[side] = [row.interval[end] for row in rows]
        columns["p_value"] = np.array([row.p_value for row in rows], dtype=float)
        for end, side in enumerate(("range_lower", "range_upper") if ranges else ()):
            columns[side] = [ranges[row.name][end] for row in rows] if ranges else []
        return ("name", [row.name for row in rows]), columns

    def rows_frame(self) -> pd.DataFrame:
        """Return each row of the data with its fitted value, residual, weight and verdict, as `--out` writes them."""
        return import_module("robustfit.report.rows").rows_frame(self.table, [self])

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON, in which rows are numbered from 1."""
        flagged = np.flatnonzero(self.flagged).tolist()
        document = {
            "format": FORMAT,
            "model": self.model,
            "method": self.method,
            "status": self.status,
            "n": self.n,
            "params": self.params,
            "stderr": self.stderr,
            "cov": None if self._is_vast else self.cov,
            "conf_int": self.conf_int(),
            "interval": self.interval,
            "open_ends": {
                row.name: row.open_ends for row in (*self.coefficients(), *self._derived) if any(row.open_ends)
            },
            "derived": self.derived,
            "fixed": list(self.fixed),
            "per": self.per,
            "constraints": self.constraints,
            "constraint_tol": self.constraint_tol,
            "active_constraints": self.active_constraints,
            "objective": self.objective,
            "scale": self.scale,
            "noise": self.noise,
            **self.tuning,
            "cutoff": self.cutoff,
            "outliers": [row + 1 for row in self.outliers],
            "clear_outliers": [row + 1 for row in self.clear_outliers],
            "outlier_details": [self.diagnostics.record(place) for place in flagged],
            "dropped": [row + 1 for row in self.dropped],
            "unobserved": [row + 1 for row in self.unobserved],
            "experiment": self.experiment,
            "statistics": self.statistics,
            **({} if self.reweighted is None else {"reweighted": self.reweighted}),
            "iterations": self.iterations,
            **({"history": [step._asdict() for step in self.history]} if self.history else {}),
            "proof": None if self.proof is None else self.proof.to_dict(),
            "notes": self.notes,
            "warnings": self.warnings,
        }
        return dict(jsonable(document))
