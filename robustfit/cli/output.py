"""Where a result goes: standard output, standard error, and the files that were asked for."""

import contextlib
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn, TextIO

from intervals._support import InputError, check_writable, printable, suggestion, whole_file, write_error
from robustfit import __version__
from robustfit.cli.arguments import items
from robustfit.cli.flags import Flag
from robustfit.cli.progress import ProgressLine
from robustfit.cli.spelling import with_flags

if TYPE_CHECKING:
    from intervals.present import Document

Lines = Callable[[], Iterable[Sequence[Any]]]

_NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".json")
_REMARKS_SHOWN = 30
_PLOTS = ("fit", "residuals", "quantiles", "map", "parameters", "boxes", "gap", "tubes", "profiles", "structure")


class ExitStatus(IntEnum):
    DONE = 0
    NOT_VALID = 1
    BAD_INPUT = 2
    STOPPED_SHORT = 3
    INTERRUPTED = 130


@dataclass(frozen=True)
class OutputFlags:
    json: Annotated[bool, Flag("Print strict JSON in place of the summary.")] = False
    plot: Annotated[str | None, Flag("Save the plots as .png, .svg or .pdf.", "FILE")] = None
    kind: Annotated[list[str] | None, Flag("With --plot: only these plots, such as fit,residuals.", "NAME,...")] = None
    xscale: Annotated[
        str | None, Flag("A fit's predictor: linear or log. By default, log if it spans decades.", "SCALE")
    ] = None
    yscale: Annotated[str | None, Flag("A fit's response: linear (the default) or log.", "SCALE")] = None
    report: Annotated[str | None, Flag("Save a self-contained HTML report.", "FILE")] = None
    quiet: Annotated[bool, Flag("Print no progress, and no notes on how the file was read.")] = False


class Delivery:
    """One run's outputs. Their paths are checked as it is made, which is before any long work."""

    def __init__(
        self,
        flags: OutputFlags,
        inputs: Sequence[str | None],
        checkpoint: str | None = None,
        certificate: str | None = None,
        *,
        save: str | None = None,
        **tables: str | None,
    ) -> None:
        """`tables` are the paths of the command's CSV outputs, by their flags' names."""
        self._flags, self._tables = flags, {name: path for name, path in tables.items() if path is not None}
        self._saved = save
        paths = {"plot": flags.plot, "report": flags.report, "save": save, **tables}
        _check_distinct(
            {
                name: path
                for name, path in {**paths, "checkpoint": checkpoint, "certificate": certificate}.items()
                if path
            },
            inputs,
        )
        for name, path in paths.items():
            if name in tables and Path(path or "").suffix.lower() in _NOT_TEXT:
                raise InputError(f"--{name} writes CSV, which spreadsheets open. End '{path}' with .csv or .tsv.")
            if path == "-":
                raise InputError(f"--{name} needs a file's name, since the result itself goes to standard output.")
            if path is not None:
                check_writable(path)
        for name, scale in (("--xscale", flags.xscale), ("--yscale", flags.yscale)):
            if scale not in (None, "linear", "log"):
                raise InputError(f"{name} must be linear or log, not '{scale}'.")
            if scale is not None and flags.plot is None and flags.report is None:
                raise InputError(f"{name} sets an axis of the plots. Add --plot FILE or --report FILE.")
        if flags.plot is not None:
            from intervals.present import check_picture_path

            check_picture_path(flags.plot)
            _check_kinds(items(flags.kind))
        elif flags.kind:
            raise InputError("--kind chooses among the plots of --plot. Add --plot FILE.")

    @contextlib.contextmanager
    def progress(self) -> Iterator[ProgressLine | None]:
        line = ProgressLine()
        try:
            yield None if self._flags.quiet else line
        finally:
            line.clear()

    def finish(self, result: Any, complete: bool, model: str | None = None, **tables: Lines) -> NoReturn:
        """Print the result first, so that a file which then fails to be written does not take it along."""
        from intervals.present import as_text, describe

        document = describe(result)
        document = replace(document, model=model or document.model, warnings=[*map(with_flags, document.warnings)])
        show(strict_json(result.to_dict()) if self._flags.json else as_text(document, remarks=False), sys.stdout)
        self._remark(document)
        if self._saved is not None:
            result.save(self._saved)
        self.write(**tables)
        xscale, yscale = self._flags.xscale, self._flags.yscale
        if self._flags.plot is not None:
            result.plot(self._flags.plot, kind=items(self._flags.kind), xscale=xscale, yscale=yscale)
        if self._flags.report is not None:
            from intervals.present import as_html, scales

            command = shlex.join(["robustfit", *sys.argv[1:]])
            with scales(xscale, yscale):
                _save(self._flags.report, [as_html(document, result.panels(), command, __version__).encode()])
        sys.exit(ExitStatus.DONE if complete else ExitStatus.STOPPED_SHORT)

    def write(self, **tables: Lines) -> None:
        """Write those of the tables that were asked for."""
        for name, path in self._tables.items():
            from robustfit.report.rows import as_csv

            _save(path, as_csv(tables[name](), "\t" if path.lower().endswith(".tsv") else ","))

    def _remark(self, document: "Document") -> None:
        from intervals.present import remark_lines

        lines = remark_lines(replace(document, notes=()) if self._flags.quiet else document)
        if len(lines) > _REMARKS_SHOWN:
            lines[_REMARKS_SHOWN:] = [f"There are {len(lines) - _REMARKS_SHOWN:,} more warnings, which --json lists."]
        for line in lines:
            show(printable(line), sys.stderr)


def strict_json(value: Any) -> str:
    return json.dumps(value, indent=2, allow_nan=False)


def show(text: str, stream: TextIO | None) -> None:
    """Print a line in whatever encoding the stream has. A reader who has gone, as `head` does, is no error."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError as error:
        # Otherwise Python would fail again when it flushes the stream at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise write_error("standard output", error) from None


def _save(path: str, pieces: Iterable[bytes]) -> None:
    try:
        with whole_file(path) as stream:
            stream.writelines(pieces)
    except OSError as error:
        raise write_error(path, error) from None


def _check_kinds(kinds: Sequence[str]) -> None:
    """Which plots a result has is known only afterwards, but a misspelling need not wait for a long search."""
    for kind in kinds:
        if kind not in _PLOTS:
            raise InputError(f"There is no plot '{kind}'.{suggestion(kind, _PLOTS)} --kind takes {', '.join(_PLOTS)}.")


def _check_distinct(outputs: dict[str, str], inputs: Sequence[str | None]) -> None:
    sources = {_identity(source) for source in inputs if source}
    seen: dict[Any, str] = {}
    for name, path in outputs.items():
        if path == "-" or path == os.devnull:
            continue
        identity = _identity(path)
        if identity in sources:
            raise InputError(f"--{name} '{path}' would overwrite the input. Choose another path.")
        if seen.setdefault(identity, name) != name:
            raise InputError(f"--{seen[identity]} and --{name} both name '{path}'. Give each its own file.")


def _identity(path: str) -> Any:
    """A file is the same under any spelling or link, and when it is redirected to standard input."""
    try:
        status = os.fstat(0) if path == "-" else os.stat(os.path.expanduser(path))
    except (OSError, ValueError):
        return os.path.realpath(path)
    return status.st_dev, status.st_ino
