"""Column names: tidying them, and comparing them as a person would."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b\u200e\u200f\u2060"))
_UNIT_SUFFIX = re.compile(r"(?<=\S)(?: \([^()]*\)| ?\[[^\[\]]*\])$")
_QUOTED = re.compile(r"^'([^']*)'$")
_NAME_IN_MODEL = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")


def tidy(text: str) -> str:
    """Remove stray spaces and invisible marks, and compose accents."""
    return " ".join(unicodedata.normalize("NFC", text.translate(_INVISIBLE)).split())


def tidy_names(names: Sequence[Any]) -> tuple[str, ...]:
    """Tidy each name. A column that has none is named by its place, as V1, V2 and so on."""
    return tuple(_QUOTED.sub(r"\1", tidy(str(name))) or f"V{place}" for place, name in enumerate(names, 1))


def folded(name: str) -> str:
    """Return a form that is equal for names that differ only in case, spaces, or the way a letter is encoded."""
    return unicodedata.normalize("NFKC", tidy(name)).casefold()


def stem(name: str) -> str:
    """Return the folded name without a unit at its end: `time` for `Time (s)`."""
    return _UNIT_SUFFIX.sub("", folded(name))


def names_in(model: str) -> frozenset[str]:
    """Return the stem of everything in a model's text that could name a column."""
    return frozenset(stem(quoted or bare) for quoted, bare in _NAME_IN_MODEL.findall(model))
