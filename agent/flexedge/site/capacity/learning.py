"""Updates the response model from a verified event."""

import numpy as np

from flexedge.messages.capacity import Product, direction_of
from flexedge.site.capacity.conditions import conditions_at, over_events
from flexedge.site.capacity.posterior import Evidence
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.context import ForecastContext
from flexedge.site.events.outcome import Outcome
from flexedge.site.thermal.comfort import allowed_offset_c

_LEAST_STEP_C = 0.1


def learn_from_event(
    response: ResponseModel,
    prior: Prior,
    before: ForecastContext,
    outcome: Outcome,
    baseline_kw: float,
) -> None:
    """Score the offer that was made `before` the event, then learn from the event.

    It uses the forecast thermal drive, not the measured one, since offers only have the forecast.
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
    evidence = Evidence(
        step_c=step_c,
        duration_s=event.duration_s,
        load_kw=baseline_kw + before.thermal.export_kw,
        drive_c=float(expected.drive_c[0]),
        hour=float(expected.hour[0]),
        working=float(expected.working[0]),
        delivered_kw=outcome.delivered_kw,
        error_kw=outcome.error_kw,
    )
    regime = Regime(before.forecast.signal, outcome.cooling)
    response.learn(
        regime,
        Product(direction_of(outcome.sheds), step_c, event.duration_s),
        expected,
        prior,
        evidence,
    )
