"""Guaranteed integration of ordinary differential equations."""

from typing import TYPE_CHECKING

from intervals._support.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.ode.dose_text import input_calls, no_such_input
    from intervals.ode.dose_times import check_doses, natural_bounds
    from intervals.ode.events import Events, with_switched_infusions
    from intervals.ode.forcing import FIRST_RANK, RANK, Dose, Input
    from intervals.ode.functions import RightHandSide
    from intervals.ode.linear import at_origin, is_affine
    from intervals.ode.moving_doses import AnyObserver, observer_of
    from intervals.ode.observations import Allowance
    from intervals.ode.observer import Observer, Reading
    from intervals.ode.screening import RowForms, Screen
    from intervals.ode.simulating import EnclosureOptions, read_times, trajectories
    from intervals.ode.system import TIME, Output, System, error_at, private
    from intervals.ode.text import is_ode, parse_system, read_system, require_no_data
    from intervals.ode.timetable import (
        WHEN,
        Timetables,
        inline_is_due,
        inline_next_stop,
        inline_pass_event,
        inline_shift_event,
        is_due,
        next_stop,
        pass_event,
        shift_event,
        with_inflows,
    )
else:
    __getattr__ = lazy_exports(globals())
