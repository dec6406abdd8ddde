"""The rows of data below a header, without comments, repeated headers, totals and footnotes."""

import re

from robustfit.tables.cells import Content, Row, content_of
from robustfit.tables.grid import Grid, Shape, contents, filled, is_comment, is_filled
from robustfit.tables.layout import Layout

_TOTAL = re.compile(
    r"(?:(?:grand|sub) ?)?(?:totals?|totale|sum|summe|gesamt|somme|suma|итого|合计|合計|mean|average|avg|mittelwert)"
    r"(?: ?\(.*\))?:?",
    re.I,
)
_STATISTIC = re.compile(r"(?:median|min(?:imum)?|max(?:imum)?|s\.?d\.?|std\.? ?(?:dev)?|stdev|sem?|count|n):?", re.I)
_LONGEST_FOOTER = 50


def data_rows(grid: Grid, layout: Layout) -> tuple[list[int], list[str]]:
    """Return the positions of the rows of data, and a note on each kind of row that was left out."""
    rows, shape = grid.rows, layout.shape
    headings = [rows[place] for place in (layout.header, layout.units) if place is not None]
    kept, comments, repeats = [], [], []
    for place in range(layout.start, len(rows)):
        row = rows[place]
        if row in headings:
            repeats.append(place)
        elif is_comment(row) and _is_remark(row, shape):
            comments.append(place)
        elif is_filled(row):
            kept.append(place)
    end = _footer_start(rows, kept, shape)
    notes = []
    if comments:
        notes.append(f"Skipped as comments: {_some(grid, comments)}.")
    if repeats:
        notes.append(f"Skipped as repeats of the header: {_some(grid, repeats)}.")
    if end < len(kept):
        label = str(filled(rows[kept[end]])[0])[:40]
        notes.append(f"Skipped as totals or footnotes: {grid.place(kept[end], kept[-1])} ({label!r}).")
    return kept[:end], notes


def names_a_total(text: str) -> bool:
    return _TOTAL.fullmatch(text) is not None


def _is_remark(row: Row, shape: Shape) -> bool:
    """A label such as "#5" starts a row of data, and so does the "####" of a narrow spreadsheet column."""
    if shape.count(row, Content.VALUE) == 0:
        return True
    first = str(row[0])
    return first[1:2] == " " or first == "#" or (0 in shape.valued and content_of(first[1:]) is Content.VALUE)


def _footer_start(rows: list[Row], kept: list[int], shape: Shape) -> int:
    """Return how many of the kept rows come before the totals and footnotes."""
    end = len(kept)
    if shape.width < 2 or not shape.valued:
        return end
    for position in range(len(kept) - 1, max(len(kept) - _LONGEST_FOOTER, 0), -1):
        row = rows[kept[position]]
        label = filled(row)[0]
        column = row.index(label)
        if content_of(label) is not Content.WORD:
            break
        if column not in shape.valued and any(rows[place][column : column + 1] == [label] for place in kept[:position]):
            break
        is_total = names_a_total(str(label))
        is_set_apart = (column == 0 and 0 in shape.valued) or not is_filled(rows[kept[position] - 1])
        is_footnote = len(filled(row)) == 1 and Content.VALUE not in contents(row)
        if is_total or (is_footnote and (is_set_apart or len(row) == 1 or (column == 0 and " " in str(label)))):
            end = position
        elif _STATISTIC.fullmatch(str(label)):
            # In a column of labels, Max and SD may be a person and a state, unless a total comes above them.
            end = position if is_set_apart else end
        else:
            break
    # A footer that outweighs its table is a sign that the table was misjudged.
    return end if len(kept) - end <= 3 * end else len(kept)


def _some(grid: Grid, places: list[int]) -> str:
    return grid.place(places[0]) + (f" and {len(places) - 1} more" if len(places) > 1 else "")
