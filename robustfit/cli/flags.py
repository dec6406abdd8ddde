"""Groups of flags that several commands share. A flag that is not given leaves the Python default in force."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from robustfit.cli import arguments

if TYPE_CHECKING:
    from robustfit.tables import Table


class Flag(NamedTuple):
    """What `--help` says of an argument. Its name and its type are those of the field that this annotates."""

    text: str
    metavar: str | None = None
    is_positional: bool = False


def given(**keywords: Any) -> dict[str, Any]:
    """Keep the keywords whose flags were given."""
    return {name: value for name, value in keywords.items() if value is not None and value is not False}


Data = Annotated[str, Flag("A CSV, text, xlsx, xls or ods file, or - for standard input.", is_positional=True)]
Model = Annotated[
    str, Flag("A formula such as 'y ~ a*exp(-k*t)', differential equations, or a file.", is_positional=True)
]
Bounds = Annotated[list[str] | None, Flag("Ranges of the parameters; LO:HI alone bounds all.", "a=LO:HI,...")]
Fix = Annotated[list[str] | None, Flag("Parameters to hold at known values.", "a=VALUE,...")]
Start = Annotated[list[str] | None, Flag("Starting values. Without them a start is found.", "a=VALUE,...")]
Per = Annotated[list[str] | None, Flag("Parameters with a value in each group of a column.", "a=COLUMN,...")]
Experiment = Annotated[str | None, Flag("The column whose values are separate runs of an ODE model.", "COLUMN")]
Certificate = Annotated[str | None, Flag("Write a file from which `robustfit check` confirms the proof.", "FILE")]
Seed = Annotated[int | None, Flag("Seed of the random choices (0).", "N")]
Enclosure = Annotated[str | None, Flag("How a proof encloses differential equations: auto, muller or taylor.", "NAME")]


@dataclass(frozen=True)
class ConstraintFlags:
    constraints: Annotated[
        list[str] | None, Flag("Such as 'a >= b' or 'a + b = 1', with ; between several.", "TEXT")
    ] = None
    constraint_tol: Annotated[float | None, Flag("Let each constraint be missed by this much (0).", "X")] = None

    def keywords(self) -> dict[str, Any]:
        return given(**asdict(self))


@dataclass(frozen=True)
class WeightFlags:
    sigma: Annotated[str | None, Flag("Each row's standard deviation: a column, or one number.", "COLUMN")] = None
    weights: Annotated[str | None, Flag("The column of each row's weight.", "COLUMN")] = None
    absolute_sigma: Annotated[bool, Flag("Take sigma as exact, not as relative.")] = False

    def keywords(self, table: "Table | None") -> dict[str, Any]:
        sigma, weights = (arguments.column_or_number(text, table) for text in (self.sigma, self.weights))
        return given(sigma=sigma, weights=weights, absolute_sigma=self.absolute_sigma)


@dataclass(frozen=True)
class SearchFlags:
    rtol: Annotated[float | None, Flag("Search: relative tolerance on the minimum (1e-6).", "X")] = None
    atol: Annotated[float | None, Flag("Search: absolute tolerance (1e-9; in a fit, scaled to the data).", "X")] = None
    xtol: Annotated[float | None, Flag("Search: the width at which a box is no longer split.", "X")] = None
    max_boxes: Annotated[float | None, Flag("Search: stop after this many boxes.", "N")] = None
    max_seconds: Annotated[
        float | None, Flag("Stop all the work after this long, with or without a proof (a search: 300).", "SECONDS")
    ] = None
    max_memory: Annotated[float | None, Flag("Search: megabytes for boxes (1024).", "MB")] = None
    workers: Annotated[int | None, Flag("Search: threads (all cores).", "N")] = None
    scheduler: Annotated[str | None, Flag("Search: the address of a Dask scheduler.", "ADDRESS")] = None
    checkpoint: Annotated[str | None, Flag("Search: save to this file, and resume from it.", "FILE")] = None
    checkpoint_seconds: Annotated[float | None, Flag("Search: time between saves (10).", "SECONDS")] = None
    disable: Annotated[list[str] | None, Flag("Search: tests to switch off.", "TEST,...")] = None

    def keywords(self) -> dict[str, Any]:
        return given(**{**asdict(self), "disable": arguments.items(self.disable) or None})


@dataclass(frozen=True)
class FileFlags:
    sheet: Annotated[str | None, Flag("File: the sheet, by name or by number from 1.", "SHEET")] = None
    encoding: Annotated[str | None, Flag("File: the encoding, such as utf-8 or cp1250.", "NAME")] = None
    delimiter: Annotated[str | None, Flag("File: a character, tab or space.", "CHAR")] = None
    decimal: Annotated[str | None, Flag("File: the decimal mark, point or comma.", "MARK")] = None
    header: Annotated[int | None, Flag("File: the line that holds the names; 0 for none.", "LINE")] = None
    first_row: Annotated[int | None, Flag("File: the line on which the data start.", "LINE")] = None
    last_row: Annotated[int | None, Flag("File: the line on which the data end.", "LINE")] = None
    section: Annotated[str | None, Flag("File: one of several tables, by number from 1 or by title.", "TABLE")] = None
    names: Annotated[list[str] | None, Flag("File: names for all the columns.", "NAME,...")] = None
    missing: Annotated[list[str] | None, Flag("File: further spellings of a missing value.", "TEXT,...")] = None
    categorical: Annotated[list[str] | None, Flag("File: columns to read as categories.", "COLUMN,...")] = None
    date_order: Annotated[str | None, Flag("File: dmy, mdy or ymd.", "ORDER")] = None
    time_format: Annotated[str | None, Flag("File: whether 12:30 is h:m or m:s.", "FORMAT")] = None
    time_unit: Annotated[str | None, Flag("File: the unit of dates and times, seconds to years.", "UNIT")] = None

    def read(self, data: str, model: str) -> "Table":
        from robustfit.tables import ReadOptions, load_table

        lists = {name: arguments.items(getattr(self, name)) for name in ("names", "missing", "categorical")}
        return load_table(data, ReadOptions(**{**asdict(self), **lists}), model)
