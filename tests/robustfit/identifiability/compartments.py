"""Seeded random compartment models, and a check of what algebra says of their twins against the interval search."""

from typing import NamedTuple

import numpy as np

import robustfit as rf


class Case(NamedTuple):
    model: str
    at: dict[str, float]
    exchange: dict[str, str]
    """A symmetry that was planted, as the name whose value each name takes."""


def random_case(seed, most_states=3):
    """A dose spreads from compartment 0. Some models have a saturable flow, and some two branches that are alike."""
    rng = np.random.default_rng(seed)
    planted = rng.random() < 0.35
    n = int(rng.integers(2, most_states + 1)) - planted
    flows = {(int(rng.integers(j)), j) for j in range(1, n)}
    flows |= {(i, j) for i in range(n) for j in range(n) if i != j and rng.random() < 0.5 / (n - 1)}
    flows |= {(int(i), "e") for i in rng.choice(n, min(n, rng.integers(1, 3)), replace=False)}
    terms, exchange = {(i, j): f"k{i}{j}*x{i}" for i, j in sorted(flows, key=str)}, {}
    if rng.random() < 0.25:
        i, j = list(terms)[rng.integers(len(terms))]
        terms[i, j] += f"/(1 + x{i})"
    outputs = [f"y{j} ~ x{j}" for j in rng.choice(n, min(n, 1 + (rng.random() < 0.2)), replace=False)]
    outputs[0] += "/V" * (rng.random() < 0.3)
    if planted:
        hub, (a, b), n = int(rng.integers(n)), (n, n + 1), n + 2
        terms |= {(i, j): f"k{i}{j}*x{i}" for side in (a, b) for i, j in ((hub, side), (side, hub))}
        exchange = {f"k{hub}{a}": f"k{hub}{b}", f"k{a}{hub}": f"k{b}{hub}"}
        exchange |= {second: first for first, second in exchange.items()}
    lines = []
    for state in range(n):
        signed = [f"{'-' if i == state else '+'} {term}" for (i, j), term in terms.items() if state in (i, j)]
        lines.append(f"x{state}' = 0 {' '.join(signed)}; x{state}(0) = {int(state == 0)}")
    names = [f"k{i}{j}" for i, j in terms] + ["V"] * outputs[0].endswith("V")
    values = rng.choice(np.arange(2001, 20000), len(names), replace=False) / 10000
    return Case("; ".join(lines + outputs), dict(zip(names, values.tolist(), strict=True)), exchange)


def holds(twin, values):
    return all(lo - 1e-9 <= values[name] <= hi + 1e-9 for name, (lo, hi) in twin.box.items())


def compare(case, max_boxes, max_seconds=60):
    """Assert that the two methods agree, in bounds round every real twin. Return the result, proved or not."""
    algebra = rf.identify(case.model, at=case.at, max_seconds=max_seconds)
    real = algebra.real_twins
    assert real is not None, algebra.warnings
    points = [case.at, *(twin.values for twin in real.others)]
    assert algebra.solutions == len(points) + real.complex and real.complex % 2 == 0
    if case.exchange and case.exchange.keys().isdisjoint(real.held):
        assert {name: case.at[case.exchange.get(name, name)] for name in case.at} in points
    assert all(algebra.uniqueness[name] != "global" for name in case.exchange)

    columns = {name: [point[name] for point in points] for name in case.at}
    bounds = {name: (min(0.2, *own) - 0.1, max(2, *own) + 0.1) for name, own in columns.items()}
    result = rf.identify(case.model, bounds=bounds, at=case.at, max_boxes=max_boxes, max_seconds=max_seconds, workers=1)
    clusters = result.twins.minimizers
    assert result.real_twins is not None and len(result.real_twins.in_range) == len(real.others), result.warnings
    assert all(any(holds(cluster, point) for cluster in clusters) for point in points)
    if settled(result):
        assert len(clusters) == len(points) and not any("algebra" in warning for warning in result.warnings)
        for name, verdict in result.uniqueness.items():
            varies = max(one.box[name][0] for one in clusters) > min(one.box[name][1] for one in clusters)
            assert verdict == "none" or (verdict == "local") == varies or (verdict == "local" and real.complex)
    return result


def settled(result):
    return result.twins.status == "proved" and all(cluster.unique for cluster in result.twins.minimizers)
