"""The constraints under which a result holds, in words."""

from collections.abc import Sequence

from intervals.present import constraints_in_words


def subject_to(constraints: Sequence[str], tolerance: float) -> list[str]:
    return [f"All this is subject to {constraints_in_words(constraints, tolerance)}."] if constraints else []
