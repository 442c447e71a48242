"""The battery on the simulated building, handed its true baseline and its true deliveries."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from flexedge.app.demo.building import TICK_S, Design
from flexedge.messages.capacity import Product
from flexedge.signals import Step
from flexedge.site.baseline.forecast import Forecast
from flexedge.site.battery.model import Battery
from flexedge.site.context import ForecastContext
from flexedge.site.events.log import EventLog
from flexedge.site.events.outcome import Outcome
from flexedge.site.telemetry.weather import WeatherForecast
from flexedge.site.thermal.model import fit_thermal
from flexedge.site.thermal.outlook import expect
from flexedge.state import decode, encode
from flexedge.stats.quantiles import NORMAL_SCORES
from flexedge.timeline.history import History
from support import simulated
from support.sites import DAY, HOUR, MONDAY, event, only, replayed

COOLED = Design()
HEATED = Design(cooling=False, setpoint_c=21.5, comfort_c=(19.0, 24.0))
STEP_S = 900
QUIET_DAY, SHED_DAY = MONDAY + 43 * DAY, MONDAY + 44 * DAY
both_modes = pytest.mark.parametrize("design", [COOLED, HEATED], ids=["cooling", "heating"])


@cache
def lived(design):
    """Two quiet weeks, four with events, and on SHED_DAY a shed from 9 to 12 o'clock."""
    building = simulated.building_for(design)
    rng = np.random.default_rng(0)
    events = simulated.random_shifts(building, MONDAY + 14 * DAY, MONDAY + 42 * DAY, rng)
    last = event(SHED_DAY + 9 * HOUR, 3, 2 if design.cooling else -2)
    building.shift_setpoint(last.start_s, last.end_s, last.setpoint_change_c)
    return *simulated.live(building, 47), [*events, last]


class Rig:
    def __init__(self, design, steps=None, **tables):
        self.design = design
        all_steps, self.ticks, self.events = lived(design)
        self.config = simulated.site_for(design, **tables)
        self.history = History(self.config.grid, self.config.calendar())
        self.log = EventLog(2 * HOUR)
        for each in self.events[:-1]:
            self.log.take(dict(each), each.start_s)
        self.history.set_disturbances(self.log.disturbances())
        for step in all_steps if steps is None else steps:
            self.history.put(step)
        self.thermal = fit_thermal(self.history.until(QUIET_DAY), QUIET_DAY, self.config.site)
        self.battery = Battery(self.config)
        self.battery.learn(self.history.until(QUIET_DAY), QUIET_DAY, self.thermal)

    def day_from(self, start):
        return self.ticks[(start - MONDAY) // TICK_S :][: DAY // TICK_S]

    def baseline_kw(self, start):
        return np.reshape([t.baseline_kw for t in self.day_from(start)], (96, -1)).mean(axis=1)

    def outcome(self, each):
        change_kw = self.history.series("hvac_kw", each.start_s, each.end_s + 2 * HOUR)
        change_kw -= self.baseline_kw(each.start_s)[: len(change_kw)]
        delivered_kw = abs(change_kw[:-8].mean())
        return Outcome(each, self.design.cooling, delivered_kw, 1.0, None, None, change_kw)

    def taught(self):
        for each in self.events[:-1]:
            self.battery.learn_event(self.history, self.outcome(each), self.thermal)
        return self

    def announce_last_event(self):
        self.log.take(dict(self.events[-1]), SHED_DAY)
        self.history.set_disturbances(self.log.disturbances())

    def context(self, now):
        history = self.history.until(now)
        quantiles = self.baseline_kw(now)[:, None] * (1 + 0.05 * NORMAL_SCORES)
        forecast = Forecast("hvac_kw", now, STEP_S, quantiles)
        weather = WeatherForecast()
        for signal in ("outdoor_temp_c", "solar_wm2"):
            weather.put(signal, forecast.times + 450.0, self.history.at(signal, forecast.times))
        outlook = expect(history, forecast.times, weather, self.config.site, self.design.cooling)
        return ForecastContext(
            self.config, now, history, forecast, outlook, self.thermal, self.log, ()
        )

    def envelope(self, now, offers=None):
        return self.battery.predict(self.context(now), offers or {})

    def readiness(self, now):
        return self.battery.readiness(self.context(now))

    def against_truth(self, now):
        envelope = self.envelope(now)
        true_s = simulated.true_durations_s(
            self.design, self.day_from(now), envelope.request_kw, STEP_S
        )
        return np.array(list(envelope.duration_s.values())), true_s


@both_modes
def test_the_least_risk_is_feasible_and_more_risk_is_nearer_the_truth(design):
    predicted_s, true_s = Rig(design).taught().against_truth(QUIET_DAY)
    assert np.mean(predicted_s[0] > true_s) <= 0.01
    assert (np.diff(predicted_s, axis=0) >= 0).all()
    errors_s = np.abs(predicted_s - true_s).mean(axis=(1, 2))
    assert errors_s[2] < errors_s[0] < 0.8 * true_s.mean()


@both_modes
def test_before_any_event_it_rests_on_the_rc_model_and_says_so(design):
    rig = Rig(design)
    predicted_s, true_s = rig.against_truth(QUIET_DAY)
    assert np.mean(predicted_s[0] > true_s) <= 0.01
    assert predicted_s[0].max() >= HOUR
    assert "no_events" in rig.envelope(QUIET_DAY).flags
    assumed = np.median(rig.battery.response(rig.thermal).shed_c_per_kw)
    assert "no_events" not in rig.taught().envelope(QUIET_DAY).flags
    assert 0.5 < assumed / np.median(rig.battery.response(rig.thermal).shed_c_per_kw) < 2


def test_events_in_one_mode_say_nothing_of_the_other():
    rig = Rig(COOLED).taught()
    rig.thermal = replace(rig.thermal, cooling=False)
    assert "no_events" in rig.envelope(QUIET_DAY).flags


@pytest.mark.parametrize("delivered_kw", [None, 1.5, -20.0])
def test_an_event_that_was_missed_or_ignored_teaches_nothing(delivered_kw):
    rig = Rig(COOLED)
    outcome = replace(rig.outcome(rig.events[0]), delivered_kw=delivered_kw)
    rig.battery.learn_event(rig.history, outcome, rig.thermal)
    assert "no_events" in rig.envelope(QUIET_DAY).flags


@both_modes
def test_no_request_is_beyond_what_the_hvac_draws_or_can_draw(design):
    rig = Rig(design).taught()
    envelope, baseline_kw = rig.envelope(QUIET_DAY), rig.baseline_kw(QUIET_DAY)
    assert envelope.request_kw == sorted(envelope.request_kw)
    for kw, row in zip(envelope.request_kw, envelope.duration_s["1"], strict=True):
        for start, duration_s in enumerate(row):
            power_kw = baseline_kw[start : start + duration_s // STEP_S] + kw
            assert ((power_kw >= 0) & (power_kw <= 1.03 * design.max_kw)).all()


@both_modes
def test_readiness_is_exactly_one_through_a_usual_day(design):
    rig = Rig(design).taught()
    for hour in range(0, 24, 2):
        assert np.min(rig.readiness(QUIET_DAY + hour * HOUR)) == 1


@both_modes
def test_a_shed_depletes_the_state_and_the_next_sheds_until_it_has_recovered(design):
    rig = Rig(design).taught()
    rig.announce_last_event()
    end = rig.events[-1].end_s
    envelope, (shed, absorb) = rig.envelope(end), rig.readiness(end)
    assert envelope.state < envelope.nominal_state[0] - 0.1
    assert shed[0] < 0.7
    assert (np.diff(shed[:12]) >= 0).all()
    assert (shed[12:] == 1).all()
    assert (absorb == 1).all()
    assert np.min(rig.readiness(end + 3 * HOUR)) == 1


def test_an_announced_shed_lowers_what_follows_it_and_nothing_before():
    rig = Rig(COOLED).taught()
    free = np.array(rig.envelope(SHED_DAY).duration_s["0.5"])
    rig.announce_last_event()
    shed, _ = rig.readiness(SHED_DAY)
    assert (shed[: 4 * 9 + 1] == 1).all()
    assert shed[4 * 12] == pytest.approx(1 / 3, abs=0.1)
    assert (shed[4 * 15 :] == 1).all()
    assert rig.envelope(SHED_DAY).duration_s["0.5"][2][4 * 12] < free[2, 4 * 12]


def test_in_a_setback_beyond_the_band_it_is_empty_but_can_absorb():
    rig = Rig(HEATED, site={"comfort_c": (20.5, 24)})
    envelope = rig.envelope(QUIET_DAY + 3 * HOUR)
    now_s = np.array(envelope.duration_s["0.5"])[:, 0]
    assert envelope.state == 0
    assert not now_s[np.array(envelope.request_kw) < 0].any()
    assert now_s[np.array(envelope.request_kw) > 0].any()


@pytest.mark.parametrize("signals", [("setpoint_c",), ()])
def test_with_no_comfort_band_it_takes_one_around_the_working_set_point(signals):
    steps = only(lived(COOLED)[0], "hvac_kw", "indoor_temp_c", *signals)
    noon = QUIET_DAY + 12 * HOUR
    assumed = Rig(COOLED, steps, site={"comfort_c": None}).envelope(noon)
    assert "assumed_comfort_band" in assumed.flags
    assert assumed.state == pytest.approx(Rig(COOLED, steps).envelope(noon).state, abs=0.02)


def test_a_spike_of_the_meter_is_not_taken_for_the_plants_reach():
    spike = Step(QUIET_DAY - 3 * DAY, {"hvac_kw": 5 * COOLED.max_kw})
    envelope = Rig(COOLED, [*lived(COOLED)[0], spike]).envelope(QUIET_DAY)
    assert 0 < envelope.request_kw[-1] <= COOLED.max_kw


def test_a_building_that_is_far_too_warm_offers_less_even_with_no_event():
    noon = QUIET_DAY + 12 * HOUR
    warm = Step(noon - STEP_S, {"indoor_temp_c": 26.0})
    shed, _ = Rig(COOLED, [*lived(COOLED)[0], warm]).readiness(noon)
    assert shed[0] == pytest.approx(1 / 3, abs=0.05)
    assert shed[-1] == 1


def test_an_hour_after_the_last_indoor_temperature_there_is_no_state():
    steps = [
        step if step.start < QUIET_DAY else Step(step.start, {"hvac_kw": step.values["hvac_kw"]})
        for step in lived(COOLED)[0]
    ]
    rig = Rig(COOLED, steps)
    assert rig.envelope(QUIET_DAY + HOUR - STEP_S).state is not None
    envelope = rig.envelope(QUIET_DAY + HOUR)
    assert (envelope.state, envelope.request_kw) == (None, [])
    assert envelope.duration_s == {"0.01": [], "0.5": [], "1": []}
    assert "no_indoor_temp" in envelope.flags
    assert np.min(rig.readiness(QUIET_DAY + HOUR)) == 1


def test_a_restored_battery_gives_the_same_envelope():
    rig = Rig(COOLED).taught()
    restored = Battery(rig.config)
    restored.restore(decode(encode(rig.battery.state())))
    assert restored.predict(rig.context(QUIET_DAY), {}) == rig.envelope(QUIET_DAY)


@pytest.mark.parametrize("step_min", [1, 60])
def test_a_new_site_has_a_state_and_an_envelope_at_any_step(step_min):
    values = {"hvac_kw": 0.0, "indoor_temp_c": 24.0}
    starts = range(MONDAY, MONDAY + 6 * HOUR, 60 * step_min)
    steps = [Step(start, values | {"hvac_kw": 20.0 + start % 7200 / 360}) for start in starts]
    site = simulated.site_for(COOLED, step_min)
    envelope = replayed(site, steps, show_from=MONDAY + 6 * HOUR)["envelope"][-1]
    assert 0 < envelope["state"] < 1
    assert "no_nominal_state" in envelope["flags"]
    assert np.shape(envelope["duration_s"]["1"]) == (len(envelope["request_kw"]), 1440 // step_min)


def test_the_envelope_holds_what_an_offer_promises_but_no_more_than_the_hvac_draws():
    rig = Rig(COOLED)
    plain = rig.envelope(QUIET_DAY)
    row = plain.request_kw.index(-20)
    offers = {Product("shed", 3, 4 * HOUR): np.tile(26 + 3 * NORMAL_SCORES, (81, 1))}
    held_s = rig.envelope(QUIET_DAY, offers).duration_s
    assert plain.duration_s["1"][row][48] < 4 * HOUR == held_s["1"][row][48]
    assert held_s["1"][row][4] == 0
    assert held_s["0.01"][row] == plain.duration_s["0.01"][row]
