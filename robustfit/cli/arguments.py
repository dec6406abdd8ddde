"""The text of flags to Python values."""

import math
import os
import re
from collections.abc import Callable, Iterator
from decimal import Decimal
from typing import TYPE_CHECKING, TypeVar

from intervals._support import InputError

if TYPE_CHECKING:
    from robustfit.tables import Table

Value = TypeVar("Value")
Pair = tuple[float, float]

_MAX_TIMES = 1_000_000
# A comma inside brackets or backquotes belongs to a name such as `dose, mg` or to max(1, 2).
_ITEM = re.compile(r"(?:`[^`]*`|\([^()]*\)|\[[^\[\]]*\]|[^,])+")


def items(texts: list[str] | None) -> list[str]:
    """Split the values of a flag, which may be repeated, at their commas."""
    return [item.strip() for text in texts or () for item in _ITEM.findall(text) if item.strip()]


def assignments(texts: list[str] | None, flag: str) -> dict[str, float] | None:
    """Read `a=1,b=2`."""
    return _by_name(items(texts), flag, "a=1,b=2", number) or None


def per(texts: list[str] | None) -> dict[str, str] | None:
    """Read `Vm=state,K=batch`."""
    return labels(texts, "--per", "Vm=state,K=batch")


def labels(texts: list[str] | None, flag: str, example: str) -> dict[str, str] | None:
    """Read names, each with a text."""
    return _by_name(items(texts), flag, example, lambda text, _: _as_typed(text).strip().strip("`")) or None


def noise(texts: list[str] | None) -> str | dict[str, str] | None:
    """Read `proportional`, or `y1=poisson,y2=combined`."""
    if len(given := items(texts)) == 1 and "=" not in given[0]:
        return given[0]
    return _by_name(given, "--noise", "y1=poisson,y2=combined", lambda text, _: text) or None


def bounds(texts: list[str] | None) -> dict[str, Pair] | Pair | None:
    """Read `a=0:10,b=0:1`, or `0:1` for all parameters. An end that is left out is infinite."""
    given = items(texts)
    if len(given) == 1 and "=" not in given[0]:
        return _pair(given[0], "--bounds")
    return _by_name(given, "--bounds", "a=0:10,b=0:1, or 0:1 alone for all parameters", _pair) or None


def ranges(texts: list[str], flag: str) -> list[Pair]:
    """Read `1:2,0:`. An end that is left out is infinite."""
    return [_pair(item, flag) for item in items(texts)]


def times(texts: list[str]) -> list[float]:
    """Read `1,5,15`, where an item may be `first:last:step`."""
    return [time for item in items(texts) for time in (_range(item) if ":" in item else [number(item, "--times")])]


def column_or_number(text: str | None, table: "Table | None") -> float | str | None:
    """Read a flag that takes the name of a column, or one number for all rows."""
    if text is None or (table is not None and text in table.names):
        return text
    try:
        return float(text)
    except ValueError:
        return _as_typed(text)


def model(text: str) -> str:
    """Return a model's text, which may be in a file."""
    from robustfit.models.text import model_text

    return model_text(text if os.path.isfile(text) else _as_typed(text))


def expression(text: str) -> str:
    """Return an expression's text, which may be in a file. A file that happens to be named x does not replace x."""
    return text if text.isidentifier() else model(text).strip()


def number(text: str, flag: str) -> float:
    """Read a number, or a constant of the model language such as 2*pi."""
    try:
        value = float(text)
    except ValueError:
        value = _constant(text)
    if math.isnan(value):
        raise InputError(f"In {flag}, '{text.strip()}' is not a number. Write numbers like 0.5, -3, 1e-6 or 2*pi.")
    return value


def _as_typed(text: str) -> str:
    """Recover the letters of an argument that a process in an ASCII locale could not decode."""
    return os.fsencode(text).decode(errors="replace") if re.search("[\udc80-\udcff]", text) else text


def _constant(text: str) -> float:
    from intervals.expression import Program, names_in, parse_expression

    try:
        node = parse_expression(text)
    except InputError:
        return math.nan
    return math.nan if names_in([node]) else float(Program([node])({})[0])


def _by_name(given: list[str], flag: str, example: str, read: Callable[[str, str], Value]) -> dict[str, Value]:
    values = {}
    for item in given:
        name, _, text = item.rpartition("=")
        name = _as_typed(name).strip().strip("`")
        if not name:
            raise InputError(f"In {flag}, '{item}' names no parameter. Write {flag} {example}.")
        if name in values:
            raise InputError(f"{flag} gives '{name}' twice. Keep one.")
        values[name] = read(text, flag)
    return values


def _pair(text: str, flag: str) -> Pair:
    if text.count(":") != 1:
        raise InputError(f"In {flag}, '{text}' is not a range. Write the two ends with a colon, as in 0:10.")
    low, high = (end.strip() for end in text.split(":"))
    return number(low or "-inf", flag), number(high or "inf", flag)


def _range(text: str) -> Iterator[float]:
    ends = [number(part, "--times") for part in text.split(":")]
    if len(ends) != 3 or not all(map(math.isfinite, ends)) or ends[2] <= 0 or ends[1] < ends[0]:
        raise InputError(f"In --times, '{text}' is not first:last:step with a positive step, as in 0:10:0.5.")
    # In decimal arithmetic 0:1:0.1 passes through 0.3 and ends at 1.
    first, last, step = (Decimal(repr(end)) for end in ends)
    count = int((last - first) / step) + 1
    if count > _MAX_TIMES:
        raise InputError(f"In --times, '{text}' makes more than {_MAX_TIMES:,} times. Take a longer step.")
    return (float(first + place * step) for place in range(count))
