"""Columns lined up with spaces, where a cell may be empty or hold a space, so that only positions tell them apart."""

import re
from dataclasses import replace

from intervals.errors import InputError
from robustfit.tables.body import data_rows
from robustfit.tables.cells import Content, Row, content_of
from robustfit.tables.grid import Grid
from robustfit.tables.layout import Layout


def realigned(grid: Grid, layout: Layout, lines: list[str]) -> Grid:
    """Return the grid cut by position, if splitting at spaces left its rows of unequal length."""
    kept, _ = data_rows(grid, layout)
    width = len(layout.names(grid)) or layout.shape.width
    uneven = [place for place in kept if len(grid.rows[place]) != width]
    if not uneven:
        return grid
    heading = "" if layout.header is None else re.sub("^#", " ", lines[layout.header].expandtabs())
    body = [lines[place].expandtabs() for place in kept]
    spans = _spans(heading, body)
    rows = list(grid.rows)
    for place in [*kept, *(place for place in (layout.header, layout.units) if place is not None)]:
        line = heading if place == layout.header else lines[place].expandtabs()
        rows[place] = [line[start:end].strip() for start, end in spans]
    if len(spans) < 2 or any(_joins_numbers(rows[place]) for place in kept):
        raise InputError(
            f"In {grid.source}, {grid.place(uneven[0])} has {len(grid.rows[uneven[0]])} cells, but there are {width} "
            "columns, and they are not lined up. Write NA for a missing value, and quote any cell that holds a space."
        )
    return replace(grid, rows=rows)


def _spans(heading: str, body: list[str]) -> list[tuple[int, int]]:
    """Columns are separated by positions that are blank in every line. One such position may just be a word gap."""
    used = {place for line in body for place, letter in enumerate(line) if letter != " "}
    named = {place for place, letter in enumerate(heading) if letter != " "}
    both = used | named
    mask = "".join("x" if place in both else " " for place in range(max(both) + 1))
    spans: list[tuple[int, int]] = []

    def stands_alone(span: tuple[int, int]) -> bool:
        return not used.isdisjoint(range(*span)) and not (heading and named.isdisjoint(range(*span)))

    for run in re.finditer("x+", mask):
        if spans and run.start() - spans[-1][1] == 1 and not (stands_alone(spans[-1]) and stands_alone(run.span())):
            spans[-1] = (spans[-1][0], run.end())
        else:
            spans.append(run.span())
    return spans


def _joins_numbers(row: Row) -> bool:
    for cell in row:
        parts = str(cell).split()
        if len(parts) > 1 and ":" not in str(cell) and all(content_of(part) is Content.VALUE for part in parts):
            return True
    return False
