"""Relations among the parameters that hold at every twin, from as many input-output equations as can be afforded."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

from robustfit.identifiability.uniqueness.input_output.elimination import InputOutputEquation, StateElimination
from robustfit.identifiability.uniqueness.input_output.simplification import Simplified, simplified
from robustfit.identifiability.uniqueness.input_output.trajectory import Derivative, Trajectory
from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work
from robustfit.identifiability.uniqueness.input_output.wronskian import (
    MOST_COLUMNS,
    Facts,
    cost_of_line,
    implied,
    kernel_is_line,
    kernel_is_line_along,
)
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem

_WORK_OF_SIMPLIFYING = 3e7


class Relations(NamedTuple):
    """What holds at every twin. The polynomials are modulo the sample's prime, in all of the system's parameters."""

    known: frozenset[str]
    """The parameters that have the reference's value, with those that the sample holds."""
    equations: list[Any]
    nonzero: list[Any]
    """Factors by which the equations were multiplied, and which no twin makes 0."""
    exhausted: bool
    """Whether more work would find nothing more."""


class InputOutput:
    """The relations of one system. Ranks that were proved for one sample serve for the next.

    A sample must be generic, so that what is not 0 there is not 0 at its twins. Unless the parameters are
    `independent`, that is so only among those that satisfy some equations, as a root and its argument do.
    """

    def __init__(self, system: PolynomialSystem, independent: bool = True) -> None:
        self.system, self.independent = system, independent
        self._lines: dict[frozenset[frozenset[tuple[Derivative, int]]], bool] = {}

    def relations(self, sample: ModularPoint, units: float = math.inf, max_bytes: float = math.inf) -> Relations:
        """Return what can be found with so much `Work`. Past the deadline, raise `OutOfTimeError`."""
        names, work, facts = self.system.parameters, Work(units, max_bytes), Facts()
        point = [sample.values[name] for name in names]
        found = Simplified({j: point[j] for j, name in enumerate(names) if name in sample.held}, [], [])
        with suppress(TooCostlyError, ZeroDivisionError):
            trajectory, before = Trajectory(self.system, sample), -1
            # Each parameter that is settled shortens the equations still to come, so the elimination begins anew.
            while before < (before := len(found.known)):
                elimination = StateElimination(self.system, sample, {names[j] for j in found.known}, work)
                for equation in elimination.equations() if elimination.parameters else ():
                    with suppress(TooCostlyError, ZeroDivisionError):
                        more = self._facts(elimination, equation, trajectory)
                        facts = Facts(facts.families + more.families, facts.zeros + more.zeros)
                        if more.families or more.zeros:
                            found = simplified(facts, point, found.known, Work(_WORK_OF_SIMPLIFYING, max_bytes))
                    if len(found.known) > before:
                        break
        equations = [one for one in (one.subs(found.known) for one in found.equations) if one]
        return Relations(frozenset(names[j] for j in found.known), equations, found.nonzero, not work.refused)

    def _facts(self, elimination: StateElimination, equation: InputOutputEquation, trajectory: Trajectory) -> Facts:
        work, jets = elimination.work, list(elimination.jets)

        def of_whole() -> Facts:
            terms = elimination.split(elimination.whole(equation))
            return (
                Facts() if all(one.is_constant() for one in terms.values()) else implied(trajectory, jets, terms, work)
            )

        if equation.pivot is None or not self.independent:
            return of_whole()
        if len(at_reference := elimination.at_reference(equation)) > MOST_COLUMNS:
            return of_whole()
        monomials = list(elimination.split(at_reference))
        key = frozenset(frozenset(pair for pair in zip(jets, one, strict=True) if pair[1]) for one in monomials)
        if not trajectory.sample.drawn:
            # A chosen point may lose a monomial, or its outputs may satisfy further equations, as where a state rests.
            if not (self._lines.get(key) and kernel_is_line_along(trajectory, jets, monomials, work)):
                return of_whole()
        elif key not in self._lines:
            with suppress(TooCostlyError), work.at_most(cost_of_line(len(monomials)) / 4):
                return of_whole()
            self._lines[key] = kernel_is_line(self.system, jets, monomials, work)
        if not self._lines[key]:
            return of_whole()
        # A twin's equation is then a multiple of the reference's, so its roots have the same sum. Twins are as generic
        # as the reference, so that ratio is still in lowest terms at both.
        return Facts([[one for part in elimination.trace(equation) for one in elimination.split(part).values()]])
