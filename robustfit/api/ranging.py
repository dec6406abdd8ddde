"""`ranges=True`: add to a proved fit the range of each quantity over its whole confidence region."""

from dataclasses import replace
from functools import partial

import numpy as np

from intervals._support import FrozenDict, listing, time_limit
from intervals.expression import named, substitute
from robustfit.api.fit_result import Fit
from robustfit.verified.proving import Prover
from robustfit.verified.ranges import enclose_ranges

# Suggested points stay this far under the threshold, so that enclosures can confirm them.
_WITHIN, _PRECISION = 0.998, 5e-4
_MOST_SEEDS = 12


def with_ranges(fit: Fit, prover: Prover) -> Fit:
    """The prover is that of the fit's own task."""
    assert fit.proof is not None
    parameters, valley = fit._task.problem.parameters, fit._answers.valley(0.95)
    level, options = valley.least + valley.threshold * valley.variance, prover.options
    quantities = {name: named(name) for name in parameters.names} | fit._task.quantities.nodes
    nodes = substitute([*quantities.values()], parameters.fixed)
    derived = fit._answers.of_quantities(fit._task.quantities.nodes, 0.95, profiled=False)
    errors = np.array([*fit.stderr.values(), *(row.stderr for row in derived)])
    lo, hi, tight = np.full(len(nodes), -np.inf), np.full(len(nodes), np.inf), np.zeros(len(nodes), dtype=bool)
    with np.errstate(all="ignore"), time_limit(options.max_seconds):
        if (search := prover.up_to(fit._estimate, level, options)) is not None:
            others = [box for one in fit.proof.minimizers if one.attains for box in [np.array([*one.box.values()])]]
            others = [
                box.mean(axis=1) for box in others if ((valley.params < box[:, 0]) | (valley.params > box[:, 1])).any()
            ]
            seeds = np.array([valley.params, *others[:_MOST_SEEDS]])
            explore = partial(
                fit._answers.inner_points,
                valley=replace(valley, threshold=_WITHIN * valley.threshold, precision=_PRECISION),
            )
            lo, hi, tight = enclose_ranges(search, nodes, parameters.free, level, seeds, errors, explore, options)
    loose = tuple(name for name, is_tight in zip(quantities, tight, strict=True) if not is_tight)
    remark = f"The ranges of {listing(loose)} are valid, but were not proved to be within 1% of the narrowest. " + (
        "Give finite bounds." if search is None else "Raise max_seconds or max_boxes, or narrow the bounds."
    )
    ranges = FrozenDict(zip(quantities, zip(lo.tolist(), hi.tolist(), strict=True), strict=True))
    warnings = (*fit.proof.warnings, *[remark] * bool(loose))
    return replace(
        fit, proof=replace(fit.proof, ranges=ranges, range_level=level, loose_ranges=loose, warnings=warnings)
    )
