"""The curves of several groups on shared axes: those of one fit, or of separate ones."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from intervals.present import LIGHT, Panel, label, set_scale
from robustfit.api.fit_result import Fit
from robustfit.api.prediction import Band
from robustfit.report.grids import curve_grid, show_whole
from robustfit.report.points import draw_errors, draw_rows, finish, scale_predictor, with_unit

_GRID = 150
# Up to so many groups get a band, and a name in the legend. Beyond the last number, only some are drawn.
_BANDED, _NAMED, _DRAWN = 4, 8, 24
_OUTPUTS_SHOWN = 6
# Okabe and Ito's colours, without the one that marks outliers.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#555555", "#8C6D31", "#6A3D9A")
_MARKERS = "os^vP<>p"


class _Member(NamedTuple):
    """One group: some rows of a fit."""

    name: str
    fit: Fit
    rows: Ints


class _Points(NamedTuple):
    x: Floats
    y: Floats
    flagged: Bools
    rows: Ints

    @classmethod
    def of(cls, fit: Fit, name: str, rows: Ints) -> "_Points":
        return cls(fit.columns[name][rows], fit.response[rows], fit.flagged[rows], fit.rows[rows])


def overlays(fit: Fit, title: str) -> list[Panel]:
    """Return a panel for each output, if exactly one numeric predictor varies within the groups."""
    columns = fit.columns
    keys = np.column_stack([columns[name] for name in dict.fromkeys([*fit.per.values(), *fit.levels])])
    _, firsts, cells = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cells = cells.ravel()  # numpy 2.0.0 gives a column.
    varying = [name for name, values in columns.items() if (values != values[firsts][cells]).any()]
    if len(varying) != 1:
        return []

    def draw(output: str | None, ax: Any) -> None:
        chosen = np.flatnonzero(_of_output(fit, output))
        present, counts = np.unique(cells[chosen], return_counts=True)
        heights = np.bincount(cells[chosen], fit.fitted[chosen])[present] / counts
        parts = [chosen[cells[chosen] == cell] for cell in present[_spaced(heights)]]
        members = [_Member(_group_name(fit, rows[0]), fit, rows) for rows in parts]
        _draw(ax, members, _Points.of(fit, varying[0], chosen), len(present), varying[0], output, title)

    return _panels(fit, len(firsts), draw)


def overlays_of_fits(fits: Mapping[Any, Fit], by: str) -> list[Panel]:
    """Return a panel for each output, if the fits have one curve each in one numeric predictor."""
    first = next(iter(fits.values()))
    if first.levels or first.per or len(first.predictors) != 1:
        return []

    def draw(output: str | None, ax: Any) -> None:
        name, labels = first.predictors[0], list(fits)
        # Each fit that is drawn is bound to its rows, so thousands are not ranked by their heights.
        chosen = [(group, fits[group]) for group in (labels[place] for place in _spaced(np.arange(len(labels))))]
        members = [_Member(f"{by} = {group}", fit, np.flatnonzero(_of_output(fit, output))) for group, fit in chosen]
        members = [member for member in members if len(member.rows)]
        parts = zip(*(_Points.of(fit, name, rows) for _, fit, rows in members), strict=True)
        _draw(ax, members, _Points(*map(np.concatenate, parts)), len(labels), name, output, "")

    return _panels(first, len(fits), draw)


def _panels(fit: Fit, count: int, draw: Callable[[str | None, Any], None]) -> list[Panel]:
    caption = "The data, and the fitted curve of each group" + " with its 95% confidence band" * (count <= _BANDED)
    if count > _DRAWN:
        caption = f"The fitted curves of {_DRAWN} of the {count:,} groups, evenly chosen, with their data"
    outputs = [None] if fit.outputs is None else list(dict.fromkeys(fit.outputs.tolist()))[:_OUTPUTS_SHOWN]
    return [Panel("fit", f"{caption}.", partial(draw, output)) for output in outputs]


def _of_output(fit: Fit, output: str | None) -> Bools:
    return np.ones(fit.n, dtype=bool) if output is None or fit.outputs is None else fit.outputs == output


def _spaced(heights: np.ndarray) -> Ints:
    """Return the places of all the groups, or of a few from the lowest to the highest."""
    if len(heights) <= _DRAWN:
        return np.arange(len(heights))
    return np.argsort(heights)[np.linspace(0, len(heights) - 1, _DRAWN).astype(int)]


def _draw(
    ax: Any, members: Sequence[_Member], points: _Points, count: int, name: str, output: str | None, title: str
) -> None:
    is_log, heights, bands, first = scale_predictor(ax, name, points.x), [], [np.empty(0)], points.x.min()
    set_scale(ax, "y", points.y)
    for place, (group, fit, rows) in enumerate(members):
        colour, (grid, band) = _COLOURS[place % len(_COLOURS)], _curve(fit, name, rows, output, is_log)
        kept, marker = rows[~fit.flagged[rows]], _MARKERS[place % len(_MARKERS)]
        heights.append(band.fitted if len(fit._breaks(rows)) else fit.fitted[kept])
        first = min(first, grid[0])
        if count <= _BANDED:
            ax.fill_between(grid, band.lower, band.upper, color=colour, alpha=0.15, linewidth=0)
            bands += [band.lower, band.upper]
        legend = label(group) if count <= _NAMED else None
        ax.plot(grid, band.fitted, color=colour, linewidth=1.8 if count <= _NAMED else 1, label=legend, zorder=1.8)
        x, y, sigma = fit.columns[name][kept], fit.response[kept], fit._task.problem.noise.sigma
        heights.append(draw_errors(ax, x, y, None if sigma is None or count > _NAMED else sigma[kept], colour))
        size = 5 if len(kept) * len(members) < 200 else 3
        ax.plot(x, y, marker, ms=size, mew=0, color=colour, alpha=0.8, zorder=1.9)
    has_others = len(points.x) > sum(len(member.rows) for member in members)
    draw_rows(ax, *points, np.concatenate(heights), LIGHT if has_others else "none", np.concatenate(bands))
    show_whole(ax, first, points.x)
    fit, title = members[0].fit, f"{title} {output or ''}".strip() or "Data and fit"
    left_out = f"\nCurves of {len(members)} of {count:,} groups; {count - len(members):,} left out" * (count > _DRAWN)
    axes = {"xlabel": with_unit(fit.table, name), "ylabel": with_unit(fit.table, output or fit.response_name)}
    finish(ax, len(points.x), title=label(title) + left_out, **axes)


def _value(fit: Fit, name: str, row: int) -> Any:
    value = fit.columns[name][row]
    return fit.levels[name][int(value)] if name in fit.levels else float(value)


def _group_name(fit: Fit, row: int) -> str:
    values = {name: _value(fit, name, row) for name in dict.fromkeys([*fit.per.values(), *fit.levels])}
    return ", ".join(f"{name} = {value if isinstance(value, str) else f'{value:g}'}" for name, value in values.items())


def _curve(fit: Fit, name: str, rows: Ints, output: str | None, is_log: bool) -> tuple[Floats, Band]:
    x = fit.columns[name][rows]
    grid = curve_grid(fit, name, rows, _GRID, is_log)
    held = {other: _value(fit, other, rows[0]) for other in fit.predictors if other != name}
    # A user's function may work only at the rows that it was written for, and may fail elsewhere in any way.
    with contextlib.suppress(Exception):
        band: Any = fit.predict({name: grid, **held}, "confidence")
        band = band if output is None else band[output]
        if np.isfinite(band.fitted).any():
            return grid, band
    order = np.argsort(x)
    return x[order], Band(*[fit.fitted[rows][order]] * 3)
