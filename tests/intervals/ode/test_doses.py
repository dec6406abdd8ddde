"""Enclosures under doses, infusions and inputs, against closed forms at 200 bits on random schedules."""

import pickle
from dataclasses import replace
from itertools import pairwise

import mpmath
import numpy as np
import pytest

import intervals as iv
from intervals.arithmetic import Regularity
from intervals.ode import RANK, TIME, Reading, observer_of, parse_system
from intervals.results import EnclosureMethod

NAMES = ("k", "F", "lag", "D")
TINY = mpmath.mpf(2) ** -80


@pytest.fixture(autouse=True)
def precise():
    with mpmath.workprec(300):
        yield


class Schedule:
    """Doses as (state, amount, whether F scales it, time, whether it lags, duration), where a duration may be "D".

    The linear system is g' = -2 g, x' = 2 g - k x. The other is x' = -k x², and takes no infusion.
    """

    def __init__(self, seed, linear, moving):
        rng = np.random.default_rng(seed)
        # Quarters make doses meet readings, and tenths make them miss by a rounding error.
        grid = np.arange(0, 17) / 4 if seed % 2 else np.arange(0, 41) / 10
        self.linear, self.times = linear, np.append(rng.choice(grid, 6), 4.0)
        durations = [0, 0, 0.75, 0.3, "D" if moving else 1.5] if linear else [0]
        self.doses = [
            (
                "gx"[rng.integers(2)] if linear else "x",
                int(rng.integers(-1 if linear else 1, 4)) or 1,
                bool(rng.integers(2)),
                float(rng.choice([*grid[:-4], *self.times[:3]])),
                moving and (number == 0 or bool(rng.integers(2))),
                durations[rng.integers(len(durations))],
            )
            for number in range(4)
        ]

    def system(self):
        lines = ["g' = -2*g; x' = 2*g - k*x; g(0) = 0" if self.linear else "x' = -k*x^2", "x(0) = 0.5; y ~ x"]
        for state, amount, scaled, time, lags, duration in self.doses:
            lines.append(f"{state} += {amount}{'*F' * scaled} at {time}{' + lag' * lags} over {duration}")
        return replace(parse_system("\n".join(lines)), parameters=NAMES)

    def exact(self, point, t):
        k, scale, lag, length = point
        events = [
            (
                mpmath.mpf(repr(time)) + lag if lags else mpmath.mpf(time),
                state,
                amount * (scale if scaled else 1),
                length if duration == "D" else mpmath.mpf(repr(duration)),
            )
            for state, amount, scaled, time, lags, duration in self.doses
        ]
        if not self.linear:
            x, now = mpmath.mpf(0.5), 0
            for time, _, amount, _ in sorted(event for event in events if event[0] <= t):
                x, now = x / (1 + k * x * (time - now)) + amount, time
            return x / (1 + k * x * (t - now))

        def response(rate, since, duration):
            if not duration:
                return mpmath.exp(-rate * since)
            return (mpmath.exp(-rate * max(since - duration, 0)) - mpmath.exp(-rate * since)) / (rate * duration)

        total = mpmath.exp(-k * t) / 2
        for time, state, amount, duration in (event for event in events if event[0] <= t):
            own = response(k, t - time, duration)
            total += amount * (own if state == "x" else 2 * (own - response(2, t - time, duration)) / (2 - k))
        return total


def boxes(rng):
    """Points, narrow boxes and wide ones, some with a lag that begins or ends just where a dose meets a reading."""
    lo = rng.uniform([0.2, 0.5, 0, 0.2], [1.2, 1.5, 1, 1], (9, 4))
    hi = lo + np.repeat([0, 1e-3, 0.2], 3)[:, None]
    lo[0, 2] = hi[0, 2] = 0.25
    lo[3, 2], hi[3, 2], lo[4, 2], hi[4, 2], lo[6, 2], hi[6, 2] = 0.5, 0.501, 0.499, 0.5, 0.0, 0.3
    return lo, hi


def check(schedule, method, seed):
    """Values lie in their enclosures, and where a row is called Lipschitz, its changes lie within its slopes."""
    rng, system = np.random.default_rng(seed), schedule.system()
    observer = observer_of(system, [Reading(system.outputs[0].value, {TIME: schedule.times})], EnclosureMethod(method))
    lo, hi = boxes(rng)
    found = observer.enclose(lo, hi, 1)
    assert (found.regularity[:6] >= Regularity.DEFINED).all()
    for box, row in np.ndindex(found.regularity.shape):
        (low, *least), (high, *most) = found.lo[box, :, row].tolist(), found.hi[box, :, row].tolist()
        points = [[*map(mpmath.mpf, p)] for p in (lo[box], np.minimum(rng.uniform(lo[box], hi[box]), hi[box]), hi[box])]
        values = [schedule.exact(point, t := mpmath.mpf(schedule.times[row])) for point in points]
        assert all(low <= value <= high for value in values)
        if box in (1, 2):
            assert high - low < 1e-8
        if found.regularity[box, row] >= Regularity.LIPSCHITZ:
            for (a, b), (first, last) in zip(pairwise(points), pairwise(values), strict=True):
                steps = [q - p for p, q in zip(a, b, strict=True)]
                assert mpmath.fdot(least, steps) <= last - first <= mpmath.fdot(most, steps) or not any(steps)
        if found.regularity[box, row] == Regularity.SMOOTH:
            for j in range(len(NAMES)):
                moved = [value + TINY * (i == j) for i, value in enumerate(points[1])]
                assert least[j] - 1e-20 <= (schedule.exact(moved, t) - values[1]) / TINY <= most[j] + 1e-20
                assert box not in (1, 2) or most[j] - least[j] < 1e-6
    assert (found.regularity[1:3] == Regularity.SMOOTH).all()


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize(
    ("linear", "method"), [(True, "auto"), (True, "taylor"), (True, "muller"), (False, "auto"), (False, "muller")]
)
def test_random_schedules(linear, method, moving):
    for seed in range(4 if linear and method == "auto" else 2):
        check(Schedule(seed, linear, moving), method, seed)


def test_second_derivatives_in_a_lag():
    system = parse_system("x' = -k*x; x(0) = 0; x += F at lag, 2 + lag; y ~ x")
    observer = observer_of(system, [Reading(system.outputs[0].value, {TIME: np.array([1.0, 3.0])})])
    point = np.array([[0.5, 2.0, 0.25]])
    found = pickle.loads(pickle.dumps(observer)).enclose(point, point, 2)

    def exact(k, size, lag):
        return size * (mpmath.exp(-k * (3 - lag)) + mpmath.exp(-k * (1 - lag)))

    for place, pair in enumerate(zip(*np.triu_indices(3), strict=True), 4):
        slope = mpmath.diff(exact, point[0].tolist(), np.bincount(pair, minlength=3).tolist())
        assert found.lo[0, place, 1] <= slope <= found.hi[0, place, 1] <= found.lo[0, place, 1] + 1e-9


def test_a_row_is_graded_by_what_happens_where_a_dose_meets_it():
    system = parse_system("g' = -g; x' = g - k*x; g(0) = 0; x(0) = 0; g += 1 at lag; a ~ g; b ~ x")
    observer = observer_of(system, [Reading(o.value, {TIME: np.array([1.0, 2.0])}) for o in system.outputs])
    lo, hi = np.array([[[0.5, lag] for lag in own] for own in ([0.9, 0.9, 1, 0.9, -0.1], [0.95, 1.1, 1.1, 1, 0.1])])
    assert observer.enclose(lo, hi, 1).regularity.tolist() == [[3] * 4, *[[1, 2, 2, 2]] * 3, [0] * 4]


def test_a_lagged_dose_at_a_time_that_is_no_double():
    # The nearest double to 1000000.1 is 2.3e-11 away, which moves the reading by far more than its rounding.
    system = parse_system("g' = 0; x' = g; g(1e6) = 0; x(1e6) = 0; g += 1 at 1000000.1 + lag; y ~ x")
    observer, point = (
        observer_of(system, [Reading(system.outputs[0].value, {TIME: np.array([1e6 + 1])})]),
        np.array([[0.5]]),
    )
    found = observer.enclose(point, point, 0)
    assert found.lo[0, 0, 0] <= mpmath.mpf("0.4") <= found.hi[0, 0, 0] < found.lo[0, 0, 0] + 1e-13


def test_two_jumps_that_are_seen_together_only_where_they_meet():
    system = parse_system("x' = 0; x(0) = 0; x += 1 at a; x += 1 at 2 - a; y ~ x")
    observer = observer_of(system, [Reading(system.outputs[0].value, {TIME: np.array([1.0])})])
    assert observer.enclose(np.array([[0.9]]), np.array([[1.1]]), 0).hi[0, 0, 0] >= 2


def test_rows_at_one_time_see_the_doses_that_came_before_them():
    system = parse_system("x' = -x; x(0) = 0; x += 1 at 1; x += 2 at 1; y ~ x")
    system = replace(
        system, doses=tuple(replace(dose, row=row) for dose, row in zip(system.doses, (1, 3), strict=True))
    )
    columns = {TIME: np.array([1.0, 1, 1, 2]), RANK: np.array([0.0, 1, 4, 0])}
    found = observer_of(system, [Reading(system.outputs[0].value, columns)]).enclose(*np.empty((2, 1, 0)), 0)
    assert found.lo[0, 0] == pytest.approx([0, 1, 3, 3 / np.e]) == found.hi[0, 0]


@pytest.mark.parametrize("method", ["auto", "taylor", "muller"])
@pytest.mark.parametrize("held", [False, True])
@pytest.mark.parametrize("dose", ["", "x += 1 at lag"])
def test_measured_inputs(method, held, dose):
    u = "hold(u)" if held else "u(t)"
    system = parse_system(f"x' = {u} - k*x; x(0) = 0; y ~ x + {u}; {dose}")
    knots, values = np.array([-0.5, 0.3, 1.0, 2.2, 3.0]), np.array([1.0, 3, 0, -1, 2])
    system = replace(system, parameters=("k", "lag"), inputs=(replace(system.inputs[0], times=knots, values=values),))
    times, point = np.array([0.0, 0.3, 0.7, 2.2, 3.0]), np.array([[0.75, 0.5]])
    found = observer_of(system, [Reading(system.outputs[0].value, {TIME: times})], EnclosureMethod(method))
    found = found.enclose(point, point, 0)

    def line(piece):
        (a, b), (first, last) = (map(mpmath.mpf, own[piece : piece + 2]) for own in (knots, values))
        slope = 0 if held else (last - first) / (b - a)
        return first - slope * a, slope

    for t, low, high in zip(map(mpmath.mpf, times), found.lo[0, 0], found.hi[0, 0], strict=True):
        k, exact = mpmath.mpf(0.75), mpmath.exp(-0.75 * (t - 0.5)) * bool(dose and t >= 0.5)
        for piece in np.flatnonzero(knots[:-1] <= t):
            offset, slope = line(piece)
            for s, sign in ((min(t, mpmath.mpf(knots[piece + 1])), 1), (mpmath.mpf(max(knots[piece], 0)), -1)):
                exact += sign * mpmath.exp(k * (s - t)) * ((offset + slope * s) / k - slope / k**2)
        exact += values[-1] if t == knots[-1] else offset + slope * t
        assert low <= exact <= high <= low + 1e-9


@pytest.mark.parametrize("method", ["auto", "taylor", "muller"])
def test_a_dose_may_take_a_state_below_zero_and_change_a_conserved_sum(method):
    rates = "a' = -k*a*(1 + b^2); b' = k*a*(1 + b^2); a += -3 at 1"
    found = iv.integrate(rates, [1, 0], [1, 2], {"k": (1e-4, 2e-4)}, method)
    assert (found["a"].hi < -1.99).all() and (found["a"].lo > -2.01).all()
    assert -2 in (found["a"] + found["b"])[1]


@pytest.mark.parametrize(
    ("times", "expected"),
    [
        ("0:1:0.1", 4),
        ("0.3", 1),
        ("0, 0.2:0.4:0.1", 3),
        ("(0:1:0.1) + lag", 3),
        ("lag + 0:1:0.1", 3),
        ("lag:1 + lag:0.1", 3),
        ("0:2*0.5:0.25", 2),
    ],
)
def test_a_reading_sees_the_dose_at_its_time_however_that_is_written(times, expected):
    found = iv.integrate(f"x' = 0*lag; x += 1 at {times}", [0], [0.3], {"lag": 0.05})["x"]
    assert expected in found[0] and found.width[0] < 1e-9


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x += 1 at -1", "dose at t = -1 is before the start"),
        ("z += 1 at 1", "'z' has no equation"),
        ("x += 1 at 1 over -2", "negative duration, -2"),
        ("x += x at 1", "cannot depend on the state 'x'"),
        ("x += 1 at 0:24", "no range of times"),
        ("x += 1 at 0:k:1", "number of doses in a range must be known"),
        ("x += 1 at 5:1:1", "cannot end before"),
        ("x += 1 at 0:1e9:1", "more than 10,000 doses"),
        ("x += 1 at", "expected a number"),
        ("x + 1 += 1 at 0", "only a state"),
        ("x += AMT", "there are no data"),
        ("x += 1 at k - 1.5", "bounds allow k = 1.*before the start"),
        ("x += 1 at 0 over 1.5 - k", "bounds allow k = 2.*negative duration"),
        ("x += 1 at 0 over k - 1", "bounds allow k = 1.*duration is then 0"),
        ("z' = u(t); z(0) = 0", r"`u\(t\)` needs measured values"),
        ("z' = hold(2); z(0) = 0", "hold takes the name of a column"),
    ],
)
def test_bad_doses(line, message):
    with pytest.raises(iv.InputError, match=message):
        iv.integrate(f"x' = -k*x; x(0) = 0; {line}", None, [3], {"k": (1, 2)})
