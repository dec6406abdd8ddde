"""The plots of a fit."""

import contextlib
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Bools, Floats
from intervals.present import DARK, MEDIUM, PALE, Panel, label, set_scale
from robustfit.api.fit_result import Fit
from robustfit.api.prediction import Band
from robustfit.report.grids import curve_grid, show_whole
from robustfit.report.overlays import overlays
from robustfit.report.points import draw_errors, draw_rows, finish, scale_predictor, with_unit

_GRID = 300
_CURVES_SHOWN = 6
_SCALED = "residual / scale"


def panels(fit: Fit) -> list[Panel]:
    found = [
        *data_panels(fit),
        Panel("residuals", "Residuals. Rows beyond the dashed lines are outliers.", partial(_draw_residuals, fit)),
        Panel("quantiles", "Normal quantile plot. Normal errors lie along the line.", partial(_draw_quantiles, fit)),
        Panel(
            "map",
            "Outlier map. Rows to the right are remote in their predictors, so they have leverage on the fit.",
            partial(_draw_map, fit),
        ),
    ]
    if fit.proof is None:
        return found
    first_view, *_, gap = fit.proof.panels()
    return [*found, first_view, gap]


def data_panels(fit: Fit, title: str = "") -> list[Panel]:
    """Draw the curve against a lone numeric predictor, for each output or category; or else observed against fitted."""
    if (fit.per or fit.experiment or len(next(iter(fit.levels.values()), ())) > _CURVES_SHOWN) and (
        overlaid := overlays(fit, title)
    ):
        return overlaid
    numeric = [name for name in fit.predictors if name not in fit.levels]
    parts = _parts(fit) if len(numeric) == 1 and not fit.per else []
    if not parts:
        return [Panel("fit", "Observed against fitted values.", partial(_draw_agreement, fit, title))]
    caption = "The data, and the fitted curve with its 95% confidence band."
    caption += " The bars reach one sigma to either side." * (fit._task.problem.noise.sigma is not None)
    if fit.outputs is not None and (count := len(set(fit.outputs.tolist()))) > len(parts):
        title = f"{title} {len(parts)} of {count} outputs:"
    return [
        Panel("fit", caption, partial(_draw_curve, fit, numeric[0], chosen, output, " ".join([title, name]).strip()))
        for name, chosen, output in parts
    ]


def _parts(fit: Fit) -> list[tuple[str, Bools, str | None]]:
    """Return the name, the rows and the output of each curve, or none if there would be too many."""
    if fit.outputs is not None:
        names = [] if fit.levels else list(dict.fromkeys(fit.outputs.tolist()))[:_CURVES_SHOWN]
        return [(name, fit.outputs == name, name) for name in names]
    if not fit.levels:
        return [("", np.ones(fit.n, dtype=bool), None)]
    (name, levels), *others = fit.levels.items()
    if others or len(levels) > _CURVES_SHOWN:
        return []
    parts = [(f"{name} = {level}", fit.columns[name] == code, None) for code, level in enumerate(levels)]
    return [part for part in parts if part[1].any()]


def _draw_curve(fit: Fit, name: str, chosen: Bools, output: str | None, title: str, ax: Any) -> None:
    x = fit.columns[name][chosen]
    is_log = scale_predictor(ax, name, x)
    set_scale(ax, "y", fit.response[chosen])
    grid, band = _curve(fit, name, chosen, output, is_log)
    if np.isfinite(band.lower).any():
        ax.fill_between(grid, band.lower, band.upper, color=PALE, linewidth=0, label="95% band")
    ax.plot(grid, band.fitted, color=DARK, linewidth=1.8, label=f"{fit.method} fit", zorder=3)
    if fit.method != "ls":
        plain_grid, plain = _curve(fit.least_squares, name, chosen, output, is_log)
        ax.plot(plain_grid, plain.fitted, color="black", linestyle="--", linewidth=1, label="least squares", zorder=3)
    # The peaks between doses are seldom observed.
    heights = band.fitted if len(fit._breaks(np.flatnonzero(chosen))) else fit.fitted[chosen & ~fit.flagged]
    sigma, kept = fit._task.problem.noise.sigma, chosen & ~fit.flagged
    bars = draw_errors(ax, x, fit.response[chosen], None if sigma is None else sigma[chosen], DARK)
    heights = np.append(heights, bars[np.tile(kept[chosen], 2)] if len(bars) else ())
    draw_rows(ax, x, fit.response[chosen], fit.flagged[chosen], fit.rows[chosen], heights, bands=band)
    show_whole(ax, grid[0], x)
    axes = {"xlabel": with_unit(fit.table, name), "ylabel": with_unit(fit.table, output or fit.response_name)}
    finish(ax, len(x), title=label(title or "Data and fit"), **axes)


def _curve(fit: Fit, name: str, chosen: Bools, output: str | None, is_log: bool) -> tuple[Floats, Band]:
    x = fit.columns[name][chosen]
    grid = curve_grid(fit, name, np.flatnonzero(chosen), _GRID, is_log)
    held = {other: levels[int(fit.columns[other][chosen][0])] for other, levels in fit.levels.items()}
    # A user's function may work only at the rows that it was written for, and may fail elsewhere in any way.
    with contextlib.suppress(Exception):
        band: Any = fit.predict({name: grid, **held}, "confidence")
        band = band if output is None else band[output]
        if np.isfinite(band.fitted).any():
            return grid, band
    band = fit.predict(None, "confidence")
    order = np.argsort(x)
    ends = band[output] if output else [part[chosen] for part in band]
    return x[order], Band(*(part[order] for part in ends))


def _draw_agreement(fit: Fit, title: str, ax: Any) -> None:
    draw_rows(ax, fit.fitted, fit.response, fit.flagged, fit.rows)
    ends = ax.get_xlim()
    ax.plot(ends, ends, color=MEDIUM, linewidth=1, label="observed = fitted")
    finish(
        ax, fit.n, title=label(title or "Data and fit"), xlabel="fitted", ylabel=with_unit(fit.table, fit.response_name)
    )


def _draw_scaled(fit: Fit, ax: Any, across: Floats, **labels: str) -> None:
    for side in (-fit.cutoff, fit.cutoff):
        ax.axhline(side, color=MEDIUM, linestyle="--", linewidth=1)
    scaled = fit.diagnostics.scaled_residual
    draw_rows(ax, across, scaled, fit.flagged, fit.rows, also=(-1.2 * fit.cutoff, 1.2 * fit.cutoff))
    finish(ax, fit.n, ylabel=_SCALED, **labels)


def _draw_residuals(fit: Fit, ax: Any) -> None:
    ax.axhline(0, color=MEDIUM, linewidth=0.8)
    if len(fit.predictors) == 1 and not fit.levels:
        name = fit.predictors[0]
        scale_predictor(ax, name, fit.columns[name])
        _draw_scaled(fit, ax, fit.columns[name], title="Residuals", xlabel=with_unit(fit.table, name))
    else:
        _draw_scaled(fit, ax, fit.fitted, title="Residuals", xlabel="fitted")


def _draw_quantiles(fit: Fit, ax: Any) -> None:
    from scipy.special import ndtri

    expected = np.empty(fit.n)
    expected[np.argsort(fit.diagnostics.scaled_residual, kind="stable")] = ndtri((np.arange(fit.n) + 0.5) / fit.n)
    ax.axline((0, 0), slope=1, color=MEDIUM, linewidth=1)
    _draw_scaled(fit, ax, expected, title="Normal quantile plot", xlabel="normal quantile")


def _draw_map(fit: Fit, ax: Any) -> None:
    remote = fit.diagnostics.distance_cutoff
    _draw_scaled(fit, ax, fit.diagnostics.distance, title="Outlier map", xlabel="robust distance of the predictors")
    if np.isfinite(remote):
        ax.axvline(remote, color=MEDIUM, linestyle=":", linewidth=1.2)
        ax.set_xlim(right=max(ax.get_xlim()[1], 1.1 * remote) or 1.0)
