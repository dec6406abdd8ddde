"""What the certificate of `minimize` says of its problem. That is settled before the search."""

import os
import re
from typing import Any

import numpy as np

from intervals._support import Ends, listing
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Posed
from intervals.expression.derived import Derived
from intervals.expression.graph import topological
from intervals.expression.sharpening import sharpened
from intervals.results import Proof, Status
from intervals.search.certificates.archive import (
    certified,
    no_certificate,
    refuse_equations,
    require_rules,
    written_out,
)
from intervals.search.certificates.tree import tree_of
from intervals.search.engine.loop import Ending
from intervals.search.problems.minimisation import Minimisation

_MOST_OPERATIONS, _MOST_STATEMENTS = 10_000, 20
# Other characters, a text that was cut short, a huge exponent, or a variable that has a function's second name.
_UNUSUAL = re.compile(r"[^\t\n\r -~]|\.\.\.|[eE][-+]?\d{4}|\b(?:ln|arcsin|arccos|arctan)\b(?!\s*\()")


def claim_of(f: Any, posed: Posed, constraint_tol: float) -> dict[str, Any]:
    """Refuse a problem that a checker could not follow. Text that it may read otherwise is written out."""
    nodes = [*posed.outputs, *(each.node for each in posed.constraints)]
    refuse_equations(posed.constraints)
    require_rules(nodes, posed.names)
    if names := [
        name for name, lo, hi in zip(posed.names, posed.lo, posed.hi, strict=True) if np.isinf([lo, hi]).any()
    ]:
        raise no_certificate("for a search without ends", f"Give finite bounds for {listing(names)}")
    if len(topological(nodes)) > _MOST_OPERATIONS:
        raise no_certificate(f"for more than {_MOST_OPERATIONS:,} operations")
    whole = Derived(nodes, posed.names).enclose(posed.lo[None], posed.hi[None])
    if whole.regularity[0] < Regularity.DEFINED and sharpened(nodes) != nodes:
        raise no_certificate("for a form such as x*log(x) at 0, where only its limit is finite", "Move the bound off 0")

    is_plain = isinstance(f, str) and not _UNUSUAL.search(f) and f.count("=") < _MOST_STATEMENTS
    formula = {} if is_plain else {"formula": written_out(posed.outputs[0])}
    name = getattr(f, "__name__", "f").replace("<lambda>", "f")
    model = f if isinstance(f, str) else f"{name}({', '.join(posed.names)})"
    claim: dict[str, Any] = {"model": model, **formula, "method": "minimize"}
    if posed.constraints:
        as_written = [(is_plain and not _UNUSUAL.search(each.text), each) for each in posed.constraints]
        claim["constraints"] = [each.text if plain else f"{written_out(each.node)} <= 0" for plain, each in as_written]
        claim["constraint_tol"] = constraint_tol
    return claim


def with_certificate(
    proof: Proof, path: str | os.PathLike[str], claim: dict[str, Any], problem: Minimisation, ending: Ending
) -> Proof:
    """Write the certificate of a finished search, and return the proof as it claims it."""
    if proof.status is not Status.PROVED:
        return certified(proof, path, claim, {}, {}, None)
    best = ending.state.best
    with np.errstate(all="ignore"):
        evidence = {"point": best.point, "level": best.value + problem.margin(best) / 2}
    return certified(
        proof, path, claim, {}, evidence, tree_of(Ends(problem.lo[None], problem.hi[None]), ending.state.leaves)
    )
