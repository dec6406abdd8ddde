"""Choose the multipliers of a dual bound, in plain floats. A poor choice is only weak, never wrong.

Proofs rely on one fact about this file: a row of weight 0 gets a multiplier of exactly 0.

The best multipliers are the weighted residuals at the point of the box that minimises

    Σ w_i (|r_i| - slack_i)₊² / 2 + Σ tilt_i r_i

for the linearised rows r. Newton's method finds that point: take the rows that exceed their slack, solve a small
least-squares problem with bounds for them, and repeat.
"""

import numpy as np

from intervals._jit import helper, inline, jit
from intervals._support import Floats, Ints
from intervals.search import solve_in_place
from robustfit.costs.bounds.affine import Affine
from robustfit.costs.bounds.hints import listener

_NO_TILT = np.empty((0, 0))


def best_multipliers(form: Affine, weights: Floats, tilt: Floats = _NO_TILT, turns: int = 1) -> Floats:
    """Return w·r at that point, with r less its slack. Rows of infinite slack must have no weight and no tilt."""
    found, points = np.empty_like(form.value), np.empty(form.radius.shape)
    _choose(form.value, form.slopes, form.slack, form.radius, weights, tilt, turns, found, points)
    if (hints := listener.get()) is not None:
        hints.points.append(points)
    return found


@inline
def row_dot(a: Floats, b: Floats, row: int) -> float:
    """Σ a[i]·b[row, i], in four running sums so that the additions overlap."""
    s0 = s1 = s2 = s3 = 0.0
    whole = len(a) - len(a) % 4
    for i in range(0, whole, 4):
        k = np.uint64(i)
        s0 += a[k] * b[row, k]
        s1 += a[k + np.uint64(1)] * b[row, k + np.uint64(1)]
        s2 += a[k + np.uint64(2)] * b[row, k + np.uint64(2)]
        s3 += a[k + np.uint64(3)] * b[row, k + np.uint64(3)]
    for i in range(whole, len(a)):
        s0 += a[i] * b[row, i]
    return (s0 + s1) + (s2 + s3)


@helper
def _minimise_in_cube(gram: Floats, pull: Floats, x: Floats, work: Floats, free: Ints) -> None:
    """Improve x toward the minimiser of xᵀ gram x / 2 + pull·x over [-1, 1]ᵖ.

    A sweep over the coordinates decides which lie on a face. A Newton step then moves the others, since sweeps alone
    crawl along the narrow valleys that fits have.
    """
    p, arrived = len(x), False
    for _ in range(p + 1):
        count, moved = 0, 0.0
        for j in range(p):
            target = min(max(x[j] - (pull[j] + row_dot(x, gram, j)) / gram[j, j], -1.0), 1.0)
            moved, x[j] = max(moved, abs(target - x[j])), target
            if abs(target) < 1:
                free[count] = j
                count += 1
        if moved < (1e-6 if arrived else 1e-14):
            return
        for a in range(count):
            for b in range(count):
                work[a, b] = gram[free[a], free[b]]
            work[a, count] = -pull[free[a]] - row_dot(x, gram, free[a])
        if not solve_in_place(work, count, count + 1):
            return
        length = 1.0
        for a in range(count):
            if abs(x[free[a]] + length * work[a, count]) > 1:
                length = (np.copysign(1.0, work[a, count]) - x[free[a]]) / work[a, count]
        for a in range(count):
            x[free[a]] += length * work[a, count]
        arrived = length == 1


@jit
def _choose(
    value: Floats,
    slopes: Floats,
    slack: Floats,
    radius: Floats,
    weights: Floats,
    tilt: Floats,
    turns: int,
    out: Floats,
    points: Floats,
) -> None:
    (boxes, p), n = radius.shape, value.shape[1]
    scaled, gram, work = np.empty((p, n)), np.empty((p, p)), np.empty((p, p + 1))
    row, excused, active = np.empty(n), np.empty(n), np.empty(n)
    pull, x, free = np.empty(p), np.empty(p), np.empty(p, dtype=np.int64)
    for b in range(boxes):
        own, best = min(b, len(slopes) - 1), -np.inf
        for j in range(p):
            x[j] = 0.0
            for i in range(n):
                scaled[j, i] = slopes[own, j, i] * radius[b, j]
        for i in range(n):
            active[i], excused[i], out[b, i] = weights[b, i], min(max(value[b, i], -slack[b, i]), slack[b, i]), 0.0
        for _ in range(turns):
            for j in range(p):
                for i in range(n):
                    row[i] = active[i] * scaled[j, i]
                for k in range(j + 1):
                    gram[j, k] = gram[k, j] = row_dot(row, scaled, k)
                gram[j, j] = gram[j, j] * (1 + 1e-12) + 1e-300
            for i in range(n):
                row[i] = active[i] * (value[b, i] - excused[i]) + (tilt[b, i] if len(tilt) else 0.0)
            for j in range(p):
                pull[j] = row_dot(row, scaled, j)
            _minimise_in_cube(gram, pull, x, work, free)
            for i in range(n):
                row[i] = value[b, i]
            for j in range(p):
                for i in range(n):
                    row[i] += scaled[j, i] * x[j]

            # Newton's method may overshoot, so the turn with the best dual value is kept.
            worth, settled = 0.0, True
            for i in range(n):
                if active[i] > 0:
                    beyond = row[i] - excused[i]
                    worth += active[i] * (beyond * (row[i] - beyond / 2) - abs(beyond) * slack[b, i])
            if worth > best:
                best = worth
                for i in range(n):
                    out[b, i] = active[i] * (row[i] - excused[i]) if active[i] > 0 else 0.0
            for i in range(n):
                now = weights[b, i] if abs(row[i]) > slack[b, i] else 0.0
                held = min(max(row[i], -slack[b, i]), slack[b, i])
                settled &= (now == active[i]) & ((now == 0) | (held == excused[i]))
                active[i], excused[i] = now, held
            if settled:
                break
        for j in range(p):
            points[b, j] = x[j]
