"""Narrow boxes round the twins that algebra lists, checked in interval arithmetic (Krawczyk 1969).

Let F be the differences from the reference, J enclose their derivatives over a box X with centre c, and C be any
matrix. If -C F(c) + (I - C J)(X - c) lies strictly inside X - c, then C F has exactly one zero in X. Every twin is a
zero of C F, so X holds at most one. This says nothing of the points outside X.
"""

from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats, require_time
from intervals.arithmetic import Interval, Regularity
from robustfit.models.enclosures import RowEnclosures

# Algebra reads the reference as decimals and intervals read it as doubles, which moves an ill-conditioned twin.
_NARROWEST, _WIDEST, _INFLATIONS = 1e-14, 1e-5, 5


class TwinBox(NamedTuple):
    ends: Ends
    unique: bool = False
    """Whether the box is proved to hold at most one twin."""
    refuted: bool = False
    """Whether it is proved to hold none."""


def box_round(point: Floats, sizes: Floats, rows: RowEnclosures | None) -> TwinBox:
    """Return a narrow box that is proved unique, or else a wider one. Both are measured against `sizes`."""
    radii, widest = _NARROWEST * sizes, Ends(point - _WIDEST * sizes, point + _WIDEST * sizes)
    if rows is None:
        return TwinBox(widest)
    for _ in range(_INFLATIONS):
        found, reach = _checked(rows, point, sizes, Ends(point - radii, point + radii))
        if found.unique:
            return found
        if not np.all((radii := np.maximum(radii, 2 * reach)) < _WIDEST * sizes):
            break
    return _checked(rows, point, sizes, widest)[0]


def _checked(rows: RowEnclosures, centre: Floats, sizes: Floats, box: Ends) -> tuple[TwinBox, Floats]:
    """Return the verdict on a box, and how far its image reaches from the centre."""
    over_box, at_centre = rows.enclose(box.lo[None], box.hi[None], 1), rows.enclose(centre[None], centre[None], 0)
    require_time()
    lo, hi = (np.vstack([mid[0], end[0, 1:]]).T for mid, end in zip(at_centre[:2], over_box[:2], strict=True))
    # Leaving out rows only admits more points, so both claims hold without those that have no mean-value form.
    usable = (over_box.regularity[0] >= Regularity.LIPSCHITZ) & np.isfinite(hi - lo).all(axis=1)
    undefined = bool(np.isnan(over_box.lo[0, 0]).any())
    if undefined or not usable.any():
        return TwinBox(box, refuted=undefined), sizes
    table, offsets = Interval(lo[usable], hi[usable]), Interval(*box) - centre
    values, slopes = table[:, 0], table[:, 1:]
    inverse = Interval(_left_inverse(slopes.mid, values.rad, sizes))
    image = (Interval(np.eye(len(centre))) - inverse @ slopes) @ offsets - inverse @ values
    unique = Interval(*box).contains(image + centre, strictly=True).all()
    return TwinBox(box, bool(unique), not (values + slopes @ offsets).contains(0.0).all()), image.mag


def _left_inverse(slopes: Floats, blur: Floats, sizes: Floats) -> Floats:
    """Return a finite guess at C, which trusts each row as far as rounding allows."""
    scaled = slopes * sizes
    weights = 1 / (blur + 1e-16 * np.abs(scaled).sum(axis=1) + 1e-290)
    inverse = sizes[:, None] * np.linalg.pinv(np.nan_to_num(scaled * weights[:, None], posinf=0, neginf=0)) * weights
    return np.nan_to_num(inverse, posinf=0, neginf=0)
