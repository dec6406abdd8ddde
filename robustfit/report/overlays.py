"""The curves of a fit with parameters by group or with several experiments, drawn over each other."""

import contextlib
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from intervals.present import LIGHT, Panel, label
from robustfit.api.fit_result import Fit
from robustfit.api.prediction import Band
from robustfit.report.grids import curve_grid, show_whole
from robustfit.report.points import draw_rows, finish, with_unit

_GRID = 150
# Up to so many groups get a band, and a name in the legend. Beyond the last number, only some are drawn.
_BANDED, _NAMED, _DRAWN = 4, 8, 24
_OUTPUTS_SHOWN = 6
# On an even axis, the curves of a dilution series that spans this factor would hide each other at its low end.
_DECADES = 500
# Okabe and Ito's colours, without the one that marks outliers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#555555", "#8C6D31", "#6A3D9A")
_MARKERS = "os^vP<>p"


def overlays(fit: Fit, title: str) -> list[Panel]:
    """Return a panel for each output, if exactly one numeric predictor varies within the groups."""
    columns = fit.columns
    keys = np.column_stack([columns[name] for name in dict.fromkeys([*fit.per.values(), *fit.levels])])
    _, firsts, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    varying = [name for name, values in columns.items() if (values != values[firsts][cells]).any()]
    if len(varying) != 1:
        return []
    caption = "The data, and the fitted curve of each group" + " with its 95% confidence band" * (
        len(firsts) <= _BANDED
    )
    if len(firsts) > _DRAWN:
        caption = (
            f"The data of all {len(firsts):,} groups, and the fitted curves of {_DRAWN}, from the lowest to the highest"
        )
    outputs = [None] if fit.outputs is None else list(dict.fromkeys(fit.outputs.tolist()))[:_OUTPUTS_SHOWN]
    return [
        Panel("fit", f"{caption}.", partial(_draw, fit, varying[0], cells, output, f"{title} {output or ''}".strip()))
        for output in outputs
    ]


def _draw(fit: Fit, name: str, cells: Ints, output: str | None, title: str, ax: Any) -> None:
    x, chosen = fit.columns[name], np.ones(fit.n, dtype=bool) if output is None else fit.outputs == output
    present = np.unique(cells[chosen])
    count = len(present)
    if count > _DRAWN:
        heights = np.bincount(cells[chosen], fit.fitted[chosen])[present] / np.bincount(cells[chosen])[present]
        present = present[np.argsort(heights)[np.linspace(0, count - 1, _DRAWN).astype(int)]]
    heights, first = fit.fitted[chosen & ~fit.flagged], x[chosen].min()
    for place, cell in enumerate(present):
        rows, colour = np.flatnonzero(chosen & (cells == cell)), _COLOURS[place % len(_COLOURS)]
        grid, band = _curve(fit, name, rows, output)
        if len(fit._breaks(rows)):
            heights, first = np.append(heights, band.fitted), min(first, grid[0])
        if count <= _BANDED:
            ax.fill_between(grid, band.lower, band.upper, color=colour, alpha=0.15, linewidth=0)
        legend = label(_group_name(fit, rows[0])) if count <= _NAMED else None
        ax.plot(grid, band.fitted, color=colour, linewidth=1.8 if count <= _NAMED else 1, label=legend, zorder=1.8)
        rows, marker = rows[~fit.flagged[rows]], _MARKERS[place % len(_MARKERS)]
        size = 5 if len(rows) * len(present) < 200 else 3
        ax.plot(x[rows], fit.response[rows], marker, ms=size, mew=0, color=colour, alpha=0.8, zorder=1.9)
    shown = fit.response[chosen], fit.flagged[chosen], fit.rows[chosen], heights
    draw_rows(ax, x[chosen], *shown, colour=LIGHT if count > _DRAWN else "none")
    show_whole(ax, first, x[chosen])
    if 0 < _DECADES * (least := first) <= (largest := x[chosen].max()):
        ax.set_xlim(least / 1.5, largest * 1.5)
        ax.set_xscale("log")
    axes = {"xlabel": with_unit(fit.table, name), "ylabel": with_unit(fit.table, output or fit.response_name)}
    finish(ax, int(np.count_nonzero(chosen)), title=label(title or "Data and fit"), **axes)


def _value(fit: Fit, name: str, row: int) -> Any:
    value = fit.columns[name][row]
    return fit.levels[name][int(value)] if name in fit.levels else float(value)


def _group_name(fit: Fit, row: int) -> str:
    values = {name: _value(fit, name, row) for name in dict.fromkeys([*fit.per.values(), *fit.levels])}
    return ", ".join(f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in values.items())


def _curve(fit: Fit, name: str, rows: Ints, output: str | None) -> tuple[Floats, Band]:
    x = fit.columns[name][rows]
    grid = curve_grid(fit, name, rows, _GRID)
    held = {other: _value(fit, other, rows[0]) for other in fit.predictors if other != name}
    # A user's function may work only at the rows that it was written for, and may fail elsewhere in any way.
    with contextlib.suppress(Exception):
        band: Any = fit.predict({name: grid, **held}, "confidence")
        band = band if output is None else band[output]
        if np.isfinite(band.fitted).any():
            return grid, band
    order = np.argsort(x)
    return x[order], Band(*[fit.fitted[rows][order]] * 3)
