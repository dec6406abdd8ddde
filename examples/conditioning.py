"""How the choice and the scaling of settings condition a linear fit (Walter and Kieffer, 2008).

The published figures for these 160 runs are about 1.5e6, about 2.9 and exactly 1. The normal equations would square
each of them.
"""

import itertools

import numpy as np

import robustfit as rf

MODEL = "y ~ x1 + x2 + x3 + x4 + x2:x3"
LOW, HIGH = np.array([100, 40, 150, 15]), np.array([200, 50, 200, 20])

rng = np.random.default_rng(0)
scaled = rng.uniform(-1, 1, (160, 4))
designs = {
    "random settings": LOW + (HIGH - LOW) * (scaled + 1) / 2,
    "the same, scaled to [-1, 1]": scaled,
    "two-level factorial, scaled": np.array([*itertools.product((-1.0, 1.0), repeat=4)] * 10),
}
for title, settings in designs.items():
    data = dict(zip(("x1", "x2", "x3", "x4"), settings.T, strict=True))
    fit = rf.fit(MODEL, {**data, "y": rng.normal(size=160)}, "ls")
    print(f"{title:30}condition number {fit.statistics['condition']:.3g}")
