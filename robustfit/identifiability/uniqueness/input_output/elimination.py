"""Polynomials in the parameters and in derivatives of the outputs and signals that vanish along every solution.

Each output begins a chain, with the equation that defines it. The simplest equation that holds a state becomes a
pivot: it removes that state from all others by resultants, and its derivative takes its place in the chain. A chain
ends when its equation holds no state (Dong, Goodbrake, Harrington and Pogudin 2023).

Derivatives and resultants of polynomials that vanish along every solution do so too. A factor is dropped only if it
is not 0 at a witness, a point of one solution: the solutions form an irreducible family, so the rest then vanishes.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

from intervals._support import require_time
from robustfit.identifiability.uniqueness.input_output.resultants import coefficients, degree, resultant, trace
from robustfit.identifiability.uniqueness.input_output.trajectory import Derivative, Powers, Trajectory
from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem, Ratio, ring_of, terms_of


class InputOutputEquation(NamedTuple):
    """An input-output equation, which is linear in its `leader` if a `pivot` has yet to remove a last `state` from it.

    That last resultant can be thousands of times longer than all before it, so it is left to the caller.
    """

    polynomial: Any
    leader: int
    pivot: Any = None
    state: int = -1


@dataclass(eq=False)
class _Chain:
    polynomial: Any
    leader: Derivative
    reduced: int = 0
    """How many of the pivots have been applied."""


class StateElimination:
    """The ring's generators are the states, then further `jets` as they are met, and last the model's parameters."""

    def __init__(self, system: PolynomialSystem, sample: ModularPoint, known: Collection[str], work: Work) -> None:
        self.system, self.sample, self.work = system, sample, work
        n, chance = len(system.states), random.Random(sample.prime)
        # A state that never moves is its initial value, which spares an order of elimination.
        self._still = {j: system.initial[j] for j in range(n) if _is_still(system, j)}
        parts = [part for ratio in (*system.rates, *system.outputs, *self._still.values()) for part in ratio]
        present = system.names_in(*parts)
        self.parameters = [name for name in system.parameters if name in present and name not in known]
        self.first_parameter = 3 * n + len(system.outputs) + len(system.signals) * (n + 1)
        self.ring = ring_of(self.first_parameter + len(self.parameters), sample.prime)
        own, given = Trajectory(system, sample).start, _given_states(system, known)
        self._hidden = [j for j in range(n) if j not in given and j not in self._still]
        self.jets = {Derivative(system.states[j], 0): j for j in given if j not in self._still}
        self._unused = iter(range(n, self.first_parameter))
        start = [chance.randrange(sample.prime) if j in self._hidden else own[j] for j in range(n)]
        self._witness = Trajectory(system, sample, start)
        self._point = start + [0] * (self.first_parameter - n) + [sample.values[name] for name in self.parameters]
        self._images = {name: self.ring.constant(value) for name, value in sample.values.items()}
        self._images |= zip(self.parameters, self.ring.gens()[self.first_parameter :], strict=True)
        self._images |= {name: self.ring.gen(self._place(Derivative(name, 0))) for name in system.signals}
        self._images |= zip(system.states, self.ring.gens(), strict=False)
        for j, (numerator, denominator) in self._still.items():
            inverse = pow(int(denominator.leading_coefficient()), -1, sample.prime)
            self._images[system.states[j]] = self._image(numerator) * inverse
        self._rates = [Ratio(*map(self._image, rate)) for rate in system.rates]
        self._pivots: list[tuple[Any, int]] = []

    def _image(self, polynomial: Any) -> Any:
        total, images = self.ring.constant(0), [self._images[name] for name in self.system.names]
        for powers, factor in terms_of(polynomial):
            self.work.spend(1000 + len(total))
            term = self.ring.constant(factor % self.sample.prime)
            for image, power in zip(images, powers, strict=False):
                for _ in range(power):
                    term = self.work.times(term, image)
            total += term
        return total

    def _place(self, jet: Derivative) -> int:
        if jet not in self.jets:
            if (place := next(self._unused, None)) is None:
                raise TooCostlyError
            self._point[place] = int(self._witness.series(jet, 1, self.work)[0])
            self.jets[jet] = place
        return self.jets[jet]

    def equations(self) -> Iterator[InputOutputEquation]:
        """Yield the equations, the cheap ones first. A chain that grows too large is given up."""
        chains = []
        for j, (numerator, denominator) in enumerate(self.system.outputs):
            output = self.ring.gen(self._place(Derivative(j, 0)))
            chains.append(_Chain(self._image(denominator) * output - self._image(numerator), Derivative(j, 0)))
        while chains:
            going = []
            for chain in sorted(chains, key=lambda chain: len(chain.polynomial)):
                with suppress(TooCostlyError, ZeroDivisionError):
                    if equation := self._reduce(chain):
                        yield equation
                    else:
                        going.append(chain)
            chains = going
            if chains:
                self._pivot(chains)

    def _states_in(self, polynomial: Any) -> list[int]:
        powers = polynomial.degrees()
        return [j for j in self._hidden if powers[j] > 0]

    def _pivot(self, chains: list[_Chain]) -> None:
        def cost(choice: tuple[_Chain, int]) -> tuple[int, int, int]:
            require_time()
            terms = coefficients(choice[0].polynomial, choice[1])
            return len(terms), len(choice[0].polynomial), len(terms[-1])

        chain, state = min(((chain, j) for chain in chains for j in self._states_in(chain.polynomial)), key=cost)
        self._pivots.append((chain.polynomial, state))
        try:
            chain.polynomial = self._derivative(chain.polynomial)
        except TooCostlyError:
            chains.remove(chain)
        chain.leader, chain.reduced = Derivative(chain.leader.source, chain.leader.order + 1), 0

    def _derivative(self, polynomial: Any) -> Any:
        """Return the numerator of the derivative in time."""
        work, total, denominator = self.work, self.ring.constant(0), self.ring.constant(1)
        powers = polynomial.degrees()
        for jet, place in list(self.jets.items()):
            if powers[place] > 0 and place >= len(self._rates):
                following = self.ring.gen(self._place(Derivative(jet.source, jet.order + 1)))
                total += work.times(polynomial.derivative(place), following)
        for j, (above, below) in enumerate(self._rates):
            if powers[j] <= 0:
                continue
            common = work.gcd([denominator, below])
            term = work.times(polynomial.derivative(j), work.times(above, denominator / common))
            total = work.times(total, below / common) + term
            denominator = work.times(denominator, below / common)
        return total

    def _reduce(self, chain: _Chain) -> InputOutputEquation | None:
        """Remove the pivots' states from a chain's equation, and return it if no state is left."""
        leader = self._place(chain.leader)
        for pivot, state in self._pivots[chain.reduced :]:
            polynomial = chain.polynomial
            if degree(polynomial, state) <= 0:
                continue
            last = self._states_in(pivot) == self._states_in(polynomial) == [state]
            if last and degree(pivot, state) > 1 == degree(polynomial, leader) and not degree(pivot, leader):
                return InputOutputEquation(polynomial, leader, pivot, state)
            chain.polynomial = self._essential(resultant(polynomial, pivot, state, self.work), leader)
        chain.reduced = len(self._pivots)
        return None if self._states_in(chain.polynomial) else InputOutputEquation(chain.polynomial, leader)

    def _essential(self, polynomial: Any, leader: int) -> Any:
        """Drop the factors that a resultant has gathered, which do not vanish along the solutions."""
        if not polynomial:
            raise ZeroDivisionError
        terms = coefficients(polynomial, leader)
        content = self.work.gcd(terms)
        if content(*self._point):
            polynomial = self.work.quotient(polynomial, content)
            if len(terms) == 2:
                return polynomial
        return prod(factor for factor, _ in self.work.factors(polynomial) if not factor(*self._point))

    def whole(self, equation: InputOutputEquation) -> Any:
        """Return an equation with no state left in it."""
        polynomial, leader, pivot, state = equation
        return polynomial if pivot is None else self._essential(resultant(polynomial, pivot, state, self.work), leader)

    def at_reference(self, equation: InputOutputEquation) -> Any:
        """Return the last resultant at the reference's parameters, without the factors that lack its leader."""
        polynomial, leader, pivot, state = equation
        values = dict(enumerate(self._point[self.first_parameter :], self.first_parameter))
        first, second = polynomial.subs(values), pivot.subs(values)
        if degree(first, state) < degree(polynomial, state) or degree(second, state) < degree(pivot, state):
            raise ZeroDivisionError
        found = resultant(first, second, state, self.work)
        if not found or not (content := self.work.gcd(coefficients(found, leader)))(*self._point):
            raise ZeroDivisionError
        return self.work.quotient(found, content)

    def trace(self, equation: InputOutputEquation) -> Ratio:
        """Return the sum of the last resultant's roots in its leader z: those of a z + b at the pivot's roots."""
        polynomial, leader, pivot, state = equation
        b, a = coefficients(polynomial, leader)
        return trace(Ratio(-b, a), pivot, state, self.work)

    def split(self, polynomial: Any) -> dict[Powers, Any]:
        """Return the coefficient of each monomial in the `jets`, in the ring of all of the model's parameters."""
        names, moving = self.system.parameters, list(self.jets.values())
        self.work.spend(len(polynomial) * 8 * self.ring.nvars(), len(polynomial) * (200 + 16 * len(names)))
        places = dict(zip(self.parameters, range(self.first_parameter, self.ring.nvars()), strict=False))
        chosen, groups = [places.get(name, -1) for name in names] or [-1], dict[Powers, dict[Powers, Any]]()
        for k in range(len(polynomial)):
            if k % 1000 == 0:
                require_time()
            powers = [*map(int, polynomial.monomial(k)), 0]
            group = groups.setdefault(tuple([powers[j] for j in moving]), {})
            group[tuple([powers[j] for j in chosen])] = polynomial.coefficient(k)
        ring = ring_of(len(names), self.sample.prime)
        terms = {}
        for monomial, group in groups.items():
            require_time()
            terms[monomial] = ring.from_dict(group)
        return terms


def _given_states(system: PolynomialSystem, known: Collection[str]) -> list[int]:
    """Return the states that owe nothing to an unknown, as the time does. Like signals, they need no eliminating."""
    needs = [system.names_in(*rate, *initial) for rate, initial in zip(system.rates, system.initial, strict=True)]
    given = list(range(len(system.states)))
    while True:
        names = {*known, *system.signals, *(system.states[j] for j in given)}
        if given == (given := [j for j in given if needs[j] <= names]):
            return given


def _is_still(system: PolynomialSystem, state: int) -> bool:
    numerator, denominator = system.initial[state]
    constant = denominator.is_constant() and system.names_in(numerator).isdisjoint(system.signals)
    return constant and not system.rates[state].numerator
