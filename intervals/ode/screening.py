"""Linear forms of the readings of a nonlinear system, for the parameters that an `Allowance` admits."""

import contextlib
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints, OutOfTimeError, require_time
from intervals.arithmetic.operations import Regularity
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.expression.derivatives import gradient
from intervals.expression.tape import Enclosure, Tape
from intervals.ode.linear import at_origin, is_affine
from intervals.ode.linear_forms import LinearForms, anchor, error_of
from intervals.ode.observations import Allowance, WatchedRows
from intervals.ode.observer import Observer, unknown_rows
from intervals.ode.stepping import relative_width
from intervals.ode.tubes import Record, Tube

# A polynomial whose error is this share of its state's range has blurred. So have bounds this wide for their size.
_BLURRED = 0.5
# At this relative width of a box or of its states, the sensitivities are worth enclosing where the polynomials fail.
_NARROW = 0.02
# A slack below this share of the states' size may be mostly rounding errors.
_FINE = 1e-7
# How many boxes of a batch try Müller's bounds first, and the share of them that must be lost for the rest to follow.
_SAMPLE, _USEFUL = 16, 0.15


class RowForms(NamedTuple):
    """What holds for the admissible parameters in each box, and for those only.

    Each row lies in the first quantity of `over_box`. If it is LIPSCHITZ there, it also lies in its anchor plus
    Σ slope · (parameter - centre), with slopes in the other quantities. Without an allowance, an anchor that is DEFINED
    also holds its row's value at the centre.
    """

    over_box: Enclosure
    anchors: Enclosure
    lost: Bools
    """The boxes that hold no admissible parameters. Their rows mean nothing."""
    bends: Floats
    """About how much each side of a box bends its set of solutions, or 0 if that is not known."""


class _Screened(NamedTuple):
    """Boxes, and their forms as far as they are known."""

    lo: Floats
    hi: Floats
    centre: Floats
    allowance: Allowance | None
    forms: RowForms


class Screen:
    """Runs on each box the cheapest methods first, and no more of them once it is lost.

    Each result is valid by itself, so the choice among them bears only on sharpness.
    """

    def __init__(self, observer: Observer) -> None:
        self._observer, self._flow = observer, observer.flow
        self._states, self._legs = self._flow.system.states, len(self._flow.schedule.begin)
        self._affine, rows, moments, first = [], [np.empty(0, np.int64)], [np.empty(0, np.int64)], 0
        for reading, times in zip(observer.recorded, observer.positions, strict=True):
            if is_affine([reading.value], self._states):
                terms = [*gradient(reading.value, self._states), at_origin(reading.value, self._states)]
                data = np.array(list(reading.columns.values()))
                self._affine.append((Tape(terms, observer.system.parameters, list(reading.columns)), data))
                rows.append(first + np.arange(len(times)))
                moments.append(self._flow.schedule.moments[times])
            first += len(times)
        self._rows, self._moments = np.concatenate(rows), np.concatenate(moments)

    @cached_property
    def _polynomials(self) -> LinearForms | None:
        return LinearForms.of(self._flow.system, self._flow.schedule, self._flow.effort)

    def __call__(
        self, lo: Floats, hi: Floats, centre: Floats, allowance: Allowance | None, precision: float
    ) -> RowForms:
        """Return forms over bounded boxes, about centres inside them. Without an allowance, all points are admissible.

        On tiny boxes, a slack of the share `precision` of a typical reading is good enough.
        """
        require_rounding_to_nearest()
        (boxes, p), count, driving = lo.shape, self._observer.count, self._observer.driving
        forms = RowForms(
            unknown_rows(boxes, 1 + p, count),
            unknown_rows(boxes, 1, count),
            np.zeros(boxes, dtype=bool),
            np.zeros(lo.shape),
        )
        batch = _Screened(lo, hi, centre, allowance, forms)
        with contextlib.suppress(OutOfTimeError), np.errstate(all="ignore"):
            require_time()
            narrow = relative_width(lo[:, driving], hi[:, driving]) < _NARROW
            failed, hopeful = np.ones(boxes, dtype=bool), np.zeros(boxes, dtype=bool)
            if self._polynomials is not None:
                failed, blurred, rounded = self._by_polynomials(batch, self._polynomials)
                sharp = self._by_bounds_if_useful(batch, blurred & ~forms.lost) < _NARROW
                low, high = forms.anchors.lo[rounded, 0], forms.anchors.hi[rounded, 0]
                rounded[rounded] = (high - low).mean(axis=1) / 2 > precision * np.median(np.abs(high), axis=1)
                hopeful = blurred & (narrow | sharp) | rounded
            hopeful |= failed & narrow | (self._by_bounds(batch, failed & ~narrow & ~forms.lost) < _BLURRED)
            self._by_derivatives(batch, np.flatnonzero(hopeful & ~forms.lost))
        return forms

    def _watch(self, lo: Floats, hi: Floats, allowance: Allowance | None) -> WatchedRows:
        if allowance is None or not self._affine:
            return WatchedRows.idle(self._legs)
        parts = [tape.enclose(lo, hi, data) for tape, data in self._affine]
        low, high, regularity = (np.concatenate(field, axis=-1) for field in zip(*parts, strict=True))
        defined = regularity[:, None] >= Regularity.DEFINED
        terms = [np.where(defined, end, outer).swapaxes(1, 2) for end, outer in ((low, -np.inf), (high, np.inf))]
        return WatchedRows.of(terms, self._moments, self._legs, allowance._replace(scales=allowance.scales[self._rows]))

    def _tube(self, record: Record, boxes: int, quantities: int) -> Tube:
        """The first quantities of a record, at the observer's times."""
        moments, columns = self._flow.schedule.moments, np.arange(quantities)
        tube = Tube.unknown(boxes, len(moments), quantities)
        table = np.column_stack([columns, columns, np.full(quantities, Regularity.DEFINED)])
        tube.take_in(record, np.arange(boxes), moments, table)
        return tube

    def _by_polynomials(self, batch: _Screened, method: LinearForms) -> tuple[Bools, Bools, Bools]:
        """Fill in the forms, and say where the polynomials cannot start, have blurred, or are mostly rounding errors.

        From (anchor, centre) to (state, parameters) runs a straight line within the enclosures, along which the states
        change by the forms' slopes. So the chain rule and the mean-value theorem give a reading's form from theirs.
        """
        (lo, hi, centre, allowance, forms), observer, states = batch, self._observer, self._states
        watch = self._watch(lo, hi, allowance)
        record, bends = method(lo[:, observer.driving], hi[:, observer.driving], centre[:, observer.driving], watch)
        forms.lost[:] = watch.lost(len(lo))
        forms.bends[:, observer.driving] = np.nan_to_num(bends, posinf=0.0)
        failed = np.isnan(bends[:, 0])
        blurred, rounded = np.zeros_like(failed), np.zeros_like(failed)
        if not len(kept := np.flatnonzero(~forms.lost)):
            return failed, blurred & ~failed, rounded
        tube = self._tube(record, len(lo), len(method.names))
        tube = Tube(tube.lo[kept], tube.hi[kept], tube.regularity[kept])
        values, anchors, errors = (
            tube.part([method.names.index(name(x)) for x in states]) for name in (str, anchor, error_of)
        )
        _place(forms.over_box, kept, observer.read(tube, method.names, lo[kept], hi[kept], 1))
        _place(forms.anchors, kept, observer.read(anchors, states, centre[kept], centre[kept], 0))
        spread, slack, error = ((part.hi - part.lo).max(axis=1) for part in (values, anchors, errors))
        size = np.maximum(values.hi, -values.lo).max(axis=(1, 2))
        blurred[kept] = ~((error <= _BLURRED * spread + _FINE * size[:, None]).all(axis=1) & (size < np.inf))
        rounded[kept] = (slack.max(axis=1) < _FINE * size) & (2 * error.max(axis=1) > slack.max(axis=1))
        return failed, blurred & ~failed, rounded

    def _by_bounds_if_useful(self, batch: _Screened, wanted: Bools) -> Floats:
        """Müller's bounds cost far more than a polynomial that fails, so they must first do well on a sample."""
        if batch.allowance is None or wanted.sum() <= 4 * _SAMPLE:
            return self._by_bounds(batch, wanted)
        sample = np.zeros_like(wanted)
        sample[np.flatnonzero(wanted)[:: wanted.sum() // _SAMPLE][:_SAMPLE]] = True
        widths = self._by_bounds(batch, sample)
        useful = (batch.forms.lost | (widths < _BLURRED))[sample].mean() >= _USEFUL
        return np.fmin(widths, self._by_bounds(batch, wanted & ~sample & useful))

    def _by_bounds(self, batch: _Screened, wanted: Bools) -> Floats:
        """Narrow the rows of some boxes by Müller's bounds, and return the states' relative widths there."""
        widths, observer, forms = np.full(len(wanted), np.inf), self._observer, batch.forms
        if not len(boxes := np.flatnonzero(wanted)):
            return widths
        lo, hi = batch.lo[boxes], batch.hi[boxes]
        watch = self._watch(lo, hi, batch.allowance)
        record = self._flow.bounding()(lo[:, observer.driving], hi[:, observer.driving], watch)
        forms.lost[boxes] |= watch.lost(len(boxes))
        tube = self._tube(record, len(boxes), len(self._states))
        _narrow(forms.over_box, boxes, observer.read(tube, self._states, lo, hi, 0))
        shares = (tube.hi - tube.lo).max(axis=1) / np.maximum(np.maximum(tube.hi, -tube.lo).max(axis=1), 1e-300)
        widths[boxes] = np.fmin(shares.max(axis=1), np.inf)
        return widths

    def _by_derivatives(self, batch: _Screened, boxes: Ints) -> None:
        """Take mean-value forms in the rows where they have the smaller slack. They hold for all parameters."""
        if not len(boxes):
            return
        lo, hi, centre, observer = batch.lo[boxes], batch.hi[boxes], batch.centre[boxes], self._observer
        found, anchors = observer.enclose(lo, hi, 1), unknown_rows(len(boxes), 1, observer.count)
        # A centre is dear, and of no use where the derivatives are too vague for a form.
        useful = (_slack(found, hi - lo) < (found.hi - found.lo)[:, 0]).any(axis=1) | (lo == hi).all(axis=1)
        if useful.any():
            _place(anchors, useful, observer.enclose(centre[useful], centre[useful], 0))
        had, had_anchors = (
            Enclosure(part.lo[boxes], part.hi[boxes], part.regularity[boxes]) for part in batch.forms[:2]
        )
        slack, had_slack = (
            _slack(rows, hi - lo) + (own.hi - own.lo)[:, 0] for rows, own in ((found, anchors), (had, had_anchors))
        )
        better = (slack < had_slack) | ~(had_slack < np.inf)
        _place(batch.forms.over_box, boxes, _chosen(better, found, had))
        _place(batch.forms.anchors, boxes, _chosen(better, anchors, had_anchors))
        _narrow(batch.forms.over_box, boxes, _chosen(better, had, found))


def _place(target: Enclosure, boxes: Ints | Bools, found: Enclosure) -> None:
    target.lo[boxes], target.hi[boxes], target.regularity[boxes] = found


def _chosen(rows: Bools, taken: Enclosure, otherwise: Enclosure) -> Enclosure:
    lo, hi = np.where(rows[:, None], taken.lo, otherwise.lo), np.where(rows[:, None], taken.hi, otherwise.hi)
    return Enclosure(lo, hi, np.where(rows, taken.regularity, otherwise.regularity))


def _narrow(rows: Enclosure, boxes: Ints, found: Enclosure) -> None:
    """Intersect the rows' values with another enclosure. Where the two do not meet, no admissible point has a value.

    A grade above DEFINED is not taken over, as it would vouch for a form.
    """
    low, high = np.maximum(rows.lo[boxes, 0], found.lo[:, 0]), np.minimum(rows.hi[boxes, 0], found.hi[:, 0])
    meet = low <= high
    rows.lo[boxes, 0], rows.hi[boxes, 0] = np.where(meet, low, np.nan), np.where(meet, high, np.nan)
    grades = np.maximum(rows.regularity[boxes], np.minimum(found.regularity, Regularity.DEFINED))
    rows.regularity[boxes] = np.where(meet, grades, Regularity.UNKNOWN)


def _slack(rows: Enclosure, widths: Floats) -> Floats:
    """About the width that the slopes' widths add to each form."""
    added = ((rows.hi - rows.lo)[:, 1:] * widths[:, :, None]).sum(axis=1) / 2
    return np.where(rows.regularity >= Regularity.LIPSCHITZ, added, np.inf)
