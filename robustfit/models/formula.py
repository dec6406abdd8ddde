"""Bind a formula, linear or nonlinear, to a table."""

from collections.abc import Mapping, Sequence

from intervals._support import InputError, listing, suggestion
from intervals.expression import Form, Kind, Node, Statement, Syntax, lower, lower_shorthands, names_in, substitute
from robustfit.models.catalogue.calls import IN_SHORTHANDS, catalogue_calls, expand
from robustfit.models.catalogue.model import CatalogueModel
from robustfit.models.context import Context, Names, classify, complete_rows, on_rows, stem
from robustfit.models.graph_model import Equation, GraphModel, Observations, column_node
from robustfit.models.linear_formula import LinearFormula
from robustfit.tables import Column

# A lone name that starts with one of these stands, by custom, for data rather than for a constant.
_DATA_LETTERS = "tuvwxyz"


def formula_model(statements: Sequence[Statement], context: Context) -> GraphModel:
    """Return the model of one `response ~ prediction` among any shorthands."""
    observation = only_observation(statements)
    shorthands = lower_shorthands(statements, IN_SHORTHANDS)
    for line in statements:
        if line.form is Form.DEFINITION and line.left.text in context.table.names:
            raise line.left.error(f"'{line.left.text}' is a column of the data. Give the shorthand another name.")
    on_left = _free_names(observation.left, shorthands)
    for name in on_left:
        context.table.resolve(name)
    needed = {*on_left, *_free_names(observation.right, shorthands)}
    written = (piece.text for line in statements for side in (line.left, line.right) for piece in _name_pieces(side))
    names = classify((name for name in written if name in needed), context)

    columns = {name: column_node(own) for name, own in names.columns.items()}
    meanings = columns | dict(zip(shorthands, substitute(list(shorthands.values()), columns), strict=True))
    response = lower(observation.left, meanings)
    if not on_left or any(name in names.parameters for name in on_left):
        raise observation.left.error("The left of '~' must be a column, or an expression of columns such as log(y).")
    read = _numeric_columns([names.columns[name] for name in on_left], context)
    label = observation.left.text if observation.left.kind is Kind.NAME else observation.left.written

    if calls := catalogue_calls(observation.right):
        _require_columns(calls, names, shorthands, context)
        expansion = expand(observation.right, meanings, names.parameters)
        observed = observe(response, label, _numeric_columns(list(names.columns.values()), context), context)
        equation = Equation.of(expansion.prediction, (*expansion.parameters, *names.parameters))
        return CatalogueModel(equation, observed, [*names.notes, *expansion.notes], expansion.calls).checked()

    if not names.parameters:
        linear = LinearFormula(observation.right, context, meanings, response)
        observed = observe(response, label, read | linear.columns, context)
        equation = linear.equation(observed.columns)
        return GraphModel(equation, observed, [*names.notes, *linear.notes]).checked()

    notes = _missing_columns(observation.right, names, shorthands, context)
    prediction = lower(observation.right, meanings)
    observed = observe(response, label, _numeric_columns(list(names.columns.values()), context), context)
    return GraphModel(Equation.of(prediction, names.parameters), observed, [*names.notes, *notes]).checked()


def observe(response: Node, label: str, columns: Mapping[str, Column], context: Context) -> Observations:
    """Collect the rows that have a value in every one of the columns."""
    rows = complete_rows({name: column.values for name, column in columns.items()}, context)
    values = {name: on_rows(column.values, rows) for name, column in columns.items()}
    levels = {name: column.levels for name, column in columns.items() if column.levels is not None}
    return Observations(response, label, values, rows, levels)


def _numeric_columns(names: Sequence[str], context: Context) -> dict[str, Column]:
    for name in names:
        context.table.numbers(name)
    return {name: context.table.column(name) for name in names}


def _require_columns(calls: Sequence[Syntax], names: Names, shorthands: Mapping[str, Node], context: Context) -> None:
    """Refuse a catalogue model of something that is no column, which would otherwise be fitted as a parameter."""
    for call in calls:
        used = _free_names(call, shorthands)
        if used and not any(name in names.columns for name in used):
            context.table.resolve(used[0])


def only_observation(statements: Sequence[Statement]) -> Statement:
    observations = [statement for statement in statements if statement.form is Form.OBSERVATION]
    if not observations:
        raise statements[-1].left.error(
            "A model needs '~' between its response and its prediction, as in `y ~ a*x + b`."
        )
    if len(observations) > 1:
        raise observations[1].left.error(
            "Only a model with differential equations may have several '~' lines. Keep one."
        )
    for statement in statements:
        if statement.form is Form.EXPRESSION:
            raise statement.left.error("This line has no '~' or '='. To continue a line, end it with an operator.")
        if statement.form is Form.INITIAL:
            raise statement.left.error("An initial value needs a differential equation, such as `x' = -k*x`.")
        if statement.form is Form.DOSE:
            raise statement.left.error("A dose goes into a state, which needs an equation such as `x' = -k*x`.")
    return observations[0]


def _name_pieces(syntax: Syntax) -> list[Syntax]:
    return [piece for piece in syntax.walk() if piece.kind is Kind.NAME and piece.written != "pi"]


def _free_names(syntax: Syntax, shorthands: Mapping[str, Node]) -> list[str]:
    """List the names that an expression holds once its shorthands are written out."""
    texts = (piece.text for piece in _name_pieces(syntax))
    return [name for text in texts for name in (names_in([shorthands[text]]) if text in shorthands else [text])]


def _missing_columns(right: Syntax, names: Names, shorthands: Mapping[str, Node], context: Context) -> list[str]:
    """Report parameters that stand where the formula's shape calls for a column."""
    table = context.table
    doubtful = [name for name in names.parameters if name not in context.declared]
    if not doubtful:
        return []
    unused = [name for name in table.names if name not in names.columns.values()]
    suspect = max(doubtful, key=lambda name: (bool(suggestion(name, unused)), name[0] in _DATA_LETTERS, len(name)))
    has_predictor = any(name in names.columns for name in _free_names(right, shorthands))
    terms = right.children if right.kind is Kind.SUM else (right,)
    alone = {term.text for term in terms if term.kind is Kind.NAME}
    elsewhere = {name for term in terms if term.kind is not Kind.NAME for name in _free_names(term, shorthands)}
    is_sum_of_names = all(name in alone and name not in elsewhere for name in names.parameters)
    linear_notation = any(piece.kind in (Kind.INTERACTION, Kind.DOT) for piece in right.walk())
    if has_predictor and not is_sum_of_names and not linear_notation:
        return []
    could_be_constant = (
        len(names.parameters) == 1
        and not linear_notation
        and (not (unused or has_predictor) or (len(suspect) <= 2 and suspect[0] not in _DATA_LETTERS))
        and not any(stem(name) == stem(suspect) for name in table.names)
    )
    if not could_be_constant:
        raise InputError(
            f"There is no column '{suspect}' in {table.source}.{suggestion(suspect, unused)} "
            f"The columns are {listing(table.names)}. If '{suspect}' is a parameter, give it a start."
        )
    if has_predictor:
        return [f"'{suspect}' is no column, so it was fitted as a parameter, and the other terms have no coefficient."]
    return []
