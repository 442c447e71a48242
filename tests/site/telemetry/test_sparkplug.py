import pytest

from support.devices import Bench, proto, sparkplug
from support.sites import MONDAY

INPUT = {"signal": "hvac_kw", "topic": "spBv1.0/g/DDATA/n/+", "format": "sparkplug", "field": "P"}


def send(bench, minute, kind, *metrics, to="n/d"):
    bench.send(minute, sparkplug(bench.time(minute), *metrics), f"spBv1.0/g/{kind}/{to}")


def test_births_and_deaths_are_subscribed_to_as_well():
    assert Bench(INPUT).telemetry.topics() == ["spBv1.0/g/+/n", "spBv1.0/g/+/n/+"]


@pytest.mark.parametrize(
    ("metric", "value"),
    [
        ({"datatype": 1, "int": 0xFB}, -5),
        ({"datatype": 2, "int": 0xFFFFFFFB}, -5),
        ({"datatype": 4, "long": 2**64 - 5}, -5),
        ({"datatype": 5, "int": 0xFB}, 251),
        ({"float": (2.5,)}, 2.5),
        ({"double": 2.5}, 2.5),
        ({"string": "2,5"}, 2.5),
        ({"boolean": 1}, "not_a_number"),
        ({"double": 2.5, "is_null": 1}, "no_value"),
        ({"double": 2.5, "properties": proto((1, "Quality"), (2, proto((3, 192))))}, 2.5),
        ({"double": 2.5, "properties": proto((1, "Quality"), (2, proto((3, 500))))}, "no_value"),
    ],
)
def test_each_datatype_is_read(metric, value):
    bench = Bench(INPUT)
    send(bench, 0, "DDATA", {"name": "P"} | metric)
    assert bench.said() == [value]


def test_an_alias_means_what_the_last_birth_said_also_after_a_restart():
    bench = Bench(INPUT)
    send(bench, 0, "DDATA", {"alias": 1, "int": 1})
    send(bench, 1, "DBIRTH", {"name": "P", "alias": 1, "datatype": 3, "int": 2})
    bench.restart()
    send(bench, 2, "DDATA", {"alias": 1, "int": 2**32 - 3}, {"alias": 2, "int": 9})
    send(bench, 3, "DDATA", {"alias": 1, "int": 9}, to="n/other")
    send(bench, 4, "DBIRTH", {"name": "Q", "alias": 1}, {"name": "P", "alias": 0, "int": 4})
    send(bench, 5, "DDATA", {"alias": 1, "int": 9}, {"alias": 0, "int": 5})
    send(bench, 6, "NBIRTH", to="n")
    send(bench, 7, "DDATA", {"alias": 0, "int": 9})
    forgotten = ["no_value", "unknown_alias"]
    assert bench.said() == ["unknown_alias", 2, -3, "unknown_alias", 4, 5, *forgotten]


def test_births_and_data_are_one_device_and_commands_are_no_readings():
    bench = Bench(INPUT)
    send(bench, 0, "DBIRTH", {"name": "P", "alias": 1, "int": 6})
    send(bench, 1, "DCMD", {"name": "P", "int": 99})
    for minute in (5, 10):
        send(bench, minute, "DDATA", {"alias": 1, "int": 12})
    assert bench.steps(15) == [10]


@pytest.mark.parametrize(("kind", "who"), [("DDEATH", "n/d"), ("NDEATH", "n")])
def test_a_value_holds_until_its_device_dies(kind, who):
    bench = Bench(INPUT | {"hold_min": 600})
    send(bench, 0, "DBIRTH", {"name": "P", "int": 6})
    send(bench, 30, kind, to=who)
    assert bench.steps(60) == [6, 6, None, None]
    assert bench.flags() == ["stale_meter"]


def test_a_metrics_own_stamp_goes_before_the_payloads():
    bench = Bench(INPUT)
    send(bench, 9, "DDATA", {"name": "P", "int": 1, "stamp": MONDAY * 1000})
    assert bench.outcomes[0].time == MONDAY


def connection(bench, minute, kind, number):
    send(bench, minute, kind, {"name": "bdSeq", "datatype": 4, "long": number}, to="n")


def born(number):
    bench = Bench(INPUT | {"hold_min": 600})
    connection(bench, 0, "NBIRTH", number)
    send(bench, 0, "DBIRTH", {"name": "P", "alias": 1, "datatype": 10, "double": 6.0})
    bench.restart()
    return bench


@pytest.mark.parametrize(
    "void",
    [
        {"is_null": 1},
        {"double": 6.0, "properties": proto((1, "Quality"), (2, proto((3, 0))))},
        {"properties": proto((1, "Quality"), (2, proto((4, 500)))), "stamp": MONDAY * 1000},
    ],
)
def test_a_null_or_a_bad_quality_ends_the_value(void):
    bench = born(0)
    send(bench, 30, "DDATA", {"alias": 1} | void)
    send(bench, 60, "DDATA", {"alias": 1, "double": 7.0})
    assert bench.steps(75) == [6, 6, None, None, 7]


@pytest.mark.parametrize(
    ("birth", "death", "after"),
    [(5, 4, 6), (0, 255, 6), (0, 57, 6), (5, 5, None), (5, 6, None), (255, 0, None)],
)
def test_only_the_death_of_an_earlier_connection_is_ignored(birth, death, after):
    bench = born(birth)
    connection(bench, 15, "NDEATH", death)
    assert bench.steps(30) == [6, after]


def test_the_will_of_a_node_that_has_begun_to_count_again_is_ignored():
    bench = born(2)
    connection(bench, 5, "NBIRTH", 0)
    send(bench, 5, "DBIRTH", {"name": "P", "double": 6.0})
    connection(bench, 15, "NDEATH", 2)
    assert bench.steps(30) == [6, 6]


@pytest.mark.parametrize("sign", ["NDEATH", "DDEATH", "NBIRTH", "datatype"])
def test_an_alias_means_nothing_after_a_missed_birth(sign):
    bench = born(3)
    if sign == "DDEATH":
        send(bench, 15, sign)
    elif sign == "datatype":
        send(bench, 15, "DDATA", {"alias": 1, "datatype": 3, "int": 230})
    else:
        connection(bench, 15, sign, 3)
    send(bench, 16, "DDATA", {"alias": 1, "double": 230.0})
    assert bench.steps(45) == [6, None, None]
    assert "birth was missed" in bench.suspicion()
    send(bench, 45, "DBIRTH", {"name": "P", "alias": 2, "double": 8.0})
    assert bench.steps(90, first=45) == [8] * 3
    assert bench.flags() == []


def test_a_negative_value_in_an_unsigned_datatype_is_no_load():
    bench = Bench(INPUT | {"unit": "W"})
    send(bench, 0, "DDATA", {"name": "P", "datatype": 7, "int": 2**32 - 900})
    assert bench.steps(15) == [None]
    assert "unsigned" in bench.suspicion()
