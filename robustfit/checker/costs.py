"""The cost of each method, and what a cost of at most some level implies about the rows r.

Each cost gives a *ceiling* for any multipliers λ: wherever in a box the cost is at most the level, λ·r is at most the
ceiling. Arrays run over (boxes, rows), and levels over (boxes, 1). A row that is undefined has an infinite size.
"""

from typing import Any

import numpy as np

from .arithmetic import HUGE, Reals
from .enclosing import value
from .reading import UnreadableError, numbers, require

# Each is ρ(u) for u ≥ 0, given also v = min(u, 1).
LOSSES: dict[str, Any] = {
    "huber": lambda u, v: v * (u - v * 0.5),
    "arctan": lambda u, v: u * value("atan", u) - value("log1p", u.square()) * 0.5,
    **dict.fromkeys(("tukey", "gm", "mm", "s"), lambda u, v: (z := v.square()) * (z * (z - 3) + 3) / 6),
}


class MethodCost:
    """A function of the sizes |r| that is never below 0, and never falls as one of them grows."""

    def __init__(self, method: str, tuning: Any, leverage: Any) -> None:
        self.method, self.n, self.h = method, len(leverage), tuning["h"] if method in ("lts", "lms") else len(leverage)
        wanted = ("kappa", "total" if method == "s" else "scale") if method in LOSSES else ()
        self.given = {name: Reals(numbers(tuning[name])) for name in wanted}
        self.corner = self.given.get("kappa", Reals(1.0)) * leverage
        require(method in (*LOSSES, "ls", "l1", "lts", "lms", "minimax"), "the method is unknown", UnreadableError)
        positive = all(np.all((x.lo > 0) & (x.hi < np.inf)) for x in (*self.given.values(), Reals(leverage)))
        require(positive and self.h in range(1, self.n + 1), "the tuning is out of range", UnreadableError)

    def _losses(self, sizes: Any, level: Any, end: str = "lo") -> Any:
        """Return one end of what each row adds. In every method that is concave in r², and never falls."""
        r = Reals(np.minimum(sizes, HUGE), sizes)
        if self.method in LOSSES:
            u = r / (self.corner * self.given.get("scale", level))
            u = Reals(np.minimum(u.lo, 1e150) if end == "lo" else u.hi)
            r = LOSSES[self.method](u, u.map(np.minimum, 1.0)) * (1.0 if self.method == "s" else self.corner.square())
        return getattr(r.square() if self.method in ("ls", "lts", "lms") else r, end)

    def excess(self, sizes: Any, level: Any, end: str = "lo") -> Any:
        """Return one end of a number that is above 0 exactly if rows of these sizes cost more than the level.

        The S-scale is above a level exactly if the losses at that scale add up to more than the total.
        """
        kept = self._losses(sizes if self.h == self.n else np.sort(sizes)[:, : self.h], level, end)
        cost = Reals(kept.max(axis=1)) if self.method in ("lms", "minimax") else Reals(kept).sum()
        return getattr(cost - self.given.get("total", level[:, 0]), end)

    def squares(self, size: Reals, level: Any) -> tuple[Any, Any]:
        """Return weights w ≥ 0 and a room such that Σ w r² ≤ room wherever the cost is at most the level.

        Loss - w r² is concave in r², so it is least at an end of the row's range. That holds for any w, and the slope
        of the chord is the best. For `lts` the losses are min(r², t): for any t their sum is at most cost + (n - h) t.
        """
        room = self.given.get("total", Reals(level[:, 0]))
        if self.method == "ls" or (self.method == "lts" and self.h == self.n):
            return np.ones(size.lo.shape), room.hi
        near, far = self._losses(size.lo, level), self._losses(size.hi, level)
        if self.method == "lts":
            last, following = np.sort(size.hi)[:, self.h - 1], np.sort(size.lo)[:, self.h]
            t = np.minimum((0.3 * last + 0.7 * np.minimum(following, 2 * last)) ** 2, 1e300)
            near, far = np.minimum([near, far], t[:, None])
            room = room + Reals(t) * (self.n - self.h)
        w = np.nan_to_num((1 - 1e-14) * (far - near) / (size.hi**2 - size.lo**2), posinf=0.0).clip(min=0.0)
        ends = [(Reals(loss) - Reals(end).square() * w).lo for loss, end in ((near, size.lo), (far, size.hi))]
        return w, (room - Reals(np.minimum(*ends)).sum()).hi

    def ceiling(self, lam: Any, size: Reals, level: Any, squares: Any) -> Any:
        """Return the ceiling, or -∞ if the cost is above the level anyway. An idle row adds the least that it can."""
        idle, absolute = np.where(lam == 0, size.lo, 0.0), Reals(abs(lam))
        if self.method in ("lms", "minimax"):
            # If only h rows can be small enough, they all are. Any other row is at most its own largest size.
            limit = Reals(level).root().hi if self.method == "lms" else level
            small = (size.lo <= limit) & ((size.lo <= limit).sum(axis=1, keepdims=True) <= self.h)
            return (absolute * Reals(0.0, np.where(small, limit, size.hi))).sum().hi
        if self.method == "l1":
            return (Reals(-self.excess(idle, level)) * absolute.hi.max(axis=1)).hi
        w, room = squares or self.squares(size, level)
        room = (Reals(room) - (Reals(idle).square() * w).sum()).hi
        # By Cauchy and Schwarz, (λ·r)² ≤ Σ λ²/w · Σ w r².
        found = np.where(room < 0, -np.inf, ((absolute.square() / w).sum().root() * Reals(room).root()).hi)
        # Huber's loss is at least λ r - (λ s)² / 2 while |λ| s ≤ κ, however large r may be.
        if self.method == "huber" and (scaled := absolute * self.given["scale"]):
            tangent = (scaled.square().sum() * 0.5 + level[:, 0]).hi
            return np.where((scaled.hi <= self.corner.lo).all(axis=1), np.minimum(found, tangent), found)
        return found
