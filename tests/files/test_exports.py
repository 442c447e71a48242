import logging
from datetime import UTC, timedelta, timezone

import pytest
from pytest import approx

from support import layouts
from support.exports import (
    AUTUMN,
    SPRING,
    SUMMER,
    Meter,
    comma,
    in_utc,
    lines,
    load_of,
    refusal,
    steps_of,
)

HOUR = 3600


def plain(meter, header="Time,Usage (kWh)", spelling="%F %R"):
    return lines(header, (f"{a:{spelling}},{kwh}" for a, _, kwh, _ in meter))


@pytest.mark.parametrize("first_day", [SUMMER, SPRING, AUTUMN])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("layout", layouts.LAYOUTS)
def test_each_layout_gives_the_load_also_across_clock_changes(tmp_path, layout, minutes, first_day):
    meter = Meter(first_day, minutes=minutes)
    assert load_of(tmp_path, layout(meter)) == approx(meter.hourly_kw())


@pytest.mark.parametrize(
    "heading",
    [
        lambda a, b: f"{a:%R}-{b:%R}",
        lambda a, b: f"{a:%R} - {b:%R}",
        lambda a, b: f"{a:%I:%M %p}",
        lambda a, b: f"{b:%R}",
        lambda a, b: f"kWh {a:%R}",
    ],
)
def test_a_row_per_day_with_a_column_per_interval(tmp_path, heading):
    meter = Meter(minutes=30)
    text = lines(
        "Giorno;" + ";".join(heading(a, b) for a, b, _, _ in list(meter)[:48]) + ";",
        (f"{day:%d/%m/%Y};{';'.join(map(comma, values))};" for day, values in meter.by_day()),
    )
    assert load_of(tmp_path, text) == approx(meter.hourly_kw())


def test_nem12_keeps_market_time_in_a_state_with_summer_time(tmp_path):
    meter = Meter("2026-01-10", minutes=30, zone="Australia/Brisbane")

    def stream(suffix, factor):
        days = (
            f"300,{day:%Y%m%d},{','.join(str(k * factor) for k in values)},A,,,20260201000000,"
            for day, values in meter.by_day()
        )
        return [f"200,4100000001,E1E2B1,1,{suffix},N1,M7,KWH,30,", *days]

    streams = stream("B1", 3), stream("E1", 0.75), stream("E2", 0.25), stream("Q1", 2)
    text = lines("100,NEM12,202602010000,A,B", *streams, "900")
    assert load_of(tmp_path, text, zone="Australia/Sydney") == approx(meter.hourly_kw())


def test_the_repeated_hour_may_be_sorted_by_its_local_time(tmp_path):
    meter = Meter(AUTUMN)
    header, *rows = plain(meter).splitlines()
    text = lines(header, sorted(rows, key=lambda row: row[:16]))
    assert load_of(tmp_path, text) == approx(meter.hourly_kw())


def test_a_change_of_interval_keeps_the_energy(tmp_path):
    coarse, fine = Meter(minutes=60), Meter("2026-06-04", days=1)
    text = plain(coarse) + plain(fine).partition("\n")[2]
    assert load_of(tmp_path, text) == approx(coarse.hourly_kw() | fine.hourly_kw())


def test_the_same_energy_at_two_intervals_counts_once(tmp_path):
    meter = Meter()
    text = lines(
        "Start Date/Time,Interval,Usage",
        (f"{meter.local(t):%m/%d/%Y %R},60min,{kw:.3f}" for t, kw in meter.hourly_kw().items()),
        (f"{a:%m/%d/%Y %R},15min,{kwh}" for a, _, kwh, _ in meter),
    )
    assert load_of(tmp_path, text) == approx(meter.hourly_kw())


def test_a_meter_and_its_successor_are_one_load(tmp_path):
    meter = Meter()
    rows = (f"{a:%F %R},{1111 if a.day < 3 else 2222},{kwh}" for a, _, kwh, _ in meter)
    assert load_of(tmp_path, lines("Time,Meter,kWh", rows)) == approx(meter.hourly_kw())


def test_missing_rows_stay_unknown(tmp_path):
    meter = Meter()
    rows = plain(meter).splitlines()
    expected = meter.hourly_kw()
    for start in meter.starts[8:20:4]:
        del expected[start]
    assert load_of(tmp_path, lines(rows[:9], rows[21:])) == approx(expected)


def test_a_register_is_bridged_over_a_zero_but_not_over_a_reset_or_a_long_gap(tmp_path):
    totals = [5000 + 2 * hour for hour in range(30)] + [2 * hour for hour in range(18)]
    totals[5] = 0
    rows = (f"{Meter(minutes=60).starts[h]},{t}" for h, t in enumerate(totals) if not 10 < h < 16)
    load = load_of(tmp_path, lines("time,kWh", rows))
    first = min(load)
    assert {(start - first) // HOUR for start in load} == set(range(47)) - {*range(10, 16), 29}
    assert set(load.values()) == {2}


def test_a_counter_that_starts_again_each_day_is_a_register(tmp_path):
    rows = (f"{a:%F %R},{(a.hour * 4 + a.minute // 15) * 0.5}" for a, *_ in Meter())
    assert set(load_of(tmp_path, lines("Time,Energy (kWh)", rows)).values()) == {2}


def test_power_logged_on_change_holds_until_the_next_row_or_an_outage(tmp_path):
    states = {"00:00:00": 1000, "00:45:00": 5000, "01:10:30": 5000, "02:00:00": "unavailable"}
    states |= {"03:00:00": 2000, "03:59:00": 2000, "04:00:00": "unknown"}
    rows = (f"sensor.mains_power,{w},2026-06-01T{at}.000Z" for at, w in states.items())
    text = lines("entity_id,state,last_changed", rows)
    assert "--unit" in refusal(tmp_path, text)
    load = load_of(tmp_path, text, unit="W")
    assert {start % 86400 // HOUR: kw for start, kw in load.items()} == approx({0: 2, 1: 5, 3: 2})


def test_two_meters_are_refused_until_one_or_both_are_chosen(tmp_path):
    meter = Meter()
    rows = (f"{a:%F %R},{k},{k * 2},{a.hour + 50}" for a, _, k, _ in meter)
    text = lines("Time,Meter 1 (kWh),Meter 2 (kWh),Outside (°F)", rows)
    assert "--column" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, columns=("meter 1",)) == approx(meter.hourly_kw())
    wishes = ("Meter 1", "Meter 2", "hvac_kw=Meter 2", "outdoor_temp_c=outside")
    kw = meter.hourly_kw()[meter.starts[0]]
    assert steps_of(tmp_path, text, columns=wishes)[meter.starts[0]] == approx(
        {"total_kw": 3 * kw, "hvac_kw": 2 * kw, "outdoor_temp_c": 10}
    )
    assert "'Meter 1 (kWh)'" in refusal(tmp_path, text, columns=("chiller",))


@pytest.mark.parametrize(
    "title", ["Gas (kWh)", "Usage (m³)", "Usage (therms)", "Solar (kWh)", "Cost (€)", "kvarh"]
)
def test_what_is_not_electricity_drawn_is_refused(tmp_path, title):
    assert "--column" in refusal(tmp_path, plain(Meter(), f"Time,{title}"))


def test_a_unit_is_assumed_only_where_no_other_fits_a_building(tmp_path, caplog):
    meter = Meter()
    assert load_of(tmp_path, plain(meter, "Time,Usage")) == approx(meter.hourly_kw())
    assert "kWh (assumed" in caplog.text
    assert "--unit" in refusal(tmp_path, plain(meter, "Time,Value"))
    text = lines("Time,Usage", (f"{a:%F %R},{k * 1000:.0f}" for a, _, k, _ in meter))
    assert "--unit" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, unit="Wh") == approx(meter.hourly_kw())


def test_one_day_that_reads_both_ways_is_refused_until_the_order_is_given(tmp_path):
    meter = Meter(days=1)
    text = plain(meter, spelling="%d/%m/%Y %R")
    assert "--day-first" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, day_first=True) == approx(meter.hourly_kw())
    assert min(load_of(tmp_path, text, day_first=False)) == Meter("2026-01-06").starts[0]


def test_stamps_that_show_no_edge_are_refused_until_it_is_given(tmp_path):
    meter = Meter(minutes=60)
    rows = plain(meter).splitlines()
    text = lines(rows[0], rows[6:40])
    assert "--stamps" in refusal(tmp_path, text)
    assert min(load_of(tmp_path, text, stamps="start")) == meter.starts[5]
    assert min(load_of(tmp_path, text, stamps="end")) == meter.starts[4]


def test_a_few_rising_values_are_refused_until_their_kind_is_given(tmp_path):
    text = lines("Time,kWh", (f"2026-06-01 0{hour}:00,{hour**2 + 1}" for hour in range(5)))
    assert "--register" in refusal(tmp_path, text)
    assert list(load_of(tmp_path, text, register=True).values()) == [1, 3, 5, 7]
    assert list(load_of(tmp_path, text, register=False).values()) == [1, 2, 5, 10, 17]


@pytest.mark.parametrize("clock", [UTC, timezone(timedelta(hours=1))])
def test_a_clock_without_summer_time_is_noticed_in_spring(tmp_path, clock):
    meter = Meter(SPRING)
    text = lines("Start,kWh", (f"{in_utc(a).astimezone(clock):%F %R},{k}" for a, _, k, _ in meter))
    assert "--timezone" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, zone_of_file=clock) == approx(meter.hourly_kw())


def test_daily_rows_are_refused(tmp_path):
    rows = (f"{day},{sum(values):.1f}" for day, values in Meter(days=9).by_day())
    assert "hourly or finer" in refusal(tmp_path, lines("Date,Usage (kWh)", rows))


def test_the_understanding_is_reported(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "flexedge"):
        load_of(tmp_path, layouts.rows_labelled_by_direction_and_tariff(Meter()))
    for said in (
        "day first, by the clock of Europe/Berlin",
        "'Volume / Afname Nacht' + 'Volume / Afname Dag': energy per interval in kWh, every 15 min",
        "left out: 'Volume / Injectie Nacht'",
        "72 steps from 2026-06-01T00:00+02:00",
    ):
        assert said in caplog.text


@pytest.mark.parametrize("whole", ["Total kWh", "Incomer kWh", "Main kW"])
def test_a_better_worded_circuit_is_not_taken_for_the_whole_load(tmp_path, whole):
    rows = (f"{a:%F %R},{k},{k / 8:.3f}" for a, _, k, _ in Meter(days=1))
    assert whole in refusal(tmp_path, lines(f"Time,{whole},Chiller usage kWh", rows))


def test_an_unknown_circuit_beside_a_known_one_is_left_out(tmp_path):
    rows = (f"{a.isoformat()},{k},3" for a, _, k, _ in Meter(days=1))
    steps = steps_of(tmp_path, lines("time,plug_kw,lights_kw", rows))
    assert {signal for values in steps.values() for signal in values} == {"plug_kw"}


def test_the_register_of_a_net_meter_is_not_taken_for_energy_per_interval(tmp_path):
    rows = (f"{a:%F %R},{8000 + k}" for a, _, k, _ in Meter(days=1))
    assert "--register" in refusal(tmp_path, lines("Time,kWh", rows))
