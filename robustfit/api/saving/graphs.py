"""All the expressions of a saved fit as one list of steps, which the rest of the file refers to by position.

Text would repeat each shared part, and would be read anew by a parser that may change. A step can only name an
operation of the model language, so nothing in a file is ever run as code.
"""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from intervals.arithmetic import Op
from intervals.expression import OPERATORS, PI, Node, apply, constant, named
from robustfit.api.saving.file import require, word

_LARGEST_SETTING = 2**31


class StepWriter:
    def __init__(self) -> None:
        self.steps: list[list[Any]] = []
        self._places: dict[Node, int] = {}

    def __call__(self, root: Node) -> int:
        """Add what an expression needs, and return its position."""
        waiting = [root]
        while waiting:
            if fresh := [operand for operand in waiting[-1].args if operand not in self._places]:
                waiting.append(fresh[0])
            elif (node := waiting.pop()) not in self._places:
                self._places[node] = len(self.steps)
                self.steps.append([node.op.name.lower(), *self._arguments(node)])
        return self._places[root]

    def all(self, nodes: Iterable[Node]) -> list[int]:
        return list(map(self, nodes))

    def _arguments(self, node: Node) -> list[Any]:
        if not node.args:
            return [] if node.op is Op.PI else [str(node.value)]
        return list(OPERATORS[node.op].arguments(node, *(self._places[operand] for operand in node.args)))


class StepReader:
    def __init__(self, steps: Any) -> None:
        self._nodes: list[Node] = []
        for name, *arguments in steps:
            self._nodes.append(self._node(word(name), arguments))

    def __call__(self, place: Any) -> Node:
        require(type(place) is int and 0 <= place < len(self._nodes), "a step refers to none before it")
        node: Node = self._nodes[place]
        return node

    def all(self, given: Any) -> tuple[Node, ...]:
        return tuple(map(self, given))

    def _node(self, name: str, arguments: list[Any]) -> Node:
        op = Op.__members__.get(name.upper())
        if op is Op.PI:
            return PI
        if op is Op.NAME:
            return named(word(*arguments))
        if op is Op.CONSTANT:
            require(re.fullmatch(r"-?[0-9]+(/[1-9][0-9]*)?", word(*arguments)), "a constant is no fraction")
            return constant(Fraction(*arguments))
        require(op in OPERATORS, f"'{name[:40]}' is no operation")
        assert op is not None
        require(len(arguments) == len(takes := OPERATORS[op].takes), f"'{name}' has the wrong number of operands")
        k = arguments.pop() if "k" in takes else 0
        require(type(k) is int and abs(k) < _LARGEST_SETTING, f"'{name}' has no whole setting")
        return apply(op, *self.all(arguments), k=k)
