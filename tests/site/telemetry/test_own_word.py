"""What a device says of its own value, and topics that are no devices."""

import pytest

from support.devices import METER, STAMPED, Bench, understood

ON_CHANGE = METER | {"hold_min": 600}


@pytest.mark.parametrize("word", ["unavailable", "unknown", '"Unavailable"', "null", "Offline"])
@pytest.mark.parametrize("signal", ["hvac_kw", "setpoint_c", "occupancy"])
def test_a_word_for_no_value_ends_the_last_one(word, signal):
    bench = Bench(ON_CHANGE | {"signal": signal})
    bench.series([22, word, word, 24], every=15)
    assert bench.steps(60, signal) == [22, None, None, 24]


@pytest.mark.parametrize(
    ("payload", "after"),
    [
        ({"v": "unavailable"}, None),
        ("unavailable", None),
        ({"v": None}, None),
        ({"v": "nan"}, None),
        ({"v": -9999}, None),
        ({"volts": 230}, 22),
    ],
)
def test_a_device_that_reports_on_change_is_ended_by_no_partial_update(payload, after):
    bench = Bench(ON_CHANGE | {"field": "v"})
    bench.series([{"v": 22}, payload], every=15)
    assert bench.steps(30) == [22, after]


def test_a_late_word_for_no_value_counts_from_its_stamp():
    bench = Bench(STAMPED | ON_CHANGE)
    for minute, value in ((0, 5), (15, "unavailable"), (30, 7)):
        bench.stamped(minute, value, arrival=45)
    assert bench.steps(45) == [5, None, 7]


def test_a_register_is_bridged_while_it_is_briefly_unavailable():
    bench = Bench(METER | {"unit": "kWh"})
    bench.series([100, "unavailable", 102, 103], every=5)
    assert bench.steps(15) == [12]


def phases(*watts):
    return {"ch": [{} if w == "absent" else {"w": w} for w in watts]}


@pytest.mark.parametrize(
    "broken",
    [(4, None, 4), (4, "absent", 4), (4, 4), (4, "unavailable", 4), (4, -9999, 4)],
)
@pytest.mark.parametrize("field", ["sum(ch[].w)", "ch[*].w | sum(@)"])
def test_a_sum_that_lacks_a_phase_is_unknown(field, broken):
    bench = Bench(METER | {"field": field})
    bench.series([phases(4, 4, 4)] * 15)
    bench.restart()
    bench.series([phases(*broken)] * 30 + [phases(5, 5, 5)] * 15, first=15)
    assert bench.steps(60) == [12, None, None, 15]
    assert "one phase" in bench.suspicion()


@pytest.mark.parametrize(
    ("payload", "field", "outcome"),
    [
        (phases(4, None), "sum(ch[].w)", "no_value"),
        (phases(), "sum(ch[].w)", "no_value"),
        ({"a": {"w": 4}, "b": {"w": None}}, "sum(*.w)", "no_value"),
        ({"a": 4, "b": 4}, "sum([a, b, c][])", "no_value"),
        ({"a": {"w": 4}, "b": {"w": 4}, "id": "x", "error": None}, "sum(*.w)", 8),
        (phases(4, None), "sum(ch[?w != `null`].w)", 4),
        ({"a": 4, "b": None}, "sum([a, not_null(b, `0`)])", 4),
    ],
)
def test_a_null_term_spoils_a_sum_unless_the_path_allows_for_it(payload, field, outcome):
    assert understood(payload, field=field) == [outcome]


@pytest.mark.parametrize(
    "settings", [{"field": "sum(ch[?w].w)"}, {"field": "sum(ch[].w)", "signal": "ev_kw"}]
)
def test_a_filtered_list_and_a_list_of_chargers_may_shrink(settings):
    bench = Bench(METER | settings)
    bench.series([phases(4, 4), phases(4)])
    assert bench.said() == [8, 4]


def test_one_longer_list_does_not_spoil_the_sums_after_it():
    bench = Bench(METER | {"field": "sum(ch[].w)"})
    bench.series([phases(4, 4), phases(4, 4, 0), phases(4, 4)])
    assert bench.said() == [8, 8, 8]


def test_a_topic_that_spoke_once_is_missed_for_about_an_hour():
    bench = Bench(METER | {"topic": "+"})
    bench.send(0, 1, "stray")
    bench.series([10] * 120)
    assert bench.steps(120) == [None] * 5 + [10] * 3
    assert bench.flags() == []


@pytest.mark.parametrize(("heard_h", "missed_h"), [(2, 23), (48, 48)])
def test_a_meter_is_missed_for_as_long_as_it_was_heard_and_a_day_at_least(heard_h, missed_h):
    bench, back_h = Bench(METER | {"topic": "+"}, step_min=60), heard_h + missed_h
    for minute in range(0, (back_h + 2) * 60, 5):
        bench.send(minute, 10)
        if minute < heard_h * 60:
            bench.send(minute, 5, "n")
    assert bench.steps((back_h + 2) * 60) == [15] * heard_h + [None] * missed_h + [10] * 2
