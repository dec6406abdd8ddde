"""`Vm[state]` in a model's text, which says what `per={"Vm": "state"}` says."""

import re

from intervals._support import InputError
from intervals.expression.syntax import NAME_PATTERN

# Comments and numbers are matched only so that nothing within them passes for a name.
_WORD = re.compile(
    r"#[^\n]*|[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?"
    rf"|(?P<name>{NAME_PATTERN}|`[^`\n]+`)(?P<index>[ \t]*\[(?P<column>[ \t]*`[^`\n]+`[ \t]*|[^\[\]\n]*)\])?"
    r"(?P<call>(?=[ \t]*[('=]))?"
)


def without_indexes(text: str) -> tuple[str, dict[str, str]]:
    """Return the text with blanks for its indexes, so that errors keep their places, and each indexed name's column."""
    per: dict[str, str] = {}
    plain: set[str] = set()

    def blanked(word: re.Match[str]) -> str:
        if word["name"] is None:
            return word[0]
        name = word["name"].strip("`")
        if word["index"] is None:
            plain.update([name] if word["call"] is None else [])
            return word[0]
        column = word["column"].strip().strip("`")
        if not column:
            raise InputError(f"'{word[0]}' has an empty index. Write the column that holds the groups: {name}[group].")
        if per.setdefault(name, column) != column:
            raise InputError(
                f"'{name}' is indexed by both '{per[name]}' and '{column}'. Give the two parameters different names."
            )
        return word["name"] + " " * len(word["index"])

    stripped = _WORD.sub(blanked, text) if "[" in text else text
    for name, column in per.items():
        if name in plain:
            raise InputError(
                f"The model holds both '{name}[{column}]' and '{name}'. Write the index each time, or give the "
                "shared parameter another name."
            )
    return stripped, per
