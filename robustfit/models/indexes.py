"""`Vm[state]` in a model's text, which says what `per={"Vm": "state"}` says."""

import re

from intervals._support import InputError
from intervals.expression.syntax import NAME_PATTERN, parse_statements
from robustfit.models.shorthands import unused_shorthands

# Comments and numbers are matched only so that nothing within them passes for a name.
_WORD = re.compile(
    r"#[^\n]*|[0-9][0-9.]*(?:[eE][-+]?[0-9]+)?"
    rf"|(?P<name>{NAME_PATTERN}|`[^`\n]+`)(?P<index>[ \t]*\[(?P<column>[ \t]*`[^`\n]+`[ \t]*|[^\[\]\n]*)\])?"
    r"(?P<call>(?=[ \t]*[('=]))?"
)


def without_indexes(text: str) -> tuple[str, dict[str, str]]:
    """Return the text with blanks for its indexes, so that errors keep their places, and each indexed name's column."""
    per: dict[str, str] = {}
    plain: list[tuple[str, int]] = []

    def blanked(word: re.Match[str]) -> str:
        if word["name"] is None:
            return word[0]
        name = word["name"].strip("`")
        if word["index"] is None:
            plain.extend([(name, word.start())] if word["call"] is None else [])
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
    bare = [(name, place) for name, place in plain if name in per]
    # An unused shorthand is a derived quantity, in which a name without its index stands for each group's own.
    reported = unused_shorthands(parse_statements(stripped)) if bare else []
    for name, place in bare:
        if not any(line.right.start <= place < line.right.end for line in reported):
            raise InputError(
                f"The model holds both '{name}[{per[name]}]' and '{name}'. Write the index each time, or give the "
                "shared parameter another name."
            )
    return stripped, per
