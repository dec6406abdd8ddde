"""A formula that uses the catalogue, and so knows where to look for its start."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from intervals._support import Floats, Ints
from intervals.expression import Program, names_in, substitute
from robustfit.models.base import Model
from robustfit.models.catalogue.calls import Call
from robustfit.models.catalogue.curve import Sample
from robustfit.models.graph_model import Equation, GraphModel, Observations

# A wave smaller than this at every row is 0 there, but for the rounding of its angle.
_VANISHING_WAVE = 1e-9


class CatalogueModel(GraphModel):
    def __init__(
        self,
        equation: Equation,
        observed: Observations,
        notes: Sequence[str],
        calls: Sequence[Call],
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        super().__init__(equation, observed, notes)
        self.calls, self.fixed = tuple(calls), dict(fixed or {})
        waves = {name for call in calls if call.entry.name == "harmonics" for name in call.names.values()}
        if waves:
            # A period drawn blindly may be an alias, which fits evenly spaced rows exactly as well as the true one.
            self.blind_share = 0.0
        if self.linear is not None:
            for name, column in zip(self.names, self.linear.design.T, strict=True):
                # The sine at half the sampling rate is such a wave. Scaled up, its rounding would be fitted.
                if name in waves and np.abs(column).max() < _VANISHING_WAVE:
                    column[:] = 0

    def on(self, places: Ints) -> GraphModel:
        return CatalogueModel(self.equation, self.observed.on(places), (), self.calls, self.fixed)

    def fix(self, values: Mapping[str, float]) -> Model:
        if not values:
            return self
        fixed = {**self.fixed, **values}
        return CatalogueModel(self.equation.fix(values), self.observed, self.notes, self.calls, fixed).checked()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        points = super().draw(rng, count)
        for call in self.calls:
            if (sample := self._sample(call, rng)) is not None:
                with np.errstate(all="ignore"):
                    drawn = call.curve.draw(sample, count)
                for own, name in call.names.items():
                    if own in drawn and name in self.names:
                        points[:, self.names.index(name)] = drawn[own]
        return points

    def _sample(self, call: Call, rng: np.random.Generator) -> Sample | None:
        """Return the data as one call sees them, unless its argument depends on a parameter."""
        x, *held = substitute([call.x, *call.held.values()], self.fixed)
        columns = self.observed.by_key
        if not set(names_in([x])) <= columns.keys():
            return None
        known = {own: self.fixed[name] for own, name in call.names.items() if name in self.fixed}
        for own, node in zip(call.held, held, strict=True):
            if set(names_in([node])) <= columns.keys():
                known[own] = float(np.median(Program([node])(columns)[0]))
        values = self.observed.evaluate([x])[0]
        order = np.argsort(values, kind="stable")
        order = order[np.isfinite(values[order])]
        return Sample(values[order], self.response[order], known, rng) if len(order) else None

    def canonical(self, params: Floats) -> Floats:
        params = params.copy()
        for call in self.calls:
            if not call.held and self.fixed.keys().isdisjoint(call.names.values()):
                places = {own: self.names.index(name) for own, name in call.names.items()}
                tidied = call.curve.tidy({own: params[:, j].copy() for own, j in places.items()})
                for own, j in places.items():
                    params[:, j] = tidied[own]
        return params
