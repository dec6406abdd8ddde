"""Print interval ends as decimals, rounded outward so that the text still encloses. No numerical library is loaded."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

from intervals.errors import InputError

FULL_DIGITS = 17


def format_down(value: float, digits: int = FULL_DIGITS) -> str:
    """The greatest decimal of so many significant digits that is at most `value`, in the style of "%g"."""
    return _directed(value, digits, ROUND_FLOOR)


def format_up(value: float, digits: int = FULL_DIGITS) -> str:
    """The least decimal of so many significant digits that is at least `value`, in the style of "%g"."""
    return _directed(value, digits, ROUND_CEILING)


def format_interval(lo: float, hi: float, digits: int = FULL_DIGITS) -> str:
    """Return "[lo, hi]" rounded outward, or "[empty]" when the ends are NaN."""
    return "[empty]" if math.isnan(lo) else f"[{format_down(lo, digits)}, {format_up(hi, digits)}]"


def _directed(value: float, digits: int, rounding: str) -> str:
    if digits < 1:
        raise InputError(f"A number cannot be printed with {digits} digits. Ask for 1 or more.")
    if not math.isfinite(value):
        return str(float(value))
    if value == 0:
        return "0"
    rounded = Context(prec=digits, rounding=rounding, Emin=-999, Emax=999, traps=[]).normalize(Decimal(float(value)))
    if -4 <= rounded.adjusted() < max(digits, 6):
        return f"{rounded:f}"
    mantissa, exponent = f"{rounded:e}".split("e")
    return f"{mantissa}e{int(exponent):+03d}"
