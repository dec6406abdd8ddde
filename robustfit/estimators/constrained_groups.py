"""Constraints on a model with parameters by group.

Groups are searched apart, which a constraint between them would spoil. So they are first fitted without, from a start
that meets the constraints and thereby picks the twin. Only if one binds are all the parameters fitted together.
"""

import contextlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from intervals._support import Floats, InputError, listing
from robustfit.costs.small_samples import default_h
from robustfit.estimators.results import Estimate, Options
from robustfit.models.base import FixedModel
from robustfit.models.grouped import MOST_DENSE, GroupedModel
from robustfit.problem import Parameters, Problem
from robustfit.solvers.starts import candidate_starts


def among_groups(problem: Problem, options: Options, estimate: Callable[[Problem, Options], Estimate]) -> Estimate:
    given, model = problem.parameters, problem.model
    assert given.constraints is not None
    assert isinstance(model, GroupedModel)
    start = given.start if given.started.all() else _pooled_start(problem, model, options)
    loose = replace(given, constraints=None, start=np.where(given.started, given.start, start))
    free = estimate(replace(problem, parameters=loose), options)
    stages = np.array([stage.params for stage in (free, free.initial, free.reweighted) if stage is not None])
    if given.freedom == problem.p and given.constraints.met(stages).all():
        return free
    if model.is_large:
        missed = [f"`{text}`" for text in given.constraints.missed(stages)]
        raise InputError(
            f"The best fit misses {listing(missed, 3)}, and with more than {MOST_DENSE} parameters by group it cannot "
            "be held to that. Use bounds instead, fit fewer groups at once, or fit each on its own with by."
        )
    return estimate(
        Problem(FixedModel(model, {}), given.starting_at(given.inward(free.params)), problem.noise), options
    )


def _pooled_start(problem: Problem, model: GroupedModel, options: Options) -> Floats:
    constraints = problem.parameters.constraints
    if constraints is not None and constraints.pooled is not None and problem.design is None:
        pooled, kinds = constraints.pooled
        parameters = Parameters.of(pooled.names).among(pooled)
        alike = Problem(model.pooled(np.arange(problem.n)), parameters, problem.noise)
        keep = default_h(alike.n, alike.p) if options.method.resistant else None
        with contextlib.suppress(InputError):
            point = candidate_starts(alike, np.random.default_rng(options.seed), 1, keep=keep)[0]
            return np.clip(point[kinds], problem.parameters.lower, problem.parameters.upper)
    return np.full(problem.p, np.nan)
