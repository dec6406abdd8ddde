"""The polynomial equations that say: these unknowns give the reference's outputs (Hong et al. 2020).

Each Taylor coefficient of a state is a variable of its own, and so is the inverse of each denominator at the start.
The equations are then the coefficients of Q x' - P for each rate P/Q, and of Q y - P for each output, whose degrees
are no higher than the model's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial, reduce
from itertools import chain
from operator import mul
from typing import Any

import flint

from intervals._support import require_time
from robustfit.algebra import TooLargeError
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem, Ratio, ring_of, terms_of

# A product is added to a sum, and that sum is copied in the process.
_COPIES = 3

Coefficients = Callable[[int], Any]
"""A series, as its coefficient of each order."""


class TaylorEquations:
    """The equations for the outputs up to given orders. `reference` gives the series of a state or an output."""

    def __init__(
        self,
        system: PolynomialSystem,
        sample: ModularPoint,
        orders: Sequence[int],
        reference: Callable[[str | int, int], int],
        divisors: Iterable[Any] = (),
        max_bytes: float = math.inf,
    ) -> None:
        self.bytes_left = max_bytes
        """What the polynomials leave of `max_bytes`. Past that, they raise `TooLargeError`."""
        self.system, self.sample, self._reference = system, sample, reference
        self._depths = _depths(system, orders)
        self._known = _known_states(system, sample.held, partial(self._is_flat, count=max(orders) + 1))
        used = [system.rates[j] for j, state in enumerate(system.states) if self._depths.get(state)]
        used += [system.initial[j] for j, state in enumerate(system.states) if state in self._depths]
        divisors = _factors([*(ratio.denominator for ratio in (*used, *system.outputs)), *divisors])
        self._lay_out(len(divisors))
        self._terms: dict[tuple[tuple[int, int], ...], list[Any]] = {}
        inverses = (z * self.at_start(divisor) - 1 for z, divisor in zip(self._inverses, divisors, strict=True))
        equations = chain(self._of_states(), self._of_outputs(orders), inverses)
        self.polynomials = [self._kept(one) for one in equations if one]

    def _is_flat(self, ratio: Ratio, place: int, count: int) -> bool:
        """Whether so many coefficients of the series of a ratio's slope by one state are 0 at the reference."""
        a, b, da, db = (self._course(one, count) for one in (*ratio, *(part.derivative(place) for part in ratio)))
        return (da * b - a * db).truncate(count) == 0

    def _course(self, polynomial: Any, count: int) -> Any:
        """Return the first terms of a polynomial's series at the reference."""
        system, sample = self.system, self.sample

        def course(name: str) -> list[int]:
            if name in system.parameters:
                return [sample.values[name]]
            return [(sample.signal if name in system.signals else self._reference)(name, k) for k in range(count)]

        series = {name: flint.nmod_poly(course(name), sample.prime) for name in system.names_in(polynomial)}
        total, cut = flint.nmod_poly([], sample.prime), flint.nmod_poly([*[0] * count, 1], sample.prime)
        for exponents, factor in terms_of(polynomial):
            term = flint.nmod_poly([factor], sample.prime)
            for name, power in zip(system.names, exponents, strict=False):
                if power:
                    term = term * series[name].pow_mod(power, cut) % cut
            total += term
        return total

    def _lay_out(self, inverses: int) -> None:
        system, sample, levels = self.system, self.sample, _levels(self.system)
        starts = {
            state: _lone_name(system, initial) for state, initial in zip(system.states, system.initial, strict=True)
        }
        jets = [(x, k) for x, depth in self._depths.items() if x not in self._known for k in range(depth + 1)]
        jets = sorted((jet for jet in jets if jet[1] or starts[jet[0]] is None), key=lambda jet: -jet[1])
        free = [name for name in system.parameters if name not in sample.held]
        owners = {name: state for state, name in starts.items() if name and state in self._depths}
        free.sort(key=lambda name: name not in owners)
        self.ring = ring_of(len(jets) + inverses + len(free), sample.prime)
        generators = (self._kept(self.ring.gen(j)) for j in range(self.ring.nvars()))
        self._jets = {jet: next(generators) for jet in jets}
        self._inverses = [next(generators) for _ in range(inverses)]
        self.parameters = {name: self.ring.constant(sample.values[name]) for name in sample.held}
        self.parameters |= {name: next(generators) for name in free}
        self._jets |= {(state, 0): self.parameters[name] for state, name in starts.items() if name}
        self.weights = [1 + levels[state] for state, _ in jets] + [1] * inverses
        self.weights += [1 + levels[owners[name]] if name in owners else 1 for name in free]
        self.weights = self.weights or [1]

    def _room_for(self, terms: int) -> int:
        """Return the bytes of so many terms. Each holds one for every variable, and a long chain has thousands."""
        require_time()
        if (size := terms * (16 + int(self.ring.nvars()))) > self.bytes_left:
            raise TooLargeError("The Taylor equations need more memory than they were given.")
        return size

    def _times(self, left: Any, right: Any) -> Any:
        if not isinstance(left, int) and not isinstance(right, int):
            self._room_for(_COPIES * len(left) * len(right))
        return left * right

    def _kept(self, value: Any) -> Any:
        if isinstance(value, int):
            return value % self.sample.prime
        self.bytes_left -= self._room_for(len(value))
        return value

    def _coefficient(self, name: str, order: int) -> Any:
        if name in self._known:
            return self._reference(name, order)
        return self.sample.signal(name, order) if name in self.system.signals else self._jets[name, order]

    def _monomial(self, powers: tuple[tuple[int, int], ...], order: int) -> Any:
        """Return a coefficient of a product of powers of the states and signals, which are given by their places."""
        if not powers:
            return int(order == 0)
        *others, (place, power) = powers
        if not others and power == 1:
            return self._coefficient(self.system.names[place], order)
        halves = ((place, power // 2),), ((place, power - power // 2),)
        left, right = (tuple(others), powers[-1:]) if others else halves
        terms = self._terms.setdefault(powers, [])
        for k in range(len(terms), order + 1):
            total = sum(self._times(self._monomial(left, j), self._monomial(right, k - j)) for j in range(k + 1))
            terms.append(self._kept(total))
        return terms[order]

    def _series(self, polynomial: Any) -> Coefficients:
        system, groups = self.system, dict[tuple[tuple[int, int], ...], Any]()
        moving = len(system.states) + len(system.signals)
        for exponents, factor in terms_of(polynomial):
            powers = [(place, power) for place, power in enumerate(exponents) if power]
            constants = (self.parameters[system.names[place]] ** power for place, power in powers if place >= moving)
            key = tuple(power for power in powers if power[0] < moving)
            term = reduce(mul, constants, self.ring.constant(factor % self.sample.prime))
            groups[key] = groups.get(key, 0) + self._kept(term)
        zero, terms = self.ring.constant(0), dict[int, Any]()

        def coefficient(order: int) -> Any:
            if order not in terms:
                products = (self._times(factor, self._monomial(key, order)) for key, factor in groups.items())
                terms[order] = self._kept(sum(products, zero))
            return terms[order]

        return coefficient

    def at_start(self, polynomial: Any) -> Any:
        """Return the value at the start of a polynomial of the system's ring."""
        return self._series(polynomial)(0)

    def _equal(self, ratio: Ratio, series: Coefficients, count: int) -> Iterable[Any]:
        numerator, denominator = map(self._series, ratio)
        for k in range(count):
            yield sum(denominator(j) * series(k - j) for j in range(k + 1) if denominator(j)) - numerator(k)

    def _of_states(self) -> Iterable[Any]:
        for x, rate, initial in zip(self.system.states, self.system.rates, self.system.initial, strict=True):
            if x in self._depths:
                yield from self._equal(initial, lambda k, x=x: self._coefficient(x, k), 1)  # type: ignore[misc]
                slopes = lambda k, x=x: (k + 1) * self._coefficient(x, k + 1)  # noqa: E731
                yield from self._equal(rate, slopes, self._depths[x])

    def _of_outputs(self, orders: Sequence[int]) -> Iterable[Any]:
        for j, (output, order) in enumerate(zip(self.system.outputs, orders, strict=True)):
            yield from self._equal(output, lambda k, j=j: self._reference(j, k), order + 1)  # type: ignore[misc]


def _depths(system: PolynomialSystem, orders: Sequence[int]) -> dict[str, int]:
    """Return the highest order of each state that the outputs' coefficients need."""
    rates, depths = dict(zip(system.states, system.rates, strict=True)), dict[str, int]()
    waiting = list(zip(system.outputs, orders, strict=True))
    while waiting:
        ratio, order = waiting.pop(0)
        for state in system.names_in(*ratio) & rates.keys():
            if order > depths.get(state, -1):
                depths[state] = order
                waiting.append((rates[state], order - 1))
    return {state: depths[state] for state in system.states if state in depths}


def _levels(system: PolynomialSystem) -> dict[str, int]:
    """Return the first derivative of the outputs in which each state shows."""
    far = len(system.states)
    return {state: far - depth for state, depth in _depths(system, [far] * len(system.outputs)).items()}


def _known_states(system: PolynomialSystem, held: Iterable[str], is_flat: Callable[[Ratio, int], bool]) -> set[str]:
    """Return states that are the same at every twin.

    They are those that no unknown reaches, and any that is the only unknown of a known ratio and of degree 1 in it.
    Its slope must not stay 0, as that of S·I by S does where nobody is infected.
    """

    def shows(ratio: Ratio, place: int) -> bool:
        return all(part.degrees()[place] <= 1 for part in ratio) and not is_flat(ratio, place)

    known, seen = {*held, *system.signals, *system.states}, list(system.outputs)
    equations = zip(system.states, system.rates, system.initial, strict=True)
    sources = {state: system.names_in(*rate, *initial) for state, rate, initial in equations}
    while reached := {state for state in known & sources.keys() if not sources[state] <= known}:
        known -= reached
    while True:
        unknown = [(ratio, system.names_in(*ratio) - known) for ratio in seen]
        alone = [(ratio, names.pop()) for ratio, names in unknown if len(names) == 1]
        found = {name for ratio, name in alone if name in system.states and shows(ratio, system.names.index(name))}
        if not found:
            return known & {*system.states}
        known |= found
        seen += [rate for state, rate in zip(system.states, system.rates, strict=True) if state in found]


def _lone_name(system: PolynomialSystem, ratio: Ratio) -> str | None:
    generators = system.ring.gens()
    return (
        system.names[generators.index(ratio.numerator)]
        if ratio.denominator == 1 and ratio.numerator in generators
        else None
    )


def _factors(polynomials: Iterable[Any]) -> list[Any]:
    found: Mapping[str, Any] = {str(factor): factor for one in polynomials for factor, _ in one.factor()[1]}
    return list(found.values())
