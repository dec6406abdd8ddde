"""Plots of boxes, of a closing gap and of tubes, from plain arrays. Only the numbers are proved, not the pictures."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Floats
from intervals.present.figures import DARK, MEDIUM, PALE, STRONG, Panel, label, legend
from intervals.results import Box

_PAIRS_SHOWN = 3
_TUBES_SHOWN = 12
_OUTLINED_BOXES = 3000
_PIXELS = 500
_FARTHEST = 1e300


@dataclass(frozen=True, eq=False)
class Layer:
    """Boxes of one kind, with ends of shape (boxes, variables)."""

    name: str
    lo: Floats
    hi: Floats
    colour: str = PALE


def _box_panels(
    names: Sequence[str], layers: Sequence[Layer], clusters: Sequence[Box], frame: Box | None, subject: str
) -> list[Panel]:
    """Draw layers of boxes and ring their clusters, two variables at a time, within `frame` or around the clusters."""
    hulls = _ends_of(clusters, names)
    views = [_view(hulls[:, place], frame[name] if frame else None) for place, name in enumerate(names)]
    pairs: list[tuple[int, ...]] = list(
        itertools.islice(itertools.combinations(range(len(names)), 2), _PAIRS_SHOWN)
    ) or [(0,)]
    return [
        Panel(
            "boxes",
            f"{subject}, seen in {' and '.join(names[place] for place in pair)}.",
            partial(_draw_boxes, pair, names, layers, hulls, views, subject),
        )
        for pair in pairs
        if names
    ]


def cover_panels(frame: Box, cover: tuple[Floats, Floats], clusters: Sequence[Box], sought: str) -> list[Panel]:
    """Draw the boxes that a search could not rule out, unless they are still without end."""
    if not np.isfinite(cover).all():
        return []
    return _box_panels(list(frame), [Layer("remaining boxes", *cover)], clusters, frame, f"Where the {sought} are")


def cluster_panels(clusters: Sequence[Box], frame: Box, subject: str) -> list[Panel]:
    """Draw the hulls of clusters, where the boxes within them are not known."""
    hulls = _ends_of(clusters, list(frame))
    return _box_panels(list(frame), [Layer("clusters", hulls[..., 0], hulls[..., 1])], clusters, frame, subject)


def gap_panel(history: Any) -> Panel:
    """Draw how the bounds on a minimum closed."""
    caption = "The gap between the proved lower and upper bounds of the minimum."
    return Panel("gap", caption, partial(_draw_gap, history))


def paving_panels(
    names: Sequence[str], inner: tuple[Floats, Floats], boundary: tuple[Floats, Floats], clusters: Sequence[Box]
) -> list[Panel]:
    """Draw the boxes that are proved to be inside a set, over those that are undecided."""
    layers = [Layer("undecided", *boundary), Layer("proved inside", *inner, DARK)]
    return _box_panels(names, layers, clusters, None, "The set")


def tube_panels(times: Floats, tubes: Mapping[str, tuple[Floats, Floats]]) -> list[Panel]:
    """Draw each quantity's enclosures, given as lower and upper ends at each time."""
    return [
        Panel(
            "tubes",
            f"Enclosures of {name}. They are proved at the marked times only.",
            partial(_draw_tube, name, times, *ends),
        )
        for name, ends in itertools.islice(tubes.items(), _TUBES_SHOWN)
    ]


def _ends_of(boxes: Sequence[Box], names: Sequence[str]) -> Floats:
    """Return an array of shape (boxes, variables, 2)."""
    return np.array([[box[name] for name in names] for box in boxes], dtype=float).reshape(len(boxes), len(names), 2)


def _view(ends: Floats, frame: tuple[float, float] | None) -> tuple[float, float]:
    """Return the frame if it is finite, and otherwise the clusters with a margin."""
    if frame is not None and np.all(np.abs(frame) < _FARTHEST):
        (low, high), share = frame, 0.03
    else:
        finite = ends[np.abs(ends) < _FARTHEST]
        low, high, share = (finite.min(), finite.max(), 0.15) if finite.size else (-1.0, 1.0, 0.0)
    margin = max(share * (high - low), 1e-9 * max(abs(low), abs(high))) or 1.0
    return low - margin, high + margin


def _draw_boxes(
    pair: tuple[int, ...], names: Sequence[str], layers: Sequence[Layer], hulls: Floats, views: Any, title: str, ax: Any
) -> None:
    view = np.array([views[pair[0]], views[pair[1]] if len(pair) == 2 else (-1.0, 2.0)])

    def projected(ends: Floats, strip: float) -> Floats:
        second = ends[:, pair[1]] if len(pair) == 2 else np.full(len(ends), strip)
        return np.clip(np.column_stack([ends[:, pair[0]], second]), view[:, 0], view[:, 1])

    for layer in layers:
        if len(layer.lo):
            fill = _outline if len(layer.lo) <= _OUTLINED_BOXES else _paint
            fill(ax, projected(layer.lo, 0.0), projected(layer.hi, 1.0), layer.colour, view)
            ax.fill([], [], color=layer.colour, label=f"{layer.name} ({len(layer.lo):,})")
    lo, hi = projected(hulls[..., 0], 0.0), projected(hulls[..., 1], 1.0)
    # A cluster may be far smaller than a pixel.
    tiny = (hi - lo)[:, : len(pair)] < 0.02 * (view[:, 1] - view[:, 0])[: len(pair)]
    centres = (lo / 2 + hi / 2)[tiny.all(axis=1)]
    if len(centres):
        ax.plot(*centres.T, "o", ms=10, mfc="none", mec=STRONG, mew=1.8, label="small cluster")
    if not len(hulls):
        ax.text(0.5, 0.5, "empty", transform=ax.transAxes, ha="center", color=MEDIUM)
    ax.set(xlim=view[0], ylim=view[1], xlabel=label(names[pair[0]]), title=title)
    if len(pair) == 2:
        ax.set_ylabel(label(names[pair[1]]))
    else:
        ax.set_yticks([])
    # An offset would leave the reader to add up a minimiser's digits. Written out, fewer numbers fit.
    is_narrow = view[0, 1] - view[0, 0] < 1e-3 * np.abs(view[0]).max()
    ax.ticklabel_format(useOffset=False)
    ax.locator_params(axis="x", nbins=3 if is_narrow else 5)
    legend(ax, below=True)


def _outline(ax: Any, lo: Floats, hi: Floats, colour: str, view: Floats) -> None:
    from matplotlib.collections import PolyCollection

    corners = np.stack([lo, np.column_stack([hi[:, 0], lo[:, 1]]), hi, np.column_stack([lo[:, 0], hi[:, 1]])], axis=1)
    ax.add_collection(
        PolyCollection(list(corners), facecolors=colour, edgecolors=MEDIUM, linewidths=0.3), autolim=False
    )


def _paint(ax: Any, lo: Floats, hi: Floats, colour: str, view: Floats) -> None:
    """Colour every pixel that a box touches, in time that does not grow with the boxes' areas."""
    from matplotlib.colors import to_rgb

    first, last = (
        np.minimum((ends - view[:, 0]) / (view[:, 1] - view[:, 0]) * _PIXELS, _PIXELS - 1).astype(int)
        for ends in (lo, hi)
    )
    changes = np.zeros((_PIXELS + 1, _PIXELS + 1))
    for (across, sign), (up, other) in itertools.product([(first, 1), (last + 1, -1)], repeat=2):
        np.add.at(changes, (up[:, 1], across[:, 0]), sign * other)
    image = np.empty((_PIXELS, _PIXELS, 4))
    image[..., :3] = to_rgb(colour)
    image[..., 3] = changes.cumsum(axis=0).cumsum(axis=1)[:-1, :-1] > 0
    ax.imshow(image, origin="lower", extent=view.ravel(), aspect="auto", zorder=1)


def _draw_gap(history: Any, ax: Any) -> None:
    """`history` has a row for each round: boxes examined, boxes remaining, lower bound, upper bound."""
    examined, _, lower, upper = np.array([step[:4] for step in history], dtype=float).reshape(-1, 4).T
    gap = upper - lower
    shown = (gap > 0) & (gap < _FARTHEST)
    ax.set(title="The closing gap", xlabel="boxes examined", ylabel="upper bound − lower bound")
    if shown.any():
        ax.plot(examined[shown], np.log10(gap[shown]), "o-", color=DARK, ms=3, drawstyle="steps-post")
        ax.yaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
        ax.yaxis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
    else:
        ax.text(0.5, 0.5, "the gap was never finite and above 0", transform=ax.transAxes, ha="center", color=MEDIUM)


def _draw_tube(name: str, times: Floats, lo: Floats, hi: Floats, ax: Any) -> None:
    order = np.argsort(times)
    times, lo, hi = (np.asarray(values, dtype=float)[order] for values in (times, lo, hi))
    known = (np.abs(lo) < _FARTHEST) & (np.abs(hi) < _FARTHEST)
    ax.fill_between(times[known], lo[known], hi[known], color=PALE, linewidth=0)
    for ends in (lo, hi):
        ax.plot(times[known], ends[known], "_-" if known.sum() <= 100 else "-", color=DARK, linewidth=0.6, markersize=8)
    if 0 < known.sum() <= 100:
        ax.vlines(times[known], lo[known], hi[known], color=DARK, linewidth=1.2, label="enclosure")
    if not known.all():
        start = times[known].max() if known.any() else times[0]
        ax.axvspan(start, times[-1], facecolor="none", edgecolor=MEDIUM, hatch="//", label="no finite enclosure")
    ax.set(xlabel="t", ylabel=label(name), title=label(name))
    legend(ax)
