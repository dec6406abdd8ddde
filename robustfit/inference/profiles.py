"""Profile likelihood: hold one parameter at each of a run of values, and refit the others.

Each side of each parameter is a walk that asks for one refit at a time. The walks advance together, so that their
refits form one batch.
"""

import contextlib
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from intervals._support import Floats, OutOfTimeError, out_of_time, require_time
from robustfit.costs import LossSum
from robustfit.inference.profile_results import Profile
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.projection import project
from robustfit.solvers.solution import Settings

_POINTS_PER_SIDE = 8
_MOST_STEPS = 120
# A side is open when the fit is still acceptable this many times the parameter's own size away.
_FAR = 1e6
# On the way to 0, a fit would in the end fail only because its other parameters overflow.
_VANISHED = 1e-30
_CELLS_AT_ONCE = 8_000_000
_REFIT = Settings(max_iterations=60, tolerance=1e-7)
_STEP, _MOST_REWEIGHTINGS = Settings(max_iterations=1), 60


class Point(NamedTuple):
    params: Floats
    excess: float


@dataclass(frozen=True)
class Valley:
    """A minimum, and how far above it a fit is still acceptable: by `threshold` times the `variance`."""

    problem: Problem
    params: Floats
    least: float
    variance: float
    """By how much the cost rises over one standard error."""
    threshold: float
    errors: Floats
    """The standard errors, which set the first steps; NaN where there is none."""
    cost: LossSum | None = None
    """None for least squares."""
    points_per_side: int = _POINTS_PER_SIDE
    precision: float = 1e-10
    """The share of the distance to an end within which that is to be found."""


class _Side(NamedTuple):
    end: float
    is_open: bool
    points: list[Point]
    unfinished: bool = False


# A walk yields starts, all with its parameter at one value, and is sent the best refit.
_Walk = Generator[Floats, Point, _Side]


def profile_all(valley: Valley, places: Sequence[int] | None = None) -> tuple[list[Profile], Point]:
    """Return the profiles of all or some parameters, and the lowest point that was met."""
    places = range(valley.problem.p) if places is None else places
    sides = _sides(valley, places)
    lowest = min((point for side in sides.values() for point in side.points), key=lambda point: point.excess)
    return [_joined(valley, j, sides[j, -1], sides[j, 1]) for j in places], lowest


def farthest_points(valley: Valley, places: Sequence[int]) -> list[Floats]:
    """Return for each side of some parameters the last acceptable point."""
    limit = valley.threshold * (1 + 3 * valley.precision)
    return [
        max((point for point in side.points if point.excess <= limit), key=lambda point: sign * point.params[j]).params
        for (j, sign), side in _sides(valley, places).items()
    ]


def excess_at(valley: Valley, j: int, values: Sequence[float]) -> Floats:
    """Return a profile's height at a few values, each reached in one stride: infinite beyond a bound."""
    starts = np.tile(valley.params, (len(values), 1))
    starts[:, j] = np.clip(values, _bound(valley, j, -1), _bound(valley, j, 1))
    with np.errstate(all="ignore"), contextlib.suppress(OutOfTimeError):
        found = [point.excess for point in _refit(valley, [(j, start[None]) for start in starts])]
        return np.where(starts[:, j] == values, found, np.inf)
    return np.full(len(values), valley.threshold)


def _sides(valley: Valley, places: Sequence[int]) -> dict[tuple[int, int], _Side]:
    """The deadline leaves sides unfinished."""
    walks = {(j, sign): _walk(valley, j, sign) for j in places for sign in (-1, 1)}
    sides: dict[tuple[int, int], _Side] = {}
    answers: dict[tuple[int, int], Point | None] = dict.fromkeys(walks)
    met = {key: [Point(valley.params, 0.0)] for key in walks}
    with np.errstate(all="ignore"):
        # Refits that the deadline cut short would pass for bad fits, and end an interval too soon.
        while answers and not out_of_time():
            requests = {}
            for key, answer in answers.items():
                if answer is not None:
                    met[key].append(answer)
                try:
                    requests[key] = next(walks[key]) if answer is None else walks[key].send(answer)
                except StopIteration as finished:
                    sides[key] = finished.value
            with contextlib.suppress(OutOfTimeError):
                refits = _refit(valley, [(j, starts) for (j, _), starts in requests.items()])
                answers = dict(zip(requests, refits, strict=True))
    for j, sign in walks:
        sides.setdefault((j, sign), _Side(_bound(valley, j, sign), False, met[j, sign], unfinished=True))
    return sides


def parabolas(valley: Valley) -> list[Profile]:
    """Return the profiles of a linear model without bounds, which are exact parabolas."""
    reach = np.sqrt(valley.threshold)
    steps = reach * np.arange(-_POINTS_PER_SIDE - 1, _POINTS_PER_SIDE + 2) / _POINTS_PER_SIDE
    profiles = []
    for centre, error in zip(valley.params.tolist(), valley.errors.tolist(), strict=True):
        if np.isnan(error):
            profiles.append(
                Profile(centre, (-np.inf, np.inf), (True, True), centre + (abs(centre) or 1) * steps, 0 * steps)
            )
        else:
            interval = (centre - reach * error, centre + reach * error)
            profiles.append(Profile(centre, interval, (False, False), centre + error * steps, steps**2))
    return profiles


def _refit(valley: Valley, requests: list[tuple[int, Floats]]) -> list[Point]:
    if not requests:
        return []
    problem = valley.problem
    starts = np.vstack([starts for _, starts in requests])
    held = np.eye(problem.p, dtype=bool)[[j for j, starts in requests for _ in starts]]
    lower, upper = np.where(held, starts, problem.parameters.lower), np.where(held, starts, problem.parameters.upper)
    params, rss, weights = np.empty_like(starts), np.empty(len(starts)), None
    settings = replace(_REFIT, least_gain=valley.precision / 100 * valley.variance / max(valley.least, valley.variance))
    if valley.cost is not None:
        # Each refit begins with the weights of the minimum, so that it follows the same rows.
        weights = valley.cost.weights(problem.residuals(valley.params[None])[0], valley.cost.held_scale)
    for part in np.array_split(np.arange(len(starts)), min(len(starts), 1 + starts.size * problem.n // _CELLS_AT_ONCE)):
        require_time()
        bounds = lower[part], upper[part]
        # Solving for the linear parameters first keeps a start on the floor of a curved valley.
        settled = project(Batch.of(problem, weights, bounds=bounds), starts[part], Settings(max_iterations=0)).params
        solution = least_squares(problem, settled, settings, weights=weights, bounds=bounds)
        params[part], rss[part] = solution.params, solution.rss
        if valley.cost is not None:
            params[part], rss[part] = _reweighted(valley, valley.cost, solution.params, *bounds)
    excess = (rss - valley.least) / valley.variance
    members = np.split(np.arange(len(starts)), np.cumsum([len(starts) for _, starts in requests])[:-1])
    return [Point(params[best], float(excess[best])) for best in (own[np.argmin(rss[own])] for own in members)]


def _reweighted(valley: Valley, cost: LossSum, points: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Lower a sum of losses from each point, and return the points with their costs."""
    problem, going, values = valley.problem, np.arange(len(points)), np.full(len(points), np.inf)
    for turn in range(_MOST_REWEIGHTINGS):
        residuals = np.nan_to_num(problem.residuals(points[going]), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        lowered = np.where(np.isfinite(residuals).any(axis=1), cost.objective(residuals), np.inf)
        gaining = values[going] - lowered > valley.precision / 2 * valley.variance
        values[going] = lowered
        if not len(going := going[gaining]) or turn == _MOST_REWEIGHTINGS - 1:
            break
        weights, bounds = cost.weights(residuals[gaining], cost.held_scale), (lower[going], upper[going])
        points[going] = least_squares(problem, points[going], _STEP, weights=weights, bounds=bounds).params
    return points, values


def _starts(j: int, value: float, near: Point, other: Point) -> Floats:
    """Predict the other parameters from two points of the profile: along a line, and along a power law."""
    a, b = near.params, other.params
    line = a + (b - a) * (value - a[j]) / (b[j] - a[j])
    power = a * (b / a) ** (np.log(value / a[j]) / np.log(b[j] / a[j]))
    starts = np.array([a, *(guess for guess in (line, power) if np.isfinite(guess).all())])
    starts[:, j] = value
    return starts


def _bound(valley: Valley, j: int, sign: int) -> float:
    return float((valley.problem.parameters.lower if sign < 0 else valley.problem.parameters.upper)[j])


def _walk(valley: Valley, j: int, sign: int) -> _Walk:
    centre, reach = float(valley.params[j]), np.sqrt(valley.threshold)
    bound = _bound(valley, j, sign)
    error = valley.errors[j] if np.isfinite(valley.errors[j]) else abs(centre) or 1.0
    error = error or 1e-12 * (abs(centre) or 1.0)
    step = max(min(error * reach, abs(centre) or np.inf) / valley.points_per_side, 4 * np.spacing(abs(centre)))
    points = [Point(valley.params, 0.0)]
    for _ in range(_MOST_STEPS):
        last = points[-1]
        here = float(last.params[j])
        if here == bound or abs(here - centre) > _FAR * max(abs(centre), error):
            break
        value = sign * min(sign * here + step, sign * bound)
        # Zero is where a model changes its nature, and a stride across it could miss all the values that fit badly.
        value = 0.0 if value * here < 0 else value
        point = yield _starts(j, value, last, points[max(len(points) - 2, 0)])
        if point.excess > valley.threshold:
            return (yield from _crossing(valley, j, points, point))
        points.append(point)
        rise = np.sqrt(max(point.excess, 0)) - np.sqrt(max(last.excess, 0))
        step *= np.clip(reach / valley.points_per_side / max(rise, 1e-9), 0.5, 2.5)
    return _Side(bound, True, points)


def _crossing(valley: Valley, j: int, points: list[Point], outside: Point) -> _Walk:
    """Narrow down where the profile crosses the threshold, by regula falsi on its root, which is nearly straight."""

    def height(point: Point) -> float:
        return float(np.sqrt(max(point.excess, 0) / valley.threshold) - 1)

    inside, first_outside, last_side = points[-1], outside, 0
    low, high = height(inside), height(outside)
    for _ in range(4 - int(2 * np.log2(valley.precision))):
        nearer = min(inside, outside, key=lambda point: abs(height(point)))
        if abs(height(nearer)) < valley.precision:
            return _Side(float(nearer.params[j]), False, [*points, nearer, first_outside])
        share = low / (low - high) if high < 3 else 0.5
        value = inside.params[j] + share * (outside.params[j] - inside.params[j])
        if value in (inside.params[j], outside.params[j]) or abs(value) < _VANISHED * abs(valley.params[j]):
            break
        point = yield _starts(j, value, inside, outside if high < 3 else points[max(len(points) - 2, 0)])
        side = 1 if point.excess > valley.threshold else -1
        # The Illinois rule: halving the height of an end that stays put keeps the convergence fast.
        if side > 0:
            outside, high, low = point, height(point), low / (2 if last_side > 0 else 1)
        else:
            inside, low, high = point, height(point), high / (2 if last_side < 0 else 1)
            points.append(point)
        last_side = side
    # The profile jumps. At the edge of the model's domain, or at 0, it is not the data that set this limit.
    is_open = height(inside) < -1e-3 and (np.isinf(outside.excess) or outside.params[j] == 0)
    return _Side(float(outside.params[j]), bool(is_open), [*points, first_outside])


def _joined(valley: Valley, j: int, left: _Side, right: _Side) -> Profile:
    points = {float(point.params[j]): point.excess for point in left.points + right.points if np.isfinite(point.excess)}
    values, excess = np.array(sorted(points.items())).T
    ends, unfinished = (left.end, right.end), (left.unfinished, right.unfinished)
    return Profile(float(valley.params[j]), ends, (left.is_open, right.is_open), values, excess, unfinished)
