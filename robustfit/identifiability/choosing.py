"""Choose the rank test that suits a model, and refuse where none can settle the rank."""

import contextlib
from dataclasses import dataclass, replace
from fractions import Fraction

from intervals._support import InputError
from intervals.expression import Node, constant, named, names_in, to_text, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.observation import RankTest, singular_at_start
from robustfit.identifiability.regimes import SWITCHES, Regimes, find_regimes
from robustfit.identifiability.resting import cleared
from robustfit.identifiability.scalings import scaling_freedom
from robustfit.identifiability.singular import SingularTest

# Products of numbers that generalised series may take: before a later state is tried, and in all.
_FIRST_BUDGET, _WHOLE_BUDGET = 300_000, 12_000_000
_LONG_PAUSE = 3
_MOMENT = Fraction(1, 1000)


@dataclass(frozen=True)
class Chosen:
    test: RankTest | SingularTest
    regimes: Regimes
    """Those that were tested."""
    exhaustive: bool = True
    passed_over: Node | None = None
    """A singular operation, if the test began after it. Then every unknown is identifiable."""


def chosen_test(system: Experiment, regimes: Regimes, seed: int) -> Chosen:
    """Any part of the outputs bounds the rank from below. That is enough if the scalings explain all that is left."""
    obstacle = None
    if system.unknown_signals and (len(regimes.regimes) > 1 or regimes.places):
        switch = next(node for node in topological(system.nodes) if node.op in SWITCHES)
        regimes = replace(regimes, regimes=regimes.regimes[:1], places=())
        obstacle = (
            f"The structural test cannot handle `{_shown(switch, system)}` beside an unknown input: the answer depends "
            "on whether that input may jump there too. Test the stretch before the switch or dose on its own."
        )
    elif regimes.unexplored:
        obstacle = (
            f"The structural test cannot handle `{_shown(regimes.unexplored[0], system)}`: the answer depends on "
            "whether the states ever reach the other side of it. Test the formula of each side on its own."
        )
    if (singular := _singular(regimes)) is not None:
        return _from_a_singular_start(system, regimes, singular, seed)
    test = RankTest(regimes, seed)
    freedom = len(test.first.span.free)
    if not freedom or (test.exhaustive and not obstacle) or freedom == scaling_freedom(system, seed):
        return Chosen(test, regimes)
    if obstacle:
        raise InputError(obstacle)
    return Chosen(test, regimes, exhaustive=False)


def _singular(regimes: Regimes) -> Node | None:
    """Return an operation that keeps `RankTest` from starting. It can wait for a singular output to become regular."""
    system, where = regimes.regimes[0].system, regimes.regimes[0].where
    waits = not system.states or not (regimes.resting or system.unknown_signals)
    return singular_at_start(system, system.rates if waits else system.nodes, {**regimes.point, **where})


def _from_a_singular_start(system: Experiment, regimes: Regimes, singular: Node, seed: int) -> Chosen:
    # This test takes unknown inputs as known. It then gives no verdict, but can still cast doubt on a later state's.
    test, decides = SingularTest(regimes, seed, _most_rank(system, seed)), not system.unknown_signals
    test.deepen(_FIRST_BUDGET)
    if decides and test.exhaustive:
        return Chosen(test, regimes)
    later = _from_a_later_state(system, regimes, seed)
    if later is None or _casts_doubt(test, regimes, seed):
        test.deepen(_WHOLE_BUDGET * (decides or later is not None))
        if decides and test.exhaustive:
            return Chosen(test, regimes)
    if later is not None and not _casts_doubt(test, regimes, seed):
        return Chosen(later, regimes, passed_over=singular)
    if decides and test.final:
        raise InputError(
            f"The structural test cannot follow `{_shown(singular, system)}`, which has no Taylor series at the "
            "initial state, past a later dose or switch, and the answer depends on that. Test the first stretch on its "
            "own: what is identifiable there is identifiable."
        )
    raise InputError(
        f"The structural test cannot handle `{_shown(singular, system)}`, which has no Taylor series at the initial "
        "state. Start from a state where it is smooth, or make the exponent a fixed whole number."
    )


def _most_rank(system: Experiment, seed: int) -> int:
    return len(system.unknowns) - scaling_freedom(replace(system, unknown_signals=()), seed)


def _from_a_later_state(system: Experiment, regimes: Regimes, seed: int) -> RankTest | None:
    """A moment after the start there is a Taylor series, but the states are then unknown.

    What is identifiable even so is identifiable, unless the start holds the solution in a special position, as with two
    states that stay equal. For anything else the initial values might have helped.
    """
    if regimes.resting:
        return None
    test = _tested(_relaxed(system), regimes, seed)
    if not test.first.span.determined() >= set(range(len(system.unknowns))):
        return None
    # Euler's steps keep every linear relation among the states and the time, and so hide what those hide.
    with contextlib.suppress(InputError, ArithmeticError):  # a rate may have no value at the start
        if _tested(_stepped(system, regimes), regimes, seed).first.span.free:
            return None
    return test


def _casts_doubt(test: SingularTest, regimes: Regimes, seed: int) -> bool:
    """Whether the rank has long stood still below that of a general later state, which hints at a special position."""
    if test.pauses < _LONG_PAUSE or test.final or test.exhaustive:
        return False
    general = _tested(_relaxed(test.system), regimes, seed)
    return not test.first.span.determined() >= general.first.span.determined() & set(range(len(test.unknowns)))


def _tested(system: Experiment, near: Regimes, seed: int) -> RankTest:
    found = find_regimes(system, near.point, seed)
    return RankTest(replace(found, regimes=found.regimes[:1], places=()) if system.unknown_signals else found, seed)


def _relaxed(system: Experiment) -> Experiment:
    later = tuple(f"`{state}" for state in system.states)
    initial = tuple(map(named, later))
    return replace(system, unknowns=(*system.unknowns, *later), initial=initial, start=system.start + _MOMENT)


def _stepped(system: Experiment, regimes: Regimes) -> Experiment:
    """Start a moment later, after enough of Euler's steps for every state to have moved."""
    first, steps = regimes.regimes[0], len(system.states) + 1
    signals = {name: constant(float(first.where[name])) for name in system.signals}
    now, step = first.system.driven(signals), _MOMENT / steps
    for _ in range(steps):
        rates = cleared(now.at_start(now.rates), (), regimes.point)
        initial = tuple(value + step * rate for value, rate in zip(now.initial, rates, strict=True))
        now = replace(now, initial=initial, start=now.start + step)
    return replace(system, initial=now.initial, start=now.start)


def _shown(node: Node, system: Experiment) -> str:
    """Write an expression with its inputs as the user did."""
    text = to_text(node, 60)
    for name in {*system.signals} & {*names_in([node])}:
        text = text.replace(to_text(named(name)), name.removeprefix("`"))
    return text
