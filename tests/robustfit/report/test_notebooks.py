"""Every result in a notebook, as a data frame and as a page; and plots that are fit to publish."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import intervals as iv
import robustfit as rf
from robustfit.cli.main import main

EXAMPLES = Path(__file__).parents[3] / "examples"
SATURATION, BOTH = "rate ~ Vm*conc/(K + conc)", EXAMPLES / "data" / "Puromycin_both.csv"
DOSES = np.repeat([0, *10.0 ** np.arange(-3, 4)], 2)
SERIES = {"x": DOSES, "y": 5 + 95 * DOSES / (1 + DOSES) + 3 * np.sin(np.arange(16) * 2.0)}
RESULTS = {
    "fit": (lambda: rf.fit(SATURATION, BOTH, "ls", derive="e = Vm/K"), ["Vm", "K", "e"], "stderr"),
    "groups": (lambda: rf.fit(SATURATION, BOTH, "ls", by="state"), ["treated", "untreated"], "Vm"),
    "proof": (lambda: iv.minimize("x^4 - 4*x^2", (-9, 9)), [1, 2], "attains"),
    "empty": (lambda: iv.roots("x^2 + 1", (-9, 9)), [], "x_lower"),
    "paving": (lambda: iv.pave("x^2", (1, 4), (-9, 9), xtol=0.1), [1, 2], "x_upper"),
    "feasible": (lambda: rf.feasible("y ~ a*x", {"x": [1, 2], "y": [1, 2]}, (0, 5), 0.1, xtol=0.01), [1], "a_lower"),
    "simulation": (lambda: rf.simulate("x' = -k*x; x(0) = 1", [0, 1], {"k": (1, 2)}), [0, 1], "x_upper"),
    "identification": (lambda: rf.identify(SATURATION, BOTH), ["Vm", "K"], "practical"),
    "comparison": (lambda: rf.compare([rf.fit(m, BOTH, "ls") for m in ("rate ~ 1", "rate ~ conc")]), [0, 1], "aic"),
}


def drawn(result, **keywords):
    ax = Figure(figsize=(5.4, 4), layout="constrained").add_subplot()
    result.plot(ax=ax, **keywords)
    FigureCanvasAgg(ax.figure).draw()
    return ax


@pytest.mark.parametrize("name", RESULTS)
def test_every_result_has_a_frame_a_cell_and_a_page(name, tmp_path):
    make, index, column = RESULTS[name]
    result = make()
    frame = result.to_frame()
    assert (list(frame.index), column in frame) == (index, True)
    assert result._repr_html_().lstrip().startswith('<div class="robustfit')
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert page.startswith("<!DOCTYPE html>")
    assert "To repeat this" not in page


def test_names_and_labels_stay_text_in_a_notebook():
    data = {"<script>x</script>": [1, 2, 3, 4, 5, 6], "g": ["<b>", "$a$"] * 3, "y": [1, 2.2, 2.9, 4.1, 5.2, 5.9]}
    for keywords in ({}, {"by": "g"}):
        cell = rf.fit("y ~ `<script>x</script>`" + " + g" * (not keywords), data, "ls", **keywords)._repr_html_()
        assert "<script" not in cell
        assert "<b>" not in cell
        assert "&lt;script&gt;" in cell
        assert "mathjax_ignore" in cell


def test_the_frame_of_rows_is_what_the_command_writes(tmp_path, monkeypatch):
    (tmp_path / "d.csv").write_text("id,x,y\n007,1,1.1\n008,2,1.9\n009,3,\n010,4,4.2\n011,5,9\n012,6,6.1\n013,7,6.9\n")
    monkeypatch.setattr("sys.argv", ["robustfit", "fit", f"{tmp_path}/d.csv", "y ~ x", "--out", f"{tmp_path}/o.csv"])
    with pytest.raises(SystemExit):
        main()
    written = pd.read_csv(tmp_path / "o.csv", dtype={"id": str})
    pd.testing.assert_frame_equal(rf.fit("y ~ x", tmp_path / "d.csv").rows_frame(), written, check_dtype=False)


def test_the_example_notebook_runs():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(EXAMPLES / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": EXAMPLES}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert "Derived quantities" in shown[0]["text/html"]
    assert any("image/png" in data for data in shown)


def test_a_dilution_series_gets_a_logarithmic_axis_that_shows_its_zero():
    fit = rf.fit("y ~ hill(x)", SERIES, "ls")
    ax = drawn(fit)
    zero, least = ax.transData.transform([[0, 0], [1e-3, 0]])[:, 0]
    assert ax.bbox.x0 < zero < least - 20
    assert drawn(fit, xscale="linear").get_xscale() == "linear"
    assert drawn(rf.fit("y ~ hill(x)", {name: own[2:] for name, own in SERIES.items()}, "ls")).get_xscale() == "log"
    assert drawn(fit, yscale="log").get_yscale() == "log"
    assert drawn(rf.fit("y ~ x", {"x": np.arange(2000.0), "y": np.arange(2000) % 7}, "ls")).get_xscale() == "linear"
    with pytest.raises(rf.InputError, match="'linear' or 'log'"):
        fit.plot(xscale="ln")


def test_bars_and_the_band_are_in_view():
    data = {"x": [1, 2, 3, 4.0], "y": [1, 3.5, 2, 4.5]}
    fit = rf.fit("y ~ x", data, "ls", sigma=[0.5, 1, 0.5, 2])
    ax, band = drawn(fit), fit.predict(interval="confidence")
    [bars] = ax.containers[0].lines[2]
    assert [np.ptp(segment[:, 1]) for segment in bars.get_segments()] == pytest.approx([1, 2, 1, 4])
    assert ax.get_ylim()[0] < band.lower.min() < max(band.upper.max(), 6.5) < ax.get_ylim()[1]


@pytest.mark.parametrize("kind", ["fit", "residuals", "map"])
def test_row_numbers_do_not_overprint(kind):
    ax = drawn(rf.fit("Y ~ .", EXAMPLES / "data" / "hbk.csv"), kind=kind)
    boxes = [Text.get_window_extent(text) for text in ax.texts]
    assert len(boxes) >= 3
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_groups_share_their_axes_or_are_counted_as_left_out():
    assert len(drawn(RESULTS["groups"][0]()).get_legend().texts) == 2
    data = {"g": np.repeat(np.arange(30), 4), "x": np.tile([1, 2, 3, 4], 30), "y": np.sin(np.arange(120))}
    assert "24 of 30 groups; 6 left out" in drawn(rf.fit("y ~ x", data, "ls", by="g")).get_title()
    data["z"] = np.cos(np.arange(120))
    assert "24 groups left out" in drawn(rf.fit("y ~ x + z", data, "ls", by="g")).get_title()


def test_the_plot_of_minimisers_has_no_offsets():
    ax = drawn(iv.minimize("(x - 1000.5)^2 + (y - 2000.5)^2", {"x": (1000.49, 1000.51), "y": (2000.49, 2000.51)}))
    assert ax.xaxis.get_offset_text().get_text() == ax.yaxis.get_offset_text().get_text() == ""


def test_a_report_writes_out_a_catalogue_model(tmp_path):
    rf.fit("rate ~ michaelis_menten(conc)", BOTH, "ls").report(tmp_path / "page.html")
    assert "rate = Vm*conc/(K + conc)" in (tmp_path / "page.html").read_text()
