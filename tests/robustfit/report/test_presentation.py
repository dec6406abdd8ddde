"""Summaries and plots of results, from Python."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import intervals as iv
import robustfit as rf
from intervals.present.views.phrases import enclosure

X = np.arange(12.0)
NOISE = np.tile([0.1, -0.1, -0.1, 0.1], 3)
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def drawn(result, kind):
    ax = Figure().add_subplot()
    result.plot(kind=kind, ax=ax)
    return ax


def line(ax, name):
    return next(line for line in ax.lines if line.get_label() == name)


@given(FINITE, FINITE)
def test_printed_bounds_still_enclose(a, b):
    low, high = map(Fraction, enclosure(sorted((a, b))).strip("[]").split(","))
    assert low <= min(a, b)
    assert high >= max(a, b)


def test_the_plot_of_the_stars(data_dir):
    ax = drawn(rf.fit("log.light ~ log.Te", data_dir / "starsCYG.csv"), "fit")
    assert sorted(text.get_text() for text in ax.texts) == ["11", "20", "30", "34"]
    # The published slopes: the giants reverse that of least squares.
    for name, slope in (("mm fit", 2.25), ("least squares", -0.41)):
        assert np.polyfit(*line(ax, name).get_data(), 1)[0] == pytest.approx(slope, abs=0.01)
    assert line(ax, "outlier").get_marker() == "x"


@pytest.mark.parametrize("size", [1e6, 1e300])
@pytest.mark.parametrize("noise", [0, 1])
def test_a_huge_outlier_leaves_the_other_rows_visible(tmp_path, size, noise):
    fit = rf.fit("y ~ x", {"x": X, "y": np.where(X == 3, size, 2 * X + noise * NOISE)})
    figure = fit.plot(tmp_path / "fit.png")
    assert figure.axes[0].get_ylim()[1] < 40
    assert len(line(figure.axes[0], "outlier, off the scale").get_xdata()) == 1
    assert "row 4" in fit.summary()


def test_many_rows_make_a_small_picture(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(size=100_000)
    fit = rf.fit("y ~ x", {"x": x, "y": x + rng.normal(size=len(x))}, "ls")
    fit.plot(tmp_path / "fit.svg", kind="fit")
    assert (tmp_path / "fit.svg").stat().st_size < 500_000
    assert len(fit.summary().splitlines()) < 50
    assert "about 1,242 rows" in " ".join(fit.summary().split())


@pytest.mark.parametrize(
    ("model", "titles"),
    [("y ~ x + g", ["g = a", "g = b"]), ("y ~ x + z", ["Data and fit"]), ("y ~ 1", ["Data and fit"])],
)
def test_each_shape_of_model_has_a_plot(tmp_path, model, titles):
    data = {"x": X, "z": X**2, "g": list("ab") * 6, "y": X + NOISE}
    figure = rf.fit(model, data, "ls").plot(tmp_path / "fit.pdf", kind="fit")
    assert [ax.get_title() for ax in figure.axes] == titles


def test_a_function_that_works_only_at_its_own_rows_is_drawn_there():
    fit = rf.fit(lambda x, a: a * x + NOISE, x=X, y=2 * X + NOISE**2, method="ls")
    assert list(line(drawn(fit, "fit"), "ls fit").get_xdata()) == list(X)


def test_warnings_are_part_of_a_summary():
    assert "Warning:" in rf.fit("y ~ a*b*x", {"x": X, "y": 6 * X + NOISE}, "ls").summary()


def test_comparisons_and_groups(tmp_path):
    data = {"x": X, "y": X**2 + NOISE, "g": list("ab") * 6}
    comparison = rf.compare(rf.fit("y ~ x", data, "ls"), rf.fit("y ~ x + x^2", data, "ls"))
    assert "support y ~ x + x^2 best" in comparison.summary()
    assert [bar.get_width() > 0 for bar in drawn(comparison, "aic").patches] == [True, False]
    figure = rf.fit("y ~ x", data, "ls", by="g").plot(tmp_path / "groups.png")
    assert [ax.get_title() for ax in figure.axes] == ["Data and fit", "g = a", "g = b", "Intercept by g", "x by g"]


def test_searches_ring_what_they_found():
    for result in (iv.minimize("x^4 - 4*x^2", (-10, 10)), iv.roots("x^2 - 2", (-10, 10))):
        rings = line(drawn(result, "boxes"), "small cluster")
        assert rings.get_xdata() == pytest.approx([-(2**0.5), 2**0.5], abs=1e-3)


def test_the_boundary_of_a_paved_disc_is_painted_on_the_circle():
    image = drawn(iv.pave("(x - 1)^2 + y^2", (0, 1), (-3, 3), xtol=0.002), "boxes").images[0]
    left, right, bottom, top = image.get_extent()
    up, across = np.array(np.nonzero(image.get_array()[..., 3])) / len(image.get_array())
    assert len(up) > 1000
    assert np.hypot(left + across * (right - left) - 1, bottom + up * (top - bottom)) == pytest.approx(1, abs=0.02)


def test_an_unknown_plot_or_format_is_refused(tmp_path):
    proof = iv.minimize("x^2", (-1, 1))
    with pytest.raises(rf.InputError, match="boxes, gap"):
        proof.plot(tmp_path / "p.png", kind="pie")
    with pytest.raises(rf.InputError, match="png"):
        proof.plot(tmp_path / "p.doc")
    assert not list(tmp_path.iterdir())


def test_the_outlier_table_of_a_trimmed_fit_adds_up(data_dir):
    fit = rf.fit("log.light ~ log.Te", data_dir / "starsCYG.csv", "lts")
    worst = next(line for line in fit.summary().splitlines() if line.startswith("  34 "))
    observed, fitted, scaled = map(float, worst.split()[1:4])
    assert (observed - fitted) / fit.scale == pytest.approx(scaled, abs=0.01)


def test_two_lines_that_tie_are_not_declared_twins():
    fit = rf.fit("y ~ x", {"x": [0, 1, 2] * 2, "y": [0, 0, 0, 1, 1, 1]}, "lts", h=3, verify=True)
    words = " ".join(fit.summary().split())
    assert "different curves that tie" in words
    assert "they are twins" not in words.lower()


def test_nothing_is_called_proved_of_rows_that_are_all_undecided():
    found = rf.feasible("y ~ a*exp(k*x)", {"x": X, "y": 2 + NOISE}, (-9, 9), error=0.2, outliers=3, max_boxes=1)
    assert len(found.outliers.undecided) == len(X)
    assert "Proved" not in found.summary()


@pytest.mark.parametrize(("outliers", "said"), [("auto", True), (2, False)])
def test_a_feasible_set_says_when_its_count_is_the_least(outliers, said):
    found = rf.feasible("y ~ a*x", {"x": X, "y": np.where(X == 3, 50, X + NOISE)}, (0, 5), 0.2, outliers)
    assert ("leave fewer than" in " ".join(found.summary().split())) is said


def test_an_unfinished_search_names_no_cluster_a_twin():
    result = rf.identify("y ~ a*sin(b*x + c)", bounds=(-4, 4), max_boxes=20)
    remarks = [line.split("]")[-1].strip() for line in result.summary().splitlines() if "]" in line]
    assert "undecided" in remarks
    assert "twin" not in remarks
