"""How the spread of an output's noise grows with its prediction."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, listing, row_list, suggestion
from robustfit.models.base import Model


class NoiseKind(StrEnum):
    CONSTANT = "constant"
    PROPORTIONAL = "proportional"
    POISSON = "poisson"
    COMBINED = "combined"
    POWER = "power"

    @property
    def has_shape(self) -> bool:
        """Whether it has a parameter besides its scale."""
        return self in (NoiseKind.COMBINED, NoiseKind.POWER)

    @property
    def needs_positive(self) -> bool:
        return self not in (NoiseKind.CONSTANT, NoiseKind.COMBINED)


def growth_of(kind: NoiseKind, shape: Floats | float, levels: Floats, typical: float) -> Floats:
    """Return the spread at these predictions, but for a factor. It is NaN where the kind needs them positive.

    The `shape` is the exponent of `power`; the logarithm of a / b over the `typical` prediction for `combined`, whose
    spread is 1 there; and for `poisson` a count that is added to the prediction.
    """
    with np.errstate(all="ignore"):
        if kind is NoiseKind.CONSTANT:
            return np.ones(np.broadcast_shapes(np.shape(shape), levels.shape))
        if kind is NoiseKind.COMBINED:
            return np.asarray(np.hypot(np.exp(shape), levels / typical) / np.hypot(np.exp(shape), 1))
        positive = np.where(levels >= 0, levels, np.nan)
        if kind is NoiseKind.POISSON:
            return np.sqrt(positive + shape)
        return positive**shape if kind is NoiseKind.POWER else positive + 0 * shape


@dataclass(frozen=True, eq=False)
class Doubt:
    """The shapes that the data allow, with their chances and the logarithm of the factor that each needs."""

    shapes: Floats
    chances: Floats
    factors: Floats


@dataclass(frozen=True, eq=False)
class Spread:
    """The noise of one output is the fit's scale times `ratio` times the growth, and times any sigma."""

    kind: NoiseKind
    shape: float = 0.0
    typical: float = 1.0
    ratio: float = 1.0
    counts: bool = False
    """Whether the noise is `poisson`, and the values are whole numbers."""
    doubt: Doubt | None = None

    def at(self, levels: Floats) -> Floats:
        return self.ratio * growth_of(self.kind, self.shape, levels, self.typical)

    def of_observations(self, levels: Floats) -> Floats:
        """As `at`, without the count that only tempers the weights."""
        return self.ratio * growth_of(self.kind, 0.0, levels, 1.0) if self.counts else self.at(levels)

    def vagueness(self, levels: Floats) -> Floats:
        """Return the variance of the logarithm of the spread that comes from not knowing the shape."""
        if self.doubt is None:
            return np.zeros(len(levels))
        mean, square = np.zeros((2, len(levels)))
        with np.errstate(all="ignore"):
            own = np.log(self.at(levels))
            for shape, chance, factor in zip(self.doubt.shapes, self.doubt.chances, self.doubt.factors, strict=True):
                logs = np.log(growth_of(self.kind, shape, levels, self.typical)) + factor - own
                mean, square = mean + chance * logs, square + chance * logs**2
        return np.nan_to_num(np.maximum(square - mean**2, 0.0), posinf=0.0)

    def described(self, scale: float) -> dict[str, Any]:
        """Return the kind and its parameters, given the fit's scale."""
        found: dict[str, Any] = {"kind": self.kind.value, "scale": scale * self.ratio}
        if self.kind is NoiseKind.COMBINED:
            size = found["scale"] / float(np.hypot(np.exp(self.shape), 1))
            found |= {"a": size * float(np.exp(self.shape)), "b": size / self.typical}
        return found | ({"power": self.shape} if self.kind is NoiseKind.POWER else {})


def output_names(model: Model) -> list[str]:
    """Return the names of the outputs, in the model's order."""
    return [model.response_name] if model.outputs is None else list(dict.fromkeys(model.outputs.tolist()))


def by_output(spreads: Mapping[str, Spread], model: Model, levels: Floats, method: Any) -> Floats:
    """Apply a method of `Spread` to each value's prediction, under its own output's noise."""
    if model.outputs is None:
        return np.asarray(method(next(iter(spreads.values())), levels))
    found = np.full(len(levels), np.nan)
    for name, spread in spreads.items():
        found[model.outputs == name] = method(spread, levels[model.outputs == name])
    return found


def read_kinds(given: Any, model: Model) -> dict[str, NoiseKind]:
    """Return the kind of each output's noise, from one kind for all or from a mapping. Those left out are constant."""
    names = output_names(model)
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, _kind(given))
    for name in given:
        if name not in names:
            raise InputError(
                f"noise names '{name}', which is no output of the model.{suggestion(str(name), names)} "
                f"The outputs are {listing(names)}."
            )
    return {name: _kind(given.get(name, NoiseKind.CONSTANT)) for name in names}


def _kind(given: Any) -> NoiseKind:
    names = [kind.value for kind in NoiseKind]
    if isinstance(given, str) and given.strip().lower() in names:
        return NoiseKind(given.strip().lower())
    hint = suggestion(given, names) if isinstance(given, str) else " For each row's own error, use sigma."
    raise InputError(f"Unknown noise {given!r}.{hint} Choose from {', '.join(names)}.")


def require_positive(kinds: Mapping[str, NoiseKind], model: Model, levels: Floats) -> None:
    """Refuse predictions at which a noise model has no spread."""
    for name, kind in kinds.items():
        faulty = ~(levels > 0) & (True if model.outputs is None else model.outputs == name)
        if kind.needs_positive and faulty.any():
            raise InputError(
                f"The noise '{kind}' needs a positive prediction, and that of {name} is 0 or negative in "
                f"{row_list(np.unique(model.rows[faulty]).tolist())}. Use noise='combined', bound the parameters so "
                "that it stays positive, or leave those rows out."
            )
