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
    early, later = (occupancy_terms(history, MONDAY + 10 * DAY + h * HOUR) for h in (8, 10))
    assert later[:7, :2].sum(axis=1) == pytest.approx([-0.5] * 7, abs=0.02)
    assert not later[7:, :2].any()
    assert early[0, 0] < later[0, 0] < 0  # By then the load has shown more of it.


def test_a_day_off_says_nothing():
    history = Bench().know(staffed([1] * 12 + [0.5])).history
    assert not occupancy_terms(history, MONDAY + 12 * DAY + 10 * HOUR).any()


@pytest.mark.parametrize("steps", [staffed([0] * 9), only(staffed([1] * 9), "total_kw")])
def test_no_sensor_or_one_that_never_counted_anyone_says_nothing(steps):
    assert not occupancy_terms(Bench().know(steps).history, MONDAY + 8 * DAY + 10 * HOUR).any()


def test_a_site_learns_what_its_turnout_means_for_the_afternoon():
    steps, errors = staffed(np.random.default_rng(1).uniform(0.4, 1, 56)), []
    for given in (only(steps, "total_kw"), steps):
        bench = Bench().live(given, publishes=lambda now: now % DAY == 9 * HOUR)
        times, leads, quantiles, load = bench.scored(MONDAY + 35 * DAY)
        errors.append(
            np.abs(load - quantiles[:, MEDIAN])[
                (leads < 8) & ((times - MONDAY) // DAY % 7 < 5)
            ].mean()
        )
    assert errors[1] < 0.93 * errors[0]
