from datetime import date, timedelta

import pytest

from flexedge.errors import InputError
from flexedge.files.settings import load_site
from flexedge.signals import Step
from support.baselines import Bench
from support.sites import DAY, MONDAY, office


def closed_days(tmp_path, closures):
    path = tmp_path / "site.toml"
    path.write_text(f'[site]\nid = "b"\ntimezone = "UTC"\n[forecast]\nclosures = {closures}\n')
    return load_site(path).forecast.closed_days()


def test_closures_are_dates_or_ranges_with_both_ends_included(tmp_path):
    days = closed_days(tmp_path, '[2026-05-15, "2026-05-16", [2026-12-31, 2027-01-01]]')
    assert days == [date(2026, 5, 15), date(2026, 5, 16), date(2026, 12, 31), date(2027, 1, 1)]


@pytest.mark.parametrize(
    "closures",
    ['["24.12."]', "[[2026-12-24, 2026-01-02]]", "[[2026-01-01, 2062-01-02]]", "[[]]", "[7]"],
)
def test_a_bad_closure_is_named(tmp_path, closures):
    with pytest.raises(InputError, match=r"forecast\.closures.*must"):
        closed_days(tmp_path, closures)


def test_a_closed_day_is_forecast_like_a_day_off():
    benches = Bench(), Bench(closures=[["2026-06-10", "2026-06-11"]])
    noon_kw = [bench.know(office(9)).predict().median[12] for bench in benches]
    assert noon_kw[1] < 0.5 * noon_kw[0]


@pytest.mark.parametrize("weeks", [2, 4, 9])
def test_a_closure_does_not_drag_down_the_first_day_back(weeks):
    steps, shut = office(28 + 7 * weeks), MONDAY + 28 * DAY
    idle = [Step(s.start, s.values | {"hvac_kw": 5.0}) if s.start >= shut else s for s in steps]
    last = date(2026, 6, 28) + timedelta(weeks=weeks)
    after = Bench(closures=[["2026-06-29", str(last)]]).know(idle).predict().median[12]
    assert after == pytest.approx(Bench().know(steps).predict().median[12], rel=0.25)
