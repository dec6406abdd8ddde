"""The rounding of the forms in which a constraint replaces a parameter."""

from fractions import Fraction

import numpy as np
import pytest

from intervals._support import Ends
from robustfit.costs.bounds import Affine
from robustfit.verified.elimination import Elimination


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(array)


@pytest.mark.parametrize("seed", range(30))
def test_eliminated_forms_hold_in_exact_arithmetic(seed):
    """Rows and constraints are exactly linear, so all of the new slack is rounding."""
    rng, (p, n, m) = np.random.default_rng(seed), (3, 4, 2)
    centre, radius = rng.normal(size=(1, p)), 10 ** rng.uniform(-3, 3, (1, p))
    box = Ends(centre - radius, centre + radius)
    x = np.clip(centre + radius * rng.uniform(-1, 1, p), *box)

    def form(count):
        value, slopes = rng.normal(size=(1, count)), rng.normal(size=(1, p, count)) / radius[..., None]
        zeros = np.zeros_like(value)
        return Affine(centre, radius, radius, value, zeros, zeros, zeros + np.inf, zeros + np.inf, slopes)

    rows, walls = form(n), form(m)
    u = (exact(x) - exact(centre))[0]
    true, at_walls = (exact(each.value)[0] + u @ exact(each.slopes)[0] for each in (rows, walls))
    elimination = Elimination(rows, walls, box)
    for wall, value in enumerate(map(float, at_walls)):
        elimination.exchange(wall, np.nextafter(value, -np.inf), np.nextafter(value, np.inf), np.zeros((1, p), bool))
        [pivot], [slopes] = elimination.exchanges[-1][1:]
        u[pivot] = u @ exact(slopes)
    assert all(exact(elimination.lo)[0] <= u) and all(u <= exact(elimination.hi)[0])
    misses = abs(true - exact(elimination.value)[0, :n] - u @ exact(elimination.slopes)[0, :, :n])
    assert all(misses <= exact(elimination.slack)[0, :n])
    found = elimination._form(np.array([0]))
    misses = abs(true - exact(found.value)[0] - (u - exact(found.centre)[0]) @ exact(found.slopes)[0])
    assert all(misses <= exact(found.slack)[0])
    assert all(exact(found.least)[0] <= abs(true)) and all(abs(true) <= exact(found.most)[0])
    assert found.slack.max() < 1e-10


def about_zero(value, slopes, slack):
    centre, endless = np.zeros(slopes.shape[:2]), np.full_like(value, np.inf)
    return Affine(centre, centre + 1, centre + 1, value, 0 * value + slack, 0 * value, endless, endless, slopes)


@pytest.mark.parametrize(
    ("slack", "row_size", "wall_size", "radius"), [(0, 1, 1, 1), (1e6, 1, 1, 1), (0, 1e-200, 1e200, 1e100)]
)
def test_an_exchange_adds_its_rounding_to_the_slack(slack, row_size, wall_size, radius):
    rng, box = np.random.default_rng(0), Ends(np.full((1, 3), -float(radius)), np.full((1, 3), float(radius)))
    rows = about_zero(np.zeros((1, 20)), row_size * rng.normal(size=(1, 3, 20)), slack)
    walls = about_zero(np.zeros((1, 1)), wall_size * rng.normal(size=(1, 3, 1)), 0)
    elimination = Elimination(rows, walls, box)
    elimination.exchange(0, 0.0, np.inf, np.zeros((1, 3), bool))
    [pivot], [slopes] = elimination.exchanges[-1][1:]
    x = exact(np.sign(slopes) * radius)
    u = x.copy()
    u[pivot] = x @ exact(slopes)
    misses = abs(x @ exact(rows.slopes)[0] - u @ exact(elimination.slopes)[0, :, :20])
    assert all(misses + Fraction(slack) <= exact(elimination.slack)[0, :20])


@pytest.mark.parametrize("slack", [0, 1e6])
@pytest.mark.parametrize("clearance", [-1, 1e-6, 1e3])
def test_forms_about_a_new_centre_and_their_ranges_are_rounded_outward(slack, clearance):
    rng, box = np.random.default_rng(0), Ends(np.full((1, 3), -0.3), np.full((1, 3), 1.1))
    slopes = rng.uniform(0.5, 1, (1, 3, 50))
    rows = about_zero((0.3 * slopes.sum(axis=1) + slack) * (1 + clearance), slopes, slack)
    found = Elimination(rows, rows, box)._form(np.array([0]))
    value, blur = exact(found.value)[0], exact(found.slack)[0]
    moved = exact(rows.value)[0] + exact(found.centre)[0] @ exact(slopes)[0]
    assert all(abs(moved - value) + Fraction(slack) <= blur)
    extent = exact(found.radius)[0] @ exact(slopes)[0] + blur
    assert all(exact(found.least)[0] <= np.maximum(value - extent, 0))
    assert all(value + extent <= exact(found.most)[0])
