import numpy as np

import robustfit as rf
from intervals.expression import named
from robustfit.api.solving import _prover
from robustfit.verified.ranges import enclose_ranges


def test_a_basin_within_a_wide_margin_is_found_again_when_the_margin_shrinks():
    """The cost is low near k = 0, 5 and 9. The first margin of -1/k covers the last; then the other side opens."""
    data = {"x": np.ones(6), "y": np.array([0.1, -0.1] * 3)}
    fit = rf.fit("y ~ k*(k - 5)*(k - 9)*x", data, "ls", bounds=(0, 10), verify=True)
    prover, level = _prover(fit._task), 0.1
    suggested = iter([np.array([[5.0], [1e-3]])])
    with np.errstate(all="ignore"):
        found = enclose_ranges(
            prover.up_to(fit._estimate, level, prover.options),
            [-1 / named("k")],
            ["k"],
            level,
            np.array([[5.0]]),
            np.array([1e-3]),
            lambda seed: next(suggested, np.array([seed, [1e-9]])),
            prover.options,
        )
    assert found.lo[0] == -np.inf and -1 / 9 < found.hi[0] < -0.11 and found.tight[0]
