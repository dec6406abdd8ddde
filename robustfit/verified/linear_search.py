"""Set up the search for a model that is linear in its parameters.

Assumes that the question's start lies within the user's bounds. It is the origin of the coordinates, so its cost is a
level that every minimiser meets. Guarantees a search box that holds every global minimiser within those bounds. The
design in floats only chooses the coordinates.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from intervals._support import Ends, Floats, InputError, listing
from intervals.arithmetic import Interval
from intervals.search import Ending, SearchOptions
from robustfit.costs.bounds import TrimmedSquaresBounds
from robustfit.verified.far_field import NoGrowthError, far_evidence, radius
from robustfit.verified.findings import Unconfined
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.forms import StraightRows
from robustfit.verified.row_route import by_rows
from robustfit.verified.whitening import Coordinates, WhitenedSearch, room_to_check, rows_in, whitening_frame

_SHARE_OF_REJECTED = 0.05


def linear_search(
    question: Question,
    coefficients: Interval,
    names: Sequence[str],
    weights: Floats,
    options: SearchOptions,
    before: Ending | None,
    ceiling: float = 0.0,
) -> tuple[FitSearch | Unconfined, Ending | None]:
    """Return the search, and the last one `before` it, which may have bounded its box.

    `weights` say how much each row counted in the local fit. The box also holds every point that costs up to `ceiling`.
    """
    factors, p = question.rows.factors, len(names)
    stored = question.stored
    begun = Coordinates(stored["origin"], stored["basis"].reshape(p, p)) if "origin" in stored else None
    if begun and "lo" in stored:
        earlier = {
            name: own for name, own in stored.items() if name.startswith(("far_", "subsets")) and options.recording
        }
        question = replace(question, setting={**question.setting, **earlier})
        rows, box = rows_in(begun, coefficients, factors), Ends(stored["lo"], stored["hi"])
        return WhitenedSearch(question, options, begun, rows, box), before

    design = (coefficients[:-1] if factors is None else coefficients[:-1] * factors).mid.T
    if not begun and question.feasibility is None:
        shorter, before = by_rows(question, coefficients, design, weights, options, before)
        if shorter is not None:
            return shorter, before
    bounded = bool(np.isfinite(question.box).all())
    # The search spends its time near the fit, so the rows that the fit kept should shape the coordinates.
    whitened = begun or whitening_frame(design * np.sqrt(weights + _SHARE_OF_REJECTED)[:, None], question.start)
    if bounded:
        box = question.box
    elif whitened is None:
        raise _needs_bounds("some columns of the model depend on the others", names)
    else:
        rows = rows_in(whitened, coefficients, factors)
        level = max(float(question.cost.upper(_sizes_at_start(question, whitened, rows, names))[0]), ceiling)
        if options.recording:
            level += room_to_check(question, rows, level)
        try:
            reach, before = radius(
                replace(question, setting={**question.setting, **whitened._asdict()}), rows, level, options, before
            )
        except NoGrowthError as error:
            by_subsets = options.recording and isinstance(question.cost, TrimmedSquaresBounds)
            other_way = " Without certificate, a search of rows may need none." * by_subsets
            raise InputError(f"{_no_growth(error, whitened, design, names)}{other_way}") from None
        if before.stop:
            return Unconfined(remarks=("With bounds, the search would start from a finite box.",)), before
        if not reach < 1e300:
            raise _needs_bounds("the residuals are too large for floating point", names)
        if options.recording:
            reach *= 1.001
            question = replace(question, setting={**question.setting, **far_evidence(whitened, reach, before)})
        cube = Ends(np.full(p, -reach), np.full(p, reach))
        images = whitened.to_user(cube)
        box = Ends(np.maximum(images.lo, question.box.lo), np.minimum(images.hi, question.box.hi))

    # A minimiser on a bound is best found where the bounds are faces of the box.
    if whitened is None or ((question.start <= question.box.lo) | (question.start >= question.box.hi)).any():
        frame = Coordinates(np.zeros(p), np.eye(p))
    else:
        frame, box = whitened, whitened.from_user(box) if bounded else cube
    return WhitenedSearch(question, options, frame, rows_in(frame, coefficients, factors), box), before


def _sizes_at_start(question: Question, frame: Coordinates, rows: StraightRows, names: Sequence[str]) -> Floats:
    """Bound each |r| at the origin, or under constraints at a point near the start that meets them."""
    if question.feasibility is None:
        return rows.offset.mag[None]
    if (witness := question.witness(question.start)) is None:
        raise InputError(
            "No point could be proved to meet the constraints exactly, so the proof cannot tell how far to search. "
            f"Set constraint_tol, such as 1e-9, or give finite bounds for {listing(names)}."
        )
    box = frame.from_user(Ends(witness.lo[0], witness.hi[0]))
    return rows.affine(box.lo[None], box.hi[None]).most


def _no_growth(error: NoGrowthError, frame: Coordinates, design: Floats, names: Sequence[str]) -> InputError:
    if error.direction is None:
        return _needs_bounds("the fit's cost overflows, or is that of a fit that misses every row", names)
    effects = np.abs(frame.basis @ error.direction) * np.abs(design).max(axis=0)
    moving = [name for name, effect in zip(names, effects, strict=True) if effect > 1e-6 * effects.max()]
    return _needs_bounds(f"the method can ignore all the rows that hold back {listing(moving)}", names)


def _needs_bounds(reason: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"The cost cannot be shown to grow in every direction of the parameters, because {reason}. So the proof needs "
        f"finite bounds for {listing(names)}."
    )
