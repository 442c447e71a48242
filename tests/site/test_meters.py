"""A site whose meter breaks, dies or is changed."""

import json

import pytest

from flexedge.signals import Step
from support.sites import DAY, HOUR, MONDAY, config, event, new_agent, office, only

DAILY = config(publish={"every_min": 1440})
TESTS = [event(MONDAY + day * DAY + 13 * HOUR) for day in (7, 8, 9, 10, 14, 15, 16, 17)]
LAST = event(MONDAY + 25 * DAY + 13 * HOUR)
STEPS = only(office(28, events=[*TESTS, LAST]), "hvac_kw", "total_kw", "outdoor_temp_c")
HVAC = only(STEPS, "hvac_kw", "outdoor_temp_c")


def altered(steps, signal, first_day, end_day, change):
    """`change` gives a step's new value, or None to take it away."""
    made = []
    for step in steps:
        values = dict(step.values)
        if first_day <= (step.start - MONDAY) / DAY < end_day:
            values[signal] = change(values[signal])
        made.append(Step(step.start, {k: v for k, v in values.items() if v is not None}))
    return made


def run(steps, site_config=DAILY):
    """The payloads of days 24 to 28, by kind. The site wakes once a day, which is quicker."""
    agent, by_kind = new_agent(site_config), {}
    for called in [*TESTS, LAST]:
        agent.take_event(called, MONDAY)
    for day in (18, 19, 20, *range(24, 29)):
        agent.resume(steps[: 24 * day])
        for message in agent.advance(MONDAY + day * DAY):
            if day >= 24:
                kind = message.topic.rpartition("/")[2]
                by_kind.setdefault(kind, []).append(json.loads(message.body()))
    return by_kind


def firm_kw(capacity):
    sheds = [o for o in capacity["offers"] if o["direction"] == "shed"]
    return max((kw for o in sheds for kw in o["min_kw"]["0.9"] if kw), default=0)


@pytest.fixture(scope="module")
def sound():
    return run(HVAC)


@pytest.mark.parametrize(
    ("change", "flag"),
    [
        (lambda kw: -kw, "suspect_meter"),
        (lambda kw: 0, "suspect_meter"),
        (lambda kw: None, "stale_meter"),
    ],
    ids=["reversed", "zeros", "dead"],
)
def test_a_broken_meter_sells_nothing_and_measures_nothing(sound, change, flag):
    broken = run(altered(HVAC, "hvac_kw", 22, 99, change))
    assert firm_kw(sound["capacity"][0]) > 3
    assert flag in broken["capacity"][0]["flags"]
    assert [firm_kw(capacity) for capacity in broken["capacity"]] == [0] * 5
    assert broken["result"][-1]["delivered_kw"] is None


def test_status_names_the_cause_until_the_meter_is_mended():
    agent, steps = new_agent(config()), altered(HVAC, "hvac_kw", 8, 9, lambda kw: -kw)

    def status(hours):
        agent.resume(steps[:hours])
        due = agent.advance(MONDAY + hours * HOUR)
        return next(m.payload for m in due if m.topic.endswith("/status"))

    assert "reversed" in status(9 * 24).suspect_meters["hvac_kw"]
    assert status(9 * 24 + 2).suspect_meters == {}


def test_screening_can_be_turned_off():
    unscreened = config(site={"screen_steps": False}, publish={"every_min": 1440})
    made = run(altered(HVAC, "hvac_kw", 22, 99, lambda kw: -kw), unscreened)
    assert "suspect_meter" not in made["capacity"][0]["flags"]


def with_lump():
    steps = altered(HVAC, "hvac_kw", 21.5, 23.5, lambda kw: 0)
    return altered(steps, "hvac_kw", 23.5, 23.54, lambda kw: 1500)


@pytest.mark.parametrize(
    "steps",
    [
        pytest.param(with_lump(), id="zeros and their lump"),
        pytest.param(altered(HVAC, "hvac_kw", 23, 24, lambda kw: 3 * kw), id="a high day"),
        pytest.param(altered(HVAC, "hvac_kw", 23, 24, lambda kw: 0.2 * kw), id="a low day"),
        pytest.param(altered(HVAC, "outdoor_temp_c", 23, 24, lambda c: 0), id="a placeholder"),
    ],
)
def test_a_bad_day_moves_neither_the_next_result_nor_the_offer(sound, steps):
    made = run(steps)
    delivered_kw = sound["result"][-1]["delivered_kw"]
    assert made["result"][-1]["delivered_kw"] == pytest.approx(delivered_kw, rel=0.15)
    assert firm_kw(made["capacity"][1]) == pytest.approx(firm_kw(sound["capacity"][1]), rel=0.2)


@pytest.mark.parametrize(
    ("gone_days", "forecast", "measured"),
    [((22, 99), "total_kw", "total_kw"), ((0, 23), "hvac_kw", "total_kw")],
    ids=["the HVAC meter goes", "it comes"],
)
def test_a_change_of_meter_keeps_the_result_and_the_offer(sound, gone_days, forecast, measured):
    made = run(altered(STEPS, "hvac_kw", *gone_days, lambda kw: None))
    result = made["result"][-1]
    assert (made["baseline"][1]["signal"], result["signal"]) == (forecast, measured)
    assert result["delivered_kw"] == pytest.approx(sound["result"][-1]["delivered_kw"], rel=0.2)
    assert firm_kw(made["capacity"][1]) > 0.4 * firm_kw(sound["capacity"][1])


def test_an_event_is_measured_by_the_meter_that_saw_it(sound):
    result = run(altered(STEPS, "hvac_kw", 25.5, 25.7, lambda kw: None))["result"][-1]
    assert result["signal"] == "total_kw"
    assert result["delivered_kw"] == pytest.approx(sound["result"][-1]["delivered_kw"], rel=0.2)


def test_a_new_hvac_meter_is_forecast_from_the_building_s_past(sound):
    made = run(altered(STEPS, "hvac_kw", 0, 23.9, lambda kw: None))["baseline"][0]
    noon_kw = made["median_kw"][12]
    assert made["signal"] == "hvac_kw"
    assert 0.4 < noon_kw / sound["baseline"][0]["median_kw"][12] < 1.5


@pytest.mark.parametrize("hour", range(10, 15))
@pytest.mark.parametrize("change", [lambda kw: -kw, lambda kw: 0.0])
def test_a_fault_is_in_the_next_hours_status_although_nothing_else_is_published(hour, change):
    steps = altered(only(STEPS, "total_kw"), "total_kw", 8 + hour / 24, 99, change)
    agent, broke = new_agent(DAILY), 8 * 24 + hour
    agent.resume(steps[:broke])
    assert "suspect_meter" not in agent.advance(MONDAY + broke * HOUR)[-1].payload.flags
    for count in (broke + 1, broke + 2):
        agent.site.history.put(steps[count - 1])
        status = agent.advance(MONDAY + count * HOUR)[-1].payload
    assert "suspect_meter" in status.flags
