"""Robust fits of plates by `by=`: their speed beside R's `nlrob`, and whether they are the fits of each curve alone.

`groups.py plate` and `groups.py same` run them.
"""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import robustfit as rf

CURVES = 384
DUPLICATES, SINGLES = np.repeat(np.logspace(-3, 1, 8), 2), np.logspace(-3, 1, 16)
NLROB = """
suppressMessages(library(robustbase))
curves <- read.csv(commandArgs(TRUE)[1])
curves <- split(curves, curves$curve)
loop <- function(some) for (d in some) try(suppressWarnings(
    nlrob(y ~ right + (left - right)/(1 + (x/ec50)^n), d,
          start = list(left = d$p0[1], right = d$p1[1], ec50 = d$p2[1], n = d$p3[1]))), silent = TRUE)
loop(curves[1:5])
cat(sum(system.time(loop(curves))[1:2]))
"""


def hill(x, left, right, ec50, n):
    return right + (left - right) / (1 + (x / ec50) ** n)


class Plate(NamedTuple):
    """Each curve's parameters lie between `low` and `high`, evenly in their logarithms."""

    model: str = "y ~ hill(x)"
    curve: object = hill
    low: tuple = (3, 90, 0.01, 0.8)
    high: tuple = (10, 110, 1, 2)
    x: np.ndarray = DUPLICATES
    sd: float = 3
    outliers: float = 0.05
    missing: float = 0
    inactive: float = 0
    options: dict = {}  # noqa: RUF012

    def simulate(self, curves, seed):
        rng = np.random.default_rng(seed)
        params = np.exp(rng.uniform(np.log(self.low), np.log(self.high), (curves, len(self.low))))
        level = self.curve(self.x, *params.T[..., None])
        level = np.where(rng.random((curves, 1)) < self.inactive, level[:, :1], level)
        sd = self.sd * (level if "noise" in self.options else 1)
        wrong = (rng.random(level.shape) < self.outliers) * rng.choice([-1, 1], level.shape)
        y = level + sd * (rng.normal(size=level.shape) + wrong * rng.uniform(6, 16, level.shape))
        y[rng.random(y.shape) < self.missing] = np.nan
        curve = np.repeat(np.arange(curves), len(self.x))
        truth = {f"p{j}": values[curve] for j, values in enumerate(params.T)}
        return pd.DataFrame({"curve": curve, "x": np.tile(self.x, curves), "y": y.ravel(), **truth})


def decays(x, a, k, b, m):
    return a * np.exp(-k * x) + b * np.exp(-m * x)


def peak(x, a, m, s, c):
    return a * np.exp(-(((x - m) / s) ** 2)) + c


PLATES = {
    "8 doses twice, 5% outliers": Plate(),
    "16 doses, 15% outliers": Plate(x=SINGLES, outliers=0.15),
    "15% of the wells missing": Plate(missing=0.15),
    "a fifth inactive": Plate(inactive=0.2),
    "falling, with a dose of 0": Plate(low=(9e3, 300, 3, 0.7), high=(2e4, 900, 900, 3), sd=300,
                                       x=np.repeat([0, *3.0 ** np.arange(9)], 2)),
    "michaelis_menten": Plate("y ~ michaelis_menten(x)", lambda x, v, k: v * x / (k + x), (50, 0.5), (200, 8),
                              np.repeat(2.0 ** np.arange(-1, 5), 2)),
    "two decays": Plate("y ~ a*exp(-k*x) + b*exp(-m*x)", decays, (50, 1, 20, 0.05), (90, 3, 50, 0.2),
                        np.geomspace(0.1, 24, 20), 1),
    "a peak that moves": Plate("y ~ a*exp(-((x - m)/s)^2) + c", peak, (30, 2, 0.5, 1), (90, 8, 1.5, 9),
                               np.linspace(0, 10, 40), 2),
    "proportional noise": Plate(sd=0.05, options={"noise": "proportional"}),
    "combined noise": Plate(sd=0.05, options={"noise": "combined"}),
    "ls, proportional noise": Plate(sd=0.05, outliers=0, options={"noise": "proportional", "method": "ls"}),
    "a wave": Plate("y ~ a*sin(w*x + p) + c", lambda x, a, w, p, c: a * np.sin(w * x + p) + c, (20, 0.5, 0.3, 1),
                    (60, 3, 2.5, 9), np.linspace(0, 10, 24), 2),
    **{method: Plate(options={"method": method}) for method in ("s", "huber", "tukey", "arctan")},
}  # fmt: skip


def read(plate, frame):
    """Return the fits, and the CPU time of them with their summary and their table."""
    began = time.process_time()
    fits = rf.fit(plate.model, frame, by="curve", **plate.options)
    fits.summary(), fits.to_frame()
    return fits, time.process_time() - began


def nlrob_seconds(frame):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(data := Path(folder, "plate.csv"), index=False)
        (script := Path(folder, "loop.R")).write_text(NLROB)
        return float(subprocess.run(["Rscript", script, data], capture_output=True, text=True, check=True).stdout)


def speed(plates=3):
    print(f"| {CURVES} curves of 16 rows | `by=`, seconds | `nlrob`, seconds | times faster |\n" + "| --- " * 4 + "|")
    read(Plate(), Plate().simulate(30, 0))
    for label, plate in (
        ("8 doses twice, no outliers", Plate(outliers=0)),
        ("8 doses twice, 5% outliers", Plate()),
        ("16 doses, 5% outliers", Plate(x=SINGLES)),
    ):
        frames = [plate.simulate(CURVES, seed) for seed in range(plates)]
        ours, theirs = np.mean([(read(plate, frame)[1], nlrob_seconds(frame)) for frame in frames], axis=0)
        print(f"| {label} | {ours:.2f} | {theirs:.2f} | {theirs / ours:.2f} |", flush=True)


def difference(ours, alone):
    """Name how a group's fit differs from the lone one, if it does. Twins are one fit."""
    if abs(ours.scale / alone.scale - 1) > 1e-4:
        return "a lower scale" if ours.scale < alone.scale else "a higher scale"
    if np.abs(ours.residuals - alone.residuals).max() > 0.01 * np.abs(alone.residuals).mean():
        return "another curve"
    errors = [np.sort([*fit.stderr.values()]) for fit in (ours, alone)]
    if not np.allclose(*errors, rtol=1e-2, equal_nan=True):
        return "another point of a valley" if any("separate" in text for text in alone.warnings) else "other errors"
    if len(ours.warnings) != len(alone.warnings) or not np.array_equal(ours.flagged, alone.flagged):
        return "other warnings or outliers"
    return None


def same(compared=48, *names, curves=96):
    print(f"| {curves} curves | ms a curve | alone | of the first {compared}, these differ |\n" + "| --- " * 4 + "|")
    for seed, (label, plate) in enumerate(PLATES.items(), 100):
        if names and not label.startswith(tuple(names)):
            continue
        frame = plate.simulate(curves, seed)
        fits, seconds = read(plate, frame)
        began = time.process_time()
        alone = {n: rf.fit(plate.model, frame[frame.curve == n], **plate.options) for n in [*fits][: int(compared)]}
        found = [f"{curve}: {how}" for curve, fit in alone.items() if (how := difference(fits[curve], fit))]
        times = (f"{1e3 * each:.0f}" for each in (seconds / curves, (time.process_time() - began) / len(alone)))
        print(f"| {label} | {' | '.join(times)} | {'; '.join(found) or 'none'} |", flush=True)
