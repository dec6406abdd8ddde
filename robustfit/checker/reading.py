"""Read a certificate within fixed limits. Nothing in it is run, unpickled or written to disk."""

import io
import json
import zipfile
from typing import Any

import numpy as np

ARRAYS = {"tree": "<i1", "cuts": "<f8", "points": "<f4", "multipliers": "<f8", "far_tree": "<i1", "far_cuts": "<f8"}


class UnreadableError(Exception):
    """The file is damaged, of a newer format, or past a limit."""


class NotConfirmedError(Exception):
    """The evidence does not show the claim."""


def require(holds: Any, otherwise: str, error: type[Exception] = NotConfirmedError) -> None:
    if not holds:
        raise error(otherwise)


def within(count: int, limit: int, what: str) -> None:
    require(count <= limit, f"it is past the limit of {limit:,} {what}", UnreadableError)


def numbers(value: Any, *shape: int) -> np.ndarray:
    """Return doubles that are written in this shape, or as one number. An infinite one is "inf" or "-inf"."""
    given = np.array(value, dtype=object)
    require(all(x in ("inf", "-inf") or x == float(x) for x in given.flat), "a value is no double", UnreadableError)
    require(given.shape in (given.reshape(shape).shape, (), (0,)), "a list has the wrong shape", UnreadableError)
    return given.astype(float).reshape(shape)


class _SmallReads(io.FileIO):
    def read(self, size: int | None = -1) -> bytes:
        """An archive's list of files is read in one piece, so this keeps that list short."""
        return super().read(2**20 if size is None or size < 0 else min(size, 2**20))


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Of two entries with one name, a person might read one and this program the other."""
    require(len(dict(pairs)) == len(pairs), "a name occurs twice", UnreadableError)
    return dict(pairs)


def read(path: Any) -> dict[str, Any]:
    """Return "claim", "data" and "evidence" as JSON has them, and each of the `ARRAYS`."""
    parts: dict[str, Any] = {}
    with _SmallReads(path) as stream, zipfile.ZipFile(stream) as archive:
        members = _unique([(each.filename, each) for each in archive.infolist()])
        within(sum(each.file_size for each in members.values()), 2**28, "bytes unpacked")
        for name in ("claim", "data", "evidence", *ARRAYS):
            entry, content = members[f"{name}.bin" if name in ARRAYS else f"{name}.json"], bytearray()
            within(0 if name in ARRAYS else entry.file_size, 2**23, "bytes in one JSON file")
            require(entry.compress_type in (0, 8), "a file in it is neither stored nor deflated", UnreadableError)
            with archive.open(entry) as member:
                while piece := member.read(2**20):
                    content += piece
            kind = ARRAYS.get(name)
            parts[name] = np.frombuffer(content, kind) if kind else json.loads(content, object_pairs_hook=_unique)
            require((v := parts["claim"]["format"]) == 1, f"it has format {v!r:.20}, and not 1", UnreadableError)
    indented = json.JSONEncoder(indent=1).iterencode(parts["claim"])
    require(not any("\n" + 11 * " " in line for line in indented), "its claim has over 10 levels", UnreadableError)
    return parts
