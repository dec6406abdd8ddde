"""Save a search's state, and resume from it. docs/long-searches.md describes the format."""

import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, InputError, check_writable, whole_file
from intervals.results import Progress
from intervals.search.engine.boxes import Boxes, Incumbent
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import SearchProblem, fingerprint
from intervals.search.engine.state import State

# Format 2 has the layout of 1. A reader of 1 would ignore the route in its setting, and so mistake what the boxes mean.
FORMAT = 2
_MAGIC = b"robustfit checkpoint "
_DIGEST_BYTES = 32
_ANEW = "Name another checkpoint file, or delete this one to start again."
# However large the state grows, saving it takes at most this share of the time.
_SAVING_SHARE = 0.2


class Stored(NamedTuple):
    """The content of a checkpoint."""

    state: State
    stage: int
    setting: dict[str, Floats]
    recorded: bool
    by_former: bool = False
    """Whether it matched only the problem's `former_identity`."""


class Checkpoint:
    """The file of one search. Without a path, it does nothing."""

    def __init__(self, problem: SearchProblem, options: SearchOptions) -> None:
        self.warnings: list[str] = []
        self._problem, self._path, self._seconds = problem, options.checkpoint, options.checkpoint_seconds
        self._recording = options.recording
        self._next = time.perf_counter() + self._seconds
        self._saved_boxes = -1

    def resume(self) -> State | None:
        """Return the stored state, or None if there is none yet for this stage."""
        if self._path is None:
            return None
        identity, former = self._problem.identity(), self._problem.former_identity()
        stored = load(self._path, fingerprint(identity), self._recording, fingerprint(former) if former else None)
        if stored is None or stored.stage < self._problem.stage:
            check_writable(self._path)
            return None
        if stored.state.finished[0].lo.shape[1] != len(self._problem.lo):
            raise another_problem(self._path)
        if stored.by_former:
            self.warnings.append(
                f"The checkpoint '{self._path}' has format 1, which does not record which parts of the expressions "
                "were themselves asked about. The result holds only if it was saved for this very problem; if in "
                "doubt, delete it and start again."
            )
        self._saved_boxes = stored.state.examined
        return stored.state

    def due(self) -> bool:
        """Say whether it is time to save."""
        return self._path is not None and time.perf_counter() >= self._next

    def save(self, state: State) -> None:
        """Replace the file with a newer state. If that fails, the file keeps the older one and the search goes on."""
        if self._path is None or state.examined == self._saved_boxes:
            return
        started, digest = time.perf_counter(), hashlib.sha256()
        try:
            with whole_file(self._path) as stream:
                for part in _encode(self._problem, state, self._recording):
                    digest.update(part)
                    stream.write(part)
                stream.write(digest.digest())
            self._saved_boxes = state.examined
        except OSError as error:
            warning = (
                f"The checkpoint '{self._path}' could not be saved at least once ({error.strerror or error}), and "
                "holds the last state that was. Free some space, or name another file."
            )
            self.warnings = [*dict.fromkeys([*self.warnings, warning])]
        now = time.perf_counter()
        self._next = now + max(self._seconds, (now - started) / _SAVING_SHARE)


def stored_setting(options: SearchOptions, identity: Sequence[Any]) -> dict[str, Floats]:
    """Return the `setting` with which a problem was begun, as flat arrays, if it has a checkpoint."""
    stored = None if options.checkpoint is None else load(options.checkpoint, fingerprint(identity), options.recording)
    return {} if stored is None else stored.setting


def _encode(problem: SearchProblem, state: State, recording: bool) -> Iterator[bytes]:
    header = {
        "fingerprint": fingerprint(problem.identity()),
        "stage": problem.stage,
        "variables": len(problem.lo),
        "waiting": sum(boxes.size for boxes in state.waiting),
        "finished": sum(boxes.size for boxes in state.finished),
        "examined": state.examined,
        "seconds": state.seconds,
        "discarded": state.discarded,
        "upper": _to_text([state.best.value]),
        "point": None if state.best.point is None else _to_text(state.best.point),
        "history": [_to_text(progress) for progress in state.history],
        "setting": {name: _to_text(np.ravel(values)) for name, values in problem.setting.items()},
    }
    if recording:
        header["leaves"] = [block.shape for block in state.leaves]
    yield b"%s%d\n%s\n" % (_MAGIC, FORMAT, json.dumps(header).encode())
    for boxes in (*state.waiting, *state.finished):
        yield np.column_stack(boxes).astype("<f8").tobytes()
    for block in state.leaves:
        yield block.astype("<f8").tobytes()


def _to_text(numbers: Any) -> str:
    """Strict JSON has no infinities, and `repr` reads back as the same double."""
    return " ".join(repr(float(number)) for number in numbers)


def _from_text(text: str) -> Floats:
    return np.array([float(word) for word in text.split()])


def load(
    path: str | os.PathLike[str], expected: str, recording: bool = False, former: str | None = None
) -> Stored | None:
    """Read the checkpoint of the problem with the expected fingerprint, or return None if there is no such file.

    A file of format 1 may have the `former` fingerprint instead.
    """
    try:
        with Path(path).open("rb") as stream:
            first = stream.readline(len(_MAGIC) + 10)
            version = _format(path, first)
            second, rest = stream.readline(), memoryview(stream.read())
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"Cannot read the checkpoint '{path}': {error.strerror}. Name another file.") from None
    digest = hashlib.sha256(first + second)
    digest.update(rest[:-_DIGEST_BYTES])
    try:
        if digest.digest() != rest[-_DIGEST_BYTES:]:
            raise ValueError("its checksum does not match")
        header = json.loads(second)
        stored, found = _decode(header, rest[:-_DIGEST_BYTES]), header["fingerprint"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"The checkpoint '{path}' is damaged: {error}. {_ANEW}") from None
    if found != expected and (version, found) != (1, former):
        raise another_problem(path)
    if recording and not stored.recorded:
        raise InputError(
            f"The checkpoint '{path}' was saved by a search without a certificate, so the evidence for its work is "
            f"gone. Resume it without certificate. Or, to get one: {_ANEW[0].lower()}{_ANEW[1:]}"
        )
    if not recording:
        stored.state.leaves.clear()
    return stored._replace(by_former=found != expected)


def another_problem(path: object) -> InputError:
    """Return the error for a checkpoint that does not belong to the search at hand."""
    return InputError(
        f"The checkpoint '{path}' belongs to another problem: the model, data, cost, bounds or constraints differ. "
        f"{_ANEW}"
    )


def _format(path: str | os.PathLike[str], first_line: bytes) -> int:
    version = first_line.removeprefix(_MAGIC).strip()
    if not first_line.startswith(_MAGIC) or not version.isdigit():
        raise InputError(f"'{path}' is not a checkpoint, or its start is damaged. {_ANEW}")
    if int(version) > FORMAT:
        raise InputError(
            f"The checkpoint '{path}' has the newer format {int(version)}, and this release reads up to {FORMAT}. "
            "Upgrade robustfit."
        )
    return int(version)


def _decode(header: dict[str, Any], body: memoryview) -> Stored:
    p, waiting = header["variables"], header["waiting"]
    shapes = [(waiting + header["finished"], 2 * p + 3), *header.get("leaves", ())]
    parts = np.split(np.frombuffer(body, dtype="<f8"), np.cumsum([rows * columns for rows, columns in shapes])[:-1])
    table, *leaves = (part.reshape(shape) for part, shape in zip(parts, shapes, strict=True))

    def boxes(rows: Floats) -> Boxes:
        ends = (rows[:, :p], rows[:, p : 2 * p], rows[:, -3], rows[:, -2])
        lo, hi, lower, upper = (np.array(end, dtype=np.float64, order="C") for end in ends)
        return Boxes(lo, hi, lower, upper, rows[:, -1].astype(np.uint8))

    point = None if header["point"] is None else _from_text(header["point"])
    history = [_from_text(line).tolist() for line in header["history"]]
    state = State(
        [boxes(table[:waiting])],
        [boxes(table[waiting:])],
        Incumbent(float(header["upper"]), point),
        header["examined"],
        header["seconds"],
        Counter(header["discarded"]),
        [Progress(int(examined), int(remaining), *rest) for examined, remaining, *rest in history],
        leaves,
    )
    setting = {name: _from_text(text) for name, text in header["setting"].items()}
    return Stored(state, header["stage"], setting, "leaves" in header)
