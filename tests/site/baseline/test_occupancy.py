import numpy as np
import pytest

from flexedge.signals import Step
from flexedge.site.baseline.occupancy import occupancy_terms
from flexedge.stats.quantiles import MEDIAN
from support.baselines import Bench
from support.sites import DAY, HOUR, MONDAY, only

pytestmark = pytest.mark.filterwarnings("error")


def staffed(turnouts, full=1.0):
    """People come at 07:00 on every day, and their load follows three hours later."""
    hours = np.arange(24 * len(turnouts))
    people = np.repeat(turnouts, 24) * (hours % 24 >= 7) * (hours % 24 < 17)
    load = 20 + 40 * np.roll(people, 3) + np.random.default_rng(0).normal(0, 0.5, len(hours))
    return [
        Step(MONDAY + HOUR * hour, {"total_kw": load[hour], "occupancy": full * people[hour]})
        for hour in hours.tolist()
    ]


@pytest.mark.parametrize("full", [1, 250])
def test_a_thin_morning_is_carried_through_its_own_day_in_any_unit(full):
    history = Bench().know(staffed([1] * 10 + [0.5], full)).history
    today = occupancy_terms(history, MONDAY + 10 * DAY + 10 * HOUR)[:, 0]
    assert today[0] == 0  # The model has seen what the last hour's turnout did.
    assert today[6] == pytest.approx(-0.5 * (1 - np.exp(-6 / 4)), abs=0.02)
    assert today[24:] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("steps", [staffed([0] * 9), only(staffed([1] * 9), "total_kw")])
def test_no_sensor_or_one_that_never_counted_anyone_says_nothing(steps):
    assert not occupancy_terms(Bench().know(steps).history, MONDAY + 8 * DAY + 10 * HOUR).any()


def test_a_site_learns_what_its_turnout_means_for_the_afternoon():
    steps, errors = staffed(np.random.default_rng(1).uniform(0.4, 1, 56)), []
    for given in (only(steps, "total_kw"), steps):
        bench = Bench().live(given, publishes=lambda now: now % DAY == 9 * HOUR)
        _, leads, quantiles, load = bench.scored(MONDAY + 35 * DAY)
        errors.append(np.abs(load - quantiles[:, MEDIAN])[leads < 8].mean())
    assert errors[1] < 0.85 * errors[0]
