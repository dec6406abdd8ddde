"""Which further measurement, or which known value, would rule twins out."""

from collections.abc import Callable, Sequence

from robustfit.identifiability.uniqueness.results import TwinRemedy

Left = Callable[[Sequence[str]], int]
"""How many solutions agree with the reference in some states, or in some unknowns."""


def remedies(
    solutions: int, states: Sequence[str], measuring: Left, unknowns: Sequence[str], knowing: Left
) -> tuple[TwinRemedy, ...]:
    """List each state and each unknown that helps; and where none is enough alone, a set of them that does more."""
    found = [TwinRemedy(names, (), left) for names, left in _helpful(solutions, states, measuring)]
    found += [TwinRemedy((), names, left) for names, left in _helpful(solutions, unknowns, knowing)]
    return tuple(sorted(found, key=lambda remedy: (remedy.solutions, len(remedy.measure + remedy.know))))


def _helpful(solutions: int, names: Sequence[str], left: Left) -> list[tuple[tuple[str, ...], int]]:
    alone = {name: count for name in names if (count := left([name])) < solutions}
    chosen, fewest = tuple[str, ...](), solutions
    for name in sorted(alone, key=alone.__getitem__):
        if fewest > 1 and (count := left([*chosen, name])) < fewest:
            chosen, fewest = (*chosen, name), count
    return [*(((name,), count) for name, count in alone.items()), *[(chosen, fewest)] * (len(chosen) > 1)]
