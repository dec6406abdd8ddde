"""Identifiability in principle: the verdicts, the combinations that can be known, and the remedies."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence

from intervals._support import FrozenDict, OutOfTimeError, require_time
from intervals.arithmetic import RowSpace
from intervals.expression import Node, names_in, to_text
from robustfit.identifiability.choosing import chosen_test
from robustfit.identifiability.combinations import find_combinations
from robustfit.identifiability.derived import derived_verdicts
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.observation import Observation, PointTest, RankTest
from robustfit.identifiability.regimes import Regimes, find_regimes
from robustfit.identifiability.results import Fix, Measurement, Structure, Verdict
from robustfit.identifiability.singular import SingularTest


def analyse_structure(system: Experiment, near: Mapping[str, float] | None = None, seed: int = 0) -> Structure:
    """Test which unknowns are locally identifiable. `near` chooses among a model's branches, and its domain."""
    try:
        return _analyse(system.unforced(), near or {}, seed)
    except OutOfTimeError:
        warning = "The time ran out before the structural test had a verdict. Raise max_seconds."
        return Structure(
            FrozenDict(),
            0,
            0,
            True,
            0.0,
            warnings=(warning,),
            exhaustive=False,
            finished=False,
            undecided=system.unknowns,
        )


def _analyse(system: Experiment, near: Mapping[str, float], seed: int) -> Structure:
    chosen = chosen_test(system, find_regimes(system, near, seed), seed)
    if chosen.passed_over is not None:
        return _all_identifiable(system, chosen.test, chosen.passed_over)
    test, regimes, exhaustive = chosen.test, chosen.regimes, chosen.exhaustive
    span, names, derived = test.first.span, system.unknowns, dict[str, Verdict]()
    determined, groups = span.determined(), _entangled(span)
    with contextlib.suppress(OutOfTimeError):
        derived.update(derived_verdicts(chosen, seed))
    found, measurements = _combinations(test, regimes, groups), tuple[Measurement, ...]()
    warnings, finished = [_local_warning(switch, regimes.point) for switch in regimes.local], True
    try:
        if len(derived) < len(system.derived):
            raise OutOfTimeError
        if len(found) < span.rank - len(determined):
            require_time()
            if isinstance(test, RankTest) and test.field.exact and test.calls and not system.states:
                # A combination may bring calls of its own, as sin(p) beside sin(x + p), which an identity links to
                # the model's.
                others = _combinations(RankTest(regimes, seed, prefer_exact=False), regimes, groups)
                found = max(found, others, key=len)
                require_time()
        measurements = _measurements(system, test.first) if span.free else ()
    except OutOfTimeError:
        finished = False
        missing = "verdicts on derived quantities, " * (len(derived) < len(system.derived))
        warnings.append(
            f"The time ran out, so {missing}identifiable combinations and remedies may be missing. Raise max_seconds."
        )
    if not exhaustive:
        warnings.append(
            f"The structural test examined {test.order} derivatives of the outputs, and could not show that later "
            "ones reveal nothing more. Check with profiles of simulated data, or start from less special values."
        )
    leading, trailing = _split(found, system.initial_unknowns)
    verdicts = {
        name: Verdict.IDENTIFIABLE if j in determined else Verdict.UNIDENTIFIABLE for j, name in enumerate(names)
    }
    influential = system.influential()
    return Structure(
        verdicts=FrozenDict(verdicts),
        rank=span.rank,
        order=test.order,
        exact=test.field.exact,
        chance_of_error=test.chance_of_error(),
        combinations=_texts(leading, system),
        state_combinations=_texts(trailing, system),
        unwritten=span.rank - len(determined) - len(found),
        unreachable=tuple(name for name in names if name not in influential),
        fixes=tuple(Fix(_named(group, names), _named({*group} & {*span.free}, names)) for group in groups),
        measurements=measurements,
        warnings=tuple(warnings),
        exhaustive=exhaustive,
        finished=finished,
        derived=FrozenDict(derived),
    )


def _all_identifiable(system: Experiment, test: RankTest | SingularTest, singular: Node) -> Structure:
    verdicts, derived = (FrozenDict(dict.fromkeys(x, Verdict.IDENTIFIABLE)) for x in (system.unknowns, system.derived))
    text, figures = to_text(singular, 60), (len(verdicts), test.order, test.field.exact, test.chance_of_error())
    warning = f"`{text}` is not smooth at the initial state, so the structural test started from a general later one."
    return Structure(verdicts, *figures, warnings=(warning,), derived=derived)


def _named(columns: Iterable[int], names: Sequence[str]) -> tuple[str, ...]:
    return tuple(names[j] for j in sorted(columns))


def _entangled(span: RowSpace) -> list[list[int]]:
    """Split the unidentifiable columns into groups that have no bearing on each other."""
    import networkx as nx

    links = nx.Graph()
    links.add_nodes_from(span.free)
    for support in span.supports():
        if len(support) > 1:
            nx.add_path(links, support)
    return sorted(sorted(group) for group in nx.connected_components(links))


def _combinations(test: PointTest, regimes: Regimes, groups: list[list[int]]) -> list[Node]:
    smallest = [support for support in test.first.span.supports() if len(support) > 1]
    if not smallest:
        return []
    initial = regimes.regimes[0].system.initial_unknowns
    of_parameters = [[j for j in group if test.unknowns[j] not in initial] for group in groups]
    formulas = [node for regime in regimes.regimes for node in regime.system.nodes]
    candidates = [group for group in [*smallest, *of_parameters, *groups] if len(group) > 1]
    return find_combinations(test, formulas, sorted(candidates, key=len))


def _split(found: list[Node], initial: Sequence[str]) -> tuple[list[Node], list[Node]]:
    """Set apart the combinations that only relate an initial value to parameters which others already cover."""
    uses = {node: set(names_in([node])) for node in found}
    covered = {name for names in uses.values() if names.isdisjoint(initial) for name in names}
    apart = [node for node, names in uses.items() if names & {*initial} and names & covered]
    apart = [node for node in apart if uses[node] <= {*covered, *initial}]
    return [node for node in found if node not in apart], apart


def _texts(nodes: Sequence[Node], system: Experiment) -> tuple[str, ...]:
    texts = [to_text(node) for node in nodes]
    for name in system.initial_unknowns:
        texts = [text.replace(f"`{name}`", name) for text in texts]
    return tuple(texts)


def _measurements(system: Experiment, observation: Observation) -> tuple[Measurement, ...]:
    """List the single states that would help, best first; and if none is enough, a set of states that does most."""
    before = observation.span.determined()

    def described(states: Sequence[str], span: RowSpace) -> Measurement:
        return Measurement(tuple(states), _named(span.determined() - before, system.unknowns), not span.free)

    spans = {state: observation.measuring([state]) for state in system.hidden_states()}
    useful = sorted(
        (state for state in spans if spans[state].rank > observation.span.rank), key=lambda s: -spans[s].rank
    )
    found = [described([state], spans[state]) for state in useful]
    chosen, reached = list[str](), observation.span
    for state in useful:
        if (larger := reached.extended(spans[state].basis())).rank > reached.rank:
            chosen, reached = [*chosen, state], larger
    if system.unknown_signals and len(spans) > 1 and reached.free:
        chosen, reached = _cancelling(observation, list(spans))
    if len(chosen) > 1:
        found.insert(0, described(chosen, reached))
    return tuple(measurement for measurement in found if measurement.gains)


def _cancelling(observation: Observation, states: list[str]) -> tuple[list[str], RowSpace]:
    """States that are of no use alone may cancel an unknown input between them. Drop each that the rest can spare."""
    most = observation.measuring(states)
    for state in states[::-1]:
        if observation.measuring(fewer := [other for other in states if other != state]).rank == most.rank:
            states = fewer
    return states, most


def _local_warning(switch: Node, point: Mapping[str, float]) -> str:
    where = ", ".join(f"{name} = {point[name]:.3g}" for name in names_in([switch]))
    return (
        f"Because of `{to_text(switch, 60)}`, the structural answer holds only around {where}. `at` moves that point."
    )
