import json
from pathlib import Path

import numpy as np

GLOBAL = json.loads((Path(__file__).parents[2] / "reference" / "global.json").read_text())


def holds(box, point, margin=0.0):
    return all(lo - margin <= value <= hi + margin for value, (lo, hi) in zip(point, box.values(), strict=True))


def widest(box):
    return max(hi - lo for lo, hi in box.values())


def encloses(proof, minimum, rtol=1e-13):
    lo, hi = proof.minimum
    return lo - rtol * abs(minimum) <= minimum <= hi + rtol * abs(minimum)


def assert_proved(proof, minimum, points, margin=1e-12, rtol=1e-13, width=1e-2):
    """The minimum is enclosed within tolerance, and each point has a small cluster of its own."""
    assert proof.status == "proved"
    assert encloses(proof, minimum, rtol), proof.minimum
    assert proof.minimum[1] - proof.minimum[0] <= max(1e-9, 1e-6 * abs(minimum))
    assert len(proof.minimizers) == len(points)
    for point in points:
        (cluster,) = (cluster for cluster in proof.minimizers if holds(cluster.box, point, margin))
        assert widest(cluster.box) < width * max(1, np.abs(point).max())
