import numpy as np
import pytest

from flexedge.files.model import load_model
from flexedge.signals import Step
from flexedge.state import decode, encode
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.timeline.history import Disturbance
from flexedge.timeline.stamps import utc
from support.baselines import Bench, held, plain_model
from support.sites import DAY, HOUR, MONDAY, office, only

pytestmark = pytest.mark.filterwarnings("error")


def scaled(steps, factor):
    """`steps` with their HVAC load multiplied by `factor(start)`."""
    return [Step(t, values | {"hvac_kw": values["hvac_kw"] * factor(t)}) for t, values in steps]


def is_open(times):
    return ((times - MONDAY) // DAY % 7 < 5) & (times % DAY >= 7 * HOUR) & (times % DAY < 19 * HOUR)


@pytest.mark.parametrize("step_min", [1, 4, 15, 20, 60])
def test_any_step_gets_ordered_quantiles_for_48_hours_from_inside_an_hour(step_min):
    steps = office(9, 60 * step_min)
    hours = 3 * 60 // step_min
    forecast = Bench(step_min, horizon_h=48).know(steps[:-hours]).live(steps[-hours:-1]).predict()
    assert forecast.quantiles.shape == (48 * 60 // step_min, 11)
    assert (np.diff(forecast.quantiles, axis=1) >= 0).all()
    assert forecast.median[is_open(forecast.times)].min() > 5 * forecast.median.min() > 0
    assert forecast.flags == ()


def test_a_zone_half_an_hour_off_is_scored_too():
    bench = Bench(30, timezone="Asia/Kolkata").live(office(1, 1800))
    assert bench.forecaster.health().coverage["0.9"] > 0.5


def test_with_no_load_there_is_no_forecast():
    bench = Bench().live(only(office(1), "outdoor_temp_c"))
    assert bench.predict() is None
    assert bench.forecaster.health().coverage["0.9"] is None


def test_a_new_site_is_flagged_and_its_first_week_is_covered():
    bench = Bench().live(only(office(8, start=MONDAY + 9 * HOUR), "hvac_kw"))
    assert bench.forecasts[MONDAY + 10 * HOUR].flags == ("warming_up", "no_weather")
    assert held(*bench.scored(0, MONDAY + 7 * DAY)[2:]) > 0.8
    assert bench.predict().flags == ("no_weather",)


def test_a_silent_meter_widens_the_next_hour():
    steps = office(17)[:-12]
    silent = Bench().know(steps[:-72]).know(only(steps[-72:], "outdoor_temp_c"))
    widths = [np.ptp(bench.predict().quantiles[0]) for bench in (Bench().know(steps), silent)]
    assert widths[1] > 1.3 * widths[0]


def test_a_meter_that_rests_at_zero_is_sharp_and_covered_in_working_hours():
    steps = scaled(office(35, 1800), is_open)
    bench = Bench(30).know(steps[: 14 * 48]).live(steps[14 * 48 :])
    times, _, quantiles, load = bench.scored(MONDAY + 21 * DAY)
    working, (low, high) = is_open(times), interval(quantiles, 0.9)
    assert quantiles.min() == 0
    assert 0.86 < held(quantiles[working], load[working]) < 0.98
    assert (high - low)[working].mean() < 0.3 * load[working].mean()
    assert high[~working].mean() < 0.03 * load[working].mean()
    assert bench.forecaster.health().drift_detected is None


def test_only_a_meter_that_has_exported_gets_negative_bounds():
    steps = [Step(t, {"total_kw": 30 - values["hvac_kw"]}) for t, values in office(9)]
    assert Bench().know(steps).predict().median.min() < -10


def test_a_timed_start_inside_an_hour_is_forecast_to_the_step():
    steps = scaled(office(10, 900), lambda time: 0.1 if time % DAY < 7.5 * HOUR else 1)
    morning = Bench(15).know(steps).predict().median[28:32]
    assert morning[:2].max() < 0.3 * morning[2:].min()


def test_a_jump_inside_the_hour_moves_the_next_step_and_fades():
    steps = office(10, 300)[: -12 * 12 - 6]
    jumped = scaled(steps, lambda time: 1.3 if time >= steps[-4].start else 1)
    plain, moved = (Bench(5).know(s).predict().median for s in (steps, jumped))
    assert moved[0] > 1.15 * plain[0]
    assert moved[-1] == pytest.approx(plain[-1], rel=0.02)


def test_a_weather_forecast_sharpens_the_baseline():
    warmer_c = np.random.default_rng(0).normal(0, 3, 40).repeat(24)
    steps, errors, widths = office(40), [], []
    for (time, values), change_c in zip(steps, warmer_c, strict=True):
        values["outdoor_temp_c"] += change_c
        values["hvac_kw"] += 4 * change_c * is_open(time)
    for foreseen in (False, True):
        bench = Bench().know(steps)
        if foreseen:
            outdoor = np.array([step.values["outdoor_temp_c"] for step in steps])
            bench.weather.put("outdoor_temp_c", np.array([s.start + 1800 for s in steps]), outdoor)
        for midnight in range(MONDAY + 21 * DAY, MONDAY + 40 * DAY, DAY):
            bench.forecasts[midnight] = bench.forecaster.predict(bench.history, midnight)
        _, _, quantiles, load = bench.scored(0)
        errors.append(np.abs(load - quantiles[:, MEDIAN]).mean())
        widths.append(np.ptp(quantiles, axis=1).mean())
    assert errors[1] < 0.6 * errors[0]
    assert widths[1] < widths[0]


def test_a_weather_forecast_counts_from_the_next_step():
    steps = office(17, 900)[:-50]
    bench = Bench(15).know(steps[:-8]).live(steps[-8:])
    before, times = bench.predict(), bench.history.end + HOUR * np.arange(30.0)
    bench.weather.put("outdoor_temp_c", times, np.full(30, 38.0))
    assert bench.predict().median.sum() > 1.05 * before.median.sum()


def test_the_correction_removes_a_bias_and_says_that_retraining_would_pay(tmp_path):
    steps, model = office(40), load_model(plain_model(tmp_path / "m", shift=2))
    bench = Bench(model=model).know(steps[:240]).live(steps[240:])
    _, _, quantiles, load = bench.scored(MONDAY + 30 * DAY)
    corrected = bench.predict().median
    bench.forecaster.correcting = bench.forecaster.calibrating = False
    bias = (bench.predict().median - corrected).mean()
    assert abs((load - quantiles[:, MEDIAN]).mean()) < 0.2 * bias
    assert bench.forecaster.health().retrain


def test_after_a_lasting_change_drift_is_reported_and_coverage_comes_back():
    change = MONDAY + 28 * DAY
    steps = scaled(office(45), lambda time: 1.8 if time >= change else 1)
    bench = Bench().know(steps[: 14 * 24]).live(steps[14 * 24 : 28 * 24])
    before = bench.forecaster.health()
    assert (before.drift_detected, before.retrain) == (None, False)
    assert before.coverage["0.9"] == pytest.approx(0.9, abs=0.07)
    bench.live(steps[28 * 24 :])
    assert utc(change) < bench.forecaster.health().drift_detected < utc(change + 8 * DAY)
    assert "drift" in bench.predict().flags
    assert held(*bench.scored(change + 7 * DAY)[2:]) > 0.85


def test_steps_of_an_event_teach_nothing():
    start, steps, states = MONDAY + DAY + 10 * HOUR, office(3, 900), []
    for depth in (1, 0.2):
        bench = Bench(15)
        bench.history.set_disturbances([Disturbance(start, start + HOUR, start + 9000)])
        bench.live(scaled(steps, lambda t, depth=depth: depth if 0 <= t - start < 9000 else 1))
        states.append(encode(bench.forecaster.state()))
    assert states[0] == states[1]


def test_steps_that_a_model_was_trained_on_do_not_calibrate_it(tmp_path):
    path = plain_model(tmp_path / "m", trained_on=(utc(MONDAY), utc(MONDAY + DAY)))
    bench = Bench(model=load_model(path)).live(office(2)[:24])
    assert bench.forecaster.health().coverage["0.9"] is None
    assert bench.live(office(2)[24:36]).forecaster.health().coverage["0.9"] is not None


def test_readings_that_come_a_day_late_are_still_scored():
    steps = office(3)
    bench = Bench().know(steps[:2])
    for hour in range(2, 40):
        bench.forecaster.learn(bench.history, MONDAY + hour * HOUR)
    assert bench.forecaster.health().skill is None
    bench.know(steps[2:]).forecaster.learn(bench.history, MONDAY + 45 * HOUR)
    assert bench.forecaster.health().skill is not None


def test_it_learns_the_same_from_hour_to_hour_as_in_one_go():
    steps = office(6)
    gradual, sudden = Bench().live(steps), Bench().know(steps)
    sudden.forecaster.learn(sudden.history, sudden.history.end)
    assert encode(gradual.forecaster.state()) == encode(sudden.forecaster.state())


def test_a_new_model_is_tried_on_the_last_weeks_so_coverage_holds_through_the_change(tmp_path):
    steps, change = office(49), MONDAY + 35 * DAY
    old = Bench(model=load_model(plain_model(tmp_path / "m", width=4))).know(steps[: 35 * 24])
    old.forecaster.learn(old.history, change)
    new = Bench().know(steps[: 35 * 24])
    new.forecaster.restore(old.forecaster.state())
    new.forecaster.learn(new.history, change)
    assert new.forecaster.health().coverage["0.9"] == pytest.approx(0.9, abs=0.07)
    assert held(*new.live(steps[35 * 24 :]).scored(change)[2:]) == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize("step_min", [15, 60])
def test_a_restored_forecaster_goes_on_exactly_as_it_would_have(step_min):
    steps = office(3, 60 * step_min)
    cut = len(steps) * 2 // 3 + 1
    original, restored = Bench(step_min).live(steps[:cut]), Bench(step_min).know(steps[:cut])
    restored.forecaster.restore(decode(encode(original.forecaster.state())))
    for more in ([], steps[cut:]):
        one, other = (bench.live(more).predict() for bench in (original, restored))
        assert np.array_equal(one.quantiles, other.quantiles)
        assert original.forecaster.health() == restored.forecaster.health()


def test_predicting_changes_no_state_and_reads_nothing_after_its_start():
    steps = office(2, 900)
    bench = Bench(15).live(steps[:-2])
    saved, start = encode(bench.forecaster.state()), bench.history.end
    now = bench.predict()
    bench.forecaster.predict(bench.history, MONDAY + DAY)
    later = bench.know(steps[-2:]).forecaster.predict(bench.history, start)
    assert np.array_equal(now.quantiles, later.quantiles)
    assert encode(bench.forecaster.state()) == saved


def test_what_was_learned_stays_with_its_model_whatever_the_name(tmp_path):
    first, same = (load_model(plain_model(tmp_path / name)) for name in "ab")
    other = load_model(plain_model(tmp_path / "c", shift=1))
    forecaster = Bench(model=first).live(office(1)).forecaster
    stranger = Bench(model=other).forecaster
    stranger.restore(forecaster.state())
    assert stranger.health().coverage["0.9"] is None
    forecaster.swap_model(same)
    assert forecaster.health().coverage["0.9"] is not None
    forecaster.swap_model(other)
    assert forecaster.health() == stranger.health()


def test_the_first_releases_state_keeps_its_drift_alarm_and_the_rest_is_learned_anew():
    bench = Bench().know(office(20))
    saved = bench.forecaster.state()
    watch = saved["watch"] | {"drifted_at": MONDAY + 19 * DAY}
    bench.forecaster.restore(saved | {"version": 3, "signal": "hvac_kw", "watch": watch})
    bench.forecaster.learn(bench.history, bench.history.end)
    assert bench.forecaster.health().drift_detected == utc(MONDAY + 19 * DAY)
    assert bench.forecaster.health().skill is not None


def test_a_new_hvac_meter_takes_over_and_starts_its_own_calibration():
    steps = office(2)
    bench = Bench().live(only(steps[:-1], "total_kw")).live(steps[-1:])
    assert bench.predict().signal == "hvac_kw"
    assert bench.forecaster.health().coverage["0.9"] is None


def test_the_starter_stands_in_for_a_model_that_turns_to_nan(tmp_path, caplog):
    model = load_model(plain_model(tmp_path / "m.onnx", breaks_when_cold=True))
    bench, starter = Bench(model=model).live(office(1)), Bench().live(office(1))
    assert "model_fault" in bench.predict().flags
    assert bench.predict().median == pytest.approx(starter.predict().median, rel=0.1)
    assert "starter" in bench.forecaster.health().retrain_reason
    assert caplog.text.count("m.onnx") == 1
