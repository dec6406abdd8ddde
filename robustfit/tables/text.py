"""Text files to tables. The start of a file settles its form; a long clean file is then read in bulk."""

import re
from dataclasses import dataclass, replace
from typing import IO

from intervals.errors import InputError
from robustfit.tables import limits
from robustfit.tables.aligned import realigned
from robustfit.tables.assembly import named_table, table_from_grid
from robustfit.tables.bulk import read_in_bulk
from robustfit.tables.decoding import Encoding, detect_encoding
from robustfit.tables.grid import HEAD_ROWS, Grid
from robustfit.tables.layout import Layout, find_layout
from robustfit.tables.options import SPACES, ReadOptions
from robustfit.tables.sources import peek
from robustfit.tables.splitting import NO_DELIMITER, WIDE_GAPS, clean_lines, detect_delimiter, split
from robustfit.tables.table import Table

_HEAD_BYTES = 2**18
_DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", SPACES: "spaces", WIDE_GAPS: "runs of spaces"}
_OTHER_FORMATS = re.compile(r'\s*(?:<(?:\?xml|!doctype|html|table)|%PDF|PAR1|\[\s*[\[{]|\{\s*")', re.I)


@dataclass(frozen=True)
class _Reading:
    """A file, or its start, split into cells."""

    encoding: Encoding
    grid: Grid
    layout: Layout

    @property
    def notes(self) -> list[str]:
        notes = [f"The file was read as {self.encoding.note}."] if self.encoding.note else []
        delimiter = self.grid.delimiter or ""
        if delimiter not in (",", NO_DELIMITER):
            notes.append(f"Columns are separated by {_DELIMITER_NAMES.get(delimiter, repr(delimiter))} (--delimiter).")
        return notes


def table_from_text(stream: IO[bytes], source: str, options: ReadOptions, wanted: frozenset[str]) -> Table:
    head = _head(stream, source)
    is_long = len(head) >= _HEAD_BYTES
    if is_long and max(options.header or 0, options.first_row or 0) < min(head.count(b"\n"), HEAD_ROWS) - 1:
        start = _read(head, source, options, wanted, complete=False)
        if bulk := read_in_bulk(stream, start.encoding, start.grid, start.layout, options):
            return named_table(*bulk, start.grid, start.layout, options).noting(before=start.notes)
    whole = _read(peek(stream, -1) if is_long else head, source, options, wanted, complete=True)
    return table_from_grid(whole.grid, whole.layout, options).noting(before=whole.notes)


def _head(stream: IO[bytes], source: str) -> bytes:
    """Return the start of the file, with a few whole lines even if they are very long."""
    head = peek(stream, _HEAD_BYTES)
    if max(head.count(b"\n"), head.count(b"\r")) < 5:
        head = peek(stream, 2 * limits.MAX_LINE_BYTES)
        longest = max(head.splitlines() or [b""], key=len)
        limits.check_columns(max(longest.count(mark) for mark in (b",", b";", b"\t")) + 1, source)
        limits.check_size(len(longest), limits.MAX_LINE_BYTES, f"A line of {source}")
    return head


def _read(raw: bytes, source: str, options: ReadOptions, wanted: frozenset[str], complete: bool) -> _Reading:
    encoding = Encoding(options.encoding) if options.encoding else detect_encoding(raw, wanted)
    text = encoding.decode(raw, source, complete)
    if not text.strip():
        raise InputError(f"There are no data in {source}: it is empty.")
    if _OTHER_FORMATS.match(text):
        raise InputError(
            f"The content of {source} is HTML, XML, JSON, PDF or Parquet, not a plain table. "
            "Save it as CSV or xlsx, or pass a data frame from Python."
        )
    if not complete:
        text = "\n".join(text.split("\n", HEAD_ROWS)[:-1])
        # The cut may fall inside a quoted cell.
        text += '"' * (text.count('"') % 2)
    lines, declared = clean_lines(text)
    delimiter = options.delimiter or declared or detect_delimiter(lines)
    limits.check_columns(max(len(line.split(delimiter.strip(" ") or None)) for line in lines[:HEAD_ROWS]), source)
    grid = split(lines, delimiter, source)
    layout = find_layout(grid, options, wanted)
    if _has_row_names(grid, layout, lines):
        grid = replace(grid, rows=[["", *row] if at == layout.header else row for at, row in enumerate(grid.rows)])
    elif delimiter in (SPACES, WIDE_GAPS) and not options.names:
        grid = realigned(grid, layout, lines)
    return _Reading(encoding, grid, layout)


def _has_row_names(grid: Grid, layout: Layout, lines: list[str]) -> bool:
    """R's write.table starts each row with a quoted name, for which the header has no cell."""
    sample = layout.shape.sample
    return (
        layout.header is not None
        and layout.start < len(grid.rows)
        and lines[grid.lines[layout.start] - 1].startswith('"')
        and all(len(row) == len(grid.rows[layout.header]) + 1 and row[-1] != "" for row in sample)
        and len({row[0] for row in sample}) == len(sample)
    )
