"""The grammar of the model language: text to syntax trees. Nothing here gives a name its meaning or runs any code.

statement   = name "+=" sum [ "at" sum { "," sum } ] [ "over" sum ] | [ sum ("~" | "=") | name "'" "=" ] sum
sum         = product { ("+" | "-") product }
product     = interaction { ("*" | "/") interaction }
interaction = signed { ":" signed }
signed      = ("+" | "-") signed | atom [ "^" signed ]
atom        = number | name | name "(" [ argument { "," argument } ] ")" | "(" sum ")" | "." | "?"
argument    = [ name "=" ] sum
constraint  = sum relation sum { relation sum }
"""

from __future__ import annotations

import re
from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from intervals._support import InputError

MAX_LENGTH = 100_000
MAX_DEPTH = 64

# Superscripts count as word characters, but x² must be an error rather than a new name.
_SUPERSCRIPTS = "²³¹⁰⁴-⁹"
NAME_PATTERN = rf"\.*[^\W\d{_SUPERSCRIPTS}](?:[^\W{_SUPERSCRIPTS}]|[.\u0300-\u036f\u0900-\u0dff\u0e31-\u0e4e])*"
_TOKEN = re.compile(
    r"(?P<space>[^\S\n]+|#[^\n]*|\ufeff)"
    r"|(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME_PATTERN})"
    r"|(?P<quoted>`[^`\n]+`)"
    r"|(?P<symbol>\*\*|\+=|[-+*/^():,~=';.?\n−×·′’])"
    r"|(?P<other>.)"
)
_SPELLINGS = {"**": "^", "−": "-", "×": "*", "·": "*", "′": "'", "’": "'"}
# Only a constraint has relations. It may name a part of a vector, or a group's parameter, as x[0] and Vm[treated] do.
_CONSTRAINT_TOKEN = re.compile(
    rf"(?P<relation>[<>=!]=|[<>=≤≥≠])|(?P<indexed>{NAME_PATTERN}\[[^\]\n]+\])|{_TOKEN.pattern}"
)
_RELATIONS = {"<": "<", "≤": "<", ">": ">", "≥": ">", "=": "=", "!": "!", "≠": "!"}
_CONTINUES_LINE = frozenset("+-*/^:,~=<>")


class Kind(Enum):
    """What a piece of syntax is."""

    NUMBER = auto()
    NAME = auto()
    CALL = auto()  # `text` is the function and `children` are its arguments
    KEYWORD = auto()  # an argument `text=child`
    SUM = auto()  # `operators[i]` stands before `children[i]`; the first is "+"
    PRODUCT = auto()  # likewise; the first is "*"
    INTERACTION = auto()  # a:b
    POWER = auto()
    NEGATE = auto()
    GROUP = auto()  # brackets
    DOT = auto()
    UNKNOWN = auto()  # ?
    DOSE = auto()  # the amount, and then a KEYWORD for each of `at` and `over` that is there
    RELATION = auto()  # `operators[i]`, one of "<", ">" and "=", stands between `children[i]` and the next


class Syntax(NamedTuple):
    """A piece of a syntax tree, which spans `source[start:end]`. A name's `text` has no backticks."""

    kind: Kind
    text: str
    children: tuple[Syntax, ...]
    operators: tuple[str, ...]
    source: str
    start: int
    end: int

    @property
    def written(self) -> str:
        """The piece as the user wrote it."""
        return self.source[self.start : self.end]

    def walk(self) -> list[Syntax]:
        """List this piece and all within it, from left to right."""
        return [self, *(piece for child in self.children for piece in child.walk())]

    def error(self, message: str) -> InputError:
        """Return an error that shows the line and points at this piece."""
        return _error_at(self.source, self.start, message)


class Form(Enum):
    """What a statement is."""

    EXPRESSION = auto()  # right, which is also its left
    DEFINITION = auto()  # name = right
    RATE = auto()  # name' = right
    INITIAL = auto()  # name(time) = right; the left is a CALL
    OBSERVATION = auto()  # left ~ right
    DOSE = auto()  # name += right


class Statement(NamedTuple):
    """One line of a model."""

    form: Form
    left: Syntax
    right: Syntax


def parse_statements(text: str) -> list[Statement]:
    """Parse lines, or parts between semicolons, into at least one statement."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The formula has {len(text):,} characters, past the limit of {MAX_LENGTH:,}. "
            "Shorten it by naming repeated parts, as in `s = a + b`."
        )
    statements = _Parser(text).statements()
    if not statements:
        raise InputError("The formula is empty. Write one, such as `y ~ a*x + b` or `x^2 - 1`.")
    return statements


def parse_relations(text: str) -> list[Syntax]:
    """Parse lines, or parts between semicolons, each of which is a chain of relations such as `0 <= x <= y`."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"A text of constraints has more than {MAX_LENGTH:,} characters. Give a list of shorter ones.")
    return _Parser(text, _CONSTRAINT_TOKEN).relations()


def _error_at(source: str, position: int, message: str) -> InputError:
    start = source.rfind("\n", 0, position) + 1
    line, column = source[start:].partition("\n")[0], position - start
    shown_from = max(0, column - 60)
    shown = "".join(c if c.isprintable() else " " for c in line[shown_from : column + 40]).rstrip()
    number = source.count("\n", 0, position) + 1
    place = f"Line {number}, column" if "\n" in source.strip() else "Column"
    return InputError(f"{message}\n{place} {column + 1}:\n    {shown}\n    {' ' * (column - shown_from)}^")


class _Token(NamedTuple):
    kind: str  # "number", "name", "end", or the symbol itself; a line break is ";"
    text: str
    start: int
    end: int


def _tokenise(source: str, pattern: re.Pattern[str]) -> list[_Token]:
    tokens: list[_Token] = []
    open_brackets = 0
    for match in pattern.finditer(source):
        kind, text = str(match.lastgroup), match.group()
        if kind == "space":
            continue
        if kind == "other":
            mend = "Close the name with a second backtick." if text == "`" else "Quote a name that holds it: `a name`."
            raise _error_at(source, match.start(), f"The character {text!r} has no meaning here. {mend}")
        if kind == "quoted":
            kind, text = "name", text[1:-1]
        elif kind in ("relation", "indexed"):
            kind = _RELATIONS[text[0]] if kind == "relation" else "name"
        elif text == "\n":
            if open_brackets > 0 or (tokens and tokens[-1].kind in _CONTINUES_LINE):
                continue
            kind = ";"
        elif kind == "symbol":
            kind = _SPELLINGS.get(text, text)
            open_brackets += (kind == "(") - (kind == ")")
        tokens.append(_Token(kind, text, match.start(), match.end()))
    end = tokens[-1].end if tokens else 0
    return [*tokens, _Token("end", "", end, end)]


class _Parser:
    """Recursive descent, one method for each rule of the grammar."""

    def __init__(self, source: str, pattern: re.Pattern[str] = _TOKEN) -> None:
        self.source = source
        self.waiting = _tokenise(source, pattern)[::-1]
        self.next = self.last = self.waiting.pop()
        self.depth = 0

    def take(self) -> _Token:
        self.last, self.next = self.next, self.waiting.pop()
        return self.last

    def accept(self, kind: str) -> bool:
        return self.next.kind == kind and bool(self.take())

    def piece(
        self, kind: Kind, start: int, *children: Syntax, text: str = "", operators: tuple[str, ...] = ()
    ) -> Syntax:
        return Syntax(kind, text, children, operators, self.source, start, self.last.end)

    def unexpected(self, wanted: str) -> InputError:
        token = self.next
        if token.kind in ("number", "name", "(") and self.last.kind in ("number", "name", ")"):
            message = "an operator is missing. Write * for a product, and `backticks` around a name with spaces."
        else:
            found = "the end of the line" if token.kind == "end" or token.text == "\n" else f"'{token.text}'"
            message = f"expected {wanted}, but found {found}."
        return _error_at(self.source, token.start, f"Syntax error: {message}")

    def statements(self) -> list[Statement]:
        found = []
        while self.next.kind != "end":
            if not self.accept(";"):
                found.append(self.statement())
                if self.next.kind not in (";", "end"):
                    raise self.unexpected("an operator or the end of the line")
        return found

    def statement(self) -> Statement:
        left = self.sum()
        if self.accept("+="):
            return self.dose(left)
        if self.accept("~"):
            return Statement(Form.OBSERVATION, left, self.sum())
        if left.kind is Kind.NAME and self.accept("'"):
            if self.accept("(") and not (self.next.text == "t" and self.accept("name") and self.accept(")")):
                raise left.error(f"A rate holds at all times. Write `{left.text}' = ...` or `{left.text}'(t) = ...`.")
            if not self.accept("="):
                raise self.unexpected("'=' (write a second derivative as two first-order equations)")
            return Statement(Form.RATE, left, self.sum())
        if not self.accept("="):
            return Statement(Form.EXPRESSION, left, left)
        if left.kind is Kind.NAME:
            return Statement(Form.DEFINITION, left, self.sum())
        if left.kind is Kind.CALL and len(left.children) == 1:
            return Statement(Form.INITIAL, left, self.sum())
        raise left.error("Syntax error: only `name`, `x'` or `x(0)` may stand before '='. A model uses '~'.")

    def relations(self) -> list[Syntax]:
        found = []
        while self.next.kind != "end":
            if not self.accept(";"):
                found.append(self.relation())
        return found

    def relation(self) -> Syntax:
        sides, signs = [self.sum()], []
        while self.next.kind in ("<", ">", "="):
            signs.append(self.take().kind)
            if "<" in signs and ">" in signs:
                message = "A chain must run one way, as `0 <= x <= y` does. Write two constraints, with ; between."
                raise _error_at(self.source, self.last.start, message)
            sides.append(self.sum())
        if self.next.kind == "!":
            raise _error_at(self.source, self.next.start, "A constraint cannot exclude a value. Use <=, >= or =.")
        if self.next.text in (",", "and"):
            raise _error_at(self.source, self.next.start, "Write ; between two constraints.")
        if self.next.kind not in (";", "end"):
            raise self.unexpected("an operator, <=, >=, = or the end of the line")
        if not signs:
            message = "This constraint has no relation. Compare two sides by <=, >= or =, as in `x + y <= 1`."
            raise _error_at(self.source, self.last.end, message)
        return self.piece(Kind.RELATION, sides[0].start, *sides, operators=tuple(signs))

    def dose(self, left: Syntax) -> Statement:
        if left.kind is not Kind.NAME and (left.kind is not Kind.CALL or [c.written for c in left.children] != ["t"]):
            raise left.error("Syntax error: only a state may stand before '+='. Write a dose as `x += 100 at 24`.")
        parts = [self.sum()]
        while self.next.kind == "name" and self.next.text in {"at", "over"} - {part.text for part in parts[1:]}:
            word, values = self.take(), [self.sum()]
            while word.text == "at" and self.accept(","):
                values.append(self.sum())
            parts.append(self.piece(Kind.KEYWORD, word.start, *values, text=word.text))
        return Statement(Form.DOSE, left, self.piece(Kind.DOSE, parts[0].start, *parts))

    def chain(self, kind: Kind, symbols: tuple[str, ...], operand: Callable[[], Syntax]) -> Syntax:
        first = operand()
        if self.next.kind not in symbols:
            return first
        children, operators = [first], [symbols[0]]
        while self.next.kind in symbols:
            operators.append(self.take().kind)
            children.append(operand())
        return self.piece(kind, first.start, *children, operators=tuple(operators))

    def sum(self) -> Syntax:
        return self.chain(Kind.SUM, ("+", "-"), self.product)

    def product(self) -> Syntax:
        return self.chain(Kind.PRODUCT, ("*", "/"), self.interaction)

    def interaction(self) -> Syntax:
        return self.chain(Kind.INTERACTION, (":",), self.signed)

    def signed(self) -> Syntax:
        start = self.next.start
        self.depth += 1
        if self.depth > MAX_DEPTH:
            message = f"The formula nests past the limit of {MAX_DEPTH} levels. Name inner parts, as in `s = a + b`."
            raise _error_at(self.source, start, message)
        if self.accept("+"):
            piece = self.signed()
        elif self.accept("-"):
            piece = self.piece(Kind.NEGATE, start, self.signed())
        else:
            piece = self.atom()
            if self.accept("^"):
                piece = self.piece(Kind.POWER, start, piece, self.signed())
        self.depth -= 1
        return piece

    def atom(self) -> Syntax:
        token = self.next
        if token.kind not in ("number", "name", "(", ".", "?"):
            raise self.unexpected("a number, a name or '('")
        self.take()
        if token.kind == "(":
            inner = self.sum()
            self.close()
            return self.piece(Kind.GROUP, token.start, inner)
        if token.kind == "name" and self.accept("("):
            arguments = [] if self.next.kind == ")" else [self.argument()]
            while self.accept(","):
                arguments.append(self.argument())
            self.close()
            return self.piece(Kind.CALL, token.start, *arguments, text=token.text)
        kind = {"number": Kind.NUMBER, "name": Kind.NAME, ".": Kind.DOT, "?": Kind.UNKNOWN}[token.kind]
        return self.piece(kind, token.start, text=token.text)

    def argument(self) -> Syntax:
        value = self.sum()
        if value.kind is Kind.NAME and self.accept("="):
            return self.piece(Kind.KEYWORD, value.start, self.sum(), text=value.text)
        return value

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected("')'")
