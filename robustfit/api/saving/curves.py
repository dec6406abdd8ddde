"""A `FittedCurve`, to JSON and back. Its errors keep their factorised form, so that no digit is lost."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from robustfit.api.prediction import ArrayLayout, FittedCurve
from robustfit.api.saving.file import places, real, reals, require, word, words
from robustfit.api.saving.graphs import StepReader, StepWriter
from robustfit.api.saving.models import read_model, written_model
from robustfit.inference.block_covariance import BlockUncertainty
from robustfit.inference.covariance import Uncertainty
from robustfit.problem.noise_models import Doubt, NoiseKind, Spread
from robustfit.solvers.arrow import ArrowFactors
from robustfit.solvers.linear import Factorisation
from robustfit.tables import Clock
from robustfit.tables.options import SECONDS_PER_UNIT


def written_curve(curve: FittedCurve, step: StepWriter) -> dict[str, Any]:
    assert curve.uncertainty is not None
    # A new row cannot look up its error in an array, so only the fact that there was one is kept.
    weighting: list[Any] = [[] if np.ndim(one) else one for one in curve.weighting]
    return {
        **written_model(curve.model, curve.extent, step),
        "point": curve.params,
        "errors": _written_errors(curve.uncertainty),
        "spreads": curve.spreads and {name: asdict(spread) for name, spread in curve.spreads.items()},
        "ratios": curve.ratios,
        **({} if curve.freedoms is None else {"freedoms": curve.freedoms}),
        "sigma": weighting[0],
        "weights": weighting[1],
        "clocks": {name: [clock.unit, str(clock.origin)] for name, clock in curve.clocks.items()},
        "layout": curve.layout._asdict(),
    }


def read_curve(given: Mapping[str, Any], reported: int, step: StepReader) -> FittedCurve:
    """`reported` is the number of the fit's parameters, with the fixed ones."""
    model, spreads, ratios, layout = read_model(given, step), given["spreads"], given["ratios"], given["layout"]
    clocks = {name: Clock(unit, int(origin)) for name, (unit, origin) in given["clocks"].items()}
    require(all(clock.unit in SECONDS_PER_UNIT for clock in clocks.values()), "a unit of time is unknown")
    return FittedCurve(
        model,
        reals(given["point"], len(model.names)),
        _read_errors(given["errors"], len(model.names), reported),
        None if spreads is None else {name: _read_spread(own) for name, own in spreads.items()},
        None if ratios is None else {name: real(ratio) for name, ratio in ratios.items()},
        (given["sigma"], given["weights"]),
        clocks,
        ArrayLayout(words(layout["inputs"]), layout["axis"] and int(layout["axis"]), bool(layout["is_grid"])),
        freedoms={name: real(dof) for name, dof in given["freedoms"].items()} if "freedoms" in given else None,
    )


def _read_spread(given: Mapping[str, Any]) -> Spread:
    doubt = given["doubt"] and Doubt(*reals([given["doubt"][key] for key in ("shapes", "chances", "factors")], 3, -1))
    shape, typical, ratio = (real(given[key]) for key in ("shape", "typical", "ratio"))
    return Spread(NoiseKind(word(given["kind"])), shape, typical, ratio, bool(given["counts"]), doubt)


def _written_errors(found: Uncertainty) -> dict[str, Any]:
    common = {"noise": found.noise, "dof": found.dof, "root": found.root, "embedding": found.embedding}
    if isinstance(found, BlockUncertainty):
        return common | {"multiple": found.multiple, "blocks": found.factors.parts}
    names = ("units", "rough", "correction", "null", "scaled_condition")
    return common | {"factors": {name: getattr(found.factors, name) for name in names}}


def _read_errors(given: Mapping[str, Any], p: int, reported: int) -> Uncertainty:
    noise, dof = real(given["noise"]), real(given["dof"])
    if (parts := given.get("blocks")) is not None:
        own, shared = places(parts["own"], p + 1, -1, -1), places(parts["shared"], p, -1)
        triangle = reals(parts["triangle"], len(own), len(own) + len(shared), own.shape[1])
        whitener, null = (reals(parts[key], -1, len(shared)) for key in ("whitener", "null"))
        blocks = ArrowFactors.without_rows(own, shared, reals(parts["units"], p), triangle, whitener, null)
        root, embedding = reals(given["root"], p, -1), reals(given["embedding"], reported)
        return BlockUncertainty(blocks, noise, root, dof, embedding, real(given["multiple"]))
    parts = given["factors"]
    rank = (rough := reals(parts["rough"], p, -1)).shape[1]
    correction, null = reals(parts["correction"], rank, rank), reals(parts["null"], p, -1)
    condition = real(parts["scaled_condition"])
    factors = Factorisation(np.empty((0, p)), reals(parts["units"], p), rough, correction, null, condition)
    return Uncertainty(factors, noise, reals(given["root"], rank, -1), dof, reals(given["embedding"], reported, p))
