"""Dates and times as a predictor: days since the earliest date, or seconds since midnight."""

from dataclasses import replace
from typing import Any

import numpy as np

from intervals.arrays import Bools, Ints
from robustfit.tables.column import Clock, Column
from robustfit.tables.dates import DAY, SECOND, Moment
from robustfit.tables.distinct import Distinct
from robustfit.tables.options import DATE_ORDERS, SECONDS_PER_UNIT, ReadOptions

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def from_datetimes(name: str, cells: Any, options: ReadOptions) -> Column:
    """Count numpy datetimes or timedeltas."""
    has_date = cells.dtype.kind == "M"
    microseconds = cells.astype("datetime64[us]" if has_date else "timedelta64[us]").view(np.int64)
    return _count(name, microseconds, ~np.isnat(cells), has_date, options)


def from_moments(distinct: Distinct, moments: dict[int, Moment], options: ReadOptions) -> Column:
    """Count dates or times that were parsed from text."""
    has_date = next(iter(moments.values())).has_date
    for place, moment in moments.items():
        if moment.has_date != has_date:
            raise distinct.fault(place, "is unlike the cells above it: give every cell a date, or none.")
    order = _date_order(distinct, moments, options.date_order)
    values, known = np.zeros(len(distinct.items), np.int64), np.zeros(len(distinct.items), bool)
    values[list(moments)] = [moment.meanings[order] for moment in moments.values()]
    known[list(moments)] = True
    values, known = distinct.spread(values, 0), distinct.spread(known, False)
    notes = []
    if any(
        len(moment.meanings) < len(DATE_ORDERS) or len(set(moment.meanings.values())) > 1 for moment in moments.values()
    ):
        notes.append(f"In column '{distinct.name}', dates are written {_ORDER_NAMES[order]} (--date-order).")
    if not has_date and (days := _midnights_passed(values[known])).any():
        values[known] += days * DAY
        notes.append(f"In column '{distinct.name}', the times run on past midnight into the next day.")
    column = _count(distinct.name, values, known, has_date, options)
    return replace(column, notes=(*notes, *column.notes))


def _count(name: str, microseconds: Ints, known: Bools, has_date: bool, options: ReadOptions) -> Column:
    unit = options.time_unit or ("days" if has_date else "seconds")
    origin = int(microseconds[known].min()) if has_date and known.any() else 0
    values = np.where(
        known, (np.where(known, microseconds, origin) - origin) / (SECONDS_PER_UNIT[unit] * SECOND), np.nan
    )
    start = np.datetime_as_string(np.datetime64(origin, "us"), "auto") if has_date else "0:00 (hours:minutes)"
    note = f"Column '{name}' is counted in {unit} since {start} (--time-unit)."
    return Column(name, values, clock=Clock(unit, origin), notes=(note,))


def _date_order(distinct: Distinct, moments: dict[int, Moment], given: str | None) -> str:
    """Return the one order that fits every date; raise if none does, or if several do and disagree."""
    orders = [given] if given else list(DATE_ORDERS)
    for place, moment in moments.items():
        if not any(order in moment.meanings for order in orders):
            raise distinct.fault(
                place, f"is not a date written {_ORDER_NAMES[orders[0]]}. Write all dates one way, or see --date-order."
            )
        orders = [order for order in orders if order in moment.meanings]
    readings = {order: [moment.meanings[order] for moment in moments.values()] for order in orders}
    spans = {order: max(reading) - min(reading) for order, reading in readings.items()}
    # Most dates with two-digit years could be year first. That is rare, so it counts only if it draws them together.
    if "ymd" in orders[1:] and spans["ymd"] >= min(spans[order] for order in orders[:-1]):
        orders.remove("ymd")
    for place, moment in moments.items():
        if len({moment.meanings[order] for order in orders}) > 1:
            choices = ", or ".join(f"--date-order {order} for {_ORDER_NAMES[order]}" for order in orders)
            raise distinct.fault(place, f"is an ambiguous date. Say {choices}.")
    return orders[0]


def _midnights_passed(times: Ints) -> Ints:
    """A log that steps from 23:50 to 0:00, as it steps elsewhere, has entered the next day."""
    steps = np.diff(times, prepend=times[:1])
    back = steps < 0
    is_log = back.any() and times.min() >= 0 and times.max() < DAY
    if is_log and (steps[back] + DAY).max() <= min(2 * steps.max(), DAY // 4):
        return np.cumsum(back)
    return np.zeros_like(times)
