import numpy as np
import pytest

from flexedge.app.demo.building import Design
from flexedge.signals import Step
from flexedge.site.battery.conditions import conditions
from flexedge.site.battery.nominal import fit_nominal
from flexedge.stats.kernel_ridge import fit_kernel_ridge
from flexedge.timeline.history import Disturbance, History
from support import simulated
from support.sites import DAY, HOUR, MONDAY, config, only

NOW = MONDAY + 21 * DAY


@pytest.fixture(scope="module")
def steps():
    return simulated.live(simulated.building_for(Design()), 24)[0]


def history_of(steps):
    site = config(site={"step_min": 15})
    history = History(site.grid, site.calendar())
    for step in steps:
        history.put(step)
    return history


def test_the_regression_finds_a_curve_and_reports_its_error_on_unseen_groups():
    rng = np.random.default_rng(0)
    rows = rng.uniform(-3, 3, (600, 2))
    targets = np.sin(rows[:, 0]) * rows[:, 1] + rng.normal(0, 0.1, 600)
    regression, errors = fit_kernel_ridge(rows, targets, np.arange(600) // 50)
    assert regression(np.array([[1.0, 2.0]]))[0] == pytest.approx(2 * np.sin(1), abs=0.1)
    assert 0.1 <= errors.std() < 0.15


@pytest.mark.parametrize(
    ("signals", "most_error_c"),
    [(("outdoor_temp_c", "solar_wm2", "setpoint_c"), 0.2), ((), 0.5)],
)
def test_it_predicts_days_that_it_has_not_seen(steps, signals, most_error_c):
    history = history_of(only(steps, "indoor_temp_c", *signals))
    when = conditions(history, NOW, NOW + 3 * DAY)
    indoor_c = history.at("indoor_temp_c", when.times)
    errors_c = fit_nominal(history.until(NOW), NOW).indoor_c(when) - indoor_c
    assert indoor_c.std() > 1
    assert np.abs(errors_c).mean() < most_error_c


def test_events_and_rebounds_teach_it_nothing(steps):
    start = MONDAY + 16 * DAY + 12 * HOUR
    wild = {"indoor_temp_c": 35.0, "setpoint_c": 33.0}
    moved = [
        Step(s.start, s.values | wild) if 0 <= s.start - start < 4 * HOUR else s for s in steps
    ]
    fits = []
    for history in (history_of(steps), history_of(moved)):
        history.set_disturbances([Disturbance(start, start + 2 * HOUR, start + 4 * HOUR)])
        fits.append(fit_nominal(history, NOW).indoor_c(conditions(history, start, start + DAY)))
    assert fits[0].tolist() == fits[1].tolist()
    assert fits[1][:16] == pytest.approx(24, abs=0.3)


def test_there_is_none_from_one_day_or_without_an_indoor_temperature(steps):
    assert fit_nominal(history_of(steps[:96]), MONDAY + DAY) is None
    assert fit_nominal(history_of(only(steps, "hvac_kw")), NOW) is None
