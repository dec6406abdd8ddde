"""Prove that a small box holds exactly one local minimiser.

A variable in which the cost rises away from the search box's face is pinned to that face. If the Hessian in the other
variables is positive definite throughout, there is at most one local minimiser. There is at least one if a Newton step
proves a stationary point, or if this is the only cluster, since the global minimum is then attained in it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time
from intervals.arithmetic.interval import Interval
from intervals.search.engine.boxes import midpoints
from intervals.search.tests.newton import newton_step


class Curvature(NamedTuple):
    """A cost's gradient (boxes, p) and Hessian (boxes, p, p), which count only for the boxes on which it is smooth."""

    smooth: Bools
    gradient: Ends
    hessian: Ends


# A Newton step needs room around the zero: so many of the box's own widths, plus a share of the variable's size.
_MARGINS = ((0.1, 1e-13), (1.0, 1e-10), (4.0, 1e-7))


def widened(box: Ends, span: Floats) -> list[Ends]:
    """Return ever wider boxes around each box, in which to look for a zero."""
    size = np.maximum(np.abs(box.lo), 1e-3 * np.minimum(span, 1.0))
    margins = (widths * (box.hi - box.lo) + share * size for widths, share in _MARGINS)
    return [Ends(box.lo - margin, box.hi + margin) for margin in margins]


def certify(curvature: Callable[[Floats, Floats], Curvature], clusters: Ends, search: Ends) -> tuple[Ends, Bools]:
    """Return boxes that keep the clusters' local minimisers, and which of them hold exactly one.

    Assumes that the clusters lie in the `search` box, and between them hold every global minimiser.
    """
    lo, hi = clusters.lo.copy(), clusters.hi.copy()
    unique, hopeful = np.zeros(len(lo), dtype=bool), np.arange(len(lo))
    for wider in widened(clusters, 0.5 * search.hi - 0.5 * search.lo):
        if out_of_time():
            break
        box = Ends(np.maximum(wider.lo[hopeful], search.lo), np.minimum(wider.hi[hopeful], search.hi))
        at_most_one, narrowed, exists = _examine(curvature, box, search)
        proved = at_most_one & (exists | (len(lo) == 1)) & (narrowed.lo <= narrowed.hi).all(axis=1)
        unique[hopeful[proved]] = True
        lo[hopeful[proved]], hi[hopeful[proved]] = narrowed.lo[proved], narrowed.hi[proved]
        hopeful = hopeful[at_most_one & ~proved]
        if not len(hopeful):
            break
    return Ends(lo, hi), unique


def _examine(curvature: Callable[[Floats, Floats], Curvature], box: Ends, search: Ends) -> tuple[Bools, Ends, Bools]:
    """Return which boxes hold at most one local minimiser, those narrowed around it, and which hold at least one."""
    smooth, gradient, hessian = curvature(*box)
    on_lo, on_hi = box.lo == search.lo, box.hi == search.hi
    to_lo, to_hi = on_lo & (gradient.lo > 0), on_hi & (gradient.hi < 0)
    free = ~(to_lo | to_hi | (search.lo == search.hi))
    box = Ends(np.where(to_hi, box.hi, box.lo), np.where(to_lo, box.lo, box.hi))
    centre = midpoints(*box)
    narrowed, exists = newton_step(box, centre, curvature(centre, centre).gradient, hessian, free)
    # Without a stationary point, the minimiser may lie on a face of the search box, where Newton would not keep it.
    keep = (~exists & (free & (on_lo | on_hi)).any(axis=1))[:, None]
    narrowed = Ends(np.where(keep, box.lo, narrowed.lo), np.where(keep, box.hi, narrowed.hi))
    return smooth & positive_definite(hessian, free), narrowed, exists


def positive_definite(hessian: Ends, free: Bools) -> Bools:
    """Whether PᵀHP is diagonally dominant on the free variables, for a P that about diagonalises H.

    If so, PᵀHP is positive definite for every symmetric H in the enclosure (Gershgorin). Then P is regular, whatever
    errors went into it, and H is positive definite too.
    """
    identity = np.eye(free.shape[1])
    lo, hi = (np.where(free[:, :, None] & free[:, None, :], end, identity) for end in hessian)
    diagonal = np.einsum("kii->ki", lo)
    usable = np.isfinite(hi - lo).all(axis=(1, 2)) & (diagonal > 1e-300).all(axis=1)
    lo, hi = (np.where(usable[:, None, None], end, identity) for end in (lo, hi))
    scales = np.einsum("kii->ki", hi) ** -0.5
    scaled = np.nan_to_num((0.5 * lo + 0.5 * hi) * scales[:, :, None] * scales[:, None, :])
    values, vectors = np.linalg.eigh(np.clip(scaled, -2, 2))
    change = scales[:, :, None] * vectors / np.sqrt(np.maximum(values, 1e-17))[:, None, :]
    product = Interval(change.transpose(0, 2, 1)) @ Interval(lo, hi) @ Interval(change)
    beside = Interval(-np.where(identity == 1, 0.0, product.mag), 0.0).sum(axis=2).mag
    return usable & (np.einsum("kii->ki", product.lo) > beside).all(axis=1)
