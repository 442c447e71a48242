"""Updates the response model from a verified event."""

import numpy as np

from flexedge.arrays import Floats, Ints, known_mean, ratio
from flexedge.messages.capacity import Product, direction_of
from flexedge.signals import LOAD_SIGNALS
from flexedge.site.capacity.conditions import conditions_at, over_events
from flexedge.site.capacity.evidence import Evidence
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.context import ForecastContext
from flexedge.site.events.outcome import Outcome
from flexedge.site.thermal.comfort import allowed_offset_c
from flexedge.site.thermal.model import Thermal
from flexedge.timeline.history import History

_LEAST_STEP_C = 0.1


def learn_from_event(
    response: ResponseModel,
    prior: Prior,
    before: ForecastContext,
    outcome: Outcome,
    baseline_kw: float | None,
) -> None:
    """Score the offer that was made `before` the event, then learn from the event.

    It uses the forecast thermal drive, not the measured one, since offers only have the forecast.
    `baseline_kw` is None if another meter than the forecast one measured the event.
    """
    event, config = outcome.event, before.config
    index = (event.start_s - before.forecast.start) // before.forecast.step_s
    setpoint_c = over_events(before.outlook.setpoint_c, before, event.duration_s)[index:]
    if outcome.delivered_kw is None or outcome.error_kw is None or not len(setpoint_c):
        return
    # Where the agent moves the building, it asks for no more than the comfort band allows.
    band_c = config.site.comfort_c if config.events.control_topic or config.moves_zones else None
    step_c = abs(float(allowed_offset_c(event.setpoint_change_c, setpoint_c[0], band_c)))
    if step_c < _LEAST_STEP_C:
        return
    expected = conditions_at(before, event.duration_s, np.array([index]))
    load_kw = float(expected.median_kw[0])
    if baseline_kw is not None:
        load_kw = baseline_kw + before.thermal.export_kw
    evidence = Evidence(
        step_c=step_c,
        duration_s=event.duration_s,
        load_kw=load_kw,
        drive_c=float(expected.drive_c[0]),
        hour=float(expected.hour[0]),
        working=float(expected.working[0]),
        delivered_kw=outcome.delivered_kw,
        error_kw=outcome.error_kw,
        time=event.start_s,
        gap_c=float(expected.gap_c[0]),
        lead_in_c=float(expected.lead_in_c(outcome.sheds)[0]),
    )
    regime = Regime(before.forecast.signal, outcome.cooling)
    response.learn(
        regime,
        Product(direction_of(outcome.sheds), step_c, event.duration_s),
        expected,
        prior,
        evidence,
    )


def carry_over(response: ResponseModel, prior: Prior, history: History, thermal: Thermal) -> None:
    """After a change of meter, start from the events that the other one measured."""
    signal = history.load_signal()
    for other in (s for s in LOAD_SIGNALS if signal and s != signal and history.has_column(s)):
        old, new = Regime(other, thermal.cooling), Regime(signal or "", thermal.cooling)
        if not response.knows_more(old, new):
            continue
        hours = history.grid.hourly.starts(history.end - history.span_s, history.end)
        slots = history.calendar.slots(hours)
        old_kw, new_kw = (
            _usual_kw(history.hourly_at(s, hours), slots) for s in (other, new.signal)
        )
        response.carry_over(old, new, ratio(new_kw + thermal.export_kw, old_kw), prior)


def _usual_kw(load_kw: Floats, slots: Ints) -> Floats:
    """For each hour of a day off and then of a working day, over the meter's last two weeks."""
    is_recent = np.cumsum(~np.isnan(load_kw[::-1]))[::-1] <= 14 * 24
    return known_mean(np.where((slots == np.arange(48)[:, None]) & is_recent, load_kw, np.nan), 1)
