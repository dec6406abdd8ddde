"""The fits of `by=`, as one table and a few plots."""

import itertools
from functools import partial
from typing import Any

import numpy as np

from intervals.present import DARK, Document, Listing, Panel, Section, counted, figure, label, listed
from robustfit.api.group_results import GroupedFits
from robustfit.report.constraints import subject_to
from robustfit.report.equations import written_out
from robustfit.report.fit_plots import data_panels
from robustfit.report.fit_summary import METHOD_NAMES
from robustfit.report.overlays import overlays_of_fits

# With more parameters than this, those that `per` makes are left to the JSON and the table of results.
_MOST_COLUMNS = 12
_GROUPS_TABULATED = 2000
_GROUPS_NAMED = 25
_PANELS_OF_A_KIND = 6
_ROWS_NAMED = 5


def describe(result: GroupedFits) -> Document:
    fits: list[tuple[Any, Any]] = list(result.items())
    finding = [f"{len(fits):,} of {counted(len(result.labels), 'group')} by {result.by} were fitted."]
    with_outliers = {group: bool(fit.clear_outliers) for group, fit in fits if fit.outliers}
    finding.append(f"Groups with outliers: {listed(with_outliers) or 'none'}.")
    if with_outliers:
        clear = [group for group, is_clear in with_outliers.items() if is_clear]
        unjudged = [group for group, fit in fits if fit._unjudged.any()]
        by_chance = len({*clear, *unjudged}) < len(with_outliers)
        if clear or unjudged:
            said = [f"Groups with clear outliers: {listed(clear) or 'none'}."]
            said += [f"Groups with outliers that the fit cannot judge: {listed(unjudged)}."] * bool(unjudged)
            finding.append(" ".join(said + ["Chance may explain the others."] * by_chance))
        else:
            finding.append("None is clear: chance may explain them.")
    for words, groups in (
        ("Not fitted", list(result.failures)),
        ("Not converged", [group for group, fit in fits if not fit.converged]),
        ("Proof incomplete", [group for group, fit in fits if fit.proof and fit.proof.status != "proved"]),
    ):
        finding += [f"{words}: {listed(groups)}."] * bool(groups)
    finding += subject_to(fits[0][1].constraints, fits[0][1].constraint_tol) if fits else []
    verified = [group for group, fit in fits if fit.proof and fit.proof.status == "proved"]
    proved = [f"These groups' fits are global optima, within the bounds and the tolerance: {listed(verified)}."]
    not_proved = [f"That {'any other' if verified else 'any'} group's fit is a global optimum, which --verify proves."]
    return Document(
        f"{METHOD_NAMES[result.method]} by {result.by}",
        result.model,
        finding,
        [
            Section("Estimates, with standard errors", [_table(result)] if fits else []),
            *(written_out(fits[0][1]) if fits else ()),
        ],
        proved * bool(verified),
        [*not_proved * (len(verified) < len(fits)), "That the model is right, or the standard errors."],
        result.warnings,
        result.table.notes_on(result.table.names),
    )


def panels(result: GroupedFits) -> list[Panel]:
    together = overlays_of_fits(result, result.by) if len(result) > 1 else []
    rest = len(result) - _PANELS_OF_A_KIND
    left_out = f" ({counted(rest, 'group')} left out)" * (rest > 0)
    curves = [
        data_panels(fit, f"{result.by} = {group}{left_out * (not together)}")[0]
        for group, fit in itertools.islice(result.items(), 0 if together and rest > 0 else _PANELS_OF_A_KIND)
    ]
    estimates = [
        Panel("parameters", f"The estimates of {name} in all groups.", partial(_draw_estimates, result, name))
        for name in _names(result)[:_PANELS_OF_A_KIND]
    ]
    return [*together, *curves, *estimates]


def _names(result: GroupedFits) -> list[str]:
    return list(dict.fromkeys(name for fit in result.values() for name in fit.params))


def _table(result: GroupedFits) -> Listing:
    names = _names(result)
    if len(names) > _MOST_COLUMNS and (per := next(iter(result.values())).per):
        names = [name for name in names if not name.startswith(tuple(f"{own}[" for own in per))]
    derived = result._derived_names if len(result._derived_names) <= _MOST_COLUMNS else []
    names, rows = [*names, *derived], []
    for group in result.labels[:_GROUPS_TABULATED]:
        if group in result.failures:
            rows.append([str(group), "", *[""] * len(names), "", "failed", ""])
            continue
        fit: Any = result[group]
        known = {name: (value, fit.stderr[name]) for name, value in fit.params.items()}
        known |= {row.name: (row.value, row.stderr) for row in (fit._derived if derived else ())}
        estimates = [
            f"{figure(known[name][0])} +/- {figure(known[name][1], 2)}" if name in known else "" for name in names
        ]
        status = fit.status.replace("_", " ") + (f", {fit.proof.status}" if fit.proof else "")
        outliers = ", ".join(str(row + 1) for row in fit.outliers[:_ROWS_NAMED]) + ", ..." * (
            len(fit.outliers) > _ROWS_NAMED
        )
        rows.append([str(group), str(fit.n), *estimates, figure(fit.scale, 3), status, outliers])
    count = "used" if "n" in (*names, result.by) else "n"
    count, scale, status = (f"{word}_" if word in (*names, result.by) else word for word in (count, "scale", "status"))
    header = [result.by, count, *names, scale, status, "outlier rows"]
    return Listing(header, rows, (0, len(header) - 2, len(header) - 1), len(result.labels))


def _draw_estimates(result: GroupedFits, name: str, ax: Any) -> None:
    fits = {group: fit for group, fit in result.items() if name in fit.params}
    values = np.array([fit.params[name] for fit in fits.values()])
    if len(fits) <= _GROUPS_NAMED:
        errors = [fit.stderr[name] for fit in fits.values()]
        ax.errorbar(values, range(len(fits)), xerr=errors, fmt="o", color=DARK, capsize=3)
        ax.set_yticks(range(len(fits)), [label(str(group)) for group in fits])
        ax.set(ylim=(len(fits) - 0.5, -0.5), xlabel=f"{label(name)} ± standard error")
    else:
        ax.plot(np.sort(values), np.arange(1, len(values) + 1), color=DARK, drawstyle="steps-post")
        ax.set(xlabel=label(name), ylabel="groups at or below")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=5)
    ax.set_title(label(f"{name} by {result.by}"))
