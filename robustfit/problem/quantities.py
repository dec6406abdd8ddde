"""Derived quantities: expressions of the parameters that are to be reported."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from intervals._support import InputError, listing, suggestion
from intervals.expression import (
    NAME_PATTERN,
    Form,
    Kind,
    Node,
    Statement,
    Syntax,
    lower,
    lower_shorthands,
    named,
    names_in,
    parse_statements,
    substitute,
)
from robustfit.models.grouped import GroupedModel
from robustfit.models.shorthands import reached, unused_shorthands
from robustfit.problem.per import members_together

_INDEXED = re.compile(rf"`[^`]*`|({NAME_PATTERN}\[[^\]\n]+\])")
_HOW = 'Write derive={"half": "log(2)/k"}.'


class Quantities:
    """Reads expressions of a model's parameters, of its shorthands for them, and of the quantities read before.

    One that holds a parameter by group stands for a quantity in each group.
    """

    def __init__(self, model: Any, text: Any) -> None:
        """`text` is the model as it was written, without its indexes."""
        self._model = model if isinstance(model, GroupedModel) else None
        self._names = [*(self._model.families if self._model else ()), *model.names]
        self._known: dict[str, Node] = {}
        self.nodes: dict[str, Node] = {}
        """The quantities to report, as graphs of all the parameters, the fixed ones too."""
        self.notes: list[str] = []
        if isinstance(text, str) and "=" in text:
            self._take_shorthands(parse_statements(text))
        self.unasked = tuple(self.nodes)
        """Those that are shorthands which the model never uses."""

    @classmethod
    def restored(cls, model: Any, params: Sequence[str], known: Mapping[str, Node]) -> "Quantities":
        """Return the reader of a saved fit, whose model lacks the fixed ones among the `params`."""
        if isinstance(model, GroupedModel):
            factors = zip(model.base.names, model.placement.factors, strict=True)
            model = GroupedModel.of(model.base, {name: factor for name, factor in factors if factor is not None})
        found = cls(model, None)
        found._names, found._known = list(dict.fromkeys([*found._names, *params])), dict(known)
        return found

    @property
    def known(self) -> Mapping[str, Node]:
        """The shorthands and the quantities, which an expression may use."""
        return self._known

    def _take_shorthands(self, statements: Sequence[Statement]) -> None:
        lines = {line.left.text: line for line in statements if line.form is Form.DEFINITION}
        unused = {line.left.text for line in unused_shorthands(statements)}
        for name, line in lines.items():
            needed = [lines[other] for other in lines if other in reached([line], lines) and other != name]
            node = None
            with contextlib.suppress(InputError):  # it calls on the catalogue, or on an input
                node = lower_shorthands([*needed, line])[name]
            if node is not None and set(names_in([node])) <= set(self._names):
                self._known[name] = node
                if name in unused and names_in([node]):
                    self.nodes |= self.in_each_group(name, node)
            elif name in unused:
                others = "" if node is None else listing([one for one in names_in([node]) if one not in self._names])
                self.notes.append(
                    f"The model never uses the shorthand '{name}', and it is not reported either, since it holds "
                    f"{others or 'more'} besides the parameters. Check its spelling, or remove it."
                )

    def add(self, given: Any) -> None:
        """Take in {name: expression}, or texts such as "half = log(2)/k" with ; between."""
        for name, text in _pairs(given):
            if not name.strip():
                raise InputError(f"derive gives `{text.strip()}` no name. {_HOW}")
            if name in self._names or name in self.nodes:
                role = "a parameter" if name in self._names else "another derived quantity"
                raise InputError(f"derive names '{name}', which is {role}. Give the quantity a name of its own.")
            self._known[name] = node = self.read(text)
            self.nodes |= self.in_each_group(name, node)

    def one(self, text: Any) -> dict[str, Node]:
        """Return a single quantity under its own text."""
        if not isinstance(text, str):
            raise InputError(f'Give one expression of the parameters, as text such as "log(2)/k", not {text!r}.')
        if len(found := self.in_each_group(text, self.read(text))) > 1:
            member = next(name for node in found.values() for name in names_in([node]) if name.endswith("]"))
            raise InputError(
                f"`{text}` has a value in each group. Name one, as in {member}; or for them all, give it to derive= of "
                "the fit."
            )
        return found

    def read(self, text: str) -> Node:
        """Return the graph of one expression."""
        first, *others = parse_statements(_INDEXED.sub(self._as_name, text))
        if others or first.form is not Form.EXPRESSION:
            raise InputError(f"A derived quantity is one expression of the parameters, not `{text}`. {_HOW}")
        known = [*self._names, *self._known]
        for piece in first.right.walk():
            if piece.kind is Kind.NAME and piece.text not in known and piece.written != "pi":
                mend = suggestion(piece.text, known) or f" It may use {listing(known)}."
                raise piece.error(f"Unknown name '{piece.text}' in a derived quantity.{mend}")
        states = [name.partition("(")[0] for name in self._names if name.endswith(")")]
        return lower(first.right, self._known, dict.fromkeys(states, self._initial_value))

    def _initial_value(self, call: Syntax) -> Node:
        """`x(0)` is the parameter of that name."""
        own = next(name for name in self._names if name.partition("(")[0] == call.text)
        if call.written.replace(" ", "").replace("`", "") != own:
            raise call.error(f"Of the state '{call.text}', a derived quantity can only use `{own}`.")
        return named(own)

    def _as_name(self, word: re.Match[str]) -> str:
        """`Vm[treated]` is one group's parameter, and `Vm[state]`, as in the model, stands for each group's."""
        if not word[1]:
            return word[0]
        family, _, index = word[1][:-1].partition("[")
        is_family = self._model is not None and self._model.per.get(family) == index and word[1] not in self._names
        return f"`{family if is_family else word[1]}`"

    def in_each_group(self, name: str, node: Node) -> dict[str, Node]:
        if self._model is None:
            return {name: node}
        found = {}
        for members in members_together(self._model, names_in([node])):
            labels = ", ".join(dict.fromkeys(member[len(family) + 1 : -1] for family, member in members.items()))
            own = substitute([node], {family: named(member) for family, member in members.items()})[0]
            found[f"{name}[{labels}]" if members else name] = own
        return found


def _pairs(given: Any) -> Iterator[tuple[str, str]]:
    if isinstance(given, str):
        for part in filter(None, map(str.strip, re.split(r"[;\n]", given))):
            name, sign, text = part.partition("=")
            yield (name.strip().strip("`"), text) if sign else (part, part)
    elif isinstance(given, Mapping) and all(isinstance(word, str) for pair in given.items() for word in pair):
        yield from given.items()
    elif isinstance(given, list | tuple) and all(isinstance(part, str) for part in given):
        for part in given:
            yield from _pairs(part)
    elif given is not None:
        raise InputError(f"derive must map names to expressions of the parameters, as text, not {given!r}. {_HOW}")
