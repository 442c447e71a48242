import pytest

from support.sites import DAY, HOUR, MONDAY, config, office, replayed


@pytest.mark.parametrize("step_min", [5, 60])
def test_a_new_site_offers_from_its_first_step_and_says_that_it_is_warming_up(step_min):
    steps = office(1, 60 * step_min, start=MONDAY + 10 * HOUR)[:3]
    first = replayed(config(site={"step_min": step_min}), steps)["capacity"][0]
    assert "warming_up" in first["flags"]
    assert len(first["offers"][0]["median_kw"]) == 23 * 60 // step_min + 1


def test_publishing_less_often_changes_nothing_that_is_learned():
    steps, last = office(9), MONDAY + 9 * DAY
    hourly = replayed(config(), steps)["baseline"][-1]
    daily = replayed(config(publish={"every_min": 1440}), steps, show_from=last)["baseline"]
    assert [b["lower_kw"] for b in daily] == [hourly["lower_kw"]]
