"""The global verdicts of `identify`, in words."""

from itertools import groupby

from intervals.present import counted, listed, sentence, verb
from robustfit.identifiability.results import Identification, Structure
from robustfit.identifiability.uniqueness.results import Multiplicity, TwinRemedy, Uniqueness

UNIQUENESS_KEY = "Uniqueness is global if one value gives the outputs, local if separate ones do, none if a range does."
_SYMMETRIES_IN_HEADLINE = 3


def uniqueness_finding(result: Identification) -> list[str]:
    """Return the sentences that follow the local verdict."""
    found, structure = result.multiplicity, result.structure
    kinds = Uniqueness.GLOBAL, Uniqueness.LOCAL, Uniqueness.UNDECIDED
    unique, local, undecided = ([name for name, own in result.uniqueness.items() if own is kind] for kind in kinds)
    if structure.undecided:
        return []
    sentences = []
    if local:
        text = f"{listed(local)} {verb(len(local), 'is', 'are')} not unique"
        if found.solutions:
            text += f": {_once_fixed(structure)}{_solutions(found.solutions)}, counting any complex ones"
        sentences.append(f"Even with perfect data, {text}.")
        sentences += [f"{symmetry}." for symmetry in found.symmetries[:_SYMMETRIES_IN_HEADLINE]]
    elif unique and not undecided:
        if Uniqueness.NONE in result.uniqueness.values():
            sentences.append(f"By a random test, {listed(unique)} {verb(len(unique), 'is', 'are')} unique.")
        else:
            sentences.append("By a random test, they are unique too: only one set of values gives the same outputs.")
    if not local and (found.solutions or 0) > 1:  # a combination has twins, as a*b has in (a*b)^2
        sentences.append(f"Even {_once_fixed(structure)}{_solutions(found.solutions or 0)}, counting any complex ones.")
    if undecided:
        sentences.append(f"Whether {listed(undecided)} {verb(len(undecided), 'is', 'are')} unique is undecided.")
    return [" ".join(sentences)] if sentences else []


def uniqueness_blocks(result: Identification) -> list[str]:
    found = result.multiplicity
    blocks = []
    if (solutions := found.solutions or 0) > 1:
        limits = " Bounds and inequalities are not taken into account." * bool(result.twins or result.constraints)
        blocks.append(
            sentence(f"{_once_fixed(result.structure)}{_solutions(solutions)}, complex ones included.{limits}")
        )
    blocks += [f"Symmetry: {symmetry}." for symmetry in found.symmetries]
    return [*blocks, *_remedies(found)]


def uniqueness_caveat(found: Multiplicity) -> list[str]:
    if {Uniqueness.GLOBAL, Uniqueness.LOCAL}.isdisjoint(found.verdicts.values()):
        return []
    return ["Uniqueness comes from algebra at a random point, confirmed at a second one, so it is no proof either."]


def _solutions(count: int) -> str:
    return f"{counted(count, 'set')} of values {verb(count, 'gives', 'give')} the same outputs"


def _once_fixed(structure: Structure) -> str:
    return f"with {listed(structure.suggested)} fixed, " if structure.suggested else ""


def _remedies(found: Multiplicity) -> list[str]:
    def kind(remedy: TwinRemedy) -> tuple[int, int, bool]:
        return remedy.solutions, len(remedy.measure + remedy.know), not remedy.measure

    lines = []
    for (left, size, knowing), group in groupby(sorted(found.remedies, key=kind), key=kind):
        names = [name for remedy in group for name in remedy.measure + remedy.know]
        which = f"any one of {listed(names)}" if len(names) > size else listed(names)
        action = f"knowing {which}" if knowing else f"measuring {which} as well"
        lines.append(f"Remedy: {action} leaves {'one set' if left == 1 else f'{left} sets'} of values.")
    return lines
