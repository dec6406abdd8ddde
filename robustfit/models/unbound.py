"""A model without data, in which the user or custom says which names are known."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

from intervals._support import InputError, listing, suggestion
from intervals.expression import Kind, Node, argument_names, lower_shorthands, names_in, parse_statements, trace_named
from intervals.ode import TIME, Input, System
from robustfit.models.catalogue.calls import IN_SHORTHANDS, expand
from robustfit.models.formula import only_observation
from robustfit.models.ode.source import as_system
from robustfit.models.signals import as_predictors, doubts, require_one_role
from robustfit.models.text import model_text

# Without data, custom decides which names are predictors: those of the first pattern that any name matches.
_CUSTOMARY_INPUTS = (
    r"x|t",
    r"x[1-9]\d*",
    r"(?i:time|age|day|days|year|conc|concentration|dose|substrate|temp|temperature|pressure|distance)",
    r"X|S|T|u|z",
)


@dataclass(frozen=True)
class UnboundModel:
    """Either a `system` of differential equations, or the `outputs` of a closed form with their `label`."""

    names: tuple[str, ...]
    """The parameters."""
    inputs: tuple[str, ...]
    """The known names, other than a system's time."""
    text: str
    system: System | None = None
    outputs: tuple[Node, ...] = ()
    label: str = ""
    notes: tuple[str, ...] = ()
    signals: tuple[Input, ...] = ()
    """The arbitrary functions of time, written `u(t)`."""


def unbound_model(model: Any, inputs: Sequence[str] | None, declared: Collection[str]) -> UnboundModel:
    """Read any kind of model. `declared` are the names that the user's arguments show to be parameters."""
    if (system := as_system(model, lone_outputs=True)) is not None:
        return _system(system, inputs or (), declared)
    found = _function(model, inputs, declared) if callable(model) else _formula(model, inputs, declared)
    if not found.names:
        raise InputError(
            "The model has no parameter. For a linear formula give the data as well, "
            "or write out its coefficients, as in `y ~ a + b*x`."
        )
    return found


def _system(system: System, inputs: Sequence[str], declared: Collection[str]) -> UnboundModel:
    signals = tuple(signal for signal in system.inputs if not len(signal.times))
    if signals and (place := signals[0].place) is not None:
        require_one_role(signals, parse_statements(place.source), system.parameters)
    constants = tuple(name for name in inputs if name not in (TIME, *(signal.column for signal in signals)))
    unnamed = [signal for signal in signals if signal.column not in (*inputs, *declared)]
    notes = doubts(unnamed, system.states, [output.name for output in system.outputs])
    notes += [
        f"The output '{output.name}' uses no state, and shares no parameter with the equations. If that is a slip: "
        f"the states are {listing(system.states)}."
        for output in system.lone_outputs()
    ]
    names = _parameters(system.parameters, constants)
    return UnboundModel(names, constants, system.text.strip(), system, notes=tuple(notes), signals=signals)


def _formula(model: Any, inputs: Sequence[str] | None, declared: Collection[str]) -> UnboundModel:
    text = model_text(model)
    statements, signals = as_predictors(parse_statements(text), inputs or ())
    columns = [signal.column for signal in signals]
    observation = only_observation(statements)
    if any(piece.kind in (Kind.DOT, Kind.INTERACTION) for piece in observation.right.walk()):
        raise InputError("A linear formula takes its terms from the columns of the data. Give the data as well.")
    written = [piece.text for line in statements for piece in line.right.walk() if piece.kind is Kind.NAME]
    expansion = expand(observation.right, lower_shorthands(statements, IN_SHORTHANDS), written)
    used = names_in([expansion.prediction])
    names = [name for name in dict.fromkeys([*expansion.parameters, *written]) if name in used]
    notes = list(expansion.notes)
    if inputs is None and expansion.calls:
        inputs = [name for name in names_in(call.x for call in expansion.calls) if name not in declared]
    elif inputs is None:
        inputs = _customary_inputs([x for x in names if x not in (*declared, *columns)], bool(declared), bool(signals))
        if inputs and not set(inputs) <= {"x", "t"}:
            notes.append(f"Without data, {listing(inputs)} was taken as known. If that is wrong, name the inputs.")
    inputs = tuple(dict.fromkeys([*inputs, *(name for name in columns if name in used)]))
    outputs, label = (expansion.prediction,), observation.left.written
    return UnboundModel(_parameters(names, inputs), inputs, text.strip(), None, outputs, label, tuple(notes), signals)


def _function(function: Callable[..., Any], inputs: Sequence[str] | None, declared: Collection[str]) -> UnboundModel:
    arguments = argument_names(function)
    inputs = arguments[:1] if inputs is None else inputs
    outputs = trace_named(function, [name for name in arguments if name in {*inputs, *declared}])
    label = getattr(function, "__name__", "f").replace("<lambda>", "f")
    required = arguments[: len(arguments) - len(getattr(function, "__defaults__", None) or ())]
    names = _parameters([name for name in arguments if name in {*required, *declared, *inputs}], inputs)
    return UnboundModel(names, tuple(inputs), f"{label}({', '.join(arguments)})", None, tuple(outputs), label)


def _customary_inputs(names: list[str], others_declared: bool, has_signals: bool) -> list[str]:
    for pattern in _CUSTOMARY_INPUTS:
        if found := [name for name in names if re.fullmatch(pattern, name)]:
            return found
    if has_signals:
        return []
    if len(names) <= 1:
        return names if others_declared else []
    raise InputError(
        f"Without data, nothing says which of {listing(names)} are predictors. "
        f"Name them, as in inputs=['{max(names, key=len, default='x')}'] (--inputs), or give the data."
    )


def _parameters(names: Sequence[str], inputs: Sequence[str]) -> tuple[str, ...]:
    for name in inputs:
        if name not in names:
            raise InputError(
                f"inputs names '{name}', which is not in the model.{suggestion(name, names)} "
                f"Its names are {listing(names)}."
            )
    return tuple(name for name in names if name not in inputs)
