"""Confirm a claim from its evidence.

1. Some point of the search box costs at most `level`, which is at most the minimum's upper end.
2. Every point that costs no more lies in a leaf of a tree of cuts, or in the box of a subset of rows.
3. Every such box is settled, as `leaves` defines it.
"""

from fractions import Fraction
from typing import Any

import numpy as np
from flint import arb_mat, ctx

from .arithmetic import TINY, Reals, from_balls, product, where
from .claim import Claim
from .enclosing import precisely
from .leaves import MULTIPLIERS, POINT, RANGE, TERMS, Settler
from .reading import NotConfirmedError, UnreadableError, numbers, read, require, within

_READ = "format model formula method search_box tolerance minimum minimizers constraints constraint_tol fixed"


def replay(path: Any) -> dict[str, Any]:
    """Return `valid` and `reason`, and if it is valid the `claim`, its `data`, and what is `not_checked`."""
    try:
        with np.errstate(all="ignore"), ctx.workprec(256):
            require(np.float64(TINY) / 4 * 4 > 0, "this processor is set to flush tiny numbers to 0", UnreadableError)
            parts = read(path)
            _confirm(claim := Claim(written := parts["claim"], parts["data"]), parts["evidence"], parts)
    except NotConfirmedError as error:
        return {"valid": False, "reason": f"{error}."}
    except Exception as error:  # Whatever a stranger's file makes go wrong, it has then confirmed nothing.
        cause = f"it has no {error}" if isinstance(error, KeyError) else getattr(error, "strerror", None) or error
        raise UnreadableError(f"Cannot read the certificate '{path}': {cause!s:.300}.") from None
    left_out = ["Whether a cluster is `unique`, or `attains` the minimum."]
    left_out += ["That `formula` is what `model` means, at any `fixed` values."] * ("formula" in written)
    left_out += ["How the `tuning` and any weights were chosen.", "That the data are yours."] * claim.is_fit
    if dropped := sorted({*range(1, claim.length + 1)}.difference(claim.row_numbers)):
        left_out += [f"{len(dropped)} of the rows, for a missing value or a weight of 0: {dropped!s:.200}."]
    known = [(written, _READ + " outliers tuning sigma weights leverage" * claim.is_fit)]
    known += [(each, "box unique attains") for each in written["minimizers"]]
    for part, keys in known + [(written.get("outliers"), "proved undecided")] * claim.is_fit:
        left_out += [f"The entry {key!r:.60}." for key in part if key not in keys.split() and part[key] is not None]
    return {"valid": True, "reason": "It holds.", "claim": written, "data": parts["data"], "not_checked": left_out}


def _confirm(claim: Claim, evidence: Any, parts: Any) -> None:
    settler, p, box = Settler(claim, evidence), len(claim.names), claim.box
    level, width = settler.level, Fraction(claim.upper) - Fraction(claim.lower)
    require(claim.lower <= level, "The minimum's lower end is above the cost of the best point")
    require(level <= claim.upper, "No point is shown to cost as little as the minimum's upper end")
    require(width <= claim.tolerance, "The minimum is wider than the tolerance")
    x = (settler.change * arb_mat([[z] for z in (*numbers(evidence["point"], p).tolist(), 1.0)])).entries()[:p]
    walls = [precisely(claim.formulas, [each], [{}], x)[0][0] for each in claim.constraints]
    inside = all(lo <= each <= hi for lo, each, hi in zip(box.lo.tolist(), x, box.hi.tolist(), strict=True))
    require(inside and all(each <= 0 for each in walls), "The best point misses a bound or a constraint")
    rows = from_balls(ball for (ball,) in precisely(claim.formulas, [claim.output], claim.rows, x))[None]
    excess = claim.cost.excess(rows.size.hi, np.array([[level]]), "hi") if claim.is_fit else rows.hi - level
    require(excess <= 0 and (level > 0 or not claim.is_fit), "The best point costs more than is claimed")
    if "subsets" in evidence:
        return _by_subsets(settler, evidence["subsets"])

    if far := evidence.get("far"):
        cube = _near_field(outer := Settler(claim, {**far, "level": level}), float(numbers(far["radius"])), parts)
        box = box & outer.image(cube[None])[0]
    inverse = from_balls(settler.change.inv().entries()).map(np.reshape, (p + 1, p + 1))[:p, :p]
    root = box if settler.plain else (inverse * (box - settler.origin)).sum()
    root = root & cube if far and far.get("frame") == evidence.get("frame") else root
    require(np.isfinite(root.size.hi).all(), "The leaves do not cover the search box, which has no end")
    boxes, rules = _leaves(root[None], parts["tree"], parts["cuts"])
    pointed, explicit, each = rules == POINT, rules <= MULTIPLIERS, claim.n + len(claim.constraints)
    complete = pointed.sum() * p == len(parts["points"]) and explicit.sum() * each == len(parts["multipliers"])
    require(complete and (rules >= TERMS).all(), "The hints do not match the leaves")
    shares, multipliers = parts["points"].reshape(-1, p), parts["multipliers"].reshape(-1, each)
    for rule in (POINT, MULTIPLIERS, TERMS, RANGE):
        own, places = np.flatnonzero(rules == rule), np.cumsum(pointed if rule == POINT else explicit) - 1
        for part in (own[k : k + settler.batch] for k in range(0, len(own), settler.batch)):
            z, hints = boxes[part], part if rule == RANGE else (shares if rule == POINT else multipliers)[places[part]]
            settler.settle(z, rule, np.nan_to_num(z.lo + (z.hi - z.lo) * hints) if rule == POINT else hints)


def _leaves(boxes: Reals, tree: Any, cuts: Any) -> tuple[Reals, Any]:
    """Cut boxes level by level, and return leaves that cover them, with their rules. An entry from 0 up is a side."""
    within(len(tree) * boxes.lo.shape[1], 16_000_000, "boxes × parameters in a tree")
    require(np.isfinite(cuts).all() and (tree < boxes.lo.shape[1]).all(), "The tree has a cut that is not possible")
    found, rules = list[Reals](), tree[tree < 0]
    while count := len(boxes.lo):
        within(len(found), 10_000, "levels in a tree")
        sides, tree = tree[:count], tree[count:]
        require(len(sides) == count and np.sum(sides >= 0) <= len(cuts), "The leaves do not cover the search box")
        found.append(boxes[sides < 0])
        boxes, sides = boxes[np.flatnonzero(sides >= 0).repeat(2)], sides[sides >= 0]
        first, at, cuts = 2 * np.arange(len(sides)), cuts[: len(sides)], cuts[len(sides) :]
        boxes.hi[first, sides] = boxes.lo[first + 1, sides] = at.clip(boxes.lo[first, sides], boxes.hi[first, sides])
    require(not len(tree) and not len(cuts), "The tree has more entries than its leaves need")
    return Reals(np.vstack([each.lo for each in found]), np.vstack([each.hi for each in found])), rules


def _near_field(frame: Settler, radius: float, parts: Any) -> Reals:
    """Return the cube of z with this radius, once a linear fit is shown to cost more than the level outside it.

    There z = ±R·d, with R ≥ radius and d on a face d_j = 1 of the unit cube. So |r| ≥ R |slopes·d| - |offset|.
    """
    require(frame.table is not None and radius > 0, "Only a linear fit can be confined without bounds")
    p, slopes, offset = len(frame.origin), frame.table[:-1], frame.table[-1]
    faces, _ = _leaves(Reals(2 * np.eye(p) - 1, np.ones((p, p))), parts["far_tree"], parts["far_cuts"])
    for d in (faces[k : k + frame.batch] for k in range(0, len(faces.lo), frame.batch)):
        growth = (product(d.middle, slopes).size - product((d - d.middle).size.hi, slopes.size)).lo.clip(min=0.0)
        sizes = (Reals(growth) * radius - offset.size).lo.clip(min=0.0)
        above = frame.claim.cost.excess(sizes, np.full((len(sizes), 1), frame.level)) > 0
        require(above.all(), "The cost is not shown to stay above the minimum far from the fit")
    return Reals(np.full(p, -radius), np.full(p, radius))


def _by_subsets(settler: Settler, budget: int) -> None:
    """Settle a box around each subset of h rows whose squares may add up to the level or less, by branching on rows.

    Write the kept rows as r = e + T u, in coordinates u in which TᵀT is within 1/100 of the identity. With g = Tᵀe,
    Σ r² ≥ Σ e² + 2 g·u + 0.99 |u|² ≥ Σ e² - 100 |g|² + 0.98 |u|². So such a subset needs 0.98 |u|² ≤ room, and a
    further row e + t·u takes at least e² / (1 + |t|² / 0.98) of that room.
    """
    require(settler.table is not None and settler.claim.cost.method == "lts", "Only a linear lts fit has subsets")
    table, p, n, h = settler.table, len(settler.origin), settler.claim.n, settler.claim.cost.h
    within(n, 500, "rows in a search of subsets")
    within(budget, 10**8, "steps in a search of subsets")
    # Scaling a wild row down can only lower a sum of squares.
    table = table * (1 / (abs(table.middle.T) / [*[100] * p, 1e6 * settler.level**0.5]).max(axis=1, initial=1.0))
    slopes, batch, waiting = table.middle[:p], 1 + 50_000 // (n * p), [(np.zeros((1, n), bool), np.ones((1, n), bool))]
    while waiting:
        kept, free = waiting.pop()
        require((budget := budget - len(kept)) >= 0, "The search of subsets takes more steps than is stated")
        # The coordinates z = best + u·shape are only guessed. The rows in them are enclosed.
        gram = (slopes * kept[:, None]) @ slopes.T
        ridge = np.where(kept.sum(axis=1) < p, 0.03, 1e-13 * np.trace(gram, axis1=1, axis2=2) + 1e-300)
        shape = np.linalg.inv(np.linalg.cholesky(gram + ridge[:, None, None] * np.eye(p)))
        best = -(shape.mT @ (shape @ ((kept * table.middle[p]) @ slopes.T)[..., None]))[..., 0]
        t = product(shape.reshape(-1, p), table[:p]).map(np.reshape, (-1, p, n))
        e = product(np.hstack([best, np.ones((len(best), 1))]), table)
        # T differs from its middle by at most `spread` in each entry, which takes under half of that 1/100.
        middle, own = t.middle * kept[:, None], where(kept, e, 0.0)
        spread = 2 * ((t.hi - t.lo) * kept[:, None]).max(axis=(1, 2))
        off = (product(middle, Reals(middle.mT)) - np.eye(p)).size.hi.max(axis=(1, 2))
        whitened = (off < 0.005 / p) & (spread < 0.001 / (n * p))
        g = product(middle, own[..., None])[..., 0].size + (own.size.sum() * spread)[:, None]
        room = np.where(whitened, (g.square().sum() * 100 - own.square().sum() + settler.level).hi, np.inf)
        leverage = Reals(t.size.hi.mT).square().sum() * 1.03 + 1
        free = free & ~((rise := (e.square() / leverage).lo) > room[:, None])
        alive, full = ~(room < 0) & ((kept | free).sum(axis=1) >= h), kept.sum(axis=1) == h
        if (last := alive & full).any():
            z = Reals(-1, 1) * (Reals(shape[last].mT).square().sum() * room[last, None] * 1.03).root() + best[last]
            require(whitened[last].all() and np.isfinite(z.size.hi).all(), "A subset of rows leaves a parameter open")
            settler.settle(z, POINT, best[last])
        # Branch k keeps the k-th free row, and trims those before it. The order only steers.
        rank = np.lexsort((-np.where(whitened[:, None], rise, leverage.hi), ~free)).argsort()
        parents, k = np.nonzero((alive & ~full)[:, None] & (np.arange(n) <= (kept | free).sum(axis=1)[:, None] - h))
        kept, free = kept[parents] | (rank[parents] == k[:, None]), free[parents] & (rank[parents] > k[:, None])
        waiting += [(kept[j : j + batch], free[j : j + batch]) for j in range(0, len(kept), batch)]
        within(len(waiting) * batch * n, 2 * 10**8, "rows in subsets that wait")
