"""Bind any kind of model to a table."""

from typing import Any

from intervals.expression.syntax import Form, parse_statements
from intervals.ode.system import System
from intervals.ode.text import read_system
from robustfit.models.base import Model
from robustfit.models.binding import Context
from robustfit.models.formula import formula_model
from robustfit.models.function import FunctionSpec, function_model
from robustfit.models.ode.source import ODE
from robustfit.models.text import model_text


def build_model(model: Any, context: Context) -> Model:
    """Return the model in a text, a file, an `ODE` or a `FunctionSpec`, bound to the usable rows of the table."""
    if isinstance(model, FunctionSpec):
        return function_model(model, context)
    if isinstance(model, ODE):
        return _ode_model(model, context)
    statements = parse_statements(model_text(model))
    if any(statement.form is Form.RATE for statement in statements):
        return _ode_model(read_system(statements), context)
    return formula_model(statements, context)


def _ode_model(model: System | ODE, context: Context) -> Model:
    # Its integrator loads numba, which other fits can do without.
    from robustfit.models.ode.binding import ode_model

    return ode_model(model, context)
