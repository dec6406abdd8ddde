"""`robustfit fit --save` and `robustfit predict`."""

import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import robustfit as rf

MODEL = "rate ~ Vm*conc/(K + conc)"


@pytest.fixture
def saved(run, data_dir):
    assert run("fit", data_dir / "Puromycin.csv", MODEL, "--method", "ls", "--save", "curve.json").status == 0
    Path("readings.csv").write_text("sample,rate,n\n=A1,150,3\nB,300,1\nC,,1\n")
    return "curve.json"


def test_readings_are_inverted_beside_their_own_columns(run, saved):
    done = run("predict", saved, "readings.csv", "--invert")
    table = pd.read_csv(io.StringIO(done.out))
    assert done.status == 0 and "no answer for rows 2 and 3" in done.err
    assert list(table) == ["sample", "rate", "n", "row", "value", "lower", "upper", "open", "reason"]
    assert table["sample"][0] == "'=A1" and table.row.tolist() == [1, 2, 3] and "above" in table.reason[1]
    assert table.value[0] == pytest.approx(0.153440, abs=5e-7)
    assert run("predict", saved, "readings.csv", "--invert", "--out", "out.csv").out == ""
    assert Path("out.csv").read_text() == done.out
    rows = run("predict", saved, "readings.csv", "--invert", "--json", "--replicates", "n", "--level", "0.8").json[
        "rows"
    ]
    assert rows[0]["upper"] == rf.load(saved).invert(150, 0.8, replicates=3).upper[0] and rows[1]["value"] is None


def test_predictions_with_their_band(run, saved, data_dir):
    done = run("predict", saved, data_dir / "Puromycin.csv", "--interval", "prediction")
    band = rf.fit(MODEL, data_dir / "Puromycin.csv", "ls").predict(interval="prediction")
    assert_allclose(pd.read_csv(io.StringIO(done.out))[["fitted", "lower", "upper"]].T, band, rtol=1e-12)
    assert run("predict", saved, data_dir / "Puromycin.csv").out.startswith("conc,rate,row,fitted\n")


@pytest.mark.parametrize("grouping", [("--by", "state"), ("--per", "Vm=state,K=state")])
def test_the_group_may_be_a_flag(run, saved, data_dir, grouping):
    assert run("fit", data_dir / "Puromycin_both.csv", MODEL, "--method", "ls", *grouping, "--save", saved).status == 0
    rows = run("predict", saved, "readings.csv", "--invert", "--at", "state=treated", "--json").json["rows"]
    assert rows[0]["value"] == pytest.approx(0.153440, abs=5e-7)
    assert run("predict", saved, data_dir / "Puromycin_both.csv").out.count("\n") == 24


def test_refusals(run, saved, data_dir):
    Path("cut.json").write_text(Path(saved).read_text()[:300])
    for words, message in (
        (("predict", "cut.json", "readings.csv"), "damaged"),
        (("predict", "readings.csv", saved), "not a saved fit"),
        (("predict", "nothing.json", "readings.csv"), "does not exist"),
        (("predict", saved, "readings.csv"), "add --invert"),
        (("predict", saved, "readings.csv", "--replicates", "2"), "Add --invert"),
        (("predict", saved, "readings.csv", "--invert", "--out", saved), "would overwrite"),
        (("predict", saved, "readings.csv", "--invert", "--at", "batch=1"), "no predictor"),
        (("fit", "readings.csv", "rate ~ n", "--save", "readings.csv"), "would overwrite"),
        (("fit", data_dir / "Puromycin.csv", MODEL, "--save", "no/curve.json"), "does not exist"),
    ):
        done = run(*words)
        assert (done.status, done.out) == (2, "") and message in done.err, words
