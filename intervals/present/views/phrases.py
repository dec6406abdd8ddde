"""Numbers and lists in words."""

import math
from collections.abc import Iterable, Mapping, Sequence

from intervals._support import listing
from intervals.arithmetic import format_interval
from intervals.present.document import Listing
from intervals.results import Box, SearchResult, Status

UNAVAILABLE = "-"
_LISTED = 20


def figure(value: float | None, digits: int = 6) -> str:
    return UNAVAILABLE if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def enclosure(ends: Sequence[float]) -> str:
    """Print proved bounds rounded outward, with the digits that it takes to see their width."""
    low, high = ends
    size, width = max(abs(low), abs(high)), high - low
    digits = math.ceil(math.log10(size / width)) + 2 if 0 < width < math.inf else 10
    return format_interval(low, high, min(max(digits, 4), 12))


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def clusters_below(count: int) -> str:
    return "the cluster below" if count == 1 else f"the {count:,} clusters below"


def listed(things: Iterable[object]) -> str:
    """Return "a, b and c", cut short if there are many."""
    return listing([str(thing) for thing in things], _LISTED)


def sentence(clause: str) -> str:
    return clause[0].upper() + clause[1:]


def verb(count: int, singular: str, plural: str) -> str:
    return singular if count == 1 else plural


def box_in_words(box: Box) -> str:
    """The searched box is the doubles as read, which their shortest text names exactly."""
    if all(math.isinf(end) for ends in box.values() for end in ends):
        return "all parameter values"
    return listed(f"{name} in [{_shortest(low)}, {_shortest(high)}]" for name, (low, high) in box.items())


def constraints_in_words(constraints: Sequence[str], tolerance: float) -> str:
    """Return "x <= 1 and y = 2", and by how much they may be missed."""
    allowance = f"{verb(len(constraints), '', ', each')} within {_shortest(tolerance)}" if tolerance else ""
    # Without this, x = 0 would be shown as the minimiser subject to x > 0.
    looks_strict = any(set(text.replace("<=", "").replace(">=", "")) & set("<>") for text in constraints)
    return listed(constraints) + allowance + " (with equality allowed)" * looks_strict


def point_in_words(point: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {figure(value, 10)}" for name, value in point.items())


def boxes_listing(boxes: Sequence[Box], title: str, remarks: Sequence[str] = ()) -> Listing:
    """One row for each box if that fits a line; otherwise one row for each of a box's ranges."""
    names = list(boxes[0])
    remarks = remarks or [""] * len(boxes)
    if len(names) <= 3:
        rows = [
            [str(place + 1), *(enclosure(box[name]) for name in names), remarks[place]]
            for place, box in enumerate(boxes)
        ]
        return Listing([title, *names, ""], rows, range(len(names) + 2))
    rows = [
        [str(place + 1) * (name == names[0]), name, enclosure(box[name]), remarks[place] * (name == names[0])]
        for place, box in enumerate(boxes)
        for name in names
    ]
    return Listing([title, "parameter", "range", ""], rows, range(4))


def correlation_listing(names: Sequence[str], matrix: Iterable[Iterable[float]]) -> Listing:
    rows = [[name, *(figure(value, 3) for value in row)] for name, row in zip(names, matrix, strict=True)]
    return Listing(["correlation", *names], rows)


def effort(boxes: int, seconds: float) -> str:
    return f"The search examined {counted(boxes, 'box', 'boxes')} in {seconds:.2f} s."


def searched(result: SearchResult) -> str:
    return f"Searched: {box_in_words(result.search_box)}. {effort(result.boxes, result.seconds)}"


def certainty(status: Status) -> str:
    """Return the words that open a claim which holds however far the search got."""
    return "Proved:" if status is Status.PROVED else "The search is incomplete. It is still certain that"


def _shortest(value: float) -> str:
    return repr(float(value)).removesuffix(".0")
