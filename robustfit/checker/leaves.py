"""Settle boxes of coordinates z, where the parameters are origin + basis·z.

A box is settled if it holds no point that could refute the claim. So where it lies in a listed cluster and agrees with
the listed outliers, the cost must be above the minimum's lower end. Elsewhere it must be above `level`, which the cost
of some point is not. A box that its hint does not settle is cut in two, within a budget.
"""

import itertools
from typing import Any, NamedTuple, cast

import numpy as np
from flint import arb_mat

from .arithmetic import ONE, Reals, from_balls, product, where
from .claim import Claim
from .enclosing import Sloped, enclose, precisely
from .reading import numbers, require, within

RANGE, POINT, MULTIPLIERS, TERMS = -1, -2, -3, -4


class LinearRows(NamedTuple):
    """At each z of a box, a `usable` row lies in value + slopes·(z - centre) if it is defined."""

    range: Reals  # (boxes, rows), wherever defined
    size: Reals  # |r|, which is infinite where undefined
    value: Reals
    slopes: Reals  # (boxes or 1, rows, p)
    usable: Any

    def times(self, lam: Any) -> tuple[Reals, Reals]:
        """Return the value and the slopes of λ·r, over the usable rows."""
        lam, shared = (lam * self.usable)[:, None], len(self.slopes.lo) == 1
        slopes = product(lam[:, 0], self.slopes[0]) if shared else product(lam, self.slopes)[:, 0]
        return product(lam, self.value[:, :, None])[:, 0, 0], slopes


class Settler:
    """Holds a claim in the evidence's coordinates. A linear fit has a `table`, and (z, 1)·table are then its rows."""

    def __init__(self, claim: Claim, evidence: Any) -> None:
        f, p = claim.formulas, len(claim.names)
        self.claim, self.level, self.budget = claim, float(numbers(evidence["level"])), 200_000
        self.plain, frame = "frame" not in evidence, evidence.get("frame", {"origin": [0] * p, "basis": np.eye(p)})
        self.origin, self.basis = numbers(frame["origin"], p), numbers(frame["basis"], p, p)
        self.change = arb_mat(np.block([[self.basis, self.origin[:, None]], [np.zeros(p), 1.0]]).tolist())
        require(not self.change.det().contains(0), "The coordinates do not reach every point")
        self.amplitudes, self.table = [range(p)[j] for j in evidence.get("amplitudes", [])], cast(Any, None)
        self.terms = f.terms(claim.output, self.amplitudes) if self.amplitudes and self.plain else {}
        linear = f.terms(claim.output, list(range(p))) if claim.is_fit else {}
        within(len(f.steps) * claim.n * (p + 2), 10**7, "operations × rows × (parameters + 2)")
        if linear:
            design = arb_mat(precisely(f, [linear.get(j, f.zero) for j in (*range(p), None)], claim.rows))
            self.table = from_balls((design * self.change).entries()).map(lambda end: end.reshape(claim.n, p + 1).T)

        # The steps without parameters are enclosed once, for all boxes.
        outputs = [f.zero, *[claim.output] * (not linear), *self.terms.values(), *claim.constraints]
        taken = {each for node in f.needed(*outputs) if f.uses[node] for each in f.operands(node)}.union(outputs)
        constants, self.known = [each for each in taken if not f.uses[each]], {}
        for node, balls in zip(constants, zip(*precisely(f, constants, claim.rows), strict=True), strict=True):
            x = from_balls(balls)[None]
            require(np.isfinite(x.size.hi).all(), "A part of the model without parameters is undefined in a row")
            x = x[:, :1] if np.ptp(x.lo) == np.ptp(x.hi) == 0 else x
            self.known[node] = Sloped(x, x, {})
        self.batch = min(20_000, 10**7 // len(f.needed(*outputs) + outputs) // (p + 2), 10**6 // p**2) // claim.n or 1

    def image(self, z: Reals) -> Reals:
        return z if self.plain else product(self.basis, z.map(np.transpose)).map(np.transpose) + self.origin

    def settle(self, z: Reals, rule: int, hints: Any) -> None:
        """Settle boxes that share a rule, or raise."""
        self.budget, waiting = self.budget + 20 * len(hints), [(z, hints, 0)]
        while waiting:
            z, hints, depth = waiting.pop()
            waiting += [(z[self.batch :], hints[self.batch :], depth)] if len(hints) > self.batch else []
            settled, steepness, doubt = self._attempt(z[: self.batch], rule, hints[: self.batch], depth)
            if len(left := np.flatnonzero(~settled).repeat(2)):
                self.budget, z = self.budget - len(left), z[left]
                require(self.budget > 0 and depth < 30 + 10 * len(self.origin), doubt)
                if depth % 4 == 3:  # No cut will help if even a single point is not settled.
                    settled, _, doubt = self._attempt(Reals(z.middle[::2]), RANGE, left[::2], 0)
                    require(settled.all(), doubt)
                side, first = (steepness[left] * (z.hi - z.lo)).argmax(axis=1)[::2], np.arange(0, len(left), 2)
                z.hi[first, side] = z.lo[first + 1, side] = z.middle[first, side]
                waiting.append((z, hints[left], depth + 1))

    def _attempt(self, z: Reals, rule: int, hints: Any, depth: int) -> tuple[Any, Any, str]:
        """Return which boxes are settled, which sides of each matter, and the doubt about the first that is not."""
        claim, n, x = self.claim, self.claim.n, self.image(z)
        centre = np.clip(hints, z.lo, z.hi) if rule == POINT and not claim.is_fit else z.middle
        known, offsets, at_centre = dict(self.known), z - centre, self.image(Reals(centre))
        for j, (name, row) in enumerate(zip(claim.names, self.basis, strict=True)):
            own = {k: Reals(row[k]) for k in np.flatnonzero(row).tolist()}
            known[claim.parameters[name]] = Sloped(x[:, [j]], at_centre[:, [j]], own)
        rows = self._rows(claim.output, n, centre, offsets, known)
        walls = [self._rows(each, 1, centre, offsets, known) for each in claim.constraints]

        x, size, wrong = x & claim.box, rows.size, np.zeros((1, n), dtype=bool)
        settled, listed = (x.lo > x.hi).any(axis=1), np.zeros(len(hints), dtype=bool)
        for cluster in claim.clusters:
            listed |= ((cluster[:, 0] <= x.lo) & (x.hi <= cluster[:, 1])).all(axis=1)
        if claim.is_fit:
            wrong = (claim.outlying & ~(size.lo > claim.limit.hi)) | (claim.inlying & ~(size.hi <= claim.limit.lo))
        kept = listed & ~wrong.any(axis=1)
        level = np.where(kept, claim.lower, self.level)[:, None]
        for form, most in [(wall, 0.0) for wall in walls] + [(rows, level)] * (not claim.is_fit):
            settled |= ((form.range.lo > most) | (form.size.lo == np.inf))[:, 0]

        lam, squares = hints.copy() if rule <= MULTIPLIERS else np.zeros((len(hints), n + len(walls))), None
        if claim.is_fit:
            settled |= (kept & (claim.lower <= 0)) | (claim.cost.excess(size.lo, level) > 0)
            if (rule == POINT or (rule == RANGE and depth)) and claim.cost.method not in ("l1", "lms", "minimax"):
                squares = claim.cost.squares(size, level)
                lam[:, :n] = _guess(rows, squares[0], offsets, hints - centre if rule == POINT else 0.0, depth)
        lam = np.nan_to_num(lam, posinf=0.0, neginf=0.0)
        own = (lam[:, :n] if claim.is_fit else abs(lam[:, :n]) + (rule > MULTIPLIERS)) * rows.usable
        own, least, gradient = self._by_terms(own, z, offsets, known) if rule == TERMS else (own, *rows.times(own))
        # For μ ≥ 0 and constraints g ≤ 0, λ·r + μ·g is at most the ceiling too.
        for value, slopes in (wall.times(abs(lam[:, [n + k]])) for k, wall in enumerate(walls)):
            least, gradient = least + value, gradient + slopes
        ceiling = claim.cost.ceiling(own, size, level, squares) if claim.is_fit else (Reals(own) * level).hi[:, 0]
        settled |= (least + (gradient * offsets).sum()).lo > ceiling

        # A row without slopes, or a constraint, may be what holds a box back, so at times the widest side is cut.
        steepness = np.linalg.norm(rows.slopes.size.hi, axis=1) + 1e-300 + 0 * centre
        steepness = 1 / (z.size.hi + 1e-300) if depth % 3 == 2 and (self.table is None or walls) else steepness
        steepness[:, self.amplitudes if rule == TERMS else []] = 0.0
        first, doubt = settled.argmin(), "a minimiser is not ruled out, and there no cluster is listed"
        if kept[first]:
            doubt = "the cost is not shown to stay above the minimum's lower end"
        elif listed[first]:
            doubt = f"row {claim.row_numbers[wrong[first].argmax()]} is not shown to be as the outliers say"
        near = ", ".join(map("{} = {:.8g}".format, claim.names, x.middle[first]))
        return settled, steepness, f"Near {near}, {doubt}"

    def _rows(self, node: int, n: int, centre: Any, offsets: Reals, known: dict[int, Sloped]) -> LinearRows:
        (boxes, p), table = centre.shape, self.table
        if node == self.claim.output and table is not None:
            value = product(np.hstack([centre, np.ones((boxes, 1))]), table)
            whole = value + Reals(-1.0, 1.0) * product(offsets.size.hi, table[:p].size).hi
            return LinearRows(whole, whole.size, value, table[:p].map(np.transpose)[None], np.isfinite(whole.size.hi))
        f = enclose(self.claim.formulas, node, known, offsets)
        whole, slopes = f.range.map(np.broadcast_to, (boxes, n)), Reals(*np.zeros((2, boxes, n, p)))
        for j, slope in f.slopes.items():
            slopes.lo[..., j], slopes.hi[..., j] = slope.lo, slope.hi
        # Where the slopes say less than the range does, the range is the row's value.
        slack = np.vecdot(slopes.hi - slopes.lo, offsets.size.hi[:, None]) + (f.centre.hi - f.centre.lo)
        sloped, finite = f.sure & (slack <= whole.hi - whole.lo) & (slack < np.inf), np.isfinite(whole.size.hi)
        value, slopes = where(sloped, f.centre, where(finite, whole, 0.0)), where(sloped[..., None], slopes, 0.0)
        size = where(f.never, np.inf, Reals(whole.size.lo, np.where(f.sure, whole.size.hi, np.inf)))
        return LinearRows(whole, size, value, slopes, finite | sloped)

    def _by_terms(self, lam: Any, z: Reals, offsets: Reals, known: Any) -> tuple[Any, Reals, Reals]:
        """Bound λ·r = Σ a_k (λ·Φ_k), with the rows summed first, so that wide amplitudes a_k cost little.

        It is linear in each offset, so it is least at an end of each. Those that several terms share are tried so.
        """
        require(self.terms and self.claim.is_fit, "The model is no fit that is linear in its amplitudes")
        forms = {k: self._rows(term, self.claim.n, z.middle, offsets, known) for k, term in self.terms.items()}
        lam, uses = lam * np.all([form.usable for form in forms.values()], axis=0), self.claim.formulas.uses
        shared = [j for j in range(len(self.origin)) if sum(j in uses[term] for term in self.terms.values()) > 1][:4]
        sums, least = [(ONE if k is None else z[:, k], *form.times(lam)) for k, form in forms.items()], np.inf
        for corner in itertools.product((False, True), repeat=len(shared)):
            step = offsets.map(np.copy)
            step.lo[:, shared] = step.hi[:, shared] = np.where(corner, offsets.hi[:, shared], offsets.lo[:, shared])
            least = np.minimum(least, sum((a * (value + (by * step).sum()) for a, value, by in sums), Reals(0.0)).lo)
        return lam, Reals(least), Reals(0 * z.middle)


def _guess(rows: LinearRows, w: Any, offsets: Reals, start: Any, depth: int) -> Any:
    """Guess multipliers: w·r where the linear rows' Σ w r² is least in the box. No proof rests on this function."""
    radius, eye, w = offsets.size.hi + 1e-300, np.eye(offsets.lo.shape[1]), w * rows.usable
    slack = (rows.value.hi - rows.value.lo + np.vecdot(rows.slopes.hi - rows.slopes.lo, radius[:, None])) / 2
    value, slopes = rows.value.middle - np.clip(rows.value.middle, -slack, slack), rows.slopes.middle * radius[:, None]
    weighted = slopes.mT * w[:, None]
    gram, pull = weighted @ slopes * (1 + 1e-12 * eye) + 1e-300 * eye, np.vecdot(weighted, value[:, None])
    u = np.clip(start / radius * (1 + 1e-6), -1, 1)
    for _ in range(len(eye) + 1 if depth else 1):
        for j in range(len(eye)):
            u[:, j] = np.clip(u[:, j] - (pull[:, j] + np.vecdot(gram[:, j], u)) / gram[:, j, j], -1, 1)
        free = (abs(u) < 1)[..., None] & np.isfinite(gram).all(axis=(1, 2), keepdims=True)
        uphill = free * (pull[..., None] + gram @ u[..., None])
        step = -np.linalg.solve(np.where(free & free.mT, gram, eye), uphill)[..., 0]
        u = u + step * np.fmin.reduce(abs((np.sign(step) - u) / step), axis=1, initial=1.0)[:, None]
    return w * (value + np.vecdot(slopes, u[:, None]))
