"""Inputs without data: `u(t)`, where u is no state, column or function, stands for an arbitrary function of time."""

import difflib
import math
from collections.abc import Collection, Sequence

from intervals._support import InputError, listing, suggestion
from intervals.expression import FUNCTIONS, Form, Kind, Statement, Syntax
from intervals.ode import TIME, Input, input_calls
from robustfit.models.catalogue.calls import catalogue_calls
from robustfit.models.catalogue.entries import CATALOGUE

# Functions that the model language lacks, so that a call of one is more likely a slip than an input.
_FOREIGN = {*dir(math), "sec", "csc", "cot", "sign", "sgn", "round", "square", "heaviside", "dirac", "sinc"}
_FOREIGN |= {"cosine", "tangent", "exponential", "logarithm"}
_CLOSE_TO_A_CURVE = 0.85
_CUSTOMARY = {"e", "tau", "lag", "inf", "prod", "dist"}


def require_one_role(signals: Sequence[Input], statements: Sequence[Statement], names: Collection[str]) -> None:
    """Refuse an input whose name also stands on its own, as one of the model's `names` or as a shorthand."""
    shorthands = {line.left.text for line in statements if line.form is Form.DEFINITION}
    spelt: dict[str, str] = {}
    for signal in signals:
        name, written, place = signal.column, signal.written, signal.place
        assert place is not None
        if name in shorthands:
            raise place.error(f"'{name}' is a shorthand, and `{written}` would be an input. Write it without brackets.")
        if name in names:
            pieces = (piece for line in statements for piece in line.right.walk())
            bare = next((piece for piece in pieces if piece.kind is Kind.NAME and piece.text == name), place)
            raise (place if signal.held else bare).error(
                f"'{name}' is used both as the input `{written}` and on its own, as a constant. Write `{written}` "
                f"everywhere if it changes with time, `{name}` everywhere if it does not, or rename one of them."
            )
        if spelt.setdefault(name, written) != written:
            raise place.error(f"'{name}' is used both as `{spelt[name]}` and as `{written}`. Write it in one way.")


def as_predictors(statements: Sequence[Statement], named: Collection[str]) -> tuple[list[Statement], tuple[Input, ...]]:
    """Return a formula with a plain `u` for each `u(t)`, and those inputs.

    Unless it is `named` as an input, a call that looks misspelt stays an unknown function.
    """
    of_catalogue = {call for line in statements for call in catalogue_calls(line.right)}
    calls = {
        call: signal
        for call, signal in input_calls(statements, (), TIME).items()
        if not signal.held and call not in of_catalogue and (signal.column in named or not doubts([signal], (), ()))
    }

    def plain(piece: Syntax) -> Syntax:
        if piece in calls:
            return piece._replace(kind=Kind.NAME, children=())
        return piece._replace(children=tuple(map(plain, piece.children)))

    signals = tuple(dict.fromkeys(calls.values()))
    bare = {piece.text for line in statements for piece in line.right.walk() if piece.kind is Kind.NAME}
    require_one_role(signals, statements, bare)
    return [line._replace(right=plain(line.right)) if calls else line for line in statements], signals


def doubts(signals: Sequence[Input], states: Collection[str], outputs: Collection[str]) -> list[str]:
    """Return a note for each input that looks like a misspelling of something else."""
    notes = []
    for signal in signals:
        name = signal.column
        if signal.held:
            continue
        if name in outputs:
            hint = f" It is not the output '{name}': for that, write the output's formula."
        elif name.lower() in _FOREIGN - _CUSTOMARY and name.lower() not in FUNCTIONS:
            hint = f" There is no function '{name}'."
        elif curves := difflib.get_close_matches(name, CATALOGUE, 1, _CLOSE_TO_A_CURVE):
            hint = f" It is not the catalogue's '{curves[0]}', which only a formula can call."
        else:
            hint = suggestion(name, [state for state in states if state.casefold() == name.casefold()])
            hint = hint or suggestion(name, _alike(name.lower()))
        if hint:
            notes.append(
                f"`{signal.written}` was taken as an arbitrary known input.{hint} "
                f"If an input is meant, say so with inputs=['{name}'] (--inputs)."
            )
    return notes


def _alike(name: str) -> list[str]:
    """Return the functions that a slip of the hand could turn into a name. Cin and rain are no slips for sin."""
    near = (own for own in FUNCTIONS if own[0] == name[0] and abs(len(own) - len(name)) <= 1)
    return [] if name in _CUSTOMARY else [*near, *(own for own in FUNCTIONS if sorted(own) == sorted(name))]


def unknown_among(signals: Sequence[Input], wanted: Sequence[str], others: Collection[str]) -> tuple[str, ...]:
    """Return the `wanted` inputs in the model's order. `others` are its other names."""
    columns = [signal.column for signal in signals]
    for name in wanted:
        if name in columns:
            continue
        if name in FUNCTIONS:
            mend = f" `{name}(t)` calls a function. Give the input another name."
        elif name in others:
            mend = f" To make it an unknown function of time, write `{name}(t)` for it, and give it no equation."
        elif signals:
            mend = f"{suggestion(name, columns)} The inputs are {listing(columns)}."
        else:
            mend = f" The model has none. Write one as `{name}(t)`."
        raise InputError(f"unknown_inputs names '{name}', which is no input of the model.{mend}")
    return tuple(name for name in columns if name in wanted)
