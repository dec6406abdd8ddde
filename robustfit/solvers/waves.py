"""Frequencies: those that the residuals ask for, and the lowest of those that evenly spaced rows cannot tell apart.

The valley of a sine of N cycles takes up 1/N of the frequencies, so random starts miss it. A periodogram tries all.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from intervals._support import Floats
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.projection import project
from robustfit.solvers.roles import Wave, searched, waves
from robustfit.solvers.sampling import draw_points
from robustfit.solvers.signals import lattice_steps, spectral_lines, spread
from robustfit.solvers.solution import Settings

#: Uneven rows have no highest frequency. Unless bounds say otherwise, at least this many cycles are tried.
_USUAL_CYCLES = 2000
_MOST_CYCLES = 2**17
#: The ordinary search finds a wave of fewer cycles than this.
_SLOW = 4
#: On fewer rows, the true line need not be the highest, nor stand out.
_FEW_ROWS = 100
_CHANCE = 0.01
_VARIANTS = 16
_ROWS_FOR_ALIAS = 300
_SIZES = 10.0 ** np.arange(-60, 61)


class WaveStarts(NamedTuple):
    """Points that put one wave at one line."""

    points: Floats
    chances: float
    """Among how many frequencies beyond the rows' mean rate the line was chosen, or 1 if the user asked for it."""


def tunings(problem: Problem, params: Floats, residuals: Floats, rng: np.random.Generator) -> Iterator[WaveStarts]:
    """Yield changes of a point that would explain the strongest lines in its residuals."""
    n, found = problem.n, waves(problem.model, params)
    spectra: dict[tuple[float, ...], tuple[Floats, Floats]] = {}
    for wave in found:
        lowest, highest = _allowed(problem, wave)
        band = _band(wave.along, lowest, highest)
        if not band[0] < band[1]:
            continue
        # Waves often share a coordinate.
        key = (*band, *np.round(wave.along[:: 1 + n // 16], 9).tolist())
        if key not in spectra:
            spectra[key] = spectral_lines(wave.along, residuals, band, 24 if n < _FEW_ROWS else 5)
        lines, shares = spectra[key]
        significant = (1 - shares) ** ((n - 3) / 2) * (band[1] - band[0] + 1) < _CHANCE
        if not wave.certain:
            lines = lines[significant & (lines > _SLOW)][:2]
        elif n >= _FEW_ROWS:
            lines = lines[significant]
        if len(lines):
            frequencies = [other.place for other in found if other.certain]
            cycles = lines[:, None] + rng.uniform(-0.2, 0.2, (len(lines), _VARIANTS))
            points = _variants(problem, params, wave, np.abs(cycles).ravel(), frequencies, rng)
            for line, own in zip(lines, np.split(points, len(lines)), strict=True):
                yield WaveStarts(own, band[1] - band[0] if line > n / 2 and band[1] < highest else 1.0)


def lowest_alias(problem: Problem, params: Floats) -> Floats:
    """Return the point with the slowest waves that gives the same predictions. A frequency with a start stays."""
    for wave in () if by_groups(problem.model) else waves(problem.model, params):
        if problem.parameters.started[wave.place] or (steps := lattice_steps(wave.along)) is None:
            continue
        cycles, lowest = float(wave.cycles(params[[wave.place]])[0]), _allowed(problem, wave)[0]
        alias = lowest + min((cycles - lowest) % steps, (-cycles - lowest) % steps)
        if alias < cycles - 1e-3 and (wave.certain or _oscillates(problem, params, wave, alias, steps)):
            params = _retuned(problem, params, wave, alias)
    return params


def _allowed(problem: Problem, wave: Wave) -> tuple[float, float]:
    """Return the fewest and the most cycles within the bounds."""
    sizes = np.abs([lower := problem.parameters.lower[wave.place], upper := problem.parameters.upper[wave.place]])
    ends = wave.cycles(np.clip([0.0 if lower < 0 < upper else sizes.min(), sizes.max()], _SIZES[0], _SIZES[-1]))
    return (float(ends.min()), float(ends.max())) if not np.isnan(ends).any() else (0.0, np.inf)


def _band(along: Floats, lowest: float, highest: float) -> tuple[float, float]:
    gaps = np.diff(np.unique(along))
    usual = max(_USUAL_CYCLES, 1 / float(np.median(gaps)))
    width = highest - lowest if highest - lowest <= _MOST_CYCLES else min(usual, _MOST_CYCLES)
    if (steps := lattice_steps(along)) is not None:
        width = min(width, steps / 2 if lowest < 1 else steps)
    return lowest, highest if width == highest - lowest else lowest + width


def _values_for(problem: Problem, wave: Wave, cycles: Floats) -> Floats:
    """Invert the wave's law, which need only be monotone, by ever finer tables. NaN where there is no such value."""
    sign = 1.0 if problem.parameters.upper[wave.place] > 0 else -1.0
    sizes, members = np.tile(_SIZES, (len(cycles), 1)), np.arange(len(cycles))
    for _ in range(3):
        excess = np.log(wave.cycles(sign * sizes.ravel()).reshape(sizes.shape) / cycles[:, None])
        # A law such as sqrt(w^2 - g^2) is undefined where it would be below 0.
        above = excess > 0
        first = np.argmax(above[:, 1:] != above[:, :-1], axis=1)
        (low, high), (before, after) = ((v[members, first], v[members, first + 1]) for v in (sizes, excess))
        sizes = np.geomspace(low, high, 17, axis=1)
    return np.where((before > 0) != (after > 0), sign * low * (high / low) ** (before / (before - after)), np.nan)


def _variants(
    problem: Problem, params: Floats, wave: Wave, cycles: Floats, kept: list[int], rng: np.random.Generator
) -> Floats:
    """Return points with these cycles, most with a new phase, and some with other parameters, such as a damping."""
    others = [j for j in searched(problem.model) if j not in kept]
    chances = np.zeros(problem.p)
    chances[others] = min(0.5, 1 / max(len(others), 1))
    chances[list(wave.phases)] = 0.9
    redrawn = rng.random((len(cycles), problem.p)) < chances
    points = np.where(redrawn, draw_points(problem, rng, len(cycles)), params)
    points[:, wave.place] = np.nan_to_num(_values_for(problem, wave, cycles), nan=params[wave.place])
    return problem.parameters.clip(points)


def _oscillates(problem: Problem, params: Floats, wave: Wave, cycles: float, steps: int) -> bool:
    """Whether the predictions go up and down, at about this rate."""
    order = np.argsort(wave.along, kind="stable")
    predictions = problem.model.predict(params[None])[0]
    rises = np.diff(predictions[order])
    if np.count_nonzero(np.diff(np.sign(rises[rises != 0]))) < 2:
        return False
    lines = spectral_lines(wave.along[order[1:]], rises, (0, min(steps / 2, _MOST_CYCLES)), 3)[0]
    return bool((np.abs(lines - min(cycles % steps, -cycles % steps)) < 1).any())


def _retuned(problem: Problem, params: Floats, wave: Wave, cycles: float) -> Floats:
    """Fit the point's own predictions with the wave at these cycles, and return that fit if it is as good as equal."""
    rng, own = np.random.default_rng(0), problem.model.predict(params[None])[0]
    echo = problem.with_response(own).uncorrelated()
    held = [j for j in range(problem.p) if j not in wave.phases]
    points = _variants(problem, params, wave, np.full(_VARIANTS, cycles), held, rng)
    rows = np.tile(rng.permutation(problem.n)[:_ROWS_FOR_ALIAS], (len(points), 1))
    found = project(Batch.of(echo, subset=rows), points, Settings(max_iterations=20))
    best = found.params[np.argmin(found.rss)]
    change = problem.noise.weigh(problem.model.predict(best[None])[0] - own)
    # Rounded times make aliases differ a little, but by less than the data could tell.
    margin = 2 * spread(problem.residuals(params[None])[0]) + 1e-8 * np.abs(problem.noise.weigh(own)).max()
    slower = abs(wave.cycles(best[[wave.place]])[0] - cycles) < 0.5
    return best if slower and np.linalg.norm(change / margin) <= 1 else params
