"""The twins within finite bounds: from the interval search, or from algebra's list if the search is long.

That list is random, so it discards no box and is never called proved. It only lets the search end early, with the
status COUNTED. Where intervals contradict it, they win.
"""

from dataclasses import replace

import numpy as np

from intervals._support import Ends, FrozenDict, InputError, OutOfTimeError, time_limit
from intervals.expression import to_text
from intervals.results import Box, Proof, Status, named_box
from intervals.search import EarlyStop, SearchOptions
from robustfit.identifiability.comparisons import UNDEFINED
from robustfit.identifiability.observation import singular_at_start
from robustfit.identifiability.twin_boxes import TwinBox, box_round
from robustfit.identifiability.twin_results import RealTwins, Twin, Twins
from robustfit.identifiability.twin_search import TwinQuestion, search_twins
from robustfit.models.enclosures import RowEnclosures

# A brief search gets so many interval operations, which take a few seconds. The seconds only catch a bad estimate.
_BRIEF_WORK, _BRIEF_SECONDS = 600_000_000, 20.0
# Where nothing is held, a proof settles the whole question, and is worth about ten seconds.
_FOR_A_WHOLE_PROOF = 8

_UNFINISHED = "The search for twins is incomplete. Any cluster may hold twins, and none lies outside them."
_CONTRADICTED = (
    "Interval arithmetic proved that a twin which algebra listed is none, so that list was dropped. "
    "Rely on the search, and not on the count of solutions."
)


class _ContradictionError(Exception):
    """Intervals have proved that a listed twin is none."""


def find_twins(
    question: TwinQuestion, listed: RealTwins | None, options: SearchOptions, timed: bool
) -> tuple[Twins, RealTwins | None]:
    """Enclose the twins, and return algebra's list too unless it was refuted. `timed`: the user gave `max_seconds`."""
    insists = options.max_boxes is not None or options.checkpoint is not None
    brief = not insists and (listed is not None or (bool(question.held) and not timed))
    try:
        with np.errstate(all="ignore"), time_limit(_BRIEF_SECONDS if brief and not timed else None):
            return _answer(question, listed, options, brief), listed
    except _ContradictionError:
        twins = find_twins(question, None, options, timed)[0]
        return replace(twins, warnings=(_CONTRADICTED, *twins.warnings)), None


def _answer(question: TwinQuestion, listed: RealTwins | None, options: SearchOptions, brief: bool) -> Twins:
    if not question.names:
        return _unsearched(question)
    boxes = [] if listed is None else _boxes(question, listed, None)
    # Beside a continuum, even a proof that the slice holds no twin would not make the reference unique.
    if brief and question.held and listed is not None and not listed.others and not listed.complex:
        return _counted(question, _unsearched(question), boxes)
    twins, stop = _unsearched(question), None
    try:
        if question.structure.undecided:
            raise OutOfTimeError
        boxes = [] if listed is None else _boxes(question, listed, question.comparison.rows)
        twins, stop = _searched(question, boxes, options, brief)
    except OutOfTimeError:
        twins = _unsearched(question, "The time ran out before the search for twins began. Raise max_seconds.")
    except InputError as error:
        if str(error) != UNDEFINED or (cause := _excuse(question, listed)) is None:
            raise
        twins = _unsearched(question, f"No search for twins was run. {cause}")
    if brief and boxes and twins.status is Status.INCOMPLETE and stop is not EarlyStop.INTERRUPTED:
        return _counted(question, twins, boxes)
    return twins


def _excuse(question: TwinQuestion, listed: RealTwins | None) -> str | None:
    """Outputs that cannot be enclosed are bad input only if another point could help, and nothing else is known."""
    system = question.experiment
    point = {**question.at, **dict.fromkeys([*system.signals, *(one.name for one in system.measured)], np.nan)}
    if system.states and (term := singular_at_start(system, system.rates, point)) is not None:
        return f"`{to_text(term, 60)}` is not smooth at the initial state, so intervals cannot follow the states."
    return UNDEFINED if question.held or listed else None


def _unsearched(question: TwinQuestion, *warnings: str) -> Twins:
    whole = _with_held(question, named_box(question.names, *question.box))
    at = FrozenDict({name: float(question.at[name]) for name in whole})
    clusters, freedom = (Twin(whole, unique=False, is_reference=True),), question.structure.freedom
    return Twins(
        Status.INCOMPLETE, (0.0, 0.0), clusters, whole, 0, 0.0, at, "nothing", freedom, warnings, (*question.held,)
    )


def _with_held(question: TwinQuestion, box: Box) -> Box:
    sides = {**box, **{name: (float(value), float(value)) for name, value in question.held.items()}}
    return FrozenDict({name: sides[name] for name in question.experiment.unknowns})


def _boxes(question: TwinQuestion, listed: RealTwins, rows: RowEnclosures | None) -> list[TwinBox]:
    """Return boxes round the reference and then round each listed twin in range, checked if there are `rows`."""
    boxes, reference = [], question.reference
    for values in (listed.at, *(twin.values for twin in listed.in_range)):
        point = np.array([values[name] for name in question.names])
        sizes = np.maximum(np.abs(point), 1e-3 * np.abs(reference.point))
        boxes.append(box_round(point, np.where(sizes > 0, sizes, np.minimum(reference.scales, 1.0)), rows))
    if boxes[0].refuted:
        raise InputError(UNDEFINED)
    if any(box.refuted for box in boxes):
        raise _ContradictionError
    return boxes


def _counted(question: TwinQuestion, searched: Twins, boxes: list[TwinBox]) -> Twins:
    inside = (named_box(question.names, *np.clip(box.ends, *question.box)) for box in boxes)
    found = [
        Twin(_with_held(question, ends), box.unique, box is boxes[0]) for box, ends in zip(boxes, inside, strict=True)
    ]
    return replace(searched, status=Status.COUNTED, minimizers=tuple(found), warnings=())


def _searched(
    question: TwinQuestion, boxes: list[TwinBox], options: SearchOptions, brief: bool
) -> tuple[Twins, EarlyStop | None]:
    if brief:
        work = _BRIEF_WORK * (1 if question.held else _FOR_A_WHOLE_PROOF)
        options = replace(options, max_boxes=max(work // question.comparison.work(len(question.names)), 1))
    proof, stop = search_twins(question, options)
    if any(_is_inner(question, box.ends) and not _meet(box.ends, proof.cover) for box in boxes):
        raise _ContradictionError
    at = question.at
    clusters = [
        Twin(_with_held(question, one.box), one.unique, all(lo <= at[name] <= hi for name, (lo, hi) in one.box.items()))
        for one in proof.minimizers
    ]
    twins = replace(
        _unsearched(question, *proof.warnings, *_doubts(proof, boxes)),
        status=Status.PROVED if proof.status is Status.PROVED else Status.INCOMPLETE,
        minimum=(0.0, proof.minimum[1]),
        minimizers=tuple(sorted(clusters, key=lambda twin: not twin.is_reference)),
        boxes=proof.boxes,
        seconds=proof.seconds,
        compared=question.comparison.description,
    )
    return twins, stop


def _is_inner(question: TwinQuestion, box: Ends) -> bool:
    """Rounding may put a twin on a bound or a constraint just outside, where the search rightly drops it."""
    inside, walls = (question.box.lo <= box.lo) & (box.hi <= question.box.hi), question.inequalities
    return bool(inside.all() and (walls is None or walls.satisfied(box.lo[None], box.hi[None])[0]))


def _meet(box: Ends, others: Ends) -> bool:
    return bool(((others.lo <= box.hi) & (box.lo <= others.hi)).all(axis=1).any())


def _doubts(proof: Proof, listed: list[TwinBox]) -> list[str]:
    if proof.status is not Status.PROVED:
        return [_UNFINISHED]
    doubts, unique = [], [Ends(*np.array([*one.box.values()]).T) for one in proof.minimizers if one.unique]
    if len(unique) < len(proof.minimizers):
        doubts.append(
            "A cluster that is not marked unique may hold one twin, several, or only values that come very close. "
            "This happens where twins meet, or where a parameter loses its effect."
        )
    known = Ends(np.array([box.ends.lo for box in listed]), np.array([box.ends.hi for box in listed]))
    if listed and not all(_meet(cluster, known) for cluster in unique):
        doubts.append(
            "The search found a twin that algebra does not list, and the search is to be believed: those values agree "
            "with the reference in all that was compared. Their outputs may still differ elsewhere."
        )
    return doubts
