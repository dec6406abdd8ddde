"""Where the names, the units and the data are, among titles, settings and comments."""

import bisect
import re
from dataclasses import dataclass

from intervals.errors import InputError
from robustfit.tables.cells import Content, Row, as_text, content_of
from robustfit.tables.grid import HEAD_ROWS, Grid, Shape, contents, extent, filled, is_comment, is_filled, uncommented
from robustfit.tables.names import stem
from robustfit.tables.options import ReadOptions

_ONE_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:m|g|s|l|L|M|mol|V|A|W|J|N|Pa|Hz|K|bar|Ω|ohm|eV|Wh)|°[CF]?|[CF]|deg ?[CF]?|%|‰|h|d|1"
    r"|(?i:sec|second|min|minute|hr|hour|day|week|year|yr|unit|count|meter|metre|gram|volt|degree|lb)s?"
    r"|(?i:ppm|ppb|rpm|psi|rad|dB|ft|in|au|a\.u\.|od|cps|mag|usd|eur|percent|text|date))(?:\^?-?[1-4]|[²³])?"
)
_UNIT = re.compile(rf"[\[(].*[\])]|-|{_ONE_UNIT}(?:[/*· ]{_ONE_UNIT}){{0,4}}")


@dataclass(frozen=True)
class Layout:
    """Positions in a grid's rows."""

    header: int | None
    units: int | None
    start: int
    shape: Shape
    wanted: frozenset[str]

    def names(self, grid: Grid) -> list[str]:
        """Return the header's cells, or none."""
        return [] if self.header is None else _texts(grid.rows[self.header], self.shape, self.wanted)

    def unit_names(self, grid: Grid) -> list[str]:
        return [] if self.units is None else _texts(grid.rows[self.units], self.shape, self.wanted)


def find_layout(grid: Grid, options: ReadOptions, wanted: frozenset[str]) -> Layout:
    """Find the table. Where several rows could be its header, the one that holds the `wanted` names is."""
    start = None if options.first_row is None else _row_on_line(grid, options.first_row, "--first-row")
    if options.header:
        header: int | None = _row_on_line(grid, options.header, "--header")
    elif options.header == 0:
        header = None
    else:
        header = _find_header(grid.rows[: HEAD_ROWS if start is None else start + HEAD_ROWS], start, wanted)
    below = 0 if header is None else header + 1
    if start is not None and start < below:
        raise InputError(f"--first-row {options.first_row} must be below the header, which is {grid.place(below - 1)}.")
    rows = grid.rows[below : below + HEAD_ROWS]
    shape = Shape.of(rows if start is None else grid.rows[start : start + HEAD_ROWS])
    if header is None:
        return Layout(None, None, _first_headless_row(rows, shape) if start is None else start, shape, wanted)
    labels = _label_rows(rows, shape)
    units = below + labels[0] if labels and (start is None or below + labels[0] < start) else None
    if start is None:
        start = below + labels[-1] + 1 if labels else below
    return Layout(header, units, start, shape, wanted)


def _row_on_line(grid: Grid, line: int, flag: str) -> int:
    row = bisect.bisect_left(grid.lines, line)
    if row == len(grid.rows) or not is_filled(grid.rows[row]):
        raise InputError(f"{flag} {line} points at an empty line of {grid.source}. Lines are counted from 1.")
    return row


def _find_header(rows: list[Row], start: int | None, wanted: frozenset[str]) -> int | None:
    shape = Shape.of(rows if start is None else rows[start:])
    if not shape.valued:
        widest = max(map(extent, rows), default=0)
        return next((place for place, row in enumerate(rows) if extent(row) == widest and not is_comment(row)), None)
    data = [place for place, row in enumerate(rows) if _is_data(row, shape)] if start is None else [start]
    first, middle = (data[0], data[(len(data) - 1) // 2]) if data else (len(rows), len(rows))
    candidates = [place for place in range(middle) if _could_name_columns(rows[place], shape)]
    matches = {place: len(wanted.intersection(map(stem, _texts(rows[place], shape, wanted)))) for place in candidates}
    if any(matches.values()):
        best = max(candidates, key=lambda at: (matches[at], not is_comment(rows[at]), at < first, -abs(first - at)))
        # Units such as s and m may happen to be the names of parameters.
        is_units = matches.get(best - 1) and not is_comment(rows[best - 1]) and _looks_like_units(rows[best])
        return _names_among([best - 1, best], rows, shape) if is_units else best
    plain = [place for place in candidates if not is_comment(rows[place])]
    wordy = [place for place in plain if shape.count(rows[place], Content.VALUE) == 0]
    above = [place for place in wordy if place < first]
    # Settings such as "Run,5" can pass for data. A gap and then a new row of names shows where the table starts.
    after_gap = [
        place
        for place in wordy
        if place > first and not is_filled(rows[place - 1]) and all(rows[place] != rows[other] for other in above)
    ]
    if after_gap or above:
        return _names_among(after_gap[:1] or above, rows, shape)
    # Last resorts: names of which some are numbers, then names in a comment, as numpy's savetxt writes them.
    for choices in (plain, candidates):
        if earlier := [place for place in choices if place < first]:
            return _names_among(earlier, rows, shape)
    return None


def _names_among(candidates: list[int], rows: list[Row], shape: Shape) -> int:
    """The names are the last row before the data, unless that row holds the units of a complete row above it."""
    *earlier, last = candidates
    if earlier and earlier[-1] == last - 1 and extent(rows[last - 1]) <= shape.width:
        upper = filled(rows[last - 1])
        if len(set(upper)) == len(upper) >= len(filled(rows[last])) and (
            _looks_like_units(rows[last]) or len(upper) > len(filled(rows[last]))
        ):
            return last - 1
    return last


def _is_data(row: Row, shape: Shape) -> bool:
    enough = min(len(shape.valued) // 2 + 1, shape.usual_values)
    return not is_comment(row) and shape.count(row, Content.WORD) == 0 and shape.count(row, Content.VALUE) >= enough


def _could_name_columns(row: Row, shape: Shape) -> bool:
    """Names put words above numbers, across the table; a title fills only the first cell."""
    if is_comment(row):
        row = uncommented(row, shape.width)
        if extent(row) > shape.width:
            return False
    named = len(shape.valued) - shape.count(row, Content.EMPTY) - sum(column >= len(row) for column in shape.valued)
    reaches_the_end = extent(row) > max(shape.valued)
    return (
        shape.count(row, Content.WORD) > 0
        and (reaches_the_end or len(filled(row)) > 1)
        and 2 * named >= len(shape.valued)
    )


def _label_rows(rows: list[Row], shape: Shape) -> list[int]:
    """Return the rows of units and the like just below a header: words, and no value, where values belong."""
    labels: list[int] = []
    for place, row in enumerate(rows):
        if not is_filled(row) or (is_comment(row) and not _looks_like_units(uncommented(row, shape.width))):
            continue
        if Content.VALUE in contents(row) or len(labels) == 3:
            break
        words = [row[at] for at in shape.valued if at < len(row) and content_of(row[at]) is Content.WORD]
        # One word beside a gap, or in a lone column, may be a spoilt reading, which must not vanish.
        is_label = len(words) > 1 or (len(words) == 1 and _looks_like_units(words))
        if not is_label and not (place == 0 and all(set(str(cell)) == {"-"} for cell in filled(row))):
            break
        labels.append(place)
    return labels


def _looks_like_units(row: Row) -> bool:
    cells = filled(row)
    return 2 * sum(_UNIT.fullmatch(str(cell)) is not None for cell in cells) > len(cells)


def _first_headless_row(rows: list[Row], shape: Shape) -> int:
    """Skip titles, but not a first row that merely lacks some values."""
    for place, row in enumerate(rows):
        is_title = len(filled(row)) == 1 and shape.width > 1 and len(row) < shape.width
        if (
            is_filled(row)
            and not is_comment(row)
            and not is_title
            and (len(filled(row)) > 1 or shape.count(row, Content.WORD) == 0 or shape.width == 1)
        ):
            return place
    return len(rows)


def _texts(row: Row, shape: Shape, wanted: frozenset[str]) -> list[str]:
    """A comment's mark is no part of a name, unless the model asks for one such as `% ethanol`."""
    is_marked = is_comment(row) and stem(str(row[0])) not in wanted
    return [as_text(cell) for cell in (uncommented(row, shape.width) if is_marked else row)]
