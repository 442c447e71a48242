"""The work of `event test --vary`: chooses test events by what the site has stored."""

from collections.abc import Iterator, Sequence

import numpy as np

from flexedge.app.event_list import stored_log
from flexedge.arrays import filled, known_median
from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.runtime.storage.steps import stored_steps
from flexedge.site.events.lessons import Lesson, best_lessons, running_hours
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.site.thermal.model import usual_setpoint_c
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History

#: Older events may be of another season.
_MEMORY_S = 120 * DAY_S


def lessons_for(
    config: SiteConfig,
    cooling: bool,
    sign: int,
    steps_c: Sequence[float],
    durations_s: Sequence[int],
    now: float,
) -> Iterator[Lesson]:
    """`sign` is that of the set point's change. Booked events count as if they had taken place."""
    calendar, log = config.calendar(), stored_log(config)
    history = History(config.grid, calendar)
    history.set_disturbances(log.disturbances())
    for step in stored_steps(config.site.state_dir, config.grid):
        history.put(step)
    hours = running_hours(history)
    past = [
        Lesson(calendar.local_s(e.start_s) % DAY_S / HOUR_S, abs(e.setpoint_change_c), e.duration_s)
        for e in log.events()
        if e.setpoint_change_c * sign > 0 and e.start_s > now - _MEMORY_S
    ]
    times = history.grid.starts(history.end - 7 * DAY_S, history.end)
    seen_c = history.normal_at("setpoint_c", times[np.isin(calendar.slots(times) - 24, hours)])
    setpoint_c = filled(
        known_median(np.append(seen_c, np.nan)), usual_setpoint_c(config.site, cooling)
    )
    room_c = abs(float(allowed_offset_c(sign * max(steps_c), setpoint_c, config.site.comfort_c)))
    if not (fitting_c := [step_c for step_c in steps_c if step_c <= room_c + 0.01]):
        raise InputError(
            f"a step of {min(steps_c):g} °C from {setpoint_c:g} °C leaves site.comfort_c. "
            "Give a smaller --step-c, or widen the band."
        )
    return best_lessons(past[-200:], hours, fitting_c, durations_s)
