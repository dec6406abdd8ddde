"""Bind any kind of model to a table."""

import os
import re
from pathlib import Path
from typing import Any

from intervals.errors import InputError
from intervals.expression.syntax import MAX_LENGTH, parse_statements
from robustfit.models.base import Model
from robustfit.models.binding import Context
from robustfit.models.formula import formula_model
from robustfit.models.function import FunctionSpec, function_model

_FILE_NAME = re.compile(r"[\w ./\\:-]+\.[a-z]{2,5}")


def build_model(model: Any, context: Context) -> Model:
    """Return the model in a text, a file or a `FunctionSpec`, bound to the usable rows of the table."""
    if isinstance(model, FunctionSpec):
        return function_model(model, context)
    return formula_model(parse_statements(model_text(model)), context)


def model_text(model: Any) -> str:
    """Return a model's text, which is read from a file if `model` names one."""
    if isinstance(model, str) and ("~" in model or not (_FILE_NAME.fullmatch(model) or os.path.isfile(model))):
        return model
    if not isinstance(model, str | os.PathLike):
        raise InputError(
            f"The model must be a formula such as 'y ~ a*x + b', a file that holds one, or a function, "
            f"not a {type(model).__name__}. The model comes first, and the data second."
        )
    try:
        with Path(model).open(encoding="utf-8-sig") as file:
            return file.read(MAX_LENGTH + 1)
    except (OSError, UnicodeDecodeError) as error:
        reason = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read the model file '{model}': {reason}.") from None
