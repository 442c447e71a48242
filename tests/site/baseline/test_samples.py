import numpy as np
import pytest

from flexedge.site.baseline.conformal import lead_buckets
from flexedge.site.baseline.samples import sample
from flexedge.timeline.grid import Grid
from support.sites import DAY, HOUR, MONDAY


def drawn(step_s, horizon_h, stride_h, days):
    origins = range(MONDAY, MONDAY + days * DAY, stride_h * HOUR)
    samples = [sample(Grid(step_s), origin, horizon_h, stride_h) for origin in origins]
    starts = np.concatenate([np.full(len(times), start) for start, times, _ in samples])
    return starts, np.concatenate([times for _, times, _ in samples])


@pytest.mark.parametrize("horizon_h", [1, 5, 24, 48])
def test_each_hour_is_scored_once_in_each_range_of_leads(horizon_h):
    starts, times = drawn(HOUR, horizon_h, 1, 4)
    for hour in range(MONDAY + 2 * DAY, MONDAY + 4 * DAY, HOUR):
        buckets = lead_buckets((times - starts)[times == hour] // HOUR)
        assert sorted(buckets) == sorted(set(lead_buckets(np.arange(horizon_h))))


def test_catching_up_on_every_fifth_hour_scores_as_many_steps_a_day_ahead():
    starts, times = drawn(HOUR, 24, 5, 6)
    assert (times - starts >= 16 * HOUR).sum() == pytest.approx(6 * 24, rel=0.1)


def test_every_step_of_the_hour_is_drawn_at_every_hour_of_the_day():
    starts, times = drawn(900, 24, 1, 30)
    assert len(set(starts % DAY)) == len(set(times % DAY)) == 96
    assert (times >= starts).all()
    assert (times < starts + DAY).all()
