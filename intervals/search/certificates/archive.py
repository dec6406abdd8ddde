"""Write a certificate, for a claim that leaves its checker room to round otherwise than the search did."""

import json
import math
import os
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from intervals._support import InputError, check_writable, jsonable, whole_file
from intervals.expression import MAX_LENGTH, Constraint, Node, depending_on, to_text, topological
from intervals.results import Proof, Status
from intervals.search.certificates.tree import CutTree
from intervals.search.engine.options import RecordingOptions, SearchOptions

AnyProof = TypeVar("AnyProof", bound=Proof)

CERTIFICATE_FORMAT = 1
# What a checker agrees to read.
_MOST_BYTES, _MOST_SIDES, _MOST_LEVELS, _MOST_PARAMETERS = 256 * 2**20, 8_000_000, 10_000, 100
_ARRAYS = {"tree": "<i1", "cuts": "<f8", "points": "<f4", "multipliers": "<f8", "far_tree": "<i1", "far_cuts": "<f8"}
_WITHOUT_RULES = ("STEP", "GAMMA", "LGAMMA", "SIGN")
# A relative tolerance below this is lost in a checker's own rounding errors.
_FINEST = 1e-12


def no_certificate(reason: str, mend: str = "") -> InputError:
    """Return the refusal of a problem that a checker could not follow."""
    return InputError(
        f"A certificate cannot be written {reason}. {mend}{'; or l' if mend else 'L'}eave out certificate."
    )


def recording(options: SearchOptions, path: Any) -> SearchOptions:
    """Check where a certificate is to go, and return the options of a search that keeps its leaves."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"certificate must be the path of a file, not {path!r}.")
    if options.checkpoint is not None and os.path.realpath(path) == os.path.realpath(options.checkpoint):
        raise InputError(f"certificate and checkpoint are both '{path}'. Give each a file of its own.")
    check_writable(path)
    return RecordingOptions(**vars(options))


def require_rules(outputs: Sequence[Node], names: Sequence[str]) -> None:
    """Refuse graphs that a checker cannot enclose over boxes."""
    order = topological(outputs)
    varying = depending_on(order, names)
    for node in order:
        if node in varying and node.op.name in _WITHOUT_RULES:
            raise no_certificate(f"for {node.op.name.lower()}() of an unknown, for which the checker has no rule")
    if len(names) > _MOST_PARAMETERS:
        raise no_certificate(f"for more than {_MOST_PARAMETERS} unknowns")


def refuse_equations(constraints: Sequence[Constraint]) -> None:
    for each in constraints:
        if each.equation:
            raise no_certificate(
                f"for the equation '{each.text}'", "Solve it for one unknown, or write two inequalities"
            )


def written_out(node: Node) -> str:
    """Return a graph as a formula that means exactly the same."""
    if len(text := to_text(node, MAX_LENGTH)) > MAX_LENGTH - 1000:
        raise no_certificate(f"for a formula that takes about {MAX_LENGTH:,} characters or more to write out")
    return text


def certified(
    proof: AnyProof,
    path: str | os.PathLike[str],
    claim: Mapping[str, Any],
    data: Mapping[str, Any],
    evidence: Mapping[str, Any],
    tree: CutTree | None,
    floor: float = -math.inf,
) -> AnyProof:
    """Write the file, and return the proof as it claims it: with a wider `minimum`, which is always safe.

    The cost is never below the `floor`. A proof that gets no file says why, and is otherwise as it was.
    """
    arrays = {name: np.asarray(evidence.get(name, getattr(tree, name, ())), kind) for name, kind in _ARRAYS.items()}
    if reason := _obstacle(proof, arrays, 0 if tree is None else tree.levels):
        return replace(proof, warnings=(*proof.warnings, f"No certificate was written, because {reason}."))
    lo, hi = max(proof.minimum[0] - proof.tolerance / 4, floor), max(proof.minimum[1], evidence["level"])
    tolerance = max(proof.tolerance, math.nextafter(hi - lo, math.inf))
    widened = replace(proof, minimum=(lo, hi), tolerance=tolerance, certificate=os.fspath(path))
    shown = widened.to_dict()
    stated = {name: shown.get(name) for name in ("search_box", "tolerance", "minimum", "minimizers", "outliers")}
    documents = {
        "claim": _text({"format": CERTIFICATE_FORMAT, **claim, **stated}),
        "data": _text(data),
        "evidence": _text({name: value for name, value in evidence.items() if name not in _ARRAYS}),
    }
    try:
        with whole_file(path) as stream, zipfile.ZipFile(stream, "w") as archive:
            members = {f"{name}.json": text.encode() for name, text in documents.items()}
            for name, content in (members | {f"{name}.bin": array.tobytes() for name, array in arrays.items()}).items():
                # An entry made so has a fixed date, and the same proof then gives the same bytes.
                entry = zipfile.ZipInfo(name)
                entry.external_attr = 0o644 << 16
                archive.writestr(entry, content, zipfile.ZIP_DEFLATED, compresslevel=1)
    except OSError as error:
        remark = f"No certificate was written, because '{path}' could not be saved ({error.strerror or error})."
        return replace(proof, warnings=(*proof.warnings, remark))
    return widened


def _obstacle(proof: Proof, arrays: Mapping[str, Any], levels: int) -> str:
    if proof.status is not Status.PROVED:
        return f"the proof is {proof.status.value}"
    if proof.tolerance < _FINEST * abs(proof.minimum[1]):
        return f"a tolerance under {_FINEST:g} of the minimum is lost in the checker's rounding. Loosen rtol or atol"
    sides = max(len(arrays["tree"]), len(arrays["far_tree"])) // 2 * len(proof.search_box)
    if sum(array.nbytes for array in arrays.values()) > 0.9 * _MOST_BYTES or sides > 0.99 * _MOST_SIDES:
        return "the search took more boxes than a checker reads. Narrow the bounds"
    return "the search cut its boxes more often than a checker reads" if levels > _MOST_LEVELS else ""


def _text(document: Mapping[str, Any]) -> str:
    """One line for each entry."""
    entries = (json.dumps({name: value}, ensure_ascii=False)[1:-1] for name, value in jsonable(document).items())
    return "{\n  " + ",\n  ".join(entries) + "\n}\n"
