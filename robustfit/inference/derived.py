"""A derived quantity's value and slopes, and the problem in which it is a parameter, so that it can be profiled."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from intervals._support import Floats
from intervals.expression import Constraint, Node, Program, jacobian, named, names_in, substitute
from robustfit.inference.coefficients import Coefficient
from robustfit.inference.covariance import Uncertainty
from robustfit.models.base import Model, Subset
from robustfit.problem import Parameters, Problem
from robustfit.problem.constraints import FitConstraints

# No name in a model can hold a backtick.
_OWN = "`quantity"


def linearised(nodes: Sequence[Node], params: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Return the values, and their derivatives in each of the parameters. Either is NaN where it does not exist."""
    places, at = {name: j for j, name in enumerate(params)}, {name: np.float64(value) for name, value in params.items()}
    values, slopes = np.empty(len(nodes)), np.zeros((len(nodes), len(params)))
    for row, node in enumerate(nodes):
        used = list(names_in([node]))
        values[row], *found = Program([node, *jacobian([node], used)[0]])(at)
        slopes[row, [places[name] for name in used]] = found
    return np.where(np.isfinite(values), values, np.nan), np.where(np.isfinite(values)[:, None], slopes, np.nan)


def symmetric(
    nodes: Mapping[str, Node], params: Mapping[str, float], fixed: Collection[str], found: Uncertainty, level: float
) -> list[Coefficient]:
    """Return quantities with their errors by the delta method."""
    with np.errstate(all="ignore"):
        values, slopes = linearised([*nodes.values()], params)
        slopes[:, [name in fixed for name in params]] = 0.0
        errors, quantile = found.of_combinations(slopes), found.quantile(level)
    return [
        Coefficient(name, value, error, quantile, found.dof)
        for name, value, error in zip(nodes, values.tolist(), errors.tolist(), strict=True)
    ]


class _WithOneMore(Model):
    """A model with a last parameter that changes no prediction."""

    def __init__(self, whole: Model) -> None:
        self.whole, self.names = whole, (*whole.names, _OWN)
        for name in ("response", "rows", "predictors", "outputs", "levels", "separable", "precision", "effort"):
            setattr(self, name, getattr(whole, name))

    @property
    def slope_precision(self) -> float:
        return self.whole.slope_precision

    def predict(self, params: Floats, subset: Subset = None) -> Floats:
        return self.whole.predict(params[:, :-1], subset)

    def linearise(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        predictions, slopes = self.whole.linearise(params[:, :-1], subset)
        return predictions, np.pad(slopes, ((0, 0), (0, 0), (0, 1)))

    def basis(self, params: Floats, subset: Subset = None) -> tuple[Floats, Floats]:
        return self.whole.basis(params[:, :-1], subset)

    def at(self, columns: Mapping[str, np.ndarray]) -> Model:
        return _WithOneMore(self.whole.at(columns))


def with_quantity(problem: Problem, node: Node) -> Problem:
    """Return the problem with one more parameter, which an equation ties to the quantity."""
    given, model = problem.parameters, _WithOneMore(problem.model)
    rules = [Constraint("", substitute([node], given.fixed)[0] - named(_OWN), True)]
    if (own := given.constraints) is not None:
        rules += [Constraint("", one, bool(equation)) for one, equation in zip(own.nodes, own.equations, strict=True)]
    constraints = FitConstraints(
        rules, 0.0, model.names, np.append(given.lower, -np.inf), np.append(given.upper, np.inf)
    )
    return replace(problem, model=model, parameters=Parameters.of(model.names).among(constraints))
