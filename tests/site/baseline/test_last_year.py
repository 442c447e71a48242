import numpy as np
import pytest

from flexedge.files.model import load_model
from flexedge.signals import Step
from flexedge.site.baseline.days import YEAR_H
from flexedge.site.baseline.last_year import HourlyLoads
from flexedge.site.baseline.model import LastYear
from flexedge.state import decode, encode
from flexedge.timeline.history import Disturbance
from support.baselines import Bench, plain_model
from support.sites import DAY, HOUR, MONDAY, office

FIRST_HOUR = MONDAY // HOUR


def remembered(steps, bench=None):
    bench, loads = bench or Bench(), HourlyLoads()
    for first in range(0, len(steps), 20 * 24):
        history = bench.know(steps[first : first + 20 * 24]).history
        loads.learn(history, history.end)
    return loads


def test_hours_outlast_the_history_for_over_a_year_and_a_restart():
    steps = [Step(MONDAY + hour * HOUR, {"hvac_kw": float(hour)}) for hour in range(440 * 24)]
    loads = HourlyLoads()
    loads.restore(decode(encode(remembered(steps).state())))

    hours = 440 * 24 - YEAR_H + np.array([-35 * 24, 0, 48])
    assert loads.at("hvac_kw", FIRST_HOUR + hours).tolist() == hours.tolist()
    assert np.isnan(loads.at("hvac_kw", FIRST_HOUR + np.array([0, 439 * 24]))).all()
    assert np.isnan(loads.at("total_kw", FIRST_HOUR + hours)).all()


def test_an_event_is_not_remembered_as_the_usual_load():
    bench = Bench()
    bench.history.set_disturbances(
        [Disturbance(MONDAY + HOUR, MONDAY + 2 * HOUR, MONDAY + 3 * HOUR)]
    )
    kw = remembered(office(20), bench).at("hvac_kw", FIRST_HOUR + np.arange(4))
    assert np.isnan(kw).tolist() == [False, True, True, False]


def test_both_meters_are_remembered_and_a_clock_that_leaps_erases_neither():
    bench = Bench()
    loads = remembered(office(20), bench)
    loads.learn(bench.history, MONDAY + 4000 * DAY)
    assert all(loads.at(signal, np.array([FIRST_HOUR])) > 0 for signal in ("hvac_kw", "total_kw"))


def test_a_model_file_brings_its_sites_last_year(tmp_path):
    year = LastYear(signal="hvac_kw", end_hour=FIRST_HOUR, kw=[4.0, None, 6.0])
    loads = load_model(plain_model(tmp_path / "m", last_year=year)).last_year
    kw = loads.at("hvac_kw", FIRST_HOUR + np.arange(-4, 1))
    assert kw == pytest.approx([np.nan, 4, np.nan, 6, np.nan], nan_ok=True)


def test_a_week_that_was_quiet_last_year_is_expected_to_be_quieter():
    steps, noons_kw = office(42), []
    for share in (1, 0.4):
        kw = np.array([step.values["hvac_kw"] for step in office(49)])
        kw[42 * 24 :] *= share
        bench = Bench().know(steps)
        end_hour = (MONDAY + 49 * DAY) // HOUR - YEAR_H
        bench.forecaster.last_year = HourlyLoads(end_hour, {"hvac_kw": kw})
        noons_kw.append(bench.predict().quantiles[12])
    usual, quiet = noons_kw
    assert quiet[1] < 0.95 * usual[1]
