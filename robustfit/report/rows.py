"""The input rows with what a fit says of each, as CSV in which no cell can run as a spreadsheet formula."""

import contextlib
import csv
import functools
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from intervals._support import InputError
from robustfit.tables import Table
from robustfit.tables.cells import as_text
from robustfit.tables.numbers import is_plain, parse_number

Columns = Mapping[str, Any]

_FIT_COLUMNS = (
    "fitted",
    "residual",
    "scaled_residual",
    "weight",
    "leverage",
    "distance",
    "outlier",
    "kind",
    "proved",
    "p_value",
    "clear",
)
_CODE = re.compile(r"0\d")
# A spreadsheet that is set to split at semicolons or tabs starts a cell after those too.
_FORMULA_START = re.compile(r"(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[-+=@＝＋－＠])")


def fit_rows(table: Table, fits: Iterable[Any]) -> Columns:
    """Return a line for each row of the table, or for each of its outputs. The rest are `unobserved` or `dropped`."""
    fits = list(fits)
    idle = {row for fit in fits for row in fit.unobserved}
    parts = [_fit_columns(fit) for fit in fits]
    unused = np.setdiff1d(np.arange(len(table)), np.concatenate([part["row"] for part in parts] or [[]]))
    names = ["row", *["output"] * any("output" in part for part in parts), *_FIT_COLUMNS]
    parts.append({"row": unused, "kind": ["unobserved" if row in idle else "dropped" for row in unused]})
    added = {
        name: np.concatenate([np.asarray(part.get(name, [""] * len(part["row"])), dtype=object) for part in parts])
        for name in names
    }
    order = np.argsort(added["row"].astype(np.int64), kind="stable")
    return {name: column[order] for name, column in added.items()}


def rows_frame(table: Table, fits: Iterable[Any]) -> Any:
    """Return the lines of `fit_rows` beside the input, with numbers as numbers and empty cells as missing values."""
    import pandas as pd

    header, *lines = beside_input(table, fit_rows(table, fits))
    frame = pd.DataFrame(lines, columns=header, dtype=object)
    frame = frame.where(frame != "")
    for name in header:
        # Labels such as 007 stay as they were written.
        cells = frame[name].dropna()
        if not any(isinstance(cell, str) and _CODE.match(cell) for cell in cells.unique()):
            with contextlib.suppress(ValueError, TypeError):
                frame[name] = pd.to_numeric(frame[name])
    return frame.infer_objects()


def verdict_rows(result: Any) -> Columns:
    """Return a line for each row of a feasible set's table, with what was proved of it."""
    kinds = np.full(len(result.table), "regular" if result.clusters else "undecided", dtype=object)
    kinds[list(result.outliers.proved)] = "outlier"
    kinds[list(result.outliers.undecided)] = "undecided"
    kinds[list(result.dropped)] = "dropped"
    kinds[list(result.unobserved)] = "unobserved"
    return {"row": np.arange(len(kinds)), "kind": kinds}


def beside_input(table: Table, added: Columns) -> Iterator[Sequence[Any]]:
    """Yield the header, then the table's own cells for each of `added["row"]`, followed by the added ones."""
    rows = np.asarray(added["row"], dtype=np.int64)
    taken = {name.casefold() for name in table.names}
    header = list(table.names)
    for name in added:
        while name in taken:
            name += "_fit"
        header.append(name)
    yield header
    own = [_input_cells(table, place)[rows].tolist() for place in range(len(table.names))]
    yield from zip(*own, *({**added, "row": rows + 1}.values()), strict=True)


def as_csv(lines: Iterable[Sequence[Any]], delimiter: str) -> Iterator[bytes]:
    buffer = io.StringIO()
    writer = csv.writer(buffer, delimiter=delimiter, lineterminator="\n")
    for line in lines:
        writer.writerow(map(harmless, line))
        if buffer.tell() > 2**20:
            yield _drained(buffer)
    yield _drained(buffer)


def harmless(cell: Any) -> str:
    """A leading apostrophe makes a spreadsheet take a cell as text. Numbers need none, whatever their sign."""
    return _harmless_text(cell) if isinstance(cell, str) else as_text(cell)


@functools.lru_cache(maxsize=1024)
def _harmless_text(cell: str) -> str:
    text = cell.strip()
    return text if is_plain(text) else _FORMULA_START.sub("'", text)


def _drained(buffer: io.StringIO) -> bytes:
    content = buffer.getvalue().encode(errors="replace")
    buffer.seek(0)
    buffer.truncate()
    return content


def _fit_columns(fit: Any) -> dict[str, Any]:
    found = fit.diagnostics
    proved = np.full(fit.n, "no", dtype=object)
    if fit.proof is not None:
        proved[np.isin(fit.rows, fit.proof.outliers.proved)] = "yes"
        proved[np.isin(fit.rows, fit.proof.outliers.undecided)] = "undecided"
    values = (fit.fitted, fit.residuals, found.scaled_residual, fit.weights, found.leverage, found.distance)
    flagged, clear = (np.where(marks, "yes", "no") for marks in (fit.flagged, fit._clear))
    columns = dict(zip(_FIT_COLUMNS, (*values, flagged, found.kind, proved, found.p_value, clear), strict=True))
    return {"row": fit.rows, **columns, **({} if fit.outputs is None else {"output": fit.outputs})}


def _input_cells(table: Table, place: int) -> Any:
    """Cells keep their text; but numbers such as -1,5 are written plainly, so that they stay numbers in this file."""
    cells = np.array(table.cells[place], dtype=object)
    spelt = [
        row for row, cell in enumerate(cells) if isinstance(cell, str) and not is_plain(cell) and parse_number(cell)
    ]
    with contextlib.suppress(InputError):
        if spelt:
            values = table.numbers(table.names[place])
            cells[spelt] = values[spelt]
    return cells
