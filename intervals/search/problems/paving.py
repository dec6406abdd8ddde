"""Set inversion: tile a box by where a function does, does not, and may lie in a target."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np

from intervals._jit import finishes_compiling
from intervals._support import Ends, InputError, time_limit, with_help_of
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Formula, Posed, is_pair_list, pose, read_pair
from intervals.expression.constraints import read_tolerance, targets_of
from intervals.expression.derived import Derived
from intervals.expression.graph import flatten, identity_of_outputs
from intervals.results import Paving
from intervals.search.engine.boxes import BoxBatch, Mark
from intervals.search.engine.loop import search
from intervals.search.engine.options import SearchOptions
from intervals.search.problems.sets import SetSearch, set_fields
from intervals.search.tests.mean_value import centred, relative_slopes
from intervals.typing import Bounds, Constraints, Range, SearchKeywords


@finishes_compiling
@with_help_of(SearchKeywords)
def pave(
    f: Formula,
    target: Range | Sequence[Range],
    bounds: Bounds | None = None,
    *,
    constraints: Constraints | None = None,
    constraint_tol: float | None = 0.0,
    **options: Unpack[SearchKeywords],
) -> Paving:
    """Enclose, from inside and from outside, the points of a box at which `f` is defined and lies in `target`.

    Args:
        f: Text with one expression a line, a function that returns one or several values, or a list of these.
        target: One pair (lo, hi) for all outputs of `f`, or a pair for each. Its ends may be infinite.
        bounds: Finite bounds, as {name: (lo, hi)}, one pair for all variables, or a pair for each in turn.
        constraints: What the points must meet besides: text such as "x <= y; x*y = 1", a function whose values must be
            at most 0, or a list of these.
        constraint_tol: By how much each constraint may be missed.
    """
    settings, posed = SearchOptions.from_keywords(options), pose(f, bounds, constraints)
    tolerance = read_tolerance(constraint_tol) if posed.constraints else 0.0
    problem = _Inversion(posed, _read_target(target, len(posed.outputs)), tolerance, settings)
    with time_limit(settings.max_seconds):
        ending = search(problem, settings)
        boxes = ending.remaining()
        outer = boxes.mark == Mark.OUTER
        fields = set_fields(problem, posed.names, ending, boxes.select(~outer))
    texts = tuple(each.text for each in posed.constraints)
    return Paving(
        **fields, outer=Interval(boxes.lo[outer], boxes.hi[outer]), constraints=texts, constraint_tol=tolerance
    )


def _read_target(target: Any, outputs: int) -> Ends:
    pairs = (
        list(target) if is_pair_list(target) or (isinstance(target, Interval) and target.ndim) else [target] * outputs
    )
    if len(pairs) != outputs:
        raise InputError(
            f"There are {len(pairs)} targets for {outputs} outputs. Give one pair, or one for each output."
        )
    return Ends(*np.array([read_pair("target", pair) for pair in pairs]).T)


class _Inversion(SetSearch):
    """A constraint is one more output with a target."""

    def __init__(self, posed: Posed, target: Ends, tolerance: float, options: SearchOptions) -> None:
        self.function = Derived([*posed.outputs, *(each.node for each in posed.constraints)], posed.names)
        self.target = Ends(*map(np.concatenate, zip(target, targets_of(posed.constraints, tolerance), strict=True)))
        super().__init__(Ends(posed.lo, posed.hi), {}, options, 4 * self.function.size)
        self.tests = {"inclusion": _inclusion_test}

    def identity(self) -> Sequence[Any]:
        ends = (end.tolist() for end in (*self.target, self.lo, self.hi))
        return "pave", identity_of_outputs(self.function.outputs), self.function.names, *ends

    def former_identity(self) -> Sequence[Any]:
        return "pave", flatten(self.function.outputs), *self.identity()[2:]


def _inclusion_test(problem: _Inversion, batch: BoxBatch) -> None:
    """INNER needs every output defined and within its target throughout; OUTER, one that is nowhere in its own."""
    box, target = batch.box, problem.target
    jet, values = centred(problem.function, box)
    within = (values.lo >= target.lo) & (values.hi <= target.hi) & (jet.regularity >= Regularity.DEFINED)[:, None]
    meets = np.maximum(values.lo, target.lo) <= np.minimum(values.hi, target.hi)
    batch.mark[within.all(axis=1)] = Mark.INNER
    batch.mark[~meets.all(axis=1)] = Mark.OUTER
    # Only the outputs that are still in doubt decide where to cut.
    batch.facts["slope"] = relative_slopes(Ends(*(np.where(within[:, :, None], 0.0, end) for end in jet.first)), box)
