"""The legs of a schedule, against exact fractions."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

import intervals as iv
from intervals.expression import Program, names_in
from intervals.ode.events import Events
from intervals.ode.text import parse_system
from intervals.ode.timetable import Timetables, is_due, next_stop, pass_event

TINY = Fraction(1, 10**40)
FLIPS = [Fraction(n, 10) + shift for n in (-5, 0, 1, 5, 7, 10**10 + 1, 10**12) for shift in (0, TINY)]


@pytest.mark.parametrize("last", [0.0, 0.1, 0.5, 2e9])
def test_legs_and_switches_are_those_of_exact_arithmetic(last):
    slopes = [(-3, 2)[i % 2] for i in range(len(FLIPS))]
    steps = [f"step({slope}*t - ({slope * flip}))" for slope, flip in zip(slopes, FLIPS, strict=True)]
    system = parse_system("; ".join(f"x{i}' = {step}; x{i}(0) = 0" for i, step in enumerate(steps)))
    near = np.array([float(flip) for flip in FLIPS])
    times = np.concatenate([[last], near, np.nextafter(near, np.inf), np.nextafter(near, -np.inf)])
    times = times[(times >= 0) & (times <= last)]
    exact = sorted({Fraction(0), *map(Fraction, times), *(flip for flip in FLIPS if 0 < flip < last)})

    moments, schedule = Events(system).schedule(times)
    assert [exact[number] for number in schedule.moments] == times.tolist()
    for leg, (a, b) in enumerate(pairwise(exact)):
        assert Fraction(schedule.begin[leg, 0]) <= a <= Fraction(schedule.begin[leg, 1])
        assert Fraction(schedule.length[leg, 0]) <= b - a <= Fraction(schedule.length[leg, 1])
        expected = [slope * ((a + b) / 2 - flip) >= 0 for slope, flip in zip(slopes, FLIPS, strict=True)]
        assert schedule.switches[leg].tolist() == expected
    earlier, later = np.triu_indices(len(exact), 1)
    for i, j, (lo, hi) in zip(earlier, later, moments.between(earlier, later).tolist(), strict=True):
        assert 0 <= lo <= exact[j] - exact[i] <= hi <= lo * (1 + 2.0**-49) + 5e-324


def test_the_timetable_in_floats_agrees_with_the_exact_schedule():
    rates = "step(t - 2*a) + step(3*a - t) + step(t + a) + step(a*t) + step((a - 1)*t - 1) + step(2*t - 4*a)"
    system, times = parse_system(f"x' = {rates}; x(0) = 0"), np.array([4.0])
    values = np.array([0.5, -1.0, 2.0])
    movable = Events(system, movable=True)
    lines = np.array([[Program(switch)({"a": a}) for switch in movable.switches] for a in values])
    timetables = Timetables(system, movable, system)({"a": values}, len(values))
    for a, events, settings in zip(values, timetables, movable.at_start(lines[..., 0], lines[..., 1]), strict=True):
        schedule = Events(system.fix({"a": a})).schedule(times)[1]
        registers, passed = np.array([0.0, 0.0, *settings]), 0
        for (begin, _), (length, _), switches in zip(*schedule[:3], strict=True):
            while is_due(events, passed, begin, 4.0, 0):
                pass_event(registers, 1, events[passed])
                passed += 1
            assert registers[2:].tolist() == switches.tolist()
            assert next_stop(events, passed, 4.0) == begin + length


def test_only_a_movable_switch_may_depend_on_a_parameter():
    system = parse_system("x' = k*step(t - lag) + step(t - 1) + step(x - t); x(0) = 0")
    fixed, movable = Events(system), Events(system, movable=True)
    assert (len(fixed.names), len(movable.names)) == (1, 2)
    assert [names_in(part for switch in own.switches for part in switch) for own in (fixed, movable)] == [[], ["lag"]]


def test_a_time_just_before_a_switch_is_reached():
    # From the start, the time is exactly 1 away, and the switch is enclosed by an interval that begins below 1.
    for power in range(20, 26):
        x = iv.integrate(f"x' = -x + step(t - 1e-{power})", [1], [0, 1], start=-1)["x"]
        assert x.lo[0] <= np.exp(-1) * (1 + 1e-15) and np.exp(-1) * (1 - 1e-15) <= x.hi[0]
