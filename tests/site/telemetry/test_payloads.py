import json
from datetime import datetime

import pytest

from support.devices import METER, STAMPED, Bench, understood
from support.sites import MONDAY

ROOM = {"signal": "indoor_temp_c"}


@pytest.mark.parametrize(
    ("payload", "settings", "value"),
    [
        ("12.5", {}, 12.5),
        ('"12.5"', {}, 12.5),
        (" +12.5\r\n\0", {}, 12.5),
        (b"\xef\xbb\xbf12.5", {}, 12.5),
        ("007", {}, 7),
        ("1.25e3", {"unit": "W"}, 1.25),
        ("12,5", {}, 12.5),
        ("1.234,5", {"unit": "W"}, 1.2345),
        ("1,234.5 W", {"unit": "W"}, 1.2345),
        ("1,234,000", {"unit": "W"}, 1234),
        ("−3 kW", {"unit": "W"}, -3),
        ("0.2", {"unit": "MW"}, 200),
        ("2", {"unit": "kW", "scale": -40}, -80),
        ("90000", {"unit": "Wmin"}, 1.5),
        ("2500", {"unit": "Wh"}, 2.5),
        ("68", ROOM | {"unit": "degF"}, 20),
        ("680", ROOM | {"unit": "°F", "scale": 0.1}, 20),
        ("293.15", ROOM | {"unit": "K"}, 20),
        (b"19.5 \xb0C", ROOM, 19.5),
        ("36km/h", {"signal": "wind_ms"}, 10),
        ("10", {"signal": "wind_ms", "unit": "mph"}, 4.4704),
        ("420 W/m2", {"signal": "solar_wm2"}, 420),
        ("55 %", {"signal": "humidity_pct"}, 55),
        ("0,31 €/kWh", {"signal": "price"}, 0.31),
        ("Occupied", {"signal": "occupancy"}, 1),
        ("OFF", {"signal": "occupancy"}, 0),
        ("true", {"signal": "occupancy"}, 1),
        ('{"a": {"em:0": {"p": "4"}}}', {"field": 'a."em:0".p'}, 4),
        ('{"p": [1, 2, 3]}', {"field": "sum(p)"}, 6),
        ('{"p": 2, "other": NaN}', {"field": "p"}, 2),
        ("id=7&p=4%2C5&q=1", {"format": "form", "field": "p"}, 4.5),
    ],
)
def test_a_value_comes_out_in_its_signals_unit(payload, settings, value):
    assert understood(payload, **settings) == [value]


@pytest.mark.parametrize(
    ("payload", "settings", "reason"),
    [
        ("", {}, "no_value"),
        ("null", {}, "no_value"),
        ("unavailable", {}, "no_value"),
        ("ON", {}, "not_a_number"),
        ("true", {}, "not_a_number"),
        ("2026-06-01", {}, "not_a_number"),
        ("12:30", {}, "not_a_number"),
        ("0x1F", {}, "not_a_number"),
        ("192.168.1.20", {}, "not_a_number"),
        ("[1]", {}, "not_a_number"),
        ("230 V", {}, "wrong_unit"),
        ("3 kWh", {}, "wrong_unit"),
        ("unknown", {"signal": "occupancy"}, "no_value"),
        ('{"p": 1', {"field": "p"}, "unreadable"),
        ("Offline", {"field": "a.p"}, "no_value"),
        ('{"a": [1]}', {"field": "a.p"}, "no_value"),
        ('{"p": null}', {"field": "sum(p)"}, "no_value"),
        ('{"v": 1}', STAMPED, "no_stamp"),
        ('{"v": 1, "t": "now"}', STAMPED, "no_stamp"),
        ('{"v": 1, "t": true}', STAMPED, "no_stamp"),
        ('{"v": 1, "t": NaN}', STAMPED, "no_stamp"),
    ],
)
def test_what_is_no_reading_is_skipped_with_its_reason(payload, settings, reason):
    assert understood(payload, **settings) == [reason]


@pytest.mark.parametrize(
    "stamp",
    [
        MONDAY - 60,
        (MONDAY - 60) * 10**3,
        (MONDAY - 60) * 10**6,
        str((MONDAY - 60) * 10**9),
        f"{MONDAY - 60}.0",
        "2026-05-31T23:59:00Z",
        "2026-05-31t23:59:00.000000000z",
        "2026-05-31 23:59:00 UTC",
        "2026-05-31T18:59:00-0500",
        "2026-06-01T01:59",
    ],
)
def test_every_spelling_of_a_stamp_gives_the_same_time(stamp):
    bench = Bench(STAMPED, timezone="Europe/Berlin")
    bench.send(0, {"v": 1, "t": stamp})
    assert bench.outcomes[0].time == MONDAY - 60


def test_a_batch_gives_a_reading_for_each_stamp():
    bench = Bench(METER | {"field": "[].v", "time": "[].t"})
    bench.send(15, [{"t": bench.time(minute), "v": minute} for minute in (0, 5, 10)])
    bench.send(15, [{"t": bench.time(1), "v": 1}, {"t": bench.time(2)}])
    assert bench.said() == [0, 5, 10, "unreadable"]
    assert bench.steps(15) == [5]


def test_line_protocol_series_add_up_unless_tags_pick_one():
    lines = (
        f'# a comment\nm\\ 1,name=a\\,b note="x,p=9 \\"\n",p=2i {MONDAY}000\r\n'
        f"broken line\nm,name=c p=3.5,on=t {MONDAY}\n"
    )
    influx = {"format": "influx", "field": "p"}
    assert understood(lines, **influx, tags={"name": "a,b"}) == [2]
    assert understood("no protocol", **influx) == ["unreadable"]
    assert understood("m q=1", **influx) == ["no_value"]
    assert understood("m p=T", **influx, signal="occupancy") == [1]
    bench = Bench(METER | influx, step_min=5)
    bench.send(0, lines)
    assert bench.steps(5) == [5.5]


def test_senml_applies_its_base_fields():
    pack = [
        {"bn": "a/", "bt": MONDAY - 100, "bu": "W", "bv": 1000, "n": "p", "v": 500},
        {"n": "p", "t": 10, "v": 1, "u": "kW", "bv": 0},
        {"bn": "b/", "n": "p", "v": 9},
        {"bn": "a/p", "bt": 0, "t": -30, "v": 250},
    ]
    bench = Bench(METER | {"format": "senml", "field": "a/p"})
    bench.send(0, pack)
    assert [(o.time - MONDAY, o.value) for o in bench.outcomes] == [
        (-100, 1.5),
        (-90, 1),
        (-30, 0.25),
    ]


@pytest.mark.parametrize(
    ("record", "settings", "outcome"),
    [
        ({"u": "W", "v": 3, "s": 7_200_000}, {"unit": "Wh"}, 2),
        ({"bu": "kW", "bs": 3600, "s": 3600}, {"unit": "kWh"}, 2),
        ({"u": "Wh", "s": 2000}, {"unit": "kWh"}, 2),
        ({"s": 2000}, {"unit": "Wh"}, 2),
        ({"u": "J", "v": 7_200_000}, {"unit": "kWh"}, 2),
        ({"u": "W", "v": 2000, "s": 9}, {}, 2),
        ({"u": "/", "v": 0.4}, {"signal": "humidity_pct"}, 40),
        ({"u": "count", "v": 4}, {"signal": "occupancy"}, 4),
        ({"u": "J", "v": 5}, {}, "wrong_unit"),
        ({"u": "/", "v": 0.4}, {}, "wrong_unit"),
        ({"u": "var", "s": 5}, {"unit": "kWh"}, "wrong_unit"),
        ({"u": "kvarh", "v": 5}, {"unit": "kWh"}, "wrong_unit"),
    ],
)
def test_senml_values_and_sums_are_in_the_unit_of_their_record(record, settings, outcome):
    assert understood([{"n": "e"} | record], format="senml", field="e", **settings) == [outcome]


def test_senml_is_a_list():
    assert understood({"n": "e"}, format="senml", field="e") == ["unreadable"]


FORECAST = {"signal": "outdoor_temp_c", "topic": "m", "forecast": True}
OPEN_METEO = FORECAST | {"field": "hourly.temperature_2m", "time": "hourly.time"}


def forecast_hours(bench, count):
    starts = bench.config.grid.hourly.starts(bench.start, bench.start + count * 3600)
    return bench.weather.over("outdoor_temp_c", starts, 0).round(2).tolist()


def test_an_open_meteo_forecast_is_in_the_offset_that_it_states():
    bench = Bench(OPEN_METEO, timezone="Europe/Berlin")
    hours = [f"2026-06-01T0{hour}:00" for hour in range(4)]
    hourly = {"time": hours, "temperature_2m": [10, 11, None, 15]}
    bench.send(0, {"utc_offset_seconds": 0, "hourly": hourly}, retained=True)
    assert forecast_hours(bench, 4) == [10, 11, 13, 15]
    assert bench.steps(60, "outdoor_temp_c") == [None] * 4


def test_an_openweathermap_forecast_is_converted_and_interpolated():
    bench = Bench(FORECAST | {"field": "list[].main.temp", "time": "list[].dt", "unit": "K"})
    entries = [{"dt": bench.time(180 * i), "main": {"temp": 283.15 + 3 * i}} for i in range(3)]
    bench.send(0, {"list": entries})
    assert forecast_hours(bench, 4) == [10, 11, 12, 13]


def test_a_forecast_in_local_time_runs_through_the_repeated_hour():
    start = int(datetime.fromisoformat("2026-10-24T23:00Z").timestamp())
    bench = Bench(OPEN_METEO, timezone="Europe/Berlin", start=start)
    hours = [f"2026-10-25T0{hour}:00" for hour in (1, 2, 2, 3)]
    bench.send(0, {"hourly": {"time": hours, "temperature_2m": [1, 2, 3, 4]}})
    assert forecast_hours(bench, 4) == [1, 2, 3, 4]


def test_a_bad_or_outdated_forecast_leaves_the_last_one_in_place():
    bench = Bench(OPEN_METEO)
    for times, values in (([0, 60], [5, 6]), ([-120, -60], [1, 1]), ([0, 60], [283, 284])):
        bench.send(0, {"hourly": {"time": list(map(bench.time, times)), "temperature_2m": values}})
    bench.send(0, json.dumps({"error": True}))
    assert forecast_hours(bench, 2) == [5, 6]
    assert bench.health().skipped == {"too_old": 1, "out_of_range": 1, "no_stamp": 1}


@pytest.mark.parametrize(
    ("reply", "field"),
    [
        ({"current_units": {"t2": "°F"}, "current": {"t2": 50}}, "current.t2"),
        ({"hourly_units": {"t2": "°F"}, "hourly": {"t2": [50]}}, "hourly.t2[0]"),
        ({"periods": [{"air": 50, "airUnit": "F"}]}, "periods[0].air"),
        ({"air": {"value": 50, "unitCode": "wmoUnit:degF"}}, "air.value"),
        ({"air": 50, "air_unit": "°F"}, "air"),
        ({"air": 283.15, "unit": "hPa"}, "air"),
        (
            {"properties": {"meta": {"units": {"air": "celsius"}}, "series": [{"air": 10}]}},
            "properties.series[0].air",
        ),
    ],
)
def test_the_unit_that_a_weather_reply_states_goes_before_the_settings(reply, field):
    assert understood(reply, signal="outdoor_temp_c", field=field, unit="K") == [10]


def test_a_forecast_is_in_the_unit_that_it_states():
    bench = Bench(OPEN_METEO)
    hourly = {"time": [MONDAY, MONDAY + 3600], "temperature_2m": [32, 41]}
    bench.send(0, {"hourly_units": {"temperature_2m": "°F"}, "hourly": hourly})
    assert forecast_hours(bench, 2) == [0, 5]


def test_a_stated_unit_is_not_applied_on_top_of_a_scale():
    reply = {"current_units": {"wind": "kn"}, "current": {"wind": 9}}
    assert understood(reply, signal="wind_ms", field="current.wind") == [4.63]
    assert understood(reply, signal="wind_ms", field="current.wind", scale=0.5) == [4.5]
