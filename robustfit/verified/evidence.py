"""Gather what a finished search leaves for a certificate. The checker trusts none of it."""

from typing import Any

import numpy as np

from intervals._support import Ends
from intervals.search import Ending, tree_of
from robustfit.verified.amplitudes import UnsplitSearch
from robustfit.verified.findings import Evidence
from robustfit.verified.fit_search import FitSearch
from robustfit.verified.whitening import WhitenedSearch

# The checker searches the subsets by itself, in another order, and may take so many times the steps.
_STEPS_TO_SPARE, _FEWEST_STEPS, _MOST_STEPS = 30, 10**6, 10**8


def evidence_of(problem: FitSearch, ending: Ending) -> Evidence:
    best, setting = ending.state.best, problem.setting
    entries: dict[str, Any] = {"point": best.point, "level": best.value + problem.margin(best) / 2}
    if isinstance(problem, WhitenedSearch):
        entries["frame"] = problem.frame._asdict()
    if isinstance(problem, UnsplitSearch):
        entries["amplitudes"] = problem.separation.first.amplitudes
    if "subsets" in setting:
        entries["subsets"] = min(_FEWEST_STEPS + _STEPS_TO_SPARE * int(setting["subsets"][0]), _MOST_STEPS)
        return Evidence(entries, None)
    if "far_radius" in setting:
        frame = {"origin": setting["far_origin"], "basis": np.reshape(setting["far_basis"], (len(problem.lo), -1))}
        entries["far"] = {"frame": frame, "radius": setting["far_radius"][0]}
        entries |= {name: setting[name] for name in ("far_tree", "far_cuts")}
    return Evidence(entries, tree_of(Ends(problem.lo[None], problem.hi[None]), ending.state.leaves))
