"""Lines of text to rows of cells, and the delimiter that does it best."""

import csv
import re
from collections.abc import Iterator

from intervals.errors import InputError
from robustfit.tables.cells import Cell, Content, Row, content_of
from robustfit.tables.grid import HEAD_ROWS, Grid, Shape, contents, extent, is_comment, uncommented
from robustfit.tables.options import SPACES

WIDE_GAPS = "  "
"""Two or more spaces separate cells, so that a cell may hold single ones."""
NO_DELIMITER = "\0"

_CANDIDATES = ("\t", ";", "|", ",", SPACES, WIDE_GAPS, NO_DELIMITER)
_TOKEN = {
    SPACES: re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+)'),
    WIDE_GAPS: re.compile(r'"((?:[^"]|"")*)"(?![^ \t])|([^ \t]+(?: [^ \t]+)*)'),
}
_DECORATION = re.compile(r"\s*(?:(?:```|~~~)\w*|[|+:\s]*[-=_─═]{3}[-=_─═┼|+:\s]*)\s*")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*', re.I)
_TWO_NUMBERS = re.compile(r"\d[,;|\t] ?[-+.]?\d")
_NUMBER_AT_A_DELIMITER = re.compile(r"\d[,;|\t ]|[,;|\t ]-?\d")
_QUOTED_WHOLE = re.compile(r'"((?:[^"]|"")*)"')


def clean_lines(text: str) -> tuple[list[str], str | None]:
    """Return the lines with rules and code fences blanked, and the delimiter that a `sep=` line declares."""
    lines = ["" if _DECORATION.fullmatch(line) else line for line in text.split("\n")]
    declared = _SEPARATOR_LINE.fullmatch(lines[0])
    if declared:
        lines[0] = ""
    # A spreadsheet that failed to split a CSV file saves each line as one quoted cell.
    head = [line for line in lines[:HEAD_ROWS] if line]
    if head and all(_QUOTED_WHOLE.fullmatch(line) and re.search("[,;\t]", line) for line in head):
        lines = [line[1:-1].replace('""', '"') for line in lines]
    return lines, declared[1] if declared else None


def detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter that yields values, rows as long as the header, and the fewest numbers stuck together."""
    head = lines[:HEAD_ROWS]
    text = "".join(head)
    present = [
        each for each in _CANDIDATES if each in text or each == NO_DELIMITER or (each == SPACES and "\t" in text)
    ]
    return max(present, key=lambda delimiter: _merit(head, delimiter))


def split(lines: list[str], delimiter: str, source: str) -> Grid:
    rows: list[Row] = []
    numbers: list[int] = []
    try:
        for first, last, row in _records(lines, delimiter):
            if last > first and _swallows_rows(lines[first : last + 1], delimiter, len(rows[-1]) if rows else 0):
                raise InputError(
                    f"In {source}, a quote opens on line {first + 1} and is not closed there, so it would swallow "
                    "the rows below. Close or remove it."
                )
            rows.append(row)
            numbers.append(first + 1)
    except csv.Error:
        line = numbers[-1] + 1 if numbers else 1
        raise InputError(
            f"In {source}, a cell from line {line} on is over {csv.field_size_limit():,} characters long. "
            "Look for a quote that is not closed, or see --delimiter."
        ) from None
    return Grid(rows, numbers, source, delimiter)


def _records(lines: list[str], delimiter: str) -> Iterator[tuple[int, int, Row]]:
    """Yield each row with the positions of its first and last lines."""
    if delimiter in _TOKEN:
        for place, line in enumerate(lines):
            tokens = _TOKEN[delimiter].findall(re.sub(r"(?<=\d)\s+#\s.*", "", line) if "#" in line else line)
            yield place, place, [(bare or quoted.replace('""', '"')).strip() for quoted, bare in tokens]
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    first = 0
    for row in reader:
        yield first, reader.line_num - 1, [cell.strip() for cell in row]
        first = reader.line_num


def _swallows_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """A cell may hold line breaks; but not if it never closes, or if its lines each look like a whole row."""
    lines = [line for line in lines if line]
    unclosed = "".join(lines).count('"') % 2 == 1
    return len(lines) > 1 and (unclosed or (width > 1 and all(line.count(delimiter) == width - 1 for line in lines)))


def _merit(lines: list[str], delimiter: str) -> tuple[bool, bool, float]:
    worthless = False, False, -2.0
    try:
        rows = [row for _, _, row in _records(lines, delimiter)]
    except csv.Error:
        return worthless
    # With a decimal comma, "4,8" passes for a lone number; the lines around it show that it is two.
    if delimiter == NO_DELIMITER and any(_is_stuck(row[0], _TWO_NUMBERS) for row in rows if row):
        return False, False, -1.0
    shape = Shape.of(rows)
    if not shape.sample or (shape.width < 2 and delimiter != NO_DELIMITER):
        return worthless
    cells = [cell for row in shape.sample[:50] for cell in row[:50]]
    stuck = sum(_is_stuck(cell, _NUMBER_AT_A_DELIMITER) for cell in cells)
    # Values found in a stray line or two do not make a table.
    is_table = bool(shape.valued) and 4 * len(shape.sample) >= sum(Content.VALUE in contents(row) for row in rows)
    return is_table, _agrees_with_a_header(rows, shape), -stuck / len(cells)


def _is_stuck(cell: Cell, pattern: re.Pattern[str]) -> bool:
    return content_of(cell) is Content.WORD and pattern.search(str(cell)) is not None


def _agrees_with_a_header(rows: list[Row], shape: Shape) -> bool:
    if sum(len(row) == shape.width for row in shape.sample) < 0.7 * len(shape.sample):
        return False
    widths = {shape.width, max(map(extent, shape.sample))}
    above = rows[: rows.index(shape.sample[0])] if shape.valued else shape.sample[:1]
    named = (uncommented(row, shape.width) if is_comment(row) else row for row in above)
    fitting = (row for row in named if widths & {len(row), extent(row)} and Content.WORD in contents(row))
    return any(not any(_is_stuck(cell, _TWO_NUMBERS) for cell in row) for row in fitting)
