"""The files that commands write, and users' text in them."""

import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import robustfit as rf

MARKUP = "<img src=x onerror=alert(1)>[red]$\\frac{$\x1b[2J"
FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "a;=1+1"]


def read_rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def marked_up(run):
    """A table with markup in a column's name and in its cells."""
    rows = [[MARKUP * (row % 2) or "plain", row, 50 if row == 4 else 2 * row + row % 3 / 10] for row in range(12)]
    with open("d.csv", "w", newline="") as file:
        csv.writer(file).writerows([["g", MARKUP, "y"], *rows])
    return "d.csv", f"y ~ g + `{MARKUP}`"


def test_out_holds_every_input_row(run):
    Path("d.csv").write_text(
        "id;x;y;weight\n007;1;-1,5;1\n008;2;;1\n009;3;-3,5;1\n010;4;40;1\n011;5;-5,5;1\n012;6;-6,5;1\n"
    )
    assert run("fit", "d.csv", "y ~ x", "--method", "lts", "--verify", "--out", "rows.csv").status == 0
    rows = read_rows("rows.csv")
    assert [row["id"] for row in rows] == ["007", "008", "009", "010", "011", "012"]
    assert (rows[0]["y"], rows[0]["weight"]) == ("-1.5", "1")
    assert (rows[1]["kind"], rows[1]["fitted"]) == ("dropped", "")
    assert [float(rows[3][name]) for name in ("fitted", "residual", "weight_fit")] == pytest.approx([-4.5, 44.5, 0])
    assert [rows[3][name] for name in ("row", "outlier", "kind", "proved")] == ["4", "yes", "vertical outlier", "yes"]


def test_no_cell_of_out_is_a_formula(run):
    with open("d.csv", "w", newline="") as file:
        csv.writer(file).writerows([["=name", "x", "y"], *([text, x, -x * x] for x, text in enumerate(FORMULAS, 1))])
    run("fit", "d.csv", "y ~ x", "--out", "rows.csv")
    rows = read_rows("rows.csv")
    assert [row["'=name"] for row in rows] == ["'=1+1", "'+A1", "'-A1", "'@SUM(A1)", "'=1", "a;'=1+1"]
    assert [row["y"] for row in rows] == ["-1", "-4", "-9", "-16", "-25", "-36"]


def test_markup_is_shown_and_not_obeyed(run, marked_up):
    result = run("fit", *marked_up, "--plot", "fit.svg", "--report", "fit.html")
    assert result.status == 0
    assert "\x1b" not in result.out + result.err + Path("fit.svg").read_text()
    assert "<img src=x onerror=alert(1)>[red]" in result.out
    assert "<img src=x" not in Path("fit.html").read_text()
    assert "\x1b" not in run("fit", "d.csv", "absent ~ g").err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--out", "./d.csv"], "overwrite the input"),
        (["--report", "link.html"], "overwrite the input"),
        (["--out", "model.txt"], "overwrite the input"),
        (["--checkpoint", "d.csv"], "overwrite the input"),
        (["--out", "same", "--report", "same"], "both name"),
        (["--out", "absent/rows.csv"], "does not exist"),
        (["--report", "."], "folder"),
        (["--plot", "fit.docx"], ".png"),
        (["--out", "rows.xlsx"], "CSV"),
        (["--out", "-"], "file's name"),
    ],
)
def test_a_bad_output_path_is_refused_before_any_work(run, monkeypatch, flags, cause):
    Path("d.csv").write_text("x,y\n1,2\n")
    Path("model.txt").write_text("y ~ x")
    os.link("d.csv", "link.html")
    monkeypatch.setattr("robustfit.fit", lambda *_, **__: pytest.fail("the fit began"))
    result = run("fit", "d.csv", "model.txt", *flags)
    assert result.status == 2
    assert cause in result.err
    assert sorted(os.listdir()) == ["d.csv", "link.html", "model.txt"]


def test_a_full_disk_keeps_the_old_file_and_the_printed_result(run, stars, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    Path("rows.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    result = run("fit", *stars, "--out", "rows.csv")
    assert result.status == 2
    assert "No space left" in result.err
    assert "outliers" in result.out
    assert Path("rows.csv").read_text() == "old"


@pytest.fixture
def browser():
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (binary and driver):
        pytest.skip("chromium and chromedriver are not installed")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    switches = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    for switch in [*switches.split(), "disable-sync", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{switch}")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def test_a_report_and_a_cell_from_python_in_a_browser(browser, tmp_path):
    x = np.tile(np.geomspace(0.01, 100, 8), 2)
    data = {"x": x, "g": np.repeat(["<img src=x onerror=alert(1)>", "b"], 8), "y": x / (1 + x) + np.sin(9 * x) / 99}
    fits = rf.fit("y ~ michaelis_menten(x)", data, "ls", by="g", derive="e = Vm/K")
    fits.report(tmp_path / "page.html")
    (tmp_path / "cell.html").write_text(fits._repr_html_())
    for name, pictures in (("page.html", 5), ("cell.html", 0)):
        browser.get((tmp_path / name).as_uri())
        assert (
            browser.execute_script("return [...document.images].map(one => one.naturalWidth > 100)")
            == [True] * pictures
        )
        assert "<img src=x" in browser.execute_script("return document.querySelector('table').innerText")


def test_the_report_in_a_browser(run, marked_up, browser):
    run("fit", *marked_up, "--report", "fit.html")
    browser.get(Path("fit.html").resolve().as_uri())

    def value(expression):
        return browser.execute_script(f"return {expression}")

    assert value("document.querySelector('p').innerText") == "1 of the 12 rows is an outlier: row 5."
    assert value("[...document.images].map(image => image.naturalWidth > 100)") == [True] * 5
    assert value("document.scripts.length + performance.getEntriesByType('resource').length") == 0
    assert value("document.documentElement.scrollWidth <= window.innerWidth")
    assert "<img src=x onerror=alert(1)>" in value("document.querySelector('#model').innerText")
    assert "--verify" in value("document.querySelector('#guarantees').innerText")
    assert value("document.querySelector('#command').innerText").startswith("robustfit fit d.csv 'y ~ g + `<img")
