"""Fit a model whose noise grows with its prediction (Carroll and Ruppert 1988).

A fit with its weights held alternates with an estimate of the noise from its residuals. No cost is minimised whose
weights move with the parameters, and the response sets only the first weights: either would bias the fit.
"""

from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from intervals._support import Floats, out_of_time
from robustfit.costs import Cost, LossSum, Method, Squares
from robustfit.costs.losses import TUKEY
from robustfit.costs.tuning import MM_KAPPA
from robustfit.estimators.methods import estimate, polish
from robustfit.estimators.noise_shapes import shaped
from robustfit.estimators.outputs import divided, noise_of_outputs, output_codes, output_sizes, weighted_leverage
from robustfit.estimators.results import Estimate, Options
from robustfit.problem import Problem
from robustfit.problem.noise_models import NoiseKind, Spread, by_output, require_positive

_SEARCHES, _SHAPINGS, _TURNS = 3, 5, 60
#: Weights have settled once their logarithms change by less than this: under least squares, and under a robust loss.
_EXACT, _SETTLED = 1e-8, 5e-3
#: A search that changes them by less than this confirms them.
_CONFIRMED = 0.2
#: In one turn, a prediction that must be positive falls by no more than this factor.
_STEEPEST = 4.0
#: Ratios are rounded to so many steps in a doubling, so that a checkpoint finds the same ones on another machine.
_STEPS = 2.0**26
#: Among counts near 0, a single one is many errors off the curve. This count, added to the prediction, tempers a
#: robust fit's weights there.
_ADDED_COUNT = 0.5


@dataclass(frozen=True, eq=False)
class Weighing:
    """Each output's noise, and the predictions at which it gave the rows their weights."""

    spreads: Mapping[str, Spread]
    levels: Floats
    ratios: Floats
    """For each value, its noise over the fit's scale, and over any sigma."""
    settled: bool = True
    cut_short: bool = False
    """Whether the time ran out during the turns."""

    @classmethod
    def of(cls, problem: Problem, spreads: Mapping[str, Spread], levels: Floats) -> "Weighing":
        ratios = by_output(spreads, problem.model, levels, Spread.at)
        return cls(spreads, levels, 2 ** (np.round(_STEPS * np.log2(ratios)) / _STEPS))

    def distance(self, other: "Weighing") -> float:
        return float(np.ptp(np.log(self.ratios / other.ratios)))


class Turn(NamedTuple):
    """A fit under held weights. Without a cost it asks for the pilot's estimate, and with one for a local minimiser."""

    ratios: Floats
    start: Floats | None = None
    cost: Cost | None = None


_Result = TypeVar("_Result")
Turns = Generator[Turn, Any, _Result]
"""It yields each fit that it needs and is sent the answer, so that many groups can take their turns together."""


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """The turns of one problem. With `common_scale`, a given scale or an exact sigma stands for all its outputs."""

    problem: Problem
    kinds: Mapping[str, NoiseKind]
    pilot: Options
    """The method whose predictions set the weights: `mm` or `ls`."""
    common_scale: bool = False

    def run(self) -> tuple[Weighing, Estimate]:
        """Return the weights, and the pilot's fit under them."""
        return self._taken(self.turns())

    def problem_of(self, turn: Turn) -> Problem:
        problem = divided(self.problem, turn.ratios)
        return problem if turn.start is None or turn.cost is not None else problem.starting_at(turn.start)

    def answer(self, turn: Turn) -> Estimate | Floats:
        if turn.cost is None or turn.start is None:
            return estimate(self.problem_of(turn), self.pilot)
        return polish(self.problem_of(turn), turn.cost, turn.start)

    def _taken(self, turns: Turns[_Result]) -> _Result:
        answer = None
        with np.errstate(all="ignore"):
            while True:
                try:
                    turn = turns.send(answer)
                except StopIteration as end:
                    return end.value  # type: ignore[no-any-return]
                answer = self.answer(turn)

    def turns(self) -> Turns[tuple[Weighing, Estimate]]:
        """The turns of `run`. Callers silence floating-point warnings."""
        weighing = self._first()
        found = yield Turn(weighing.ratios)
        for _ in range(_SEARCHES):
            weighing, params = yield from self._settling(weighing, found)
            found = yield Turn(weighing.ratios, params)
            if self.holds(weighing, found.params) or out_of_time():
                break
        else:
            weighing = replace(weighing, settled=False)
        if out_of_time():  # the point may be far from the fit, so the signs of its predictions say nothing
            return replace(weighing, cut_short=True), found
        require_positive(self.kinds, self.problem.model, self.problem.model.predict(found.params[None])[0])
        return weighing, found

    def holds(self, weighing: Weighing, params: Floats) -> bool:
        """Whether a fit's own predictions give about the weights under which it was made."""
        with np.errstate(all="ignore"):
            own = Weighing.of(self.problem, weighing.spreads, self._levels(weighing, params))
            changes = np.abs(np.log(own.ratios / weighing.ratios))
        # Far down a tail, a slight change in a rate is a large factor.
        return bool(np.quantile(changes, 0.75) < _CONFIRMED)

    def _parts(self) -> list[tuple[str, np.ndarray]]:
        outputs = self.problem.model.outputs
        return [(name, np.ones(self.problem.n, bool) if outputs is None else outputs == name) for name in self.kinds]

    def _first(self) -> Weighing:
        """Until there is a fit, the responses stand in for the predictions, with the smallest raised."""
        spreads, levels = {}, np.abs(self.problem.model.response)
        for name, own in self._parts():
            kind, values = self.kinds[name], self.problem.model.response[own]
            sizes = np.abs(values[values != 0]) if values.any() else np.ones(1)
            levels[own] = np.maximum(levels[own], np.quantile(sizes, 0.1))
            counts = kind is NoiseKind.POISSON and bool(np.all((values >= 0) & (values == np.round(values))))
            shape = 0.5 if kind is NoiseKind.POWER else _ADDED_COUNT * (counts and self.pilot.method.resistant)
            spreads[name] = Spread(kind, shape, float(np.median(sizes)), counts=counts)
        weighing = Weighing.of(self.problem, spreads, levels)
        if (codes := output_codes(self.problem.model)) is None or self.common_scale:
            return weighing
        return self._with_scales(spreads, levels, output_sizes(divided(self.problem, weighing.ratios), codes))

    def _with_scales(self, spreads: Mapping[str, Spread], levels: Floats, scales: Floats) -> Weighing:
        ratios = 2 ** (np.round(32 * np.log2(scales / scales[0])) / 32)
        scaled = {
            name: replace(one, ratio=float(ratio)) for (name, one), ratio in zip(spreads.items(), ratios, strict=True)
        }
        return Weighing.of(self.problem, scaled, levels)

    def _levels(self, before: Weighing, params: Floats) -> Floats:
        levels = self.problem.model.predict(params[None])[0]
        levels = np.where(np.isfinite(levels), levels, before.levels)
        for name, own in self._parts():
            if self.kinds[name].needs_positive:
                levels[own] = np.where(levels[own] > 0, levels[own], before.levels[own] / _STEEPEST)
        return levels

    def settle(self, weighing: Weighing, found: Estimate) -> tuple[Weighing, Floats]:
        """Take turns from a fit, by local steps, until its weights are its own."""
        return self._taken(self._settling(weighing, found))

    def _settling(self, weighing: Weighing, found: Estimate) -> Turns[tuple[Weighing, Floats]]:
        params, scale, robust = found.params, found.scale, self.pilot.method.resistant
        for turn in range(_TURNS):
            before, levels = weighing, self._levels(weighing, params)
            if turn < _SHAPINGS and 0 < scale < np.inf:
                weighing, scale = self._estimated(before, levels, params, scale)
            else:
                # Half steps end the swings that a row of high leverage can keep up.
                halved = np.where(levels * before.levels > 0, np.sqrt(levels * before.levels) * np.sign(levels), levels)
                weighing = Weighing.of(self.problem, before.spreads, halved if turn > 2 * _SHAPINGS else levels)
            if weighing.distance(before) < (_SETTLED if robust else 4 * _EXACT) or out_of_time():
                break
            cost = LossSum(Method.MM, TUKEY, MM_KAPPA, scale) if robust and scale > 0 else Squares()
            params = yield Turn(weighing.ratios, params, cost)
        return weighing, params

    def _estimated(self, before: Weighing, levels: Floats, params: Floats, scale: float) -> tuple[Weighing, float]:
        """Return the noise that the residuals at a point show, and the scale that goes with it."""
        problem, spreads = self.problem, dict(before.spreads)
        if any(kind.has_shape for kind in self.kinds.values()):
            residuals, noise = problem.residuals(params[None])[0], before.ratios * scale
            trust = TUKEY.weight(residuals / (MM_KAPPA * noise)) if self.pilot.method.resistant else 1.0
            freedom = 1 - weighted_leverage(problem, params, np.nan_to_num(np.sqrt(trust) / noise))
            for name, own in self._parts():
                spreads[name] = shaped(spreads[name], levels[own], residuals[own], freedom[own]).spread
        plain = Weighing.of(problem, {name: replace(one, ratio=1.0) for name, one in spreads.items()}, levels)
        codes = output_codes(problem.model)
        codes = np.zeros(problem.n, dtype=np.int64) if codes is None or self.common_scale else codes
        even, noise = divided(problem, plain.ratios), before.ratios * scale / plain.ratios
        scales = noise_of_outputs(even, codes, output_sizes(even, codes), params, noise)
        if not np.isfinite(scales).all():
            return before, scale
        return (self._with_scales(spreads, levels, scales) if len(scales) > 1 else plain), float(scales[0])
