"""Every kind of proof that may have a certificate gets one that the checker confirms. Any other is refused."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import intervals as iv
import robustfit as rf
from robustfit.verified import routes
from tests.intervals.search.checks import GLOBAL, encloses
from tests.replays import replays
from tests.robustfit.checker.archives import unpacked
from tests.robustfit.checker.test_enclosing import METHODS
from tests.robustfit.checker.test_mutations import LINE, SAMPLE, X

CHECKER = Path(rf.__file__).parent / "checker"
TABLE = pd.DataFrame(
    LINE
    | {"z": np.cos(X), "g": list("ab") * 6, "s": 1 + X % 3, "w": X % 6, "stamp": 1.7e9 + 60 * X}
    | {"gaps": np.where(X == 7, np.nan, X), "e": 5 * np.exp(-0.3 * X) + np.sin(X * X) / 20 + 3 * (X == 2)}
)
DECAY, WIDE = "e ~ a*exp(-k*x)", {"bounds": (0.01, 20)}


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_a_line_without_bounds_and_on_a_curve(method):
    assert replays(rf.fit, "y ~ x", TABLE, method, verify=True)
    assert method == "arctan" or replays(rf.fit, DECAY, TABLE, method, verify=True, **WIDE)


@pytest.mark.parametrize(
    ("model", "options", "as_written"),
    [
        ("y ~ gaps + z - 1", {"sigma": "s", "weights": "w"}, True),
        ("log(y) ~ x + I(x^2)", {"sigma": 1 + X, "fix": {"x": 0.3}}, True),
        ("y ~ stamp", {}, True),
        ("y ~ x", {"bounds": {"x": (None, 1.5)}, "method": "lts"}, True),
        ("y ~ x", {"constraints": "x >= -9; Intercept + x <= 2.5", "method": "l1"}, True),
        ("r = -k*x\ne ~ a*exp(r) # decay", {"constraints": "a*k <= 1", "constraint_tol": 1e-6, **WIDE}, True),
        (DECAY, {"noise": "proportional", "weights": "s", **WIDE}, True),
        ("y ~ a*x^b", {"bounds": (0.1, 3)}, True),
        ("y ~ x*z", {}, False),
        ("y ~ x + g", {}, False),
        ("e ~ a[g]*exp(-k*x)", WIDE, False),
        ("y ~ polynomial(x, 2)", {}, False),
        (lambda x, a, k: a * np.exp(-k * x), {"x": "x", "y": "e", **WIDE}, False),
    ],
)
def test_kinds_of_model_and_their_data(tmp_path, model, options, as_written):
    path, options = tmp_path / "c", {"method": "ls", **options}
    fit = rf.fit(model, TABLE, verify=True, certificate=path, **options)
    found = rf.check(path, TABLE)
    assert found.valid and found.minimum == fit.proof.minimum and vars(found.outliers) == vars(fit.proof.outliers)
    assert found.minimum[0] <= rf.fit(model, TABLE, **options).objective * (1 + 1e-6)
    assert found.model == fit.model and ("formula" in " ".join(found.not_checked)) != as_written
    shown = fit.to_dict()["proof"]
    assert all(
        found.claim[key] == shown[key] for key in ("search_box", "tolerance", "minimum", "minimizers", "outliers")
    )
    for name in unpacked(path)["data"].keys() & set(TABLE):
        other = TABLE.assign(**{name: TABLE[name][::-1].to_numpy()})
        assert (
            f"'{name}'" in rf.check(path, other).reason
            and "a column" in rf.check(path, TABLE.drop(columns=name)).reason
        )


def test_the_same_data_are_told_from_others(data_dir):
    stars = pd.read_csv(data_dir / "starsCYG.csv")
    found = rf.check(SAMPLE, data_dir / "starsCYG.csv")
    assert found.valid and encloses(found, 0.8368928504, 1e-8) and {10, 19, 29, 33} <= set(found.outliers.proved)
    assert "yours" in " ".join(rf.check(SAMPLE).not_checked) and "yours" not in " ".join(found.not_checked)
    assert rf.check(SAMPLE, stars[stars.columns[::-1]]).valid
    assert "47 rows, not 46" in rf.check(SAMPLE, stars[:-1]).reason
    assert "`.` does not stand for 'more'" in rf.check(SAMPLE, stars.assign(more=1.0)).reason
    stars.iloc[2, 1] = np.nextafter(stars.iloc[2, 1], 9)
    assert "in row 3" in rf.check(SAMPLE, stars).reason


@pytest.mark.parametrize("method", ["ls", "huber", "l1"])
def test_amplitudes_are_left_whole_and_both_orderings_are_listed(monkeypatch, tmp_path, method):
    monkeypatch.setattr(routes, "_TRIAL_WORK", 1e5)
    t = np.arange(1, 13) / 2
    data = {"t": t, "y": np.round(3 * np.exp(-0.3 * t) - 5 * np.exp(-2 * t), 1)}
    bounds = {"a": (-9, 9), "b": (-9, 9), "k": (0.1, 4), "m": (0.1, 4)}
    rf.fit("y ~ a*exp(-k*t) + b*exp(-m*t)", data, method, bounds=bounds, verify=True, certificate=tmp_path / "c")
    assert -4 in unpacked(tmp_path / "c")["tree"] and len(rf.check(tmp_path / "c").minimizers) == 2


@pytest.mark.parametrize(
    ("f", "options"),
    [
        (GLOBAL["minimize"]["camel"]["expression"], {}),
        ("s = x + y; s^2 + abs(x)", {"constraints": "1 <= s <= 2", "all_minimizers": False}),
        ("y - y + 0*x", {"constraints": "cos(x) - x <= 1.272", "all_minimizers": False}),
        ("y^2 - x", {"constraints": "x <= 0.1 + 2.9"}),
        ("sqrt(x) − y", {"constraints": ["x^2 + y^2 <= 1", "y <= x + 0.5"]}),
        (lambda x, y: np.sin(x) * y, {"constraints": lambda x, y: x * y - 0.5, "constraint_tol": 1e-6}),
    ],
)
def test_minimize(f, options):
    assert replays(iv.minimize, f, (-3, 3), **options)


@pytest.mark.parametrize(("model", "method", "budget"), [("y ~ x + z", "mm", 700), ("y ~ .", "lts", 900)])
def test_a_search_resumed_at_every_stage(tmp_path, data_dir, model, method, budget):
    data = data_dir / "wood.csv" if model == "y ~ ." else TABLE
    options = {"verify": True, "checkpoint": tmp_path / "state", "certificate": tmp_path / "c", "max_boxes": budget}
    for _ in range(30):
        if (proof := rf.fit(model, data, method, **options).proof).status == "proved":
            break
        assert not (tmp_path / "c").exists() and "No certificate was written" in proof.warnings[-1]
    assert proof.boxes > 2 * budget and rf.check(tmp_path / "c", data).valid
    (tmp_path / "c").unlink()
    assert rf.fit(model, data, method, **options).proof.certificate and rf.check(tmp_path / "c").valid


def test_a_checkpoint_without_leaves_is_refused_and_one_with_them_resumes_plainly(tmp_path):
    state, options = tmp_path / "state", {"checkpoint": tmp_path / "state", "max_boxes": 300}
    iv.minimize("sin(x*y) + x^2/9", (-4, 4), certificate=tmp_path / "c", **options)
    assert iv.minimize("sin(x*y) + x^2/9", (-4, 4), checkpoint=state).status == "proved"
    before = state.read_bytes()
    with pytest.raises(iv.InputError, match="without a certificate"):
        iv.minimize("sin(x*y) + x^2/9", (-4, 4), certificate=tmp_path / "c", **options)
    assert state.read_bytes() == before


@pytest.mark.parametrize("apart", [{"constraints": "ka >= ke + 0.3"}, {"bounds": {"ka": (0.6, 3), "ke": (0.01, 0.59)}}])
def test_a_removable_pole_that_is_kept_away(apart):
    data = {"t": X, "y": np.round(9 * (np.exp(-0.2 * X) - np.exp(-1.5 * X)), 1)}
    model = "y ~ 8*ka/(ka - ke)*(exp(-ke*t) - exp(-ka*t))"
    assert replays(rf.fit, model, data, "ls", verify=True, **{"bounds": (0.01, 3), **apart})


def test_hbk_on_threads(data_dir, tmp_path):
    rf.fit("Y ~ .", data_dir / "hbk.csv", "lts", verify=True, workers=2, certificate=tmp_path / "c")
    found = rf.check(tmp_path / "c")
    assert encloses(found, 2.947302395886, 1e-12) and found.outliers.proved == tuple(range(10))


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DECAY, {"verify": False}, "Add verify=True"),
        (DECAY, {"by": "g"}, "one group at a time"),
        ("u' = -k*u; u(0) = 5; e ~ u", {}, "differential equations"),
        ("y ~ a + b*step(x - c)", {}, r"step\(\) of an unknown"),
        ("e ~ (exp(-a*x) - exp(-b*x))/(b - a)", {}, "pole at b = a"),
        ("e ~ (exp(-a*x) - exp(-b*x))/(b - a)", {"constraints": "b >= a; a <= 3"}, "such as 'b >= a"),
        (DECAY, {"constraints": "a*k = 1"}, "the equation"),
        (DECAY, {"certificate": "no/such/folder/c"}, "does not exist"),
        (DECAY, {"certificate": True}, "must be the path"),
        (DECAY, {"checkpoint": "c"}, "a file of its own"),
    ],
)
def test_what_cannot_be_checked_is_refused_before_the_search(tmp_path, monkeypatch, model, options, message):
    monkeypatch.chdir(tmp_path)
    options = {"verify": True, "certificate": "c", "progress": pytest.fail, **WIDE, **options}
    with pytest.raises(rf.InputError, match=message):
        rf.fit(model, TABLE.assign(t=X), **options)
    assert not [*tmp_path.iterdir()]


@pytest.mark.parametrize(
    ("f", "bounds", "constraints", "message"),
    [
        ("x^2", (0, None), None, "finite bounds"),
        ("x*log(x)", (0, 1), None, "off 0"),
        ("x", (0, 1), "x*x = 0.5", "equation"),
    ],
)
def test_minima_that_cannot_be_checked_are_refused(tmp_path, f, bounds, constraints, message):
    with pytest.raises(iv.InputError, match=message):
        iv.minimize(f, bounds, constraints=constraints, certificate=tmp_path / "c", progress=pytest.fail)


def test_a_failed_write_leaves_the_old_file_and_the_proof(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "c").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    proof = iv.minimize("x^2", (-1, 2), certificate=tmp_path / "c")
    assert proof.status == "proved" and proof.certificate is None and "No space" in proof.warnings[-1]
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("c", "old")]


def test_the_checker_is_short_and_runs_by_itself(tmp_path):
    sources = [path.read_text(encoding="utf-8") for path in CHECKER.glob("*.py")]
    assert sum(source.count("\n") for source in sources) < 1000
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    imported = {each.name for node in nodes if isinstance(node, ast.Import) for each in node.names}
    imported |= {node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.level != 1}
    assert imported - sys.stdlib_module_names == {"numpy", "flint"}

    shutil.copytree(CHECKER, tmp_path / "checker")
    for name in ("robustfit", "intervals", "numba"):
        (tmp_path / f"{name}.py").write_text("raise ImportError")
    good, bad = (
        subprocess.run([sys.executable, "-m", "checker", path], cwd=tmp_path, capture_output=True, text=True)
        for path in (SAMPLE, "numba.py")
    )
    assert (good.returncode, good.stderr, bad.returncode) == (0, "", 2) and json.loads(good.stdout)["valid"]
