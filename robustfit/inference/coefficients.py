"""One parameter's line in a table of results."""

import math
from dataclasses import dataclass
from typing import Any

from intervals._support import FrozenDict


@dataclass(frozen=True)
class Coefficient:
    name: str
    value: float
    stderr: float
    quantile: float
    """The multiple of the error that the confidence interval reaches to either side."""
    dof: float
    ends: tuple[float, float] | None = None
    """Those of a profile interval, which then stands in for the symmetric one."""
    open_ends: tuple[bool, bool] = (False, False)
    """For each of those, whether the data set no limit there. It is then infinite, a bound, or the domain's edge."""

    @property
    def interval(self) -> tuple[float, float]:
        return self.ends or (self.value - self.quantile * self.stderr, self.value + self.quantile * self.stderr)

    @property
    def ratio(self) -> float | None:
        """The value over its error; None where the error is zero or unknown."""
        return self.value / self.stderr if self.stderr > 0 else None

    @property
    def p_value(self) -> float | None:
        """The chance of a ratio as far from zero, if the parameter were zero."""
        from scipy.special import stdtr

        return None if self.ratio is None else float(2 * stdtr(self.dof, -abs(self.ratio)))

    @property
    def compact(self) -> str:
        return compact(self.value, self.stderr)

    def in_short(self) -> FrozenDict[str, Any]:
        return FrozenDict(value=self.value, stderr=self.stderr, interval=self.interval)


def compact(value: float, error: float) -> str:
    """Write a value with two digits of its error in brackets: 0.312(75), 212.7(69), 5.50(12)e-07."""
    if not (0 < error < math.inf and math.isfinite(value)) or error < 1e-15 * abs(value):
        return f"{value:.12g}"
    digits, _, exponent = f"{error:.1e}".partition("e")
    last = int(exponent) - 1
    leading = int(f"{max(abs(value), error):e}".partition("e")[2])
    if last <= 0 and -4 <= leading <= 8:
        return f"{value:z.{-last}f}({digits.replace('.', '')})"
    return f"{value / 10.0**leading:z.{leading - last}f}({digits.replace('.', '')})e{leading:+03d}"
