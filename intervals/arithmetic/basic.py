"""Interval operations on single intervals, for numba code. Each takes the ends of its operands and returns (lo, hi).

`spans.py` defines them. An empty interval has NaN at both ends, and an empty operand gives an empty result.
"""

from collections.abc import Callable
from typing import Any

from intervals.arithmetic import spans
from intervals.arithmetic.control import for_numba
from intervals.arithmetic.spans import Span, point, unless_empty


def _on_ends(operation: Callable[..., Span]) -> Callable[..., Any]:
    @for_numba(results=2)
    def on_ends(*ends: Any) -> Span:
        operands = [Span(lo, hi) for lo, hi in zip(ends[::2], ends[1::2], strict=True)]
        return unless_empty(operation(*operands), *operands)

    return on_ends


add = _on_ends(spans.add)
sub = _on_ends(spans.sub)
mul = _on_ends(spans.mul)
meet = _on_ends(spans.meet)
ratio = _on_ends(spans.ratio)


@for_numba(results=2)
def scale(c: Any, lo: Any, hi: Any) -> Span:
    """The double c times [lo, hi]."""
    return unless_empty(spans.scale(c, Span(lo, hi)), point(c), Span(lo, hi))
