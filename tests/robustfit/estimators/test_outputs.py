"""Under a robust method, each output of a model has its own scale."""

import numpy as np
import pytest

import robustfit as rf
from robustfit.api import weighing
from tests.robustfit.samples import warned

MODEL = "x' = -k*x; x(0) = x0; a ~ x; b ~ s*(1 - x)"
TRUTH = {"k": 0.3, "x0": 1, "s": 1000}
T = np.linspace(0.5, 10, 30)


def sample(seed=0, size=1000, noise=0.01):
    rng, x = np.random.default_rng(seed), np.exp(-0.3 * T)
    return {"t": T, "a": x + rng.normal(0, 0.01, 30), "b": size * (1 - x + rng.normal(0, noise, 30))}


@pytest.mark.parametrize("method", ["mm", "huber", "l1", "lts"])
def test_outputs_of_unlike_size(method):
    fit = rf.fit(MODEL, sample(), method, bounds=(0.01, 5000))
    assert (fit.clear_outliers, fit.warnings) == ([], ())
    assert len(fit.outliers) <= 5
    assert all(abs(fit.params[name] - true) < 3 * fit.stderr[name] for name, true in TRUTH.items())
    assert [fit.noise[name]["scale"] for name in "ab"] == pytest.approx([0.01, 10], rel=0.35)


def test_the_scales_are_those_of_the_noise_and_not_of_the_values():
    data = sample(noise=0.0002)
    data["a"][4] += 0.1
    data["b"][20] += 2
    fit = rf.fit(MODEL, data)
    assert fit.clear_outliers == [4, 20]
    assert fit.to_dict()["noise"]["b"]["scale"] == pytest.approx(0.2, rel=0.35)
    assert fit.statistics["rss"] == pytest.approx(np.sum(fit.residuals**2))
    bands = fit.predict({"t": [5]}, "prediction")
    assert [(bands[name].upper - bands[name].fitted)[0] for name in "ab"] == pytest.approx([0.02, 0.4], rel=0.4)
    assert "for a, " in fit.summary()


def test_an_outputs_unit_changes_nothing_else():
    fit, other = rf.fit(MODEL, sample(1)), rf.fit(MODEL, sample(1, size=1e-3))
    assert (other.params["k"], other.stderr["k"]) == pytest.approx((fit.params["k"], fit.stderr["k"]), rel=1e-4)
    assert other.outliers == fit.outliers


def test_an_output_with_one_value_and_one_without_noise():
    data = sample()
    data["b"][1:] = np.nan
    assert rf.fit(MODEL, data).params["k"] == pytest.approx(0.3, rel=0.05)
    assert rf.fit(MODEL, sample(noise=0)).params["k"] == pytest.approx(0.3, rel=1e-4)


def test_least_squares_warns_of_unlike_outputs_only():
    assert warned(rf.fit(MODEL, sample(), "ls"), "outputs are of unlike size")
    assert not rf.fit(MODEL, sample(size=1), "ls").warnings
    assert not rf.fit(MODEL.replace("b ~ s*(1 - x)", "b/1000 ~ s*(1 - x)/1000"), sample(), "ls").warnings


def test_groups_have_the_scales_of_a_lone_fit():
    data = {name: np.tile(column, 2) for name, column in sample().items()} | {"g": np.repeat([1, 2], 30)}
    grouped, alone = rf.fit(MODEL, data, by="g")[2], rf.fit(MODEL, sample())
    assert grouped.noise == alone.noise
    assert grouped.residuals == pytest.approx(alone.residuals)


PROOF = {"bounds": {"k": (0.05, 2)}, "fix": {"x0": 1, "s": 1000}, "verify": True, "workers": 1}


def test_a_proof_judges_each_output_by_its_own_scale():
    data = sample()
    data["a"][4] += 0.1
    fit = rf.fit(MODEL, data, cutoff=4, **PROOF)
    assert (fit.proof.status, fit.proof.outliers.proved) == ("proved", (4,))


def test_proofs_that_are_repeated_with_other_scales_share_one_budget(monkeypatch):
    once = rf.fit(MODEL, sample(), **PROOF).proof.boxes
    monkeypatch.setattr(weighing, "revised_ratios", lambda problem, codes, ratios, *_, **__: ratios)
    assert rf.fit(MODEL, sample(), **PROOF).proof.boxes > 2 * once
    proof = rf.fit(MODEL, sample(), max_boxes=once + 1, **PROOF).proof
    assert (proof.status, proof.boxes) == ("incomplete", once + 1)


def test_a_checkpoint_that_was_begun_with_one_scale_resumes(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(weighing, "_outputs_to_scale", lambda task: None)
        rf.fit(MODEL, sample(), checkpoint=tmp_path / "saved", max_boxes=2, **PROOF)
    fit = rf.fit(MODEL, sample(), checkpoint=tmp_path / "saved", **PROOF)
    assert fit.proof.status == "proved" and warned(fit, "begun with one scale")
