"""How inputs combine, and how their state is kept."""

import math
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.messages.topics import Incoming
from flexedge.site.telemetry import limits
from flexedge.state import encode
from support.devices import METER, REGISTER, STAMPED, Bench, understood


@pytest.mark.parametrize("inputs", [[METER | {"topic": "+"}], [METER, METER | {"topic": "n"}]])
def test_powers_add_and_the_sum_is_unknown_while_one_is_silent(inputs):
    bench = Bench(*inputs)
    for minute in range(60):
        bench.send(minute, 10)
        if not 15 <= minute < 45:
            bench.send(minute, 5, "n")
    assert bench.steps(60) == [15, None, None, 15]


def test_a_named_meter_that_was_never_heard_keeps_the_sum_unknown():
    bench = Bench(METER, METER | {"topic": "n"})
    bench.series([10] * 15)
    assert bench.steps(15) == [None]
    assert [report.age_s for report in bench.health().inputs] == [60, None]


def test_a_meter_that_joins_a_wildcard_counts_from_then_on():
    bench = Bench(METER | {"topic": "#"})
    for minute in range(30):
        bench.send(minute, 10)
        bench.send(minute, 5 if minute >= 15 else "Online", "n")
    assert bench.steps(30) == [10, 15]


def test_a_late_backlog_of_one_meter_is_added_to_the_others():
    bench = Bench(STAMPED, METER | {"topic": "n"})
    bench.series([5] * 300, every=5, topic="n")
    for minute in range(0, 30, 5):
        bench.stamped(minute, 10, arrival=1500)
    assert bench.steps(30) == [15, 15]


@pytest.mark.parametrize(("signal", "both"), [("indoor_temp_c", 22), ("occupancy", 44)])
def test_temperatures_average_and_counts_add_over_the_sensors_that_are_there(signal, both):
    bench = Bench({"signal": signal, "topic": "+", "hold_min": 15})
    bench.send(0, 24, "n")
    bench.series([20, 20], every=15)
    assert bench.steps(30, signal) == [both, 20]


def test_a_step_names_only_the_signals_that_it_has_news_of():
    bench = Bench(METER, {"signal": "price", "topic": "p"})
    bench.series([3] * 15)
    bench.steps(60)
    assert bench.given == [(bench.start, {"hvac_kw": 3})]


def test_a_step_that_turns_out_unknown_is_taken_back():
    bench = Bench(STAMPED | {"topic": "+"})
    for minute in range(15):
        bench.stamped(minute, 10)
    assert bench.steps(15) == [10]
    bench.stamped(14, 5, arrival=16, topic="n")
    assert bench.steps(15) == [None]
    assert math.isnan(bench.given[-1].values["hvac_kw"])


@given(st.dictionaries(st.integers(1, 59), st.integers(10, 90)), st.randoms())
def test_the_order_of_arrival_does_not_matter(readings, rng):
    readings = {0: 50} | readings
    bench = Bench(STAMPED | {"hold_min": 60})
    order = rng.sample(list(readings), len(readings))
    for count, minute in enumerate(order * 2):
        bench.stamped(minute, readings[minute], arrival=60 + count)
    held = [readings[max(m for m in readings if m <= minute)] for minute in range(60)]
    assert bench.steps(60) == pytest.approx(np.reshape(held, (4, 15)).mean(axis=1), abs=1e-3)


@pytest.mark.parametrize("newest_first", [False, True])
def test_thinning_a_dense_backlog_keeps_its_means_and_knows_its_duplicates(newest_first):
    bench = Bench(STAMPED, step_min=1)
    values = np.random.default_rng(0).uniform(10, 90, 3600)
    for _ in range(2):
        for second in sorted(range(3600), reverse=newest_first):
            bench.stamped(second / 60, values[second], arrival=61)
    assert bench.steps(60) == pytest.approx(values.reshape(60, 60).mean(axis=1), abs=1e-3)
    assert bench.health().skipped == {"duplicate": 3600}


def test_a_restart_changes_nothing():
    inputs = (STAMPED, REGISTER | {"topic": "r"}, {"signal": "indoor_temp_c", "topic": "t/+"})
    steady, restarted = Bench(*inputs), Bench(*inputs)
    for bench in (steady, restarted):
        rng = random.Random(1)
        for count in range(2500):
            minute = count / 5
            bench.stamped(minute - rng.choice([0, 0, 0.1, 90]), rng.uniform(5, 50), arrival=minute)
            bench.send(minute, 0 if rng.random() < 0.02 else 900 + minute % 300, "r")
            bench.send(minute, rng.uniform(18, 26), f"t/{count % 3}")
            if bench is restarted and count % 97 == 0:
                bench.restart()
    assert repr(restarted.given) == repr(steady.given)
    assert stored(restarted) == stored(steady)


def stored(bench):
    return {name: encode(part.state()) for name, part in bench.telemetry.parts().items()}


def test_the_state_stops_growing_and_a_step_changes_little_of_it():
    bench, sizes = Bench(STAMPED, step_min=60), []
    for minute in range(0, 18 * 1440, 15):
        bench.stamped(minute, 10 + math.sin(minute))
        if minute in (9 * 1440, 17 * 1440):
            sizes.append(sum(map(len, stored(bench).values())))
    assert sizes[1] < 1.05 * sizes[0]
    bench.stamped(18 * 1440, 11)
    before = stored(bench)
    bench.stamped(18 * 1440 + 60, 11)
    assert sum(data != before[name] for name, data in stored(bench).items()) == 2


def test_a_payload_past_a_limit_is_refused_with_its_reason():
    assert understood(b" " * (limits.PAYLOAD_BYTES - 1) + b"1") == [1]
    assert understood(b" " * limits.PAYLOAD_BYTES + b"1") == ["too_large"]
    for levels, outcome in ((limits.NESTING_LEVELS - 1, 1), (100_000, "too_deep")):
        nested = '{"v": 1, "x": ' + "[" * levels + "]" * levels + "}"
        assert understood(nested, field="v") == [outcome]


def test_a_flood_is_refused_on_its_own_topic_only(monkeypatch):
    monkeypatch.setattr("flexedge.site.telemetry.telemetry._BURST_S", 1)
    bench = Bench(METER | {"topic": "+"})
    bench.series([1] * 1500, every=0)
    assert bench.health().skipped["too_fast"] == pytest.approx(500, abs=2)
    bench.send(0, 2, "n")
    bench.send(1, 3)
    assert bench.said()[-2:] == [2, 3]


def test_a_backlog_of_fifty_thousand_messages_is_ordinary():
    bench = Bench(STAMPED, step_min=60)
    for second in range(-50_000, 0):
        payload = b'{"t": %d, "v": 7}' % (bench.start + second)
        bench.telemetry.take(Incoming("m", payload, bench.start))
    assert bench.steps(0, first=-13 * 60) == [7] * 13
    assert bench.health().readings == 50_000


def test_a_wildcard_takes_only_so_many_devices():
    bench = Bench(METER | {"topic": "+"})
    for number in range(limits.DEVICES_PER_INPUT + 2):
        bench.send(0, 1, str(number))
    assert bench.health().skipped == {"too_many_devices": 2}
