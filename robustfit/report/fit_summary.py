"""A fit in plain words and tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from intervals.present import (
    Document,
    Listing,
    Section,
    correlation_listing,
    counted,
    enclosure,
    figure,
    listed,
    minimisers_section,
    minimum_claims,
    minimum_finding,
    sentence,
    tie_count,
    verb,
)
from robustfit.api.fit_result import Fit
from robustfit.estimators.results import FitStatus
from robustfit.inference.coefficients import Coefficient
from robustfit.report.constraints import subject_to
from robustfit.report.equations import written_out
from robustfit.report.fit_plots import panels as panels
from robustfit.report.outlying import as_proved, outlier_verdicts, rows_named

if TYPE_CHECKING:
    from robustfit.verified.findings import FitProof

METHOD_NAMES = {
    "ls": "Least-squares fit",
    "huber": "Huber fit",
    "tukey": "Tukey biweight fit",
    "arctan": "Arctangent M fit",
    "gm": "Robust GM fit",
    "s": "Robust S fit",
    "mm": "Robust MM fit",
    "l1": "Least absolute deviations fit",
    "minimax": "Minimax fit",
    "lms": "Least median of squares fit",
    "lts": "Least trimmed squares fit",
}
_COSTS = {
    "ls": "the sum of squared residuals",
    "l1": "the sum of absolute residuals",
    "minimax": "the largest absolute residual",
    "lms": "the h-th smallest squared residual",
    "lts": "the sum of the h smallest squared residuals",
    "s": "the robust scale of the residuals",
}
_SPREADS = {
    "proportional": "{scale} * prediction",
    "poisson": "{scale} * sqrt(prediction)",
    "combined": "sqrt({a}^2 + ({b} * prediction)^2)",
    "power": "{scale} * prediction^{power}",
}
_HELD_WEIGHTS = "The proof holds the weights of the noise model at those of the fit, as it does the scale."
_STATISTICS = {
    "rss": "residual sum of squares",
    "dof": "degrees of freedom",
    "rmse": "root mean square error",
    "stdv": "standard deviation of the errors",
    "rmse_weighted": "weighted root mean square error",
    "r2": "R squared",
    "r2_robust": "robust R squared",
    "aic": "AIC",
    "bic": "BIC",
    "condition": "condition number",
    "chi2": "chi squared",
    "q": "chance of a larger chi squared",
}
_OUTLIERS_TABULATED = 2000
_CORRELATIONS_TABULATED = 20
_GROUPS_TABULATED = 24


def describe(fit: Fit) -> Document:
    sections = [
        *written_out(fit),
        *_parameter_sections(fit),
        *_answer_sections(fit),
        Section(f"Outliers (|residual| / scale above {fit.cutoff:.3g}), worst first", _outliers(fit)),
        *([] if fit.proof is None else [minimisers_section(fit.proof)]),
        Section("Quality", _quality(fit)),
        Section("Iterations", _history(fit)),
        Section("Statistics over all rows used", _statistics(fit), detail=True),
    ]
    proved, not_proved = _claims(fit)
    title = METHOD_NAMES[fit.method]
    return Document(title, fit._caption, _finding(fit), sections, proved, not_proved, fit.warnings, fit.notes)


def _finding(fit: Fit) -> list[str]:
    outliers, said = fit.outliers, []
    if fit.status is FitStatus.NOT_CONVERGED:
        said.append("The fit did not converge. What follows describes the best point found, and may be far off.")
    said += _outlier_finding(fit)
    silent = fit._verdicts.silent
    by_chance = (fit.n if silent is None else np.count_nonzero(~silent)) * math.erfc(fit.cutoff / math.sqrt(2))
    if _by_chance(fit) and by_chance >= 2 and fit.status is FitStatus.CONVERGED:
        said.append(
            f"Normal errors alone would put about {by_chance:,.0f} rows past the cutoff; --fdr allows for that."
        )
    if fit.status is FitStatus.EXACT_FIT:
        # Under fdr, a row may be off an exact fit and yet no outlier.
        if missed := np.count_nonzero(fit._estimate.standardised[~fit.flagged]):
            said.append(f"The model fits all but {missed:,} of {'the other rows' if outliers else 'them'} exactly.")
        else:
            said.append(f"The model fits {'the other rows' if outliers else 'them'} exactly.")
    elif not fit.method.resistant:
        said.append("This method bends towards outliers, which can hide them; the method mm does not.")
    if fit.dropped:
        said.append(f"Left out of the fit: {rows_named(fit.dropped)}.")
    if fit.proof is None:
        said += subject_to(fit.constraints, fit.constraint_tol)
    return said if fit.proof is None else [*said, *_proof_finding(fit, fit.proof)]


def _outlier_finding(fit: Fit) -> list[str]:
    outliers, clear, by_chance = fit.outliers, fit.clear_outliers, _by_chance(fit)
    count, rows = len(outliers), counted(len(np.unique(fit.rows)), "row")
    misled = ["Many rows read the same value, and they mislead this fit."] * fit._estimate.misled
    if not outliers:
        return misled or [f"None of the {rows} is an outlier."]
    doubts = [f"Chance may explain {rows_named(by_chance)}."] * bool(by_chance)
    if unjudged := sorted(set(outliers) - {*clear, *by_chance}):
        reason = "" if misled else f": {verb(len(unjudged), 'it stands', 'they stand')} one against one with other rows"
        doubts.append(f"The fit cannot judge {rows_named(unjudged)}{reason}.")
    if not clear:
        past = f"{count:,} {verb(count, 'lies', 'lie')} past the cutoff"
        chance = f"{past}, but chance may explain {verb(count, 'it', 'them')}: {rows_named(outliers)}."
        detail = " ".join([f"{past}.", *doubts]) if unjudged else chance
        return [*misled, f"None of the {rows} is a clear outlier.", detail]
    said = f"{count:,} of the {rows} {verb(count, 'is an outlier', 'are outliers')}: {rows_named(outliers)}."
    if doubts:
        detail = " ".join(
            [f"{len(clear):,} of them {verb(len(clear), 'is', 'are')} clear: {rows_named(clear)}.", *doubts]
        )
    else:
        detail = verb(
            count, "It is clear: chance does not explain it.", "They are clear: chance does not explain them."
        )
    return [said, detail]


def _by_chance(fit: Fit) -> list[int]:
    return sorted(set(fit.outliers) - set(fit.rows[fit._clear | fit._unjudged].tolist()))


def _proof_finding(fit: Fit, proof: FitProof) -> list[str]:
    said = minimum_finding(proof)
    if ties := tie_count(proof):
        which = "the clusters" if ties == len(proof.minimizers) else f"the other {ties:,} clusters"
        said.append(
            f"The data cannot choose between {which}, to within the tolerance. They are different curves that tie, "
            "or twins, which give the same curve: 'robustfit identify' (rf.identify) finds twins."
        )
    said += [_HELD_WEIGHTS] * (fit._task.weighing is not None)
    certain, doubtful = _verdicts(fit, proof)
    differing = (set(fit.outliers) ^ set(proof.outliers.proved)) - set(proof.outliers.undecided)
    if differing and fit.reweighted is not None:
        doubtful.append(
            f"The two lists differ in {rows_named(sorted(differing))}, because the first judges rows by the "
            "least-squares refit, and the proof by the trimmed optimum itself."
        )
    return [*said, *map(as_proved, certain), *doubtful]


def _verdicts(fit: Fit, proof: FitProof) -> tuple[list[str], list[str]]:
    return outlier_verdicts(proof.outliers, len(np.unique(fit.rows)), "at every global optimum")


def _claims(fit: Fit) -> tuple[list[str], list[str]]:
    statistical = "That the model is right. Standard errors and intervals are statistical estimates, not guarantees."
    if fit.proof is None:
        return [], [
            "That this fit is the global optimum, and its outliers those of every optimum: --verify proves both.",
            statistical,
        ]
    proved, not_proved = minimum_claims(fit.proof, _cost(fit))
    certain, doubtful = _verdicts(fit, fit.proof)
    scale = "The scale against which outliers are judged: it is the fit's own, held fixed."
    scale += " So are the weights of the noise model." * (fit._task.weighing is not None)
    proved += [] if fit.proof.ranges is None else [_ranges_claim(fit.proof)]
    return [*proved, *map(sentence, certain)], [*not_proved, *doubtful, scale, statistical]


def _cost(fit: Fit) -> str:
    cost = _COSTS.get(fit.method, "the sum of the losses")
    return cost if fit._task.weighing is None else cost.replace("residual", "weighted residual")


def _parameter_sections(fit: Fit) -> list[Section]:
    """Parameters of many groups are summed up, and only a report lists them all."""
    rows, refit = fit.coefficients(), "Least squares on the rows that were kept"
    families = {name: [row for row in rows if row.name.startswith(f"{name}[")] for name in fit.per}
    many = {name: members for name, members in families.items() if len(members) > _GROUPS_TABULATED}
    if not many:
        return [Section("Parameters", _parameters(fit, rows)), Section(refit, _reweighted(fit, fit.params))]
    members = [row for own in many.values() for row in own]
    others = [row for row in rows if not row.name.startswith(tuple(f"{name}[" for name in many))]
    table = Listing(
        ["name", "groups", "least", "quartile", "median", "quartile", "largest", "median error"],
        [_family(f"{name}[{fit.per[name]}]", own) for name, own in many.items()],
    )
    return [
        Section("Parameters", _parameters(fit, others) if others else []),
        Section("Parameters by group", [table, "Each group's own are in params and stderr, the JSON and the report."]),
        Section(refit, _reweighted(fit, [row.name for row in others])),
        Section("Each group's parameters", _parameters(fit, members), detail=True),
    ]


def _family(name: str, members: Sequence[Coefficient]) -> list[str]:
    errors = [row.stderr for row in members if row.stderr > 0]
    values = np.quantile([row.value for row in members], [0, 0.25, 0.5, 0.75, 1]).tolist()
    typical = figure(float(np.median(errors)), 4) if errors else ""
    return [name, f"{len(members):,}", *(figure(value, 5) for value in values), typical]


def _parameters(fit: Fit, coefficients: Sequence[Coefficient]) -> list[str | Listing]:
    fixed = fit.fixed
    rows = [
        [row.name, figure(row.value, 7), "fixed", "", "", "", ""]
        if row.name in fixed
        else [
            row.name,
            figure(row.value, 7),
            figure(row.stderr, 4),
            *_ends(row),
            figure(row.ratio, 3),
            row.compact,
        ]
        for row in coefficients
    ]
    start = "95% profile from" if fit.interval == "profile" else "95% from"
    return [Listing(["name", "estimate", "std. error", start, "to", "value/error", "in short"], rows)]


def _ends(row: Coefficient) -> list[str]:
    return [
        ("open" if math.isinf(end) else f"{figure(end)} (open)") if is_open else figure(end)
        for end, is_open in zip(row.interval, row.open_ends, strict=True)
    ]


def _answer_sections(fit: Fit) -> list[Section]:
    derived, is_long = fit._derived, len(fit._derived) > 2 * _GROUPS_TABULATED
    sections = [Section("Derived quantities", _parameters(fit, derived) if derived else [], detail=is_long)]
    if fit.interval != "profile" and (rows := fit._answers.misleading(0.95)):
        said = (
            f"The symmetric {verb(len(rows), 'interval', 'intervals')} of {listed([row.name for row in rows])} "
            f"{verb(len(rows), 'misleads', 'mislead')}: the fit does not worsen alike on both sides. Quote the profile "
            f"{verb(len(rows), 'interval', 'intervals')} instead, which --interval profile gives for all."
        )
        table = Listing(["name", "95% profile from", "to"], [[row.name, *_ends(row)] for row in rows])
        sections.append(Section("Uneven intervals", [said, table]))
    if fit.proof is not None and (ranges := fit.proof.ranges) is not None:
        lines = [
            [name, *enclosure(ends).strip("[]").split(", "), "may be far too wide" * (name in fit.proof.loose_ranges)]
            for name, ends in ranges.items()
            if name not in fit.fixed
        ]
        sections.append(
            Section("Proved ranges", [Listing(["name", "from", "to", ""], lines, (0, 3)), _ranges_claim(fit.proof)])
        )
    return sections


def _ranges_claim(proof: FitProof) -> str:
    return (
        "Each range holds the value at every point within the bounds, in any valley, that costs no more than the "
        f"threshold of the 95% profile intervals, {figure(proof.range_level, 7)}."
    )


def _reweighted(fit: Fit, names: Iterable[str]) -> list[str | Listing]:
    if (refit := fit.reweighted) is None:
        return []
    rows = [[name, figure(refit["params"][name], 7), figure(refit["stderr"][name], 4)] for name in names]
    return [
        *[Listing(["name", "estimate", "std. error"], rows)] * bool(rows),
        f"This refit of {counted(refit['n'], 'row')} gives the scale, and the residuals that mark outliers.",
    ]


def _outliers(fit: Fit) -> list[str | Listing]:
    places = np.flatnonzero(fit.flagged)
    if not len(places):
        return []
    found, response, outputs = fit.diagnostics, fit.response, fit.outputs
    places = places[np.argsort(-np.abs(found.scaled_residual[places]), kind="stable")]
    rows = [
        [
            str(found.rows[place] + 1) + ("" if outputs is None else f" ({outputs[place]})"),
            figure(response[place]),
            figure(found.fitted[place]),
            figure(found.scaled_residual[place], 3),
            figure(found.p_value[place], 2),
            "clear" if fit._clear[place] else "cannot judge" if fit._unjudged[place] else "maybe chance",
            found.kind[place],
        ]
        for place in places[:_OUTLIERS_TABULATED]
    ]
    header = [
        "row",
        "observed",
        "fitted" if fit.reweighted is None else "refitted",
        "residual/scale",
        "p",
        "verdict",
        "kind",
    ]
    return [Listing(header, rows, (0, 5, 6), len(places), brief=True)]


def _quality(fit: Fit) -> list[str | Listing]:
    found = fit.statistics
    tuning = "".join(f", with {name} = {figure(value)}" for name, value in fit.tuning.items())
    key = "r2" if fit.method == "ls" else "r2_robust"
    scales = {name: figure(noise["scale"], 4) for name, noise in fit.noise.items()}
    each = ", ".join(f"{scale} for {name}" for name, scale in scales.items())
    scale = figure(fit.scale, 4) if len(set(scales.values())) == 1 else each
    measures = [f"residual scale {scale}", f"{_STATISTICS[key]} {figure(found[key], 4)}"]
    if "chi2" in found:
        measures.append(f"chi squared {figure(found['chi2'], 4)} (q = {figure(found['q'], 2)})")
    measures.append(counted(found["dof"], "degree of freedom", "degrees of freedom"))
    return [
        *(_noise(name, noise) for name, noise in fit.noise.items() if noise["kind"] != "constant"),
        f"The fit has {listed(measures)}.",
        f"It minimises {_cost(fit)}{tuning}: {figure(fit.objective, 8)}. Status: {fit.status.replace('_', ' ')}.",
    ]


def _noise(name: str, noise: Mapping[str, Any]) -> str:
    values = {key: figure(value, 3) for key, value in noise.items() if key != "kind"}
    return f"The noise of {name} is {noise['kind']}: its spread is {_SPREADS[noise['kind']].format(**values)}."


def _history(fit: Fit) -> list[str | Listing]:
    names = [
        name for name in fit.params if len(fit.params) <= _GROUPS_TABULATED or name.rpartition("[")[0] not in fit.per
    ]
    rows = [
        [str(count), figure(step.objective, 10), *(figure(step.params[name]) for name in names)]
        for count, step in enumerate(fit.history)
    ]
    return [Listing(["step", "objective", *names], rows)] if rows else []


def _statistics(fit: Fit) -> list[str | Listing]:
    found = fit.statistics
    rows = [[words, figure(found[key])] for key, words in _STATISTICS.items() if key in found]
    rows.append(["runs test on the residuals' signs, p", figure(found["runs_test"]["p"], 3)])
    rows.append(["F test against no effect, p", figure(found["f_test"]["p"], 3)])
    blocks: list[str | Listing] = [Listing(["measure", "value"], rows)]
    if 1 < len(fit.params) <= _CORRELATIONS_TABULATED:
        blocks.append(correlation_listing(list(fit.params), found["correlation"]))
    return blocks
