"""A fitted model as curves of one predictor: a slice for each setting of the others."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, InputError, Ints
from intervals.arithmetic import Op
from intervals.expression import OPERATORS, ZERO, Node, Program, apply, depending_on, jacobian, topological
from robustfit.models.base import Model
from robustfit.models.graph_model import GraphModel, column_key
from robustfit.models.grouped import GroupedModel
from robustfit.solvers.linear import EPSILON

# Values count as equal within so many times a model's stated precision, or a formula's bound on its rounding.
_ROUNDINGS, _MARGIN = 16, 4
# An integrator's error does not fall with a state that has decayed below this share of the largest.
_DECAYED = 1e-3


class Survey(NamedTuple):
    """What is known of the slices at some points."""

    values: Floats
    rounding: Floats
    """Values that differ by no more than this cannot be told apart."""
    guides: Floats
    """Shape (k, points): a peak, a step or a pole, however narrow, lies where one of these changes sign."""
    angles: Floats
    """Shape (k, points): the arguments of waves."""


class Slices:
    """Points are given by their `owner`, which is the position of a setting, and by the predictor's value `x`."""

    is_formula = False

    def __init__(
        self, model: Model, params: Floats, predictor: str, settings: Mapping[str, Floats], output: str | None
    ) -> None:
        """The `settings` hold the predictor too, at a value within its range."""
        self.model, self.params, self.predictor, self.settings, self.output = model, params, predictor, settings, output
        self.precision = model.precision
        system = getattr(getattr(base_of(model), "equations", None), "system", None)
        self.start: float | None = system.start if system is not None and system.clock == predictor else None
        """If the predictor is the time of differential equations, the one at which they begin."""

    def at(self, owner: Ints, x: Floats) -> Model:
        x = x if self.start is None else np.where(x < self.start, np.nan, x)
        return self.model.at({**{name: own[owner] for name, own in self.settings.items()}, self.predictor: x})

    def placed(self, model: Model, values: Floats, count: int) -> Floats:
        """Return, of what a model from `at` gives, the output's value at each point."""
        chosen: Any = slice(None) if model.outputs is None else model.outputs == self.output
        found = np.full(count, np.nan)
        found[model.rows[chosen]] = np.broadcast_to(values, len(model.rows))[chosen]
        return found

    def values(self, owner: Ints, x: Floats) -> Floats:
        model = self.at(owner, x)
        return self.placed(model, model.predict(self.params[None])[0], len(x))

    def survey(self, owner: Ints, x: Floats) -> Survey:
        values, nothing = self.values(owner, x), np.empty((0, len(x)))
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        floor = _DECAYED * sizes.max() * (self.precision > _ROUNDINGS * EPSILON)
        return Survey(values, _ROUNDINGS * self.precision * (sizes + floor), nothing, nothing)

    def breaks(self, owner: int) -> Floats:
        """Return the times at which a dose or an input may make a slice jump or turn."""
        if self.start is None:
            return np.empty(0)
        model = self.at(np.array([owner]), self.settings[self.predictor][[owner]])
        return model.breaks(self.params, np.zeros(1, dtype=np.int64))

    def require_pointwise(self, owner: Ints, x: Floats) -> None:
        """Refuse a function whose value in a row depends on the other rows, as that of a recurrence does."""
        if self.is_formula or hasattr(base_of(self.model), "equations"):
            return
        whole, some = self.survey(owner, x), slice(len(x) // 3, None, 7)
        try:
            gaps = np.abs(self.values(owner[some], x[some]) - whole.values[some])
        except InputError:
            gaps = np.array([np.inf])
        if (gaps > np.nanmax(whole.rounding) + 1e-6 * np.nanmax(np.abs(whole.values), initial=0.0)).any():
            raise InputError(
                f"This function's value in a row depends on the other rows, so it is no curve of {self.predictor} "
                "that could be inverted. Write it as a formula or as differential equations."
            )


class FormulaSlices(Slices):
    """A graph shows where its features lie, and how far rounding can move its value."""

    is_formula = True

    @cached_property
    def _known(self) -> dict[str, Floats]:
        """The columns and the parameters: one value for all the settings, or one for each."""
        known = {column_key(name): own for name, own in self.settings.items()}
        model, values = self.model, list(self.params[:, None])
        if isinstance(model, GroupedModel):
            placed: Any = model.at(self.settings)
            values = [placed.completed(self.params[None])[0, index] for index in placed.index]
        return known | dict(zip(base_of(model).names, values, strict=True))

    def _run(self, program: Program, owner: Ints, x: Floats) -> list[Floats]:
        known = {name: own[0] if len(own) == 1 else own[owner] for name, own in self._known.items()}
        return [np.broadcast_to(part, x.shape) for part in program(known | {column_key(self.predictor): x})]

    @cached_property
    def _programs(self) -> tuple[Program, Program, int]:
        """That of the value, that of a survey, and the number of guides."""
        base: Any = base_of(self.model)
        prediction, key = base.equation.prediction, column_key(self.predictor)
        order = topological([prediction])
        varying = depending_on(order, [key])
        steps = [node for node in order if node.args and node in varying]
        guides = [guide for node in steps for guide in _guides_of(node)]
        guides += [slope for (slope,) in jacobian(guides, [key])]
        moving = depending_on(topological(guides), [key])
        guides = [guide for guide in dict.fromkeys(guides) if guide in moving]
        angles = dict.fromkeys(node.args[0] for node in steps if node.op in (Op.SIN, Op.COS, Op.TAN))
        survey = Program([prediction, _roundings(steps).get(prediction, ZERO), *guides, *angles])
        return base.equation.value_program, survey, len(guides)

    def values(self, owner: Ints, x: Floats) -> Floats:
        return self._run(self._programs[0], owner, x)[0]

    def survey(self, owner: Ints, x: Floats) -> Survey:
        _, program, count = self._programs
        found = np.array(self._run(program, owner, x))
        rounding = _MARGIN * EPSILON * np.where(np.isfinite(found[1]), found[1], np.abs(found[0]))
        return Survey(found[0], rounding, found[2 : 2 + count], found[2 + count :])


def base_of(model: Model) -> Model:
    return model.base if isinstance(model, GroupedModel) else model


def _guides_of(node: Node) -> list[Node]:
    a, b = node.args[0], node.args[-1]
    if node.op in (Op.ADD, Op.SUB, Op.NEG, Op.MUL, Op.SIN, Op.COS):
        return []
    if node.op in (Op.MIN, Op.MAX):
        return [a - b]
    return [b] if node.op is Op.DIV else [apply(Op.COS, a)] if node.op is Op.TAN else [a, b]


def _roundings(steps: list[Node]) -> dict[Node, Node]:
    """Return Wilkinson's running bound on the error of each step, in units of one rounding."""
    errors: dict[Node, Node] = {}
    for node in steps:
        operator, total = OPERATORS[node.op], abs(node)
        for operand, partial in zip(node.args, operator.partials, strict=True):
            if operand in errors:
                total += abs(partial(node, *operator.arguments(node))) * errors[operand]
        errors[node] = total
    return errors


def slices_of(
    model: Model, params: Floats, predictor: str, settings: Mapping[str, Floats], output: str | None
) -> Slices:
    kind = FormulaSlices if isinstance(base_of(model), GraphModel) else Slices
    return kind(model, params, predictor, settings, output)
