"""The residuals of an ODE model as a sum of terms, each an amplitude times the reading of a system of its own.

*Gains* are parameters that move no state, and in which the readings are linear. Each term then reads the same solution.

Where the rates, the initial values, the amounts of doses and the readings are all linear in the states and some
parameters together, solutions add up: x = x₀ + Σ a_k x_k, where x_k' = A x_k + b_k from its own initial values and with
its own doses. Those parameters, such as a dose, an inflow or a baseline, are amplitudes too.

Guarantees that wherever a residual is defined, every term is, and that their sum is exact there.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

from intervals.expression import ZERO, Node, named, names_in
from intervals.ode import AnyObserver, Reading, System, observer_of
from robustfit.models.ode.rows import JoinedRows
from robustfit.models.terms import Term, coefficients

# Returns the system and the readings of one amplitude's term, or of Φ₀ for None.
_Part = Callable[[AnyObserver, Sequence[str], str | None], tuple[System, list[Node]]]


def terms_of_systems(rows: JoinedRows) -> list[Term] | None:
    """Return Φ₀ and the term of each amplitude, by whichever way finds more of them, or None if there are none."""
    names = rows.parts[0].system.parameters
    ways = [(_most(rows, names, _adds_up), _own_solution), (_most(rows, names, _are_gains), _own_reading)]
    amplitudes, part = max(ways, key=lambda way: len(way[0]))
    return [_term(rows, names, amplitudes, name, part) for name in (None, *amplitudes)] if amplitudes else None


def _most(rows: JoinedRows, names: Sequence[str], holds: Callable[[AnyObserver, Sequence[str]], bool]) -> list[str]:
    chosen: list[str] = []
    for name in names:
        if all(holds(observer, [*chosen, name]) for observer in rows.parts):
            chosen.append(name)
    return chosen


def _values(observer: AnyObserver) -> list[Node]:
    return [reading.value for reading in observer.readings]


def _are_gains(observer: AnyObserver, names: Sequence[str]) -> bool:
    passive = set(names).isdisjoint(observer.system.dynamics().parameters)
    return passive and coefficients(_values(observer), names) is not None


def _adds_up(observer: AnyObserver, names: Sequence[str]) -> bool:
    system = observer.system
    timing = names_in(graph for dose in system.doses for graph in (dose.time, dose.duration))
    graphs = [*system.rates, *system.initial, *(dose.amount for dose in system.doses), *_values(observer)]
    return set(names).isdisjoint(timing) and coefficients(graphs, [*system.states, *names]) is not None


def _own_reading(observer: AnyObserver, amplitudes: Sequence[str], name: str | None) -> tuple[System, list[Node]]:
    return observer.system, [each.get(name, ZERO) for each in coefficients(_values(observer), amplitudes) or ()]


def _own_solution(observer: AnyObserver, amplitudes: Sequence[str], name: str | None) -> tuple[System, list[Node]]:
    system = observer.system

    def own(graphs: Sequence[Node], states: Sequence[str]) -> list[Node]:
        return [
            sum((each[state] * named(state) for state in states if state in each), each.get(name, ZERO))
            for each in coefficients(graphs, [*system.states, *amplitudes]) or ()
        ]

    # With nothing to start or to feed it, the solution is 0.
    amounts = own([dose.amount for dose in system.doses], ())
    if all(source is ZERO for source in [*own([*system.rates, *system.initial], ()), *amounts]):
        return system, own(_values(observer), ())
    rates, initial = (tuple(own(graphs, system.states)) for graphs in (system.rates, system.initial))
    doses = tuple(
        replace(dose, amount=size) for dose, size in zip(system.doses, amounts, strict=True) if size is not ZERO
    )
    return replace(system, rates=rates, initial=initial, doses=doses), own(_values(observer), system.states)


def _term(rows: JoinedRows, names: Sequence[str], amplitudes: Sequence[str], name: str | None, part: _Part) -> Term:
    parts = []
    for observer in rows.parts:
        system, values = part(observer, amplitudes, name)
        if set(system.states).isdisjoint(names_in(values)):
            # Nothing reads the states, so the simplest system will do.
            system = replace(system, states=system.states[:1], rates=(ZERO,), initial=(ZERO,), doses=())
        parts.append((system, values))
    used = set(names_in(node for system, values in parts for node in (*system.drivers, *values)))
    shape = tuple(j for j, other in enumerate(names) if other in used)
    observers = [
        observer_of(
            replace(system, parameters=tuple(names[j] for j in shape), outputs=()),
            [Reading(value, reading.columns) for value, reading in zip(values, observer.readings, strict=True)],
            observer.method,
        )
        for observer, (system, values) in zip(rows.parts, parts, strict=True)
    ]
    return Term(None if name is None else names.index(name), shape, JoinedRows(observers, rows.members))
