"""A certificate that was changed is refused with the reason, or its claim is still true."""

import copy
import json
import re
import time
import zipfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import intervals as iv
import robustfit as rf
from robustfit.costs.bounds import SquaresBounds
from robustfit.verified import row_route
from tests.robustfit.checker.archives import packed, unpacked

SAMPLE = Path(__file__).parent / "format-1.cert"
X = np.arange(12.0)
LINE = {"x": X, "y": 1 + 2 * X + np.sin(X * X) / 5 + 9 * (X == 4)}
WAVE = {"x": X, "y": 3 * np.cos(0.7 * X) + np.sin(X * X) / 5 + 9 * (X == 4)}
PROOFS = {
    "twins": lambda **options: rf.fit(
        "y ~ a*cos(b*x)", WAVE, bounds={"a": (0, 9), "b": (-1, 1)}, verify=True, **options
    ),
    "lts": lambda **options: rf.fit("y ~ x", LINE, "lts", verify=True, **options),
    "l1": lambda **options: rf.fit("y ~ x", LINE, "l1", verify=True, **options),
    "s": lambda **options: rf.fit("y ~ x", LINE, "s", verify=True, **options),
    "subsets": lambda **options: rf.fit("y ~ x + I(x^2)", LINE, "lts", verify=True, **options),
    "ring": lambda **options: iv.minimize("x*y + 3", (-2, 2), constraints="x^2 + y^2 <= 1", **options),
}
FITS, TREES = [name for name in PROOFS if name != "ring"], [name for name in PROOFS if name != "subsets"]


@pytest.fixture(scope="module")
def parts_of(tmp_path_factory):
    @cache
    def written(name):
        path = tmp_path_factory.mktemp("certificates") / name
        with pytest.MonkeyPatch.context() as patch:
            if name == "subsets":
                patch.setattr(row_route, "_work_to_beat", lambda *sizes: np.inf)
            PROOFS[name](certificate=path)
        assert rf.check(path).valid and ("subsets" in unpacked(path)["evidence"]) == (name == "subsets")
        return unpacked(path)

    return lambda name: copy.deepcopy(written(name))


@pytest.fixture
def reason(tmp_path):
    def refused(parts):
        found = rf.check(packed(tmp_path / "changed", parts))
        assert not found and found.minimum is None and found.minimizers == () and found.outliers is None
        return found.reason

    return refused


@pytest.mark.parametrize("name", PROOFS)
def test_a_raised_or_lowered_minimum(parts_of, reason, name):
    cases = [(1 + 1e-5, False, "lower end"), (1 + 1e-5, True, "lower end|not ruled out")]
    for factor, with_level, words in [*cases, (1 - 1e-5, False, "upper end"), (1 - 1e-5, True, "costs more")]:
        parts = parts_of(name)
        parts["claim"]["minimum"] = [end * factor for end in parts["claim"]["minimum"]]
        parts["claim"]["tolerance"] *= 1.001
        parts["evidence"]["level"] *= factor if with_level else 1
        assert re.search(words, reason(parts))


def test_a_tolerance_that_is_not_met(parts_of, reason):
    parts = parts_of("lts")
    parts["claim"]["tolerance"] /= 10
    assert "wider than the tolerance" in reason(parts)


@pytest.mark.parametrize("name", PROOFS)
def test_a_lost_or_moved_minimiser(parts_of, reason, name):
    parts = parts_of(name)
    lost = parts["claim"]["minimizers"].pop()
    assert "no cluster is listed" in reason(parts)
    lost["box"] = {key: [hi, 2 * hi - lo] for key, (lo, hi) in lost["box"].items()}
    parts["claim"]["minimizers"].append(lost)
    assert "no cluster is listed" in reason(parts)


@pytest.mark.parametrize("name", FITS)
def test_an_added_or_a_dropped_outlier(parts_of, reason, name):
    parts = parts_of(name)
    outliers = parts["claim"]["outliers"]
    assert 5 in outliers["proved"] and 1 not in outliers["proved"]
    outliers["proved"].append(1)
    assert "row 1 is not shown" in reason(parts)
    outliers["proved"] = [row for row in outliers["proved"] if row not in (1, 5)]
    assert "row 5 is not shown" in reason(parts)
    outliers["proved"] += [5, 13]
    assert "no row of the data" in reason(parts)


@pytest.mark.parametrize("name", FITS)
def test_a_changed_datum(parts_of, reason, tmp_path, name):
    parts = parts_of(name)
    parts["data"]["y"][:3] = [value + 0.01 for value in parts["data"]["y"][:3]]
    assert reason(parts)
    if name != "l1":
        # These costs ignore how far off the outlier is, so the claim is true of other data too.
        parts = parts_of(name)
        parts["data"]["y"][4] += 1
        assert rf.check(packed(tmp_path / "other", parts)).valid
        assert "in row 5, 'y'" in rf.check(tmp_path / "other", WAVE if name == "twins" else LINE).reason


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("twins", {"model": "y ~ a*cos(b*x) + 0.01"}),
        ("twins", {"search_box": {"a": [0, 9], "b": [-1, 7]}}),
        ("twins", {"search_box": {"a": [0, 9], "b": [-1, "inf"]}}),
        ("twins", {"method": "huber"}),
        ("lts", {"method": "lms"}),
        ("lts", {"search_box": {"Intercept": [5, 6], "x": [0, 9]}}),
        ("subsets", {"model": "y ~ x + I(x^2) - 1"}),
        ("ring", {"constraints": ["x^2 + y^2 <= 1.1"]}),
        ("ring", {"constraints": ["x^2 + y^2 <= 0.9"]}),
        ("ring", {"constraint_tol": 0.01}),
    ],
)
def test_a_claim_about_another_problem(parts_of, reason, name, change):
    parts = parts_of(name)
    parts["claim"] |= change
    assert reason(parts)


@pytest.mark.parametrize("name", TREES)
def test_a_removed_leaf(parts_of, reason, name):
    parts = parts_of(name)
    parts["tree"] = np.delete(parts["tree"], np.flatnonzero(parts["tree"] < 0)[7])
    assert "do not cover" in reason(parts) or "more entries" in reason(parts)


def test_space_must_be_covered_without_bounds(parts_of, reason):
    parts = parts_of("lts")
    parts["evidence"]["far"]["radius"] /= 1e4
    assert "far from the fit" in reason(parts)
    del parts["evidence"]["far"]
    assert "has no end" in reason(parts)


@pytest.mark.parametrize("name", TREES)
def test_spoilt_hints_never_confirm_a_false_claim(parts_of, reason, tmp_path, name):
    rng = np.random.default_rng(0)
    for spoilt in (np.nan, -1e300):
        parts = parts_of(name)
        for hints in (parts["points"], parts["multipliers"]):
            with np.errstate(over="ignore"):
                hints[rng.random(len(hints)) < 0.3] = spoilt
        parts["claim"]["minimizers"].pop()
        assert "Near" in reason(parts)
    parts = parts_of(name)
    parts["points"] = 1 - parts["points"]
    assert rf.check(packed(tmp_path / "true", parts)).valid


def test_a_prover_whose_bound_is_too_high_is_found_out(monkeypatch, tmp_path):
    """The planted bound discards the twin with b < 0, and with it nothing that the prover could notice."""
    honest = SquaresBounds.dual

    def planted(self, form, box, level, goal):
        lower, narrowed = honest(self, form, box, level, goal)
        return np.where(box.hi[:, 1] < 0, 2 * lower, lower), narrowed

    monkeypatch.setattr(SquaresBounds, "dual", planted)
    data, bounds = {"x": X[5:], "y": WAVE["y"][5:]}, {"a": (0, 9), "b": (-1, 1)}
    proof = rf.fit("y ~ a*cos(b*x)", data, "ls", bounds=bounds, verify=True, certificate=tmp_path / "c").proof
    assert proof.status == "proved" and len(proof.minimizers) == 1
    assert "b = -0." in rf.check(tmp_path / "c").reason


def test_what_else_a_claim_says_is_listed_as_not_checked(parts_of, tmp_path):
    parts = parts_of("lts")
    parts["claim"]["approved"] = True
    parts["data"] = {name: [*values, None] for name, values in parts["data"].items()}
    found = rf.check(packed(tmp_path / "c", parts))
    assert found.valid and all(
        word in " ".join(found.not_checked) for word in ("approved", "unique", "attains", "1 of the rows")
    )
    assert not any(cluster.unique for cluster in found.minimizers)


def test_entries_within_a_cluster_or_the_outliers_are_listed_too(parts_of, tmp_path):
    parts = parts_of("lts")
    parts["claim"]["minimizers"][0]["point"], parts["claim"]["outliers"]["certain"] = [0, 0], [1]
    assert {"The entry 'point'.", "The entry 'certain'."} <= set(rf.check(packed(tmp_path / "c", parts)).not_checked)


def test_a_comment_hides_no_later_constraint(parts_of, reason):
    parts = parts_of("ring")
    parts["claim"]["constraints"] = ["x^2 + y^2 <= 1 # a disc", "x >= 5"]
    assert "misses a bound or a constraint" in reason(parts)


def test_a_strict_inequality_is_said_to_allow_equality(parts_of, tmp_path):
    parts = parts_of("ring")
    parts["claim"]["constraints"] = ["x^2 + y^2 < 1"]
    assert "x^2 + y^2 < 1 (with equality allowed)" in rf.check(packed(tmp_path / "c", parts)).summary()


def test_a_parameter_with_an_alias_for_a_name_is_no_other(parts_of, tmp_path):
    parts = parts_of("twins")
    parts["claim"] |= {"model": "y ~ a*cos(b*x) + ln - log", "fixed": {"ln": 1, "log": 0}}
    assert not rf.check(packed(tmp_path / "c", parts))


@pytest.mark.parametrize(
    ("name", "model", "column", "words"),
    [
        ("lts", "y ~ .;", "z", "`.` does not stand for 'z'"),
        ("lts", "y ~ . # z ~", "z", "`.` does not stand for 'z'"),
        ("twins", "y ~ a*cos(b*x)", "b", "'b' is no column"),
        ("twins", "z = x; y ~ a*cos(b*z)", "z", "'z' is no column"),
        ("twins", "y ~ a*cos(b*x)", "cos", "It holds"),
    ],
)
def test_a_model_must_mean_the_same_beside_the_other_columns(parts_of, tmp_path, name, model, column, words):
    parts = parts_of(name)
    parts["claim"]["model"] = model
    table = (LINE if name == "lts" else WAVE) | {column: X * X}
    assert words in rf.check(packed(tmp_path / "c", parts), table).reason


def test_the_headline_says_what_a_claim_is_really_about(parts_of, tmp_path):
    parts = parts_of("twins")
    parts["claim"] |= {"model": "y ~ other", "formula": parts["claim"]["model"]}
    parts["claim"]["tuning"]["cutoff"] = [2.5] * 11 + [99]
    parts["data"] = {name: [*values, 1] for name, values in parts["data"].items()} | {"z": [0] * 12 + [None]}
    words = " ".join(rf.check(packed(tmp_path / "c", parts)).summary().split())
    headline = words.partition("Minimisers")[0]
    assert headline.startswith("Check of a certificate: y ~ a*cos(b*x)") and "'y ~ other' means is not" in headline
    assert "Left out: 1 of the rows" in headline and "[13]" in headline and "2.5 to 99.0 by row" in words


def _folded(parts):
    """Two clusters' ends, in a list that a person reads as one cluster elsewhere."""
    first, second = ([*each["box"]["a"], *each["box"]["b"]] for each in parts["claim"]["minimizers"])
    parts["claim"]["minimizers"] = [{"box": {"a": first, "b": second}}]


def _long_name(parts):
    """Each label would make a copy of the name."""
    parts["data"] = {"x": [0] * 999, "y": [0] * 999, "g" * 10**5: [*map(str, range(999))]}


def _chain(parts):
    parts["tree"], parts["cuts"] = np.array([0, *[0, -1] * 20_000, -1, -1]), np.zeros(20_001)


def _doubling(parts):
    parts["claim"]["model"] = "".join(f"s{k} = s{k + 1}*s{k + 1};" for k in range(999)) + "s999 = x; y ~ a*s0"


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda parts: parts["claim"].update(format=2), "format 2"),
        (lambda parts: parts.pop("cuts"), "no 'cuts.bin'"),
        (lambda parts: parts["claim"].pop("minimum"), "no 'minimum'"),
        (lambda parts: parts["claim"].update(minimum=[float("nan"), 1]), "no double"),
        (lambda parts: parts["claim"].update(method="eval"), "method is unknown"),
        (lambda parts: parts["claim"].update(model="y ~ __import__(os)"), "no 'os'"),
        (lambda parts: parts["claim"].update(model="y ~ a" + "+b" * 60_000), "100,000 characters"),
        (lambda parts: parts["claim"].update(model="y ~ a" + "+b" * 30_000), "20,000 operations"),
        (lambda parts: parts["claim"].update(model="y ~ " + "(" * 999 + "a" + ")" * 999), "100 levels"),
        (lambda parts: parts["claim"].update(model="s = s + 1; y ~ a*s"), "100 levels"),
        (lambda parts: parts["claim"].update(model="y ~ " + "." * 99_000), r"has no '\.'"),
        (_doubling, "100 levels"),
        (_folded, "wrong shape"),
        (_long_name, "1,000 characters in a name"),
        (lambda parts: parts["claim"].update(search_box={"a": [[0], [9]], "b": [[-1], [1]]}), "wrong shape"),
        (lambda parts: parts["claim"]["tuning"].update(cutoff=[]), "broadcast"),
        (lambda parts: parts["claim"].update(note=json.loads("[" * 700 + "]" * 700)), "over 10 levels"),
        (_chain, "10,000 levels"),
        (lambda parts: parts.update(tree=np.zeros(9_000_000)), "boxes × parameters"),
        (lambda parts: parts.update(data=" " * 9_000_000), "bytes in one JSON"),
        (lambda parts: parts.update(claim="[" * 100_000), "recursion"),
        (lambda parts: parts.update(claim='{"format": 1, "minimum": 0, "minimum": 1}'), "occurs twice"),
    ],
)
def test_a_damaged_or_oversized_part_cannot_be_read(parts_of, tmp_path, spoil, message):
    spoil(parts := parts_of("twins"))
    path, began = packed(tmp_path / "c", parts), time.process_time()
    with pytest.raises(rf.InputError, match=message):
        rf.check(path)
    assert time.process_time() - began < 5 and [*tmp_path.iterdir()] == [path]


def test_damaged_archives_cannot_be_read(tmp_path):
    whole, path = SAMPLE.read_bytes(), tmp_path / "c"
    size = whole.rindex(b"PK\x01\x02") + 24
    huge = whole[:size] + (2**31).to_bytes(4, "little") + whole[size + 4 :]
    flipped = whole[:99] + bytes([whole[99] ^ 1]) + whole[100:]
    for content, message in ((b"", "not a zip"), (whole[:-40], "not a zip"), (flipped, ""), (huge, "bytes unpacked")):
        path.write_bytes(content)
        with pytest.raises(rf.InputError, match=f"Cannot read the certificate.*{message}"):
            rf.check(path)
    with zipfile.ZipFile(SAMPLE) as source, zipfile.ZipFile(path, "w", zipfile.ZIP_BZIP2) as archive:
        for name in source.namelist():
            archive.writestr(name, source.read(name))
    for where, message in (
        (path, "neither stored nor deflated"),
        (tmp_path / "none", "No such file"),
        (3, "path must"),
    ):
        with pytest.raises(rf.InputError, match=message):
            rf.check(where)
