import numpy as np
import pytest

from flexedge.site.baseline.conformal import lead_buckets
from flexedge.site.baseline.samples import sample, stride_h
from flexedge.timeline.grid import Grid
from support.sites import DAY, HOUR, MONDAY


def drawn(step_s, horizon_h, days):
    origins = range(MONDAY, MONDAY + days * DAY, stride_h(horizon_h) * HOUR)
    samples = [sample(Grid(step_s), origin, horizon_h) for origin in origins]
    starts = np.concatenate([np.full(len(times), start) for start, times in samples])
    return starts, np.concatenate([times for _, times in samples])


@pytest.mark.parametrize("horizon_h", [1, 5, 24, 48])
def test_each_range_of_leads_is_scored_at_each_hour_of_the_day(horizon_h):
    starts, times = drawn(HOUR, horizon_h, 44)
    scored = set(zip(lead_buckets((times - starts) // HOUR), times % DAY, strict=True))
    assert len(scored) == 24 * len(set(lead_buckets(np.arange(horizon_h))))


@pytest.mark.parametrize("horizon_h", [1, 4, 5, 10, 11, 48])
def test_every_hour_is_scored(horizon_h):
    _, times = drawn(HOUR, horizon_h, 6)
    assert set(range(MONDAY, MONDAY + 6 * DAY, HOUR)) <= set(times)


def test_every_step_of_the_hour_is_drawn_at_every_hour_of_the_day():
    starts, times = drawn(900, 24, 330)
    assert len(set(starts % DAY)) == len(set(times % DAY)) == 96
    assert (times >= starts).all()
    assert (times < starts + DAY).all()
