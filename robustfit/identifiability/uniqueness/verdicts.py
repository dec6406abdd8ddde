"""Global identifiability within a budget: the verdicts on which two random points, modulo two primes, agree."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

from intervals._support import FrozenDict, OutOfTimeError, listing
from intervals.expression import Node, names_in
from robustfit.algebra import TooLargeError
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.horizon import starts_generically
from robustfit.identifiability.observation import singular_at_start
from robustfit.identifiability.results import Structure, Verdict
from robustfit.identifiability.uniqueness.findings import Examiner, Finding
from robustfit.identifiability.uniqueness.rational import OutsideMethodError
from robustfit.identifiability.uniqueness.results import Multiplicity, Uniqueness
from robustfit.identifiability.uniqueness.smoothing import rewritten
from robustfit.identifiability.uniqueness.witnesses import witnessed

DEFAULT_SECONDS = 4.0
_MOST_SAMPLES = 4
# Under unknown inputs, the outputs are examined so far beyond what the local test needed.
_SPARE_ORDERS = 3
_SEARCH = "Within finite bounds, the interval search looks for twins."
_UNLUCKY = "no two random points gave the same answer", "Try another seed."
_SPENT = {
    OutOfTimeError: ("the time ran out", "Give it more with max_seconds (--max-seconds)."),
    TooLargeError: ("the memory ran out", "Give it more with max_memory (--max-memory)."),
}


class Counted(NamedTuple):
    multiplicity: Multiplicity
    examiner: Examiner | None = None
    """What can solve for the twins of another point, if their number is known."""
    varying: tuple[str, ...] = ()
    """The unknowns of its rational model that differ between the twins."""
    loose: Finding | None = None
    """The finding, if its twins had to be solved back from calls that stayed loose."""


def analyse_uniqueness(
    system: Experiment, structure: Structure, near: Mapping[str, float], seed: int, max_memory: float
) -> Counted:
    """Count the twins before the deadline, within so many megabytes. What is not settled is left undecided."""
    names = [
        name for name, verdict in {**structure.verdicts, **structure.derived}.items() if verdict is Verdict.IDENTIFIABLE
    ]

    def unsettled(cause: str, mend: str, finished: bool = True) -> Counted:
        return Counted(Multiplicity(FrozenDict(), reason=_reason(names, cause, mend), finished=finished))

    try:
        if structure.undecided:
            raise OutOfTimeError
        form = rewritten(system, near, seed, structure.order + _SPARE_ORDERS)
        examiner = Examiner(system, form, structure, max_memory * 2**20)
        finding = _confirmed(examiner, seed)
    except OutsideMethodError as outside:
        return unsettled(str(outside), _SEARCH)
    except (OutOfTimeError, TooLargeError) as error:
        return unsettled(*_SPENT[type(error)], finished=False)
    if finding is None:
        if (singular := _singular(system.unforced(), form.near)) is not None:
            return unsettled(str(OutsideMethodError(singular, "has no Taylor series at the start")), _SEARCH)
        return unsettled(*_UNLUCKY)
    cause, mend, finished = _cause(examiner, finding), _SEARCH, True
    if form.model.last_order and finding.differing and not starts_generically(system):
        finding, spent = _followed_further(examiner, finding, near, seed)
        if spent is not None:
            (cause, mend), finished = spent, spent not in _SPENT.values()
    derived = {name for name, node in system.derived.items() if finding.same.issuperset(names_in([node]))}
    finding = replace(finding, same=finding.same | derived)
    exact = finding.solutions is not None and not form.model.last_order
    if not (finding.same | finding.differing).issuperset(names) and not (form.driven or form.model.last_order):
        try:
            finding = witnessed(examiner, finding, form.near, seed)
        except (ArithmeticError, OutsideMethodError):
            pass
        except (OutOfTimeError, TooLargeError) as error:
            (cause, mend), finished = _SPENT[type(error)], False
    settled = [name for name in names if name in finding.same | finding.differing]
    verdicts = {name: Uniqueness.GLOBAL if name in finding.same else Uniqueness.LOCAL for name in settled}
    reason = _reason([name for name in names if name not in verdicts], cause, mend)
    multiplicity = Multiplicity(
        FrozenDict(verdicts), finding.solutions, finding.symmetries, finding.remedies, reason, finished
    )
    if finding.loose is not None and finding.solutions is not None:
        return Counted(multiplicity, examiner, loose=finding)
    varying = tuple(name for name, value in finding.solved.points.values.items() if value.degree() > 0)
    return Counted(multiplicity, examiner, varying) if exact else Counted(multiplicity)


def _cause(examiner: Examiner, finding: Finding) -> str:
    if finding.loose is not None:
        return str(OutsideMethodError(finding.loose, "is not rational in the unknowns"))
    if examiner.driven is not None and finding.solutions is None:
        return "the algebra cannot follow the later doses or switches of these equations"
    return "the algebra takes only some of the functions in a derived quantity"


def _singular(system: Experiment, near: Mapping[str, float]) -> Node | None:
    point = {**near, **dict.fromkeys(system.signals, math.e)}
    return singular_at_start(system, system.nodes, point) if system.states else None


def _followed_further(
    examiner: Examiner, finding: Finding, near: Mapping[str, float], seed: int
) -> tuple[Finding, tuple[str, str] | None]:
    """Under unknown inputs, twins share only the orders that were solved for. From a special start they may part later.

    Return the finding for more orders; or else what is sure without them, with the cause and the mend.
    """
    system, model, solved = examiner.system, examiner.model, finding.solved
    sure = replace(finding, differing=frozenset(), solutions=None, symmetries=(), remedies=())
    try:
        delay = solved.fibre.delay(model.experiment, solved.points.sample, model.experiment.outputs)
        form = rewritten(system, near, seed, max(solved.fibre.orders) + len(system.states) + delay)
        further = _confirmed(Examiner(system, form, examiner.structure, examiner.max_bytes), seed)
    except (OutOfTimeError, TooLargeError) as error:
        return sure, _SPENT[type(error)]
    except OutsideMethodError as outside:
        return sure, (str(outside), _SEARCH)
    return (sure, _UNLUCKY) if further is None else (further, None)


def _confirmed(examiner: Examiner, seed: int) -> Finding | None:
    found = list[Finding]()
    for sample in islice(examiner.model.samples(seed), _MOST_SAMPLES):
        try:
            finding = examiner.examine(sample)
        except ArithmeticError:
            continue
        if finding in found:
            return finding
        found.append(finding)
    return None


def _reason(names: Sequence[str], cause: str, mend: str) -> str | None:
    return f"The test of uniqueness left {listing(names)} undecided: {cause}. {mend}" if names else None
