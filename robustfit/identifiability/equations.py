"""Equations between the parameters, which are knowledge just as an output is. Inequalities change no local verdict."""

from collections.abc import Sequence
from dataclasses import replace

from intervals._support import InputError
from intervals.arithmetic import Op
from intervals.expression import ZERO, Constraint, Monomials, Node, jacobian, named, names_in, substitute
from robustfit.identifiability.experiment import Experiment


def observing(experiment: Experiment, equations: Sequence[Constraint]) -> Experiment:
    """Return the experiment in which each equation's two sides are seen to differ by as much as at the reference."""
    outputs, labels = (one.node for one in equations), (one.text for one in equations)
    return replace(experiment, outputs=(*experiment.outputs, *outputs), labels=(*experiment.labels, *labels))


def solved(experiment: Experiment, equations: Sequence[Constraint]) -> Experiment:
    """Return an experiment whose verdicts at a random point are those among the points that meet the equations.

    Each equation is solved for one parameter. That one leaves the model, and is known only through the others.
    """
    values: dict[str, Node] = {}
    links = []
    for one in equations:
        if not names_in([node := substitute([one.node], values)[0]]):
            continue
        name, value = _solution(node, [name for name in experiment.unknowns if name not in values], one.text)
        values = {**dict(zip(values, substitute([*values.values()], {name: value}), strict=True)), name: value}
        links.append(one._replace(node=named(name) - value))
    return observing(experiment.mapped(lambda nodes: substitute(nodes, values)), links) if links else experiment


def _solution(node: Node, names: Sequence[str], text: str) -> tuple[str, Node]:
    """Prefer a parameter with a constant factor. Refuse to divide by one that is itself a factor of the equation."""
    found = []
    for name, slope in zip(names, jacobian([node], names)[0], strict=True):
        held, offset = names_in([slope]), substitute([node], {name: 0})[0]
        if slope is not ZERO and name not in held:
            if _has_branches(node, slope, offset):
                raise InputError(
                    f"`{text}` holds wherever either of two factors is 0, and the test of identifiability can follow "
                    "only one. Give the equation of the factor that you mean."
                )
            found.append((not held, name, -offset / slope))
    if not found:
        raise InputError(
            f"The test of identifiability needs an equation that can be solved for one parameter, and `{text}` is "
            "linear in none. Write it into the model instead, as a shorthand for one of its parameters."
        )
    return max(reversed(found), key=lambda one: one[0])[1:]


def _has_branches(node: Node, slope: Node, offset: Node) -> bool:
    """Say whether an equation is a product as it stands, or its solution has lost a name of the slope by cancelling."""
    if node.op is Op.MUL and all(names_in([factor]) for factor in node.args):
        return True
    rates = jacobian([slope, offset], names_in([slope]))
    changes = [of_offset * slope - offset * of_slope for of_slope, of_offset in zip(*rates, strict=True)]
    return not all(Monomials(changes, most_terms=200, powers=True).terms)
