"""Outward-rounded arithmetic: the only code that reasons about rounding errors."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.arithmetic.decimals import format_down, format_interval, format_up
    from intervals.arithmetic.echelon import FieldOperations, RowSpace
    from intervals.arithmetic.interval import Interval, enclose
    from intervals.arithmetic.operations import Op, Regularity
    from intervals.arithmetic.rounding import (
        add_down,
        add_up,
        div_down,
        div_up,
        mul_down,
        mul_up,
        sqrt_up,
        sub_down,
        sub_up,
    )
    from intervals.arithmetic.sums import above, below, error_bound, inline_above, inline_error_bound, signed_sum_below
else:
    __getattr__ = lazy_exports(globals())
