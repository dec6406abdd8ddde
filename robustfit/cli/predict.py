"""`robustfit predict`."""

import contextlib
import sys
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any

from intervals._support import FORMAT, InputError, jsonable, printable
from robustfit.cli import arguments
from robustfit.cli.flags import Data, FileFlags, Flag
from robustfit.cli.output import Delivery, OutputFlags, show, strict_json

if TYPE_CHECKING:
    from robustfit.tables import Table

_REMARKS_SHOWN = 10


@dataclass(frozen=True)
class BandFlags:
    interval: Annotated[
        str | None, Flag("confidence, for the curve, or prediction, for a new reading (as --invert has it).", "NAME")
    ] = None
    level: Annotated[float, Flag("The interval's confidence (0.95).", "X")] = 0.95
    sigma: Annotated[str | None, Flag("For a weighted fit, each new row's sigma: a column or a number.", "COLUMN")] = (
        None
    )


@dataclass(frozen=True)
class InversionFlags:
    invert: Annotated[bool, Flag("Take the rows as readings, and find the predictor's value for each.")] = False
    predictor: Annotated[str | None, Flag("With --invert: the column to solve for.", "COLUMN")] = None
    output: Annotated[str | None, Flag("With --invert: the output that was read, if there are several.", "NAME")] = None
    replicates: Annotated[
        str | None, Flag("With --invert: how many values each reading is the mean of; a number or a column.", "N")
    ] = None


def predict(
    saved: Annotated[str, Flag("The file that robustfit fit --save wrote.", is_positional=True)],
    data: Data,
    inversion: InversionFlags,
    band: BandFlags,
    *,
    at: Annotated[list[str] | None, Flag("Values of columns that the data lack.", "COLUMN=VALUE,...")] = None,
    out: Annotated[str | None, Flag("Save the table as CSV, in place of printing it.", "FILE")] = None,
    json: Annotated[bool, Flag("Print strict JSON in place of the table.")] = False,
    quiet: Annotated[bool, Flag("Print no notes on how the file was read.")] = False,
    files: FileFlags,
) -> None:
    """Predict from a saved fit, or invert readings.

    Example: robustfit predict curve.json readings.csv --invert
    """
    if not inversion.invert and (idle := [name for name, value in vars(inversion).items() if value]):
        raise InputError(f"--{idle[0]} is about readings to invert. Add --invert.")
    settings = arguments.labels(at, "--at", "batch=A,temperature=25")
    delivery = Delivery(OutputFlags(), [saved, data], out=out)

    import robustfit
    from robustfit.api.readings import check_names, table_of
    from robustfit.report.rows import as_csv, beside_input

    fit: Any = robustfit.load(saved)
    is_grouped = hasattr(fit, "by")
    model = (fit._first() if is_grouped else fit)._curve.model
    check_names(settings, [*model.predictors, *[getattr(fit, "by", "")] * is_grouped])
    rows = table_of(files.read(data, " ".join(f"`{name}`" for name in model.sources)), settings, model)
    added = _inverted(fit, rows, inversion, band) if inversion.invert else _predicted(fit, model, rows, band)
    for name in filter(rows.find, model.sources):
        # The work was done on a copy, and a table knows the doubts only about the columns that it has read.
        with contextlib.suppress(InputError):
            rows.labels(name) if name in model.levels else rows.numbers(name)
    remarks = [f"Note: {note}" for note in (() if quiet else rows.notes_on(model.sources))]
    warnings = [*rows.warnings_on(model.sources), *_doubts(fit, added)]
    if json:
        numbered = {**added, "row": added["row"] + 1}
        records = [dict(zip(numbered, line, strict=True)) for line in zip(*numbered.values(), strict=True)]
        document = {"format": FORMAT, "model": fit.model, "level": band.level, "rows": records, "warnings": warnings}
        show(strict_json(jsonable(document)), sys.stdout)
    # The readings are among the input's own columns, and so are the groups that it names.
    repeated = ["y", *["group"] * bool(is_grouped and rows.find(fit.by))]
    columns = {name: values for name, values in added.items() if name not in repeated}
    if out is None and not json:
        show(printable(b"".join(as_csv(beside_input(rows, columns), ",")).decode().rstrip("\n")), sys.stdout)
    for line in [*remarks, *(f"Warning: {text}" for text in warnings)][:_REMARKS_SHOWN]:
        show(printable(line), sys.stderr)
    delivery.write(out=lambda: beside_input(rows, columns))


def _inverted(fit: Any, rows: "Table", inversion: InversionFlags, band: BandFlags) -> dict[str, Any]:
    from robustfit.api.readings import Asked

    replicates, sigma = (arguments.column_or_number(text, rows) for text in (inversion.replicates or "1", band.sigma))
    asked = Asked(band.level, inversion.predictor, inversion.output, replicates, sigma, band.interval or "prediction")
    return dict(fit._inverted(rows, None, asked))


def _predicted(fit: Any, model: Any, rows: "Table", band: BandFlags) -> dict[str, Any]:
    """Return a line for each row, or for each of its outputs."""
    import numpy as np

    from robustfit.api.readings import observed_by_output

    lacking = [name for name in model.predictors if name not in model.optional and not rows.find(name)]
    if lacking and any(rows.find(name) for _, own in observed_by_output(model).values() for name in own.values()):
        raise InputError(f"{rows.no_such_column(lacking[0])} To find it from readings, add --invert.")
    found = fit.predict(rows, band.interval, band.level, sigma=arguments.column_or_number(band.sigma, rows))
    by_output = found if isinstance(found, dict) else {"": found}
    values = np.stack([np.atleast_2d(own) for own in by_output.values()], axis=-1)
    added = {"row": np.arange(len(rows)).repeat(len(by_output))}
    added |= {"output": np.tile(np.array([*found], dtype=object), len(rows))} if isinstance(found, dict) else {}
    return added | {name: own.ravel() for name, own in zip(("fitted", "lower", "upper"), values, strict=False)}


def _doubts(fit: Any, added: dict[str, Any]) -> list[str]:
    import numpy as np

    from intervals._support import row_list

    fits = fit.values() if hasattr(fit, "by") else [fit]
    said = ["The saved fit had not converged."] * any(own.status == "not_converged" for own in fits)
    lost = np.isnan(added["value" if "value" in added else "fitted"])
    if lost.any():
        why = "The column reason says why." if "value" in added else "A value is missing, or there is no curve there."
        said.append(f"There is no answer for {row_list(np.unique(added['row'][lost]).tolist())}. {why}")
    lines = list(zip(*(added[name] for name in ("row", "group", "output") if name in added), strict=True))
    if several := sorted({line[0] for line, following in pairwise(lines) if line == following}):
        said.append(f"The curve has several solutions for {row_list(several)}, each on a line of its own.")
    return said
