"""Read simple symmetries off the twins of a random point, where two equal numbers mean an identity."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, permutations
from typing import Any

from intervals._support import listing

Vector = Mapping[str, Any]
_MOST_NAMES_IN_FORMULAS = 40


@dataclass(frozen=True)
class _Change:
    exchanged: tuple[tuple[str, str], ...]
    negated: tuple[str, ...]
    replaced: tuple[tuple[str, str], ...]
    others: tuple[str, ...]

    @property
    def size(self) -> tuple[bool, int, int]:
        plain = 2 * len(self.exchanged) + len(self.negated)
        return not plain, plain + len(self.replaced) + len(self.others), len(self.others)

    def __str__(self) -> str:
        clauses = []
        if self.exchanged:
            (a, b), *more = self.exchanged
            clauses += [f"{a} and {b} can be exchanged", *(f"{c} exchanged for {d}" for c, d in more)]
        if self.negated:
            signs = f"{listing(self.negated)} changing sign"
            alone = "can change its sign" if len(self.negated) == 1 else "can change their signs together"
            clauses.append(signs if clauses else f"{listing(self.negated)} {alone}")
        alike = dict[str, list[str]]()
        for name, formula in self.replaced:
            alike.setdefault(formula.removeprefix(name) if formula.startswith(f"{name}*") else name, []).append(name)
        for factor, names in alike.items():
            if len(names) > 1:
                clauses.append(f"{listing(names)} {'each' if clauses else 'can each be'} multiplied by {factor[1:]}")
            else:
                clauses.append(f"{names[0]} {'' if clauses else 'can be '}replaced by {dict(self.replaced)[names[0]]}")
        if self.others:
            clauses.append(f"{listing(self.others)} changing to match")
        first, *rest = clauses
        along = f"{', '.join(rest[:-1])}, and {rest[-1]}" if len(rest) > 1 else "".join(rest)
        return f"{first}, with {along}" if along else first


def symmetries(
    twins: Iterable[tuple[Vector, Vector]], names: Sequence[str], same: Callable[[Any, Any], bool], pi: Any = None
) -> tuple[str, ...]:
    """Word the simplest changes from a reference to its twin, without those that follow from them.

    Only the `names` are exchanged, or used in formulas. Real numbers may be shifted by multiples of `pi` too.
    """
    # A twin may differ in nothing but the sign of a root that reaches no output.
    moved = ((own, twin) for own, twin in twins if not all(same(own[name], twin[name]) for name in own))
    changes = sorted((_change(*pair, names, same, pi) for pair in moved), key=lambda one: (one.size, str(one)))
    classes, negated, explained, found = {name: {name} for name in names}, set[str](), set[str](), []
    for change in changes:
        joins = [(a, b) for a, b in change.exchanged if b not in classes[a]]
        signs = [name for name in change.negated if negated.isdisjoint(classes[name])]
        if joins or signs or not explained.issuperset(name for name, _ in change.replaced):
            found.append(str(change))
            for a, b in joins:
                classes |= dict.fromkeys(joined := classes[a] | classes[b], joined)
            negated.update(change.negated)
            explained.update(*change.exchanged, change.negated, change.others, (name for name, _ in change.replaced))
    return tuple(found)


def _change(
    reference: Vector, twin: Vector, names: Sequence[str], same: Callable[[Any, Any], bool], pi: Any
) -> _Change:
    moved = [name for name in reference if not same(reference[name], twin[name])]
    own = [name for name in moved if name in names]
    pairs = combinations(sorted(own, key=lambda name: (name.endswith(")"), name)), 2)
    exchanged = [(a, b) for a, b in pairs if same(twin[a], reference[b]) and same(twin[b], reference[a])]
    negated = [name for name in own if same(twin[name], -reference[name])]
    rest = [name for name in moved if name not in negated and not any(name in pair for pair in exchanged)]
    usable = names if len(names) <= _MOST_NAMES_IN_FORMULAS else own[:_MOST_NAMES_IN_FORMULAS]
    formulas = {
        name: next((text for text, value in _formulas(name, reference, usable, pi) if same(value, twin[name])), "")
        for name in rest
        if name in names
    }
    replaced = {name: text for name, text in formulas.items() if text}
    others = tuple(name for name in rest if name not in replaced)
    return _Change(tuple(exchanged), tuple(negated), tuple(replaced.items()), others)


def _formulas(name: str, at: Vector, names: Sequence[str], pi: Any) -> Iterator[tuple[str, Any]]:
    own = at[name]
    yield f"1/{name}", 1 / own
    yield f"1 - {name}", 1 - own
    for turn, angle in () if pi is None else (("pi", pi), ("2*pi", 2 * pi)):
        yield from ((f"{name} + {turn}", own + angle), (f"{turn} - {name}", angle - own))
        for a in names:
            yield from ((f"{name} + {turn}/{a}", own + angle / at[a]), (f"{name} - {turn}/{a}", own - angle / at[a]))
    for a in names:
        yield from ((a, at[a]), (f"-{a}", -at[a]), (f"1/{a}", 1 / at[a]))
    for a, b in permutations(names, 2):
        x, y = at[a], at[b]
        yield from ((f"{a} + {b}", x + y), (f"{a} - {b}", x - y), (f"-{a} - {b}", -x - y))
        yield from ((f"{a}*{b}", x * y), (f"{a}/{b}", x / y))
        yield from ((f"{name}*{a}/{b}", own * x / y), (f"{name} + {a} - {b}", own + x - y))
