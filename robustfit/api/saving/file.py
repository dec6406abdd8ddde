"""The file of a saved fit: strict JSON with a format and a checksum, written whole or not at all."""

import hashlib
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from intervals._support import Floats, InputError, Ints, jsonable, whole_file, write_error
from robustfit import __version__
from robustfit.tables.sources import describe, open_bytes

KIND, FORMAT = "robustfit saved fit", 1


def write(content: Mapping[str, Any], path: Any) -> None:
    _require_path(path)
    document = jsonable({"kind": KIND, "format": FORMAT, "written_by": f"robustfit {__version__}", **content})
    document["checksum"] = checksum(document)
    # A line for each key lets people read the estimates, which full indentation would bury.
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    try:
        with whole_file(os.path.expanduser(path)) as stream:
            stream.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
    except OSError as error:
        raise write_error(path, error) from None


def read(path: Any) -> dict[str, Any]:
    """Return the content of a file that is whole, and of a format that this version knows."""
    _require_path(path)
    with open_bytes(path) as stream:
        text = stream.read()
    try:
        document = json.loads(text)
    except (ValueError, RecursionError):
        if KIND.encode() in text[:200]:
            raise damaged(path, "it is cut short, or is no longer JSON") from None
        document = None
    if not isinstance(document, dict) or document.get("kind") != KIND:
        is_result = isinstance(document, dict) and "method" in document and "kind" not in document
        raise InputError(
            f"The file {describe(path)} is {'the JSON of a result, ' * is_result}not a saved fit. "
            "Write one with fit.save(path), or with robustfit fit --save."
        )
    if type(version := document.get("format")) is not int or version < 1:
        raise damaged(path, "it names no format")
    if version > FORMAT:
        raise InputError(
            f"The saved fit {describe(path)} has format {version}, which is newer than robustfit {__version__} reads "
            f"({FORMAT}). Upgrade robustfit, or fit and save again with this version."
        )
    if document.pop("checksum", None) != checksum(document):
        raise damaged(path, "its content has changed since it was written")
    return document


def damaged(path: Any, how: str) -> InputError:
    return InputError(f"The saved fit {describe(path)} is damaged: {how}. Restore a copy, or fit and save again.")


def checksum(document: Mapping[str, Any]) -> str:
    """It survives a program that indents the file, sorts its keys, or writes 1.0 as 1."""
    plain = json.loads(json.dumps(document), parse_int=float, parse_float=lambda text: float(text) + 0.0)
    return hashlib.sha256(json.dumps(plain, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _require_path(path: Any) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A saved fit needs the path of a file, such as 'curve.json', not {type(path).__name__}.")


# What follows reads the parts of a file. A part that is not as it should be raises `ValueError` or `TypeError`.


def require(holds: Any, what: str) -> None:
    if not holds:
        raise ValueError(what)


def real(given: Any) -> float:
    """Undo `jsonable`, which writes NaN as null and infinities as text."""
    return np.nan if given is None else float(given)


def reals(given: Any, *shape: int) -> Floats:
    """Return an array of a shape, in which -1 stands for any length. JSON loses the shape of an empty one."""
    values = np.array(given, dtype=float)
    if not values.size:
        known = (*values.shape, *[0] * len(shape))
        values = values.reshape([own if size < 0 else size for size, own in zip(shape, known, strict=False)])
    fits = values.ndim == len(shape) and all(size in (-1, own) for size, own in zip(shape, values.shape, strict=True))
    require(fits, "an array has the wrong shape")
    return values


def places(given: Any, count: int, *shape: int) -> Ints:
    """Return positions among so many."""
    values = reals(given, *shape)
    require(((values >= 0) & (values < count) & (values == np.floor(values))).all(), "a position is out of range")
    return values.astype(np.int64)


def word(given: Any) -> str:
    require(isinstance(given, str), "a name is no text")
    return str(given)


def words(given: Any) -> tuple[str, ...]:
    require(isinstance(given, list), "a list of names is no list")
    return tuple(map(word, given))
