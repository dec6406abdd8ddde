"""Numbers as people write them. Each is reduced to plain decimal text, so `float` rounds it correctly, once."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from robustfit.tables.names import tidy

POINT, COMMA = ".", ","
OTHER_MARK = {POINT: COMMA, COMMA: POINT}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_INFINITE = {"inf", "infinity", "∞"}
_SAME_AS = str.maketrans("−–‐‑‒’٫٬٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹", "-----'.,01234567890123456789")
_SUPERSCRIPT = re.compile("[⁰¹²³⁴-⁹₀-₉¼-¾⅐-⅞①-⑳]")
_CURRENCY = "[$€£¥₹₩₽]"
_DRESSED = re.compile(
    rf"(?P<sign>[+-]?) ?(?P<before>{_CURRENCY}?) ?(?P<inner>-?)(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?:(?:[eE]|[dD](?=[+-])| ?[x×*·] ?10\^)(?P<exponent>[+-]?[0-9]{{1,4}}))?"
    rf"(?P<trailing>-?) ?(?P<after>%|{_CURRENCY}?)"
)


def _digits_pattern(mark: str) -> re.Pattern[str]:
    """Thousands come in threes, or in India in twos before the last three, and never after a leading zero."""
    grouped = rf"[1-9][0-9]{{0,2}}(?P<by>[{OTHER_MARK[mark]}' ])[0-9]{{3}}(?:(?P=by)[0-9]{{3}})*"
    if mark == POINT:
        grouped += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
    return re.compile(rf"(?P<whole>[0-9]*|{grouped})(?:[{mark}](?P<fraction>[0-9]*))?")


_DIGITS = {mark: _digits_pattern(mark) for mark in (POINT, COMMA)}


@dataclass(frozen=True, slots=True)
class Number:
    """What a cell means under each decimal mark that fits it: `1,234` has two meanings, `1,5` has one."""

    meanings: dict[str, float]
    symbol: str = ""
    """A percent or currency sign."""

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.meanings.values())) > 1


def is_plain(text: str) -> bool:
    """Say whether text is a number as a program would write it."""
    return _PLAIN.fullmatch(text) is not None


def parse_number(text: str) -> Number | None:
    """Read stripped text as a number, or return None."""
    if not text.isascii():
        # Compatibility forms would turn 10² into 102.
        if _SUPERSCRIPT.search(text):
            return None
        text = unicodedata.normalize("NFKC", tidy(text)).translate(_SAME_AS)
    # Spreadsheets mark a cell as text by '5 or by ="5".
    text = text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")
    if text.lower().removeprefix("+").removeprefix("-") in _INFINITE:
        return Number(dict.fromkeys(_DIGITS, float("-inf" if "-" in text else "inf")))
    bracketed = text.startswith("(") and text.endswith(")")
    parts = _DRESSED.fullmatch(text[1:-1] if bracketed else text)
    if parts is None:
        return None
    signs = parts["sign"] + parts["inner"] + parts["trailing"] + "-" * bracketed
    if len(signs) > 1:
        return None
    exponent = int(parts["exponent"] or 0) - 2 * (parts["after"] == "%")
    meanings = {}
    for mark, pattern in _DIGITS.items():
        digits = pattern.fullmatch(parts["digits"])
        if digits and (digits["whole"] or digits["fraction"]) and not (parts["exponent"] and digits["by"]):
            whole = "".join(filter(str.isdigit, digits["whole"]))
            meanings[mark] = float(f"{signs}{whole}.{digits['fraction'] or 0}e{exponent}")
    return Number(meanings, parts["before"] + parts["after"]) if meanings else None


def marks_shown(numbers: Iterable[Number]) -> frozenset[str]:
    """Return the decimal marks for which some number admits no other."""
    return frozenset(next(iter(number.meanings)) for number in numbers if len(number.meanings) == 1)
