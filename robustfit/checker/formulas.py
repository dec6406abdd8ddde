"""Formulas as lists of operations, in which each operand is the number of an earlier one."""

import re
from fractions import Fraction
from functools import reduce
from typing import Any

from .reading import UnreadableError, require, within

_WORD = re.compile(r"`[^`\n]+`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?|\.{0,3}[^\W\d][\w.]*|\*\*|[<>]=|#.*|\S|\n")
_PRIMITIVE = "sqrt exp expm1 log log1p sin cos asin atan sinh cosh tanh erf abs step gamma lgamma".split()
_DERIVED = {"tan": "sin(u)/cos(u)", "acos": "pi/2 - asin(u)", "log10": "log(u)/log(10)", "log2": "log(u)/log(2)"}
_DERIVED |= {"ln": "log(u)", "arcsin": "asin(u)", "arccos": "acos(u)", "arctan": "atan(u)"}


def lines(text: str) -> list[list[str]]:
    """Split text into statements of words. A line goes on within brackets, and after an operator."""
    within(len(text), 100_000, "characters in a formula")
    found, depth = [list[str]()], 0
    for word in _WORD.findall(text):
        depth += (word == "(") - (word == ")")
        if word == ";" or (word == "\n" and not depth and found[-1] and found[-1][-1] not in "+-*/^,~<=>="):
            found.append([])
        elif word[0] not in "#\n":
            found[-1].append({"**": "^", "<": "<=", ">": ">="}.get(word, word))
    return [line for line in found if line]


class Formulas:
    """Each of the `steps` is ("number", x), ("column", name[, label]), ("parameter", j) or (operation, *operands)."""

    def __init__(self) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self.uses: list[frozenset[int]] = []  # the parameters on which each step depends
        self.meanings: dict[str, Any] = {}  # for each name a step, or a shorthand's words until it is first used
        self._places: dict[tuple[Any, ...], int] = {}
        self.zero, self.one = self.add("number", Fraction(0)), self.add("number", Fraction(1))

    def operands(self, node: int) -> tuple[int, ...]:
        return () if self.steps[node][0] in ("number", "column", "parameter") else self.steps[node][1:]

    def add(self, *step: Any) -> int:
        if step[0] in ("+", "-", "*", "/") and all(self.steps[each][0] == "number" for each in step[1:]):
            a, b = (self.steps[each][1] for each in step[1:])
            if b and max(map(abs, a.as_integer_ratio() + b.as_integer_ratio())) < 2**4096:
                step = "number", {"+": a + b, "-": a - b, "*": a * b, "/": a / b}[step[0]]
        if (node := self._places.setdefault(step, len(self.steps))) == len(self.steps):
            within(node, 20_000, "operations")
            self.steps.append(step)
            own = frozenset(step[1:] if step[0] == "parameter" else ())
            self.uses.append(own.union(*(self.uses[operand] for operand in self.operands(node))))
        return node

    def needed(self, *outputs: int) -> list[int]:
        """List the steps that the outputs need, in order."""
        found = set(outputs)
        for node in range(max(outputs), -1, -1):
            found.update(self.operands(node) if node in found else ())
        return sorted(found)

    def parse(self, words: list[str], depth: int = 0) -> int:
        """Read one expression, with the usual precedence."""
        waiting = ["", *reversed(words)]

        def chain(depth: int, symbols: tuple[str, ...] = ("+", "-")) -> int:
            node = chain(depth, ("*", "/")) if "+" in symbols else signed(depth + 1)
            while waiting[-1] in symbols:
                node = self.add(waiting.pop(), node, chain(depth, ("*", "/")) if "+" in symbols else signed(depth + 1))
            return node

        def listed(depth: int, closing: str) -> list[int]:
            first, following = chain(depth), waiting.pop()
            require(following in (closing, ","), f"a formula has an unexpected '{following}'", UnreadableError)
            return [first, *listed(depth, closing)] if following == "," else [first]

        def signed(depth: int) -> int:
            within(depth, 100, "levels of nesting")
            if (word := waiting.pop()) in ("+", "-"):
                return self.add(word, self.zero, signed(depth + 1))
            if re.match(r"\.?\d", word):
                node = self.add("number", Fraction(word))
            elif word == "(" or (waiting[-1] == "(" and waiting.pop()):
                node = self._call(word, listed(depth, ")"))
            else:
                if isinstance(meaning := self.meanings.get(name := word.strip("`")), list):
                    self.meanings[name] = self.parse(meaning, depth)
                node = self.add("pi") if word == "pi" and meaning is None else self.meanings[name]
            return self.add(waiting.pop(), node, signed(depth + 1)) if waiting[-1] == "^" else node

        return self._call("(", listed(depth, ""))

    def _call(self, name: str, arguments: list[int]) -> int:
        if name in ("min", "max"):
            return reduce(lambda a, b: self.add(name, a, b), arguments)
        known = len(arguments) == 1 and name in (*_PRIMITIVE, *_DERIVED, "(", "I")
        require(known, f"there is no function '{name}' of {len(arguments)} arguments", UnreadableError)
        if name not in _DERIVED:
            return self.add(name, *arguments) if name in _PRIMITIVE else arguments[0]
        outer, self.meanings = self.meanings, {"u": arguments[0]}
        node, self.meanings = self.parse(lines(_DERIVED[name])[0]), outer
        return node

    def terms(self, output: int, amplitudes: list[int]) -> dict[int | None, int]:
        """Write the output as terms[None] + Σ x_j·terms[j] over the amplitudes. Return none if its form is not so."""
        split: dict[int, dict[int | None, int]] = {}
        for node in self.needed(output):
            name, *args = self.steps[node]
            free = [self.uses[each].isdisjoint(amplitudes) for each in (node, *self.operands(node))]
            if free[0] or name == "parameter":
                split[node] = {None: node} if free[0] else {args[0]: self.one}
            elif name in ("+", "-"):
                a, b = split[args[0]], split[args[1]]
                split[node] = a | {j: self.add(name, a.get(j, self.zero), term) for j, term in b.items()}
            elif (name in ("*", "/") and free[2]) or (name == "*" and free[1]):
                linear, factor = args if free[2] else args[::-1]
                split[node] = {j: self.add(name, term, factor) for j, term in split[linear].items()}
            else:
                return {}
        return split[output]
