"""Which of a model's shorthands its other lines need."""

from collections.abc import Mapping, Sequence

from intervals.expression import Form, Kind, Statement


def reached(statements: Sequence[Statement], lines: Mapping[str, Statement]) -> set[str]:
    """Return the shorthands that the right sides need, and the left ones of observations."""
    found, waiting = set[str](), list(statements)
    while waiting:
        line = waiting.pop()
        for side in (line.right,) if line.form is Form.DEFINITION else (line.left, line.right):
            fresh = {piece.text for piece in side.walk() if piece.kind is Kind.NAME} & lines.keys() - found
            found |= fresh
            waiting += [lines[name] for name in fresh]
    return found


def unused_shorthands(statements: Sequence[Statement]) -> list[Statement]:
    """Return the definitions that play no part in the model, and can only be reported."""
    lines = {line.left.text: line for line in statements if line.form is Form.DEFINITION}
    used = reached([line for line in statements if line.form is not Form.DEFINITION], lines)
    return [line for name, line in lines.items() if name not in used]
