import numpy as np
import pytest

from robustfit.estimators.distances import robust_distances
from tests.robustfit.estimators.problems import published


def remote_rows(matrix):
    distances = robust_distances(matrix)
    return (np.flatnonzero(distances.values > distances.cutoff) + 1).tolist()


@pytest.mark.parametrize(
    ("name", "rows"),
    [
        ("hbk", list(range(1, 15))),
        ("wood", [4, 6, 8, 19]),
        ("delivery", [9, 11, 20, 22]),
        ("starsCYG", [7, 11, 14, 20, 30, 34]),
    ],
)
def test_the_known_leverage_points(name, rows, data_dir, r_dir):
    assert remote_rows(published(name, data_dir, r_dir)[0].design) == rows


def test_normal_rows_pass_at_the_nominal_rate():
    rng = np.random.default_rng(0)
    assert len(remote_rows(rng.normal(size=(20_000, 3)) @ rng.normal(size=(3, 3)))) == pytest.approx(500, rel=0.15)


@pytest.mark.parametrize("size", [30, 1e12, 1e300])
def test_a_large_cluster_does_not_mask_itself(size):
    rows = np.random.default_rng(1).normal(size=(100, 3))
    rows[:40] = size * (1 + rows[:40] / 100)
    distances = robust_distances(rows).values
    assert distances[:40].min() > 20
    assert distances[40:].max() < 5


def test_units_dummies_and_dependent_columns_change_nothing():
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(2, 60))
    padded = np.column_stack([np.ones(60), 1e-150 * a, np.arange(60) < 5, 1e90 * (b + 7), a - 2 * b])
    assert robust_distances(padded).values == pytest.approx(robust_distances(np.column_stack([a, b])).values, rel=1e-6)


def test_a_column_of_few_values_flags_only_its_stray_one():
    assert remote_rows(np.array([[2.0]] * 12 + [[1.0], [3.0]] * 4 + [[100.0]])) == [21]


def test_no_informative_column():
    assert remote_rows(np.ones((5, 2))) == []
