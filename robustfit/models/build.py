"""Bind any kind of model to a table."""

from typing import Any

from intervals._support import InputError
from intervals.expression import Form, parse_statements
from intervals.ode import System, read_system
from robustfit.models.base import Model
from robustfit.models.constants import doubts_about_e, settle_pi
from robustfit.models.context import Context
from robustfit.models.formula import formula_model
from robustfit.models.function import FunctionSpec, function_model
from robustfit.models.ode.source import ODE
from robustfit.models.text import model_text


def build_model(model: Any, context: Context) -> Model:
    """Return the model in a text, a file, an `ODE` or a `FunctionSpec`, bound to the usable rows of the table."""
    bound = _bound(model, context)
    if context.experiment is not None and not hasattr(bound, "equations"):
        raise InputError(
            "experiment tells apart the runs of differential equations, and this model has none. For parameters that "
            f"differ from one {context.experiment} to the next use per, and for separate fits use by."
        )
    bound.notes = (*context.table.warnings_on(bound.sources), *bound.notes)
    return bound


def _bound(model: Any, context: Context) -> Model:
    if isinstance(model, FunctionSpec):
        return function_model(model, context)
    if isinstance(model, ODE):
        return _ode_model(model, context)
    statements, doubts = settle_pi(parse_statements(model_text(model)), context.table)
    if any(statement.form is Form.RATE for statement in statements):
        bound = _ode_model(read_system(statements), context)
    else:
        bound = formula_model(statements, context)
    doubts += doubts_about_e(statements, [name for name in bound.names if name not in context.declared])
    bound.notes = (*doubts, *bound.notes)
    return bound


def _ode_model(model: System | ODE, context: Context) -> Model:
    # Its integrator loads numba, which other fits can do without.
    from robustfit.models.ode.columns import ode_model

    return ode_model(model, context)
