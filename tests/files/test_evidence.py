"""What a file says about itself goes before any guess."""

import logging
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from flexedge.errors import InputError
from flexedge.files.events import read_events
from flexedge.files.steps import FileOptions
from support import layouts
from support.exports import AUTUMN, Meter, green_button, lines, load_of, refusal, steps_of

METER = Meter(minutes=60)
KW = METER.hourly_kw()


def table(header, row, meter=METER):
    return lines(header, (f"{a:%F %R},{row(a, k, total)}" for a, _, k, total in meter))


def without_hour(hour):
    return {start: kw for start, kw in KW.items() if METER.local(start).hour != hour}


@pytest.mark.parametrize(
    ("title", "good", "bad"),
    [
        ("Status", "{alarm}", "{fault}"),
        ("Status", "No error", "No data"),
        ("Messwertstatus", "Ersatzwert", "ungültig"),
        ("Qualité", "non validée", "manquante"),
        ("", "Reliable", "Not reliable"),
        ("Quality", "192", "24"),
        ("error", "0", "139"),
        ("Valid", "true", "false"),
        ("Status flags", "T F F F", "F T F F"),
    ],
)
def test_a_value_with_a_bad_status_is_unknown(tmp_path, caplog, title, good, bad):
    text = table(f"Start,{title},kW", lambda a, k, _: f"{bad},0" if a.hour == 9 else f"{good},{k}")
    assert load_of(tmp_path, text) == approx(without_hour(9))
    assert caplog.text.count("left out 3 values whose status") == 1


def test_a_status_spoils_only_its_own_column(tmp_path):
    def row(a, k, _):
        return f"{k},{'down' if a.hour == 9 else 'ok'},{k},{'down' if a.hour == 4 else 'ok'}"

    text = table("Start,East kW,Status,West kW,Status", row)
    assert load_of(tmp_path, text, columns=("East",)) == approx(without_hour(9))
    assert load_of(tmp_path, text, columns=("West",)) == approx(without_hour(4))


def test_a_file_with_no_good_status_is_refused(tmp_path):
    assert "every value as bad" in refusal(tmp_path, table("Start,kW,Status", lambda *_: "0,down"))


def nem12(*records):
    day = f"300,20260511,{','.join(['2'] * 96)},V,,,,"
    return lines("200,6100000002,E1,1,E1,,M2,kWh,015,", day, records, "900")


def test_null_intervals_of_nem12_are_unknown(tmp_path):
    load = load_of(tmp_path, nem12("400,1,8,N,,", "400,9,96,S14,,"))
    assert list(load.values()) == [8] * 22
    assert min(load) == datetime.fromisoformat("2026-05-11T02:00+10:00").timestamp()
    assert "line 3 marks intervals" in refusal(tmp_path, nem12("400,90,97,N,,"))


@pytest.mark.parametrize(
    "told", [{"zone": "Australia/Perth"}, {"zone_of_file": ZoneInfo("Australia/Perth")}]
)
def test_nem12_from_the_west_keeps_its_own_time(tmp_path, told):
    first = datetime.fromisoformat("2026-05-11T00:00+08:00").timestamp()
    assert min(load_of(tmp_path, nem12(), **told)) == first


def test_green_button_with_no_unit_needs_the_option(tmp_path):
    text = green_button(({}, [(int(start), 3600, 700) for start in METER.starts]))
    text = text.replace("e:ReadingType", "e:Other")
    assert "--unit" in refusal(tmp_path, text)
    assert set(load_of(tmp_path, text, unit="kWh").values()) == {700}


@pytest.mark.parametrize("is_end", [False, True])
def test_a_register_gives_the_edge_and_the_unit_of_the_values_beside_it(tmp_path, is_end):
    rows = [
        f"{b if is_end else a:%F %R},{k * 1000:.0f},{total + k * is_end:.3f}"
        for a, b, k, total in METER
    ]
    load = load_of(tmp_path, lines("Time,Usage,Counter kWh", rows[5:40]), columns=("Usage",))
    assert load == approx(dict(list(KW.items())[5:40]))


def test_a_lone_register_that_counts_down_at_times_gives_the_net_load(tmp_path):
    text = table("Time,Meter reading kWh", lambda a, *_: 900 + 2 * abs(a.hour - 6) + 24 * a.day)
    load = load_of(tmp_path, text, register=True)
    assert list(load.values())[:23] == [-2] * 6 + [2] * 17


@pytest.mark.parametrize(
    ("row", "said"),
    [(lambda a, k, total: k, "--no-register"), (lambda a, k, total: 9000 - total, "counts down")],
)
def test_a_register_that_does_not_count_up_is_refused(tmp_path, row, said):
    text = table("Time,kWh", lambda *cells: round(row(*cells), 3))
    assert said in refusal(tmp_path, text, register=True)


def test_one_name_never_adds_up_two_columns(tmp_path):
    text = table("Start,kWh,kWh", lambda a, k, _: f"{k},{3 * k:.3f}")
    assert "'kWh #1', 'kWh #2'" in refusal(tmp_path, text, columns=("kWh",))
    assert load_of(tmp_path, text, columns=("kWh #1",)) == approx(KW)
    both = load_of(tmp_path, text, columns=("kWh #1", "kWh #2"))
    assert both == approx({start: 4 * kw for start, kw in KW.items()})


def test_tables_side_by_side_keep_their_own_times(tmp_path):
    later = Meter("2026-06-10", minutes=60)
    rows = (f"{x[0]:%F %R},{x[2]},{y[0]:%F %R},{y[2]}" for x, y in zip(METER, later, strict=True))
    text = lines("Fan time,Fan kW,Pump time,Pump kW", rows)
    assert load_of(tmp_path, text, columns=("Pump",)) == approx(later.hourly_kw())


def test_an_hourly_column_among_quarter_hours_lasts_an_hour(tmp_path):
    text = table("Start,Fine kWh,Coarse kWh", lambda a, *_: f"1,{'' if a.minute else 6}", Meter())
    assert load_of(tmp_path, text, columns=("Coarse",)) == dict.fromkeys(KW, 6)


@pytest.mark.parametrize("minutes", [(60, 15), (15, 60), (30, 5)])
def test_end_stamps_are_recognised_across_a_change_of_interval(tmp_path, minutes):
    first, second = Meter(minutes=minutes[0]), Meter("2026-06-04", minutes=minutes[1])
    text = lines("Time,kWh", (f"{b:%F %R},{k}" for _, b, k, _ in [*first, *second]))
    assert load_of(tmp_path, text) == approx(first.hourly_kw() | second.hourly_kw())


def test_end_stamps_are_recognised_before_the_last_rows_have_arrived(tmp_path):
    rows = [f"{b.isoformat()},{k}" for _, b, k, _ in METER]
    assert load_of(tmp_path, lines("Time,kW", rows[:-1])) == approx(dict(list(KW.items())[:-1]))


@pytest.mark.parametrize("ids", [("7", "12"), ("4400000000017", "4400000000025")])
def test_a_number_that_parts_equal_times_is_a_meter(tmp_path, ids):
    rows = (f"{i},{a:%F %R},{k * n}" for n, i in enumerate(ids, 1) for a, _, k, _ in METER)
    text = lines("Anlage,Start,kWh", rows)
    assert f"'kWh / {ids[0]}'" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, columns=ids[:1]) == approx(KW)


@pytest.mark.parametrize("title", ["Temp [F]", "temp_f", "Outside air F", "TempF", "Air (deg F)"])
def test_a_bare_letter_gives_the_scale_and_the_load_is_kept(tmp_path, title):
    text = table(f"Start,Usage kWh,{title}", lambda a, k, _: f"{k},23")
    steps = steps_of(tmp_path, text, columns=(f"outdoor_temp_c={title}",))
    assert steps[min(KW)] == approx({"total_kw": KW[min(KW)], "outdoor_temp_c": -5})


def test_a_unit_after_a_signal_s_name_is_converted(tmp_path):
    text = table("time,hvac_kw [W],outdoor_temp_c (F)", lambda *_: "2500,41")
    first, *_ = steps_of(tmp_path, text).values()
    assert first == approx({"hvac_kw": 2.5, "outdoor_temp_c": 5})


def test_a_temperature_that_may_be_fahrenheit_is_refused_until_its_scale_is_given(tmp_path):
    text = table("Start,Temp,Pressure", lambda *_: "41,1013")
    told = {"columns": ("outdoor_temp_c=Temp",), "zone": "America/Denver"}
    assert "--degrees" in refusal(tmp_path, text, **told)
    for degrees, expected in (("F", 5), ("C", 41)):
        first, *_ = steps_of(tmp_path, text, degrees=degrees, **told).values()
        assert first == approx({"outdoor_temp_c": expected})


@pytest.mark.parametrize(("zone", "kept"), [("Europe/Dublin", "UTC"), ("Europe/Rome", "Etc/GMT-1")])
def test_24_periods_on_the_25_hour_day_show_standard_time(tmp_path, caplog, zone, kept):
    meter = Meter(AUTUMN, minutes=60, zone=kept)
    text = lines("Date,Period,kWh", (f"{a:%F},{a.hour + 1},{k}" for a, _, k, _ in meter))
    assert load_of(tmp_path, text, zone=zone) == approx(meter.hourly_kw())
    assert "25-hour day" in caplog.text
    local = load_of(tmp_path, text, zone=zone, zone_of_file=ZoneInfo(zone))
    assert min(local) == meter.starts[0] - 3600


def test_a_short_spring_day_shows_local_time_whatever_autumn_has(tmp_path):
    meter = Meter("2026-03-28", days=214, minutes=60, zone="Europe/Lisbon")
    rows = (f"{a:%F %R},{k}" for a, _, k, _ in meter if not a.fold)
    load = load_of(tmp_path, lines("Start,kWh", rows), zone="Europe/Lisbon")
    assert load[meter.starts[2000]] == approx(meter.kwh[2000])


def test_a_row_per_day_may_have_midnight_in_its_date(tmp_path):
    header = "Day,Unit," + ",".join(f"{hour:02}:00" for hour in range(1, 25))
    rows = (f"{d:%b %e %Y} 12:00:00 AM,kWh,{','.join(map(str, v))}" for d, v in METER.by_day())
    assert load_of(tmp_path, lines(header, rows)) == approx(KW)


def test_date_options_reach_the_events_file(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text(lines("start,end,setpoint_change_c", "3/6/2026 15:00,3/6/2026 16:00,1"))
    zone = ZoneInfo("Asia/Tokyo")
    with pytest.raises(InputError, match="--day-first or --month-first"):
        read_events(path, zone)
    for day_first, day in ((True, "2026-06-03"), (False, "2026-03-06")):
        (event,) = read_events(path, zone, FileOptions(day_first=day_first, zone=UTC))
        assert event.id == f"{day}T15:00:00Z"


def test_like_notes_become_one_line_with_a_count(tmp_path, caplog):
    text = table("Start,kWh", lambda a, k, _: k) + lines(["see note,1"] * 3000)
    with caplog.at_level(logging.INFO, "flexedge"):
        assert load_of(tmp_path, text) == approx(KW)
    assert "left out: 3000, from line 74" in caplog.text
    assert len(caplog.records) < 6


def test_a_lone_repeated_hour_is_refused_until_the_clock_is_given(tmp_path):
    meter = Meter(AUTUMN, minutes=60, zone="Etc/GMT-1")
    text = table("Start,kWh", lambda a, k, _: k, meter)
    assert "--timezone +01:00" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, zone_of_file=meter.zone) == approx(meter.hourly_kw())
    local = load_of(tmp_path, text, zone_of_file=ZoneInfo("Europe/Berlin"))
    assert min(local) == meter.starts[0] - 3600


def test_numbered_periods_may_change_their_length(tmp_path):
    later = Meter("2026-06-04", days=1)
    days = [*METER.by_day(), *later.by_day()]
    rows = (f"{day},{n},{k}" for day, values in days for n, k in enumerate(values, 1))
    assert load_of(tmp_path, lines("Date,Period,kWh", rows)) == approx(KW | later.hourly_kw())


@pytest.mark.parametrize(
    ("header", "row", "said"),
    [
        ("Import index kWh,Usage kWh", lambda k, total: f"{total / 50:.5f},{k}", "by a factor"),
        ("Import index kWh,Usage kWh", lambda k, total: f"640,{k}", "never counts up"),
        ("Van import kWh,Hall kWh,Usage kWh", lambda k, _: f"0.05,{k - 0.05:.3f},{k}", "a part of"),
    ],
)
def test_the_best_worded_column_is_refused_if_the_others_contradict_it(tmp_path, header, row, said):
    text = table(f"Start,{header}", lambda a, k, total: row(k, total))
    assert said in refusal(tmp_path, text)
    assert load_of(tmp_path, text, columns=("Usage",)) == approx(KW)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "Peak kWh,Off peak kWh,Day kWh",
            lambda a, k: f"{k * (a.hour > 7)},{k * (a.hour < 8)},{k}",
        ),
        ("Mains kWh,Pump status", lambda a, k: f"{k},{'Fault' if a.hour == 3 else 'Running'}"),
        ("kWh,Status", lambda a, k: f"{k},NULL"),
    ],
    ids=["a sum named like a tariff", "a machine's state", "a status that was never set"],
)
def test_what_only_looks_like_a_part_or_a_status_changes_nothing(tmp_path, header, row):
    assert load_of(tmp_path, table(f"Start,{header}", lambda a, k, _: row(a, k))) == approx(KW)


def test_a_short_table_takes_its_decimal_mark_from_the_one_beside_it(tmp_path):
    meter = Meter(days=2, minutes=60)
    text = layouts.day_totals_left_of_a_longer_table(meter).replace(",", "\t")
    assert load_of(tmp_path, text) == approx(meter.hourly_kw())
