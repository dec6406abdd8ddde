"""The result of a fit. Everything beyond the estimate itself is computed when it is first asked for."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, overload

import numpy as np

from intervals._support import (
    FORMAT,
    Bools,
    Floats,
    FrozenDict,
    Ints,
    jsonable,
    listing,
    read_only,
    time_limit,
)
from intervals.results import Frame, Result
from robustfit.api.answers import Answers
from robustfit.api.invertible import Invertible
from robustfit.api.options import IntervalMethod, choice, share
from robustfit.api.prediction import Band, FittedCurve
from robustfit.api.task import Task
from robustfit.costs import Method
from robustfit.estimators.methods import estimate
from robustfit.estimators.outputs import divided, output_codes
from robustfit.estimators.results import Estimate, FitStatus, Options
from robustfit.inference import block_covariance, covariance
from robustfit.inference.advice import active_constraints, advice
from robustfit.inference.coefficients import Coefficient
from robustfit.inference.covariance import Covariance, Uncertainty
from robustfit.inference.diagnostics import Diagnostics, diagnose
from robustfit.inference.jacobian import Factors, factorised_at
from robustfit.inference.misfit import misfit
from robustfit.inference.statistics import statistics
from robustfit.inference.verdicts import Verdicts
from robustfit.models.grouped import GroupedModel
from robustfit.solvers.arrow import ArrowFactors
from robustfit.tables import Table
from robustfit.typing import IntervalName, PerRow

if TYPE_CHECKING:
    import pandas as pd

    from robustfit.verified.findings import FitProof

# With more parameters by group than this, `statistics` holds no correlations, nor the JSON `cov`.
_MOST_CORRELATED = 200
_NAMED = 20


def warning_count(warnings: tuple[str, ...]) -> str:
    """Return the end of a result's `repr`, which is all that a notebook shows of it."""
    return f"; {len(warnings)} warning{'s' * (len(warnings) > 1)}, see .warnings" if warnings else ""


class Iteration(NamedTuple):
    """The state of a fit after one of its iterations."""

    params: FrozenDict[str, float]
    objective: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Invertible, Result):
    """A fitted model. Start with `summary()`, `params`, `stderr`, `outliers` and `warnings`.

    Arrays over rows hold one entry for each row used, and `rows` says which those are. `proof` is what `verify=True`
    proved, a `FitProof`, or else None.
    """

    _task: Task
    _estimate: Estimate
    proof: FitProof | None = None

    _view = "robustfit.report.fit_summary"

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in list(self.params.items())[:_NAMED])
        values += f" and {len(self.params) - _NAMED:,} more" * (len(self.params) > _NAMED)
        outliers = f"{len(self.outliers)} outliers in {self.n} rows"
        outliers += f", {len(self.clear_outliers)} clear" if self.outliers else ""
        return f"<Fit by {self.method}, {self.status}: {values}; {outliers}{warning_count(self.warnings)}>"

    @property
    def model(self) -> str:
        """The model's text."""
        return self._task.specification.text

    @property
    def table(self) -> Table:
        """The data, as they were read."""
        return self._task.specification.table

    @property
    def method(self) -> Method:
        """The method of the fit. It equals its name, such as "mm"."""
        return self._task.options.estimation.method

    @property
    def status(self) -> FitStatus:
        """One of "converged", "exact_fit" or "not_converged". The last still holds the best point found."""
        return self._estimate.status

    @property
    def converged(self) -> bool:
        """Whether the status is any but "not_converged"."""
        return self.status is not FitStatus.NOT_CONVERGED

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self.rows)

    @cached_property
    def params(self) -> FrozenDict[str, float]:
        """The minimiser of the method's cost, in the model's order. Fixed parameters are among them."""
        return FrozenDict(self._task.reported(self._estimate.params))

    @property
    def fixed(self) -> FrozenDict[str, float]:
        """The parameters that were held, with their values."""
        return FrozenDict(self._task.problem.parameters.fixed)

    @cached_property
    def per(self) -> FrozenDict[str, str]:
        """For each parameter that takes a value in each group, the column that forms the groups."""
        model = self._task.problem.model
        return FrozenDict(model.per if isinstance(model, GroupedModel) else {})

    @property
    def _caption(self) -> str:
        """The model's text, with the groups that it does not show."""
        hidden = [
            f"{name}[{column}]"
            for name, column in self.per.items()
            if not re.search(rf"{re.escape(name)}`?\s*\[", self.model)
        ]
        return f"{self.model}, with {listing(hidden)}" if hidden else self.model

    @property
    def constraints(self) -> tuple[str, ...]:
        """The constraints between the parameters, as they were written."""
        return self._task.problem.parameters.stated[0]

    @property
    def constraint_tol(self) -> float:
        """By how much each constraint was allowed to be missed."""
        return self._task.problem.parameters.stated[1]

    @property
    def active_constraints(self) -> tuple[str, ...]:
        """The inequalities on which the fit lies. The standard errors allow for equations, but not for these."""
        return active_constraints(self._task.working, self._estimate, self._plain) if self.constraints else ()

    @property
    def objective(self) -> float:
        """The method's cost at `params`."""
        return self._estimate.objective

    @property
    def scale(self) -> float:
        """The spread of the residuals over `sigma`, as the method measures it. See `noise` for several outputs."""
        return float(self._estimate.scale)

    @cached_property
    def noise(self) -> FrozenDict[str, FrozenDict[str, Any]]:
        """For each output, the `kind` of its noise and its `scale`. That of the first output is the fit's `scale`.

        The spread at a prediction ŷ is scale·ŷ if it is "proportional", scale·√ŷ for "poisson", and scale·ŷ^`power`. If
        it is "combined", it is √(`a`² + `b`²ŷ²), and the scale is its value at the median size of the response.
        """
        if (weighing := self._task.weighing) is not None:
            return FrozenDict({name: FrozenDict(one.described(self.scale)) for name, one in weighing.spreads.items()})
        outputs, ratios = self.outputs, self._task.noise_ratios
        names = [self.response_name] if outputs is None else outputs.tolist()
        scales = dict(zip(names, [1.0] * len(names) if ratios is None else ratios.tolist(), strict=True))
        return FrozenDict({name: FrozenDict(kind="constant", scale=self.scale * own) for name, own in scales.items()})

    @property
    def tuning(self) -> FrozenDict[str, float]:
        """The `kappa` or the `h` that the method used."""
        return FrozenDict(self._estimate.cost.tuning)

    @property
    def iterations(self) -> int:
        """How many iterations the solver took."""
        return int(self._estimate.iterations)

    @cached_property
    def history(self) -> tuple[Iteration, ...]:
        """The iterations, if the fit was given `history=True`."""
        steps = self._estimate.history
        return tuple(Iteration(FrozenDict(self._task.reported(step.params)), float(step.objective)) for step in steps)

    @cached_property
    def rows(self) -> Ints:
        """The 0-based position, in the data as given, of each row used."""
        return read_only(self._task.problem.model.rows)

    @cached_property
    def dropped(self) -> tuple[int, ...]:
        """The 0-based positions of the rows that were left out, for a missing value or a weight of zero."""
        return tuple(self._task.dropped.tolist())

    @property
    def unobserved(self) -> tuple[int, ...]:
        """The rows that only give a dose or an input, or that EVID or MDV marks. They are not `dropped`."""
        return tuple(self._task.unobserved.rows.tolist())

    @property
    def experiment(self) -> str | None:
        """The column whose values are separate runs of the differential equations."""
        name = self._task.specification.experiment
        return None if name is None else self.table.resolve(name)

    def _breaks(self, rows: Ints) -> Floats:
        """The times at which the curve through some of the observed values may jump or turn."""
        return self._task.working.model.breaks(self._estimate.params, rows)

    @property
    def response(self) -> Floats:
        """The observed values, after any transformation on the left of the formula."""
        return read_only(self._task.problem.model.response)

    @property
    def response_name(self) -> str:
        """The left side of the formula."""
        return self._task.problem.model.response_name

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the columns that the predictions depend on."""
        return tuple(self._task.problem.model.predictors)

    @property
    def columns(self) -> FrozenDict[str, Floats]:
        """Each predictor's value in each row used. For categories, these index `levels`."""
        return FrozenDict({name: read_only(values) for name, values in self._task.problem.model.predictors.items()})

    @property
    def levels(self) -> FrozenDict[str, tuple[str, ...]]:
        """The labels of each predictor that holds categories."""
        return FrozenDict(self._task.problem.model.levels)

    @property
    def outputs(self) -> np.ndarray | None:
        """For a model with several outputs, the one that each entry of `response` belongs to."""
        outputs = self._task.problem.model.outputs
        return None if outputs is None else read_only(outputs)

    @cached_property
    def residuals(self) -> Floats:
        """The response minus the fitted values, not divided by `sigma`."""
        return read_only(self._task.working.noise.unweigh(self._estimate.residuals))

    @cached_property
    def fitted(self) -> Floats:
        """The model's value in each row used."""
        return read_only(self._task.working.model.predict(self._estimate.params[None])[0])

    @property
    def weights(self) -> Floats:
        """How much each row counted, from 0 for a rejected row to 1."""
        return read_only(self._estimate.weights)

    @cached_property
    def _verdicts(self) -> Verdicts:
        task = self._task
        outputs = None if task.noise_ratios is None else output_codes(task.problem.model)
        return Verdicts(task.working, self._estimate, task.options.estimation, task.options.fdr, outputs, task.weighing)

    @cached_property
    def cutoff(self) -> float:
        """A row is an outlier when |residual| / scale exceeds this.

        Under `fdr` the data decide it, and a remote row may exceed it unflagged, as its prediction is uncertain.
        """
        return self._verdicts.cutoff

    @cached_property
    def flagged(self) -> Bools:
        """For each row used, whether it is an outlier."""
        return self._verdicts.flagged

    @cached_property
    def _clear(self) -> Bools:
        return self._verdicts.clear

    @cached_property
    def _unjudged(self) -> Bools:
        # Least squares judges every row, and a batch of such fits has no verdicts at hand.
        return self._verdicts.unjudged if self.method.resistant else np.zeros(self.n, dtype=bool)

    @property
    def outliers(self) -> list[int]:
        """The 0-based positions of the outliers in the data as given. The list is a copy."""
        return sorted(set(self.rows[self.flagged].tolist()))

    @property
    def clear_outliers(self) -> list[int]:
        """Those of the `outliers` that chance does not explain, at a false discovery rate of 1%."""
        return sorted(set(self.rows[self._clear].tolist()))

    @cached_property
    def diagnostics(self) -> Diagnostics:
        """For each row used: its scaled residual, weight, leverage, robust distance, kind and p-value."""
        return diagnose(self._verdicts)

    @cached_property
    def _factors(self) -> Factors:
        problem, found = self._task.working, self._estimate
        same = found.reweighted is None or problem.design is not None
        return self._verdicts.factors if same else factorised_at(problem, found.params)

    @property
    def _request(self) -> covariance.Request:
        options, verdicts = self._task.options, self._verdicts
        request = covariance.Request(options.estimation, options.absolute_sigma, options.bootstrap)
        if options.covariance is not Covariance.CORRECTED or self.method is Method.LS:
            return request
        shifts = tuple(disagreement.shift for disagreement in verdicts.disagreements)
        request = request._replace(trusted=verdicts.trusted, shifts=shifts)
        return request._replace(outputs=verdicts.outputs, silent=verdicts.silent)

    @property
    def _kind_of_covariance(self) -> Any:
        return block_covariance if isinstance(self._factors, ArrowFactors) else covariance

    @cached_property
    def _plain(self) -> Uncertainty:
        """That of least squares on all rows at this fit's scale, which needs no bootstrap."""
        options, kind = self._task.options, self._kind_of_covariance
        found = kind.plain_uncertainty(self._factors, self._estimate, options.estimation, options.absolute_sigma)
        return self._for_user(found)

    @cached_property
    def _uncertainty(self) -> Uncertainty:
        return self._for_user(self._kind_of_covariance.uncertainty(self._factors, self._estimate, self._request))

    def _for_user(self, found: Uncertainty) -> Uncertainty:
        """Map the uncertainty of the working parameters to all of the user's, among which fixed ones have none."""
        task = self._task
        if isinstance(found.factors, ArrowFactors):
            return replace(found, embedding=task.problem.parameters.is_free * 1.0)
        change = np.eye(task.problem.p) if task.centring is None else task.centring.matrix
        embedding = np.zeros((len(task.names), task.problem.p))
        embedding[task.problem.parameters.is_free] = change
        return replace(found, embedding=embedding)

    @cached_property
    def stderr(self) -> FrozenDict[str, float]:
        """Standard errors: 0 for a fixed parameter, and NaN, with a warning, where the data cannot give one."""
        return self._named(self._uncertainty.stderr)

    @cached_property
    def cov(self) -> Floats:
        """The covariance matrix of `params`, in their order."""
        return read_only(self._uncertainty.covariance)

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

    @property
    def _is_vast(self) -> bool:
        return isinstance(self._factors, ArrowFactors) and len(self.params) > _MOST_CORRELATED

    @cached_property
    def statistics(self) -> FrozenDict[str, Any]:
        """Measures of the fit's quality, over all the rows used. None stands for one that is undefined."""
        found, ratios = self._estimate, self._task.noise_ratios
        # A model of the noise weighs the rows as sigma does.
        problem = self._task.problem if self._task.weighing is None else divided(self._task.problem, ratios)
        if ratios is not None and self._task.weighing is None:
            found = replace(found, residuals=found.residuals * ratios)
        correlation = None if self._is_vast else self._uncertainty.correlation
        has_chi2 = (
            self._task.problem.noise.sigma is not None
            if self._task.weighing is None
            else self._task.options.absolute_sigma
        )
        return statistics(problem, found, self.residuals, self._plain, correlation, has_chi2=has_chi2)

    @cached_property
    def reweighted(self) -> FrozenDict[str, Any] | None:
        """For `lms` and `lts`, the `params`, `stderr`, `scale` and `n` of least squares on the rows that were kept."""
        refit = self._estimate.reweighted
        if refit is None:
            return None
        if isinstance(factors := self._verdicts.factors, ArrowFactors):
            found = block_covariance.uncertainty(factors, self._estimate, self._request, refit=True)
        else:
            found = covariance.reweighted_uncertainty(self._task.working, self._estimate, self._request)
        found = self._for_user(found)
        params = FrozenDict(self._task.reported(refit.params))
        return FrozenDict(params=params, stderr=self._named(found.stderr), scale=self.scale, n=int(refit.kept.sum()))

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
        return FittedCurve.of(self._task, self._estimate.params, self._uncertainty)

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

    def _named(self, values: Floats) -> FrozenDict[str, float]:
        return FrozenDict(zip(self._task.names, values.tolist(), strict=True))
