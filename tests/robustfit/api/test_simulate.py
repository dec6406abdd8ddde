import json
import pickle

import numpy as np
import pytest

import robustfit as rf

DECAY = "x' = -k*x; x(0) = ?; y ~ x/V"


def test_the_document_has_states_and_outputs_at_the_times_as_given():
    result = rf.simulate(DECAY, times=[2, 0], bounds=(1, 2), fix={"V": 4})
    document = json.loads(json.dumps(pickle.loads(pickle.dumps(result)).to_dict(), allow_nan=False))
    assert (document["format"], document["status"], document["times"]) == (1, "proved", [2, 0])
    exact = np.array([[np.exp(-4), 2 * np.exp(-2)], [1, 2]])
    assert document["states"]["x"] == pytest.approx(exact, rel=0.1)
    assert document["outputs"]["y"] == pytest.approx(exact / 4, rel=0.1)
    assert document["warnings"] == []


def test_a_fixed_parameter_may_time_a_switch():
    result = rf.simulate("x' = step(t - lag); x(0) = 0", [1, 3], fix={"lag": 2}, method="taylor")
    assert (result.lo[:, 0].tolist(), result.hi[:, 0].tolist()) == ([0, 1], [0, 1])


def test_an_output_that_may_be_undefined_is_reported():
    result = rf.simulate("x' = k; x(0) = 0; y ~ log(x)", [0, 1], {"k": (1, 2)})
    assert result.status == "incomplete" and "'y' may be undefined" in result.warnings[0]
    assert result.outputs["y"].hi[1] == pytest.approx(np.log(2), rel=0.1)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (DECAY, {"bounds": {"k": (1, 2)}}, r"x\(0\) and V"),
        (DECAY, {"bounds": (0, None)}, "finite bounds"),
        (DECAY, {"bounds": {"K": (1, 2)}}, "Did you mean 'k'"),
        (DECAY, {"bounds": {"k": (1, 2)}, "fix": {"k": 3}}, "outside its bounds"),
        (DECAY, {"bounds": (1, 2), "max_boxes": 0}, "max_boxes"),
        ("y ~ a*x", {}, "Only differential equations"),
        ("x' = -x; x(2) = 1", {}, "before the start"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(rf.InputError, match=message):
        rf.simulate(model, [1], **options)
