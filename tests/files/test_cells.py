import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.files.exports.quantities import unit_in
from flexedge.files.tables.cells import CellError
from flexedge.files.tables.dates import DateOrderError, parse_stamps, stamps_of_numbers
from flexedge.files.tables.localtime import to_utc
from flexedge.files.tables.numbers import decimal_mark, parse_number

MOMENTS = st.integers(946_684_800 // 60, 2_200_000_000 // 60).map(lambda minutes: 60 * minutes)
SPELLINGS = [
    *("%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S", "%Y年%m月%d日 %H:%M"),
    *("%d.%m.%Y %H:%M", "%d.%m.%y, %H.%M", "%d/%m/%Y %Hh%M", "%d-%b-%y %H:%M:%S"),
    *("%B %d, %Y %I:%M %p", "%a, %d %b %Y %H:%M:%S GMT", "%Y. %m. %d. %H:%M"),
]


@given(st.integers(-(10**11), 10**11), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_a_grouped_number_reads_back_whatever_the_mark_elsewhere(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, None) == (cents / 100, "")


@given(st.text("0123456789.,-+e ()€'٣²", max_size=10))
def test_any_text_is_a_number_unknown_or_refused(text):
    try:
        value, _ = parse_number(text, ",")
    except ValueError as error:
        assert str(error) == "is not a number"
    else:
        assert not math.isinf(value)


@pytest.mark.parametrize(
    ("cell", "read"),
    [("(3.5)", (-3.5, "")), ("3,5-", (-3.5, "")), ("１２.５", (12.5, "")), ("2 kW", (2, "kW"))],
)
def test_signs_digits_and_units_in_other_styles(cell, read):
    assert parse_number(cell, ".") == read


@pytest.mark.parametrize("cell", ["1,2,3", "12 34", "1.2.2026", "1-2", "1..2", "0x10 or so"])
def test_what_only_looks_like_a_number_is_refused(cell):
    with pytest.raises(ValueError, match="not a number"):
        parse_number(cell, ".")


@pytest.mark.parametrize(
    ("column", "table", "delimiter", "mark"),
    [
        (["1,234", "0,5"], [], "\t", ","),
        (["1.234"], ["0,5"], ";", ","),
        (["1,234"], [], ";", ","),
        (["987", "1,012"], [], ";", "."),
        (["987", "1.012"], [], ";", ","),
        (["987", "1.012"], [], ",", "."),
        (["0", "1,012"], [], ",", "."),
        (["1,234"], [], "\t", None),
        (["1.234"], [], ";", None),
    ],
)
def test_the_decimal_mark_comes_from_evidence(column, table, delimiter, mark):
    assert decimal_mark(column, table, delimiter) == mark


@given(st.lists(st.tuples(MOMENTS, st.sampled_from(SPELLINGS)), min_size=1, max_size=9))
def test_dates_read_back_in_any_mix_of_spellings(dated):
    cells = [datetime.fromtimestamp(time, UTC).strftime(spelling) for time, spelling in dated]
    stamps = parse_stamps([cells[:2], cells[2:] or cells[:1]], UTC, day_first=True)
    assert stamps.wall_s[: len(dated)].tolist() == [time for time, _ in dated]


@pytest.mark.parametrize(
    "cell", ["3 März 2026", "3 de marzo de 2026", "3 mrt. 2026", "March 3rd, 2026"]
)
def test_months_are_named_in_many_languages(cell):
    assert parse_stamps([[cell]], UTC).wall_s == datetime(2026, 3, 3, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "cell",
    ["2026-02-30", "2026-01-01 25:00", "2026-01-01 13:00 PM", "2026-01-01 10:00 XYZ", "1970-01-01"],
)
def test_an_impossible_time_is_refused_with_its_row(cell):
    with pytest.raises(CellError) as caught:
        parse_stamps([["2026-01-01"], ["2026-01-02", cell]], UTC)
    assert caught.value.index == 2


@pytest.mark.parametrize(
    ("cells", "order"),
    [
        (["01/02/2026", "02/02/2026"], "day first"),
        (["02/01/2026", "02/02/2026"], "month first"),
        (["26-02-01", "26-02-02"], "year first"),
    ],
)
def test_days_that_follow_each_other_settle_the_order(cells, order):
    assert parse_stamps([cells], UTC, consecutive=True).order == order


def test_scattered_dates_do_not_settle_the_order():
    with pytest.raises(DateOrderError):
        parse_stamps([["01/02/2026", "02/02/2026"]], UTC)


@given(MOMENTS)
def test_numbers_are_read_as_times_by_their_size(time):
    compact = int(f"{datetime.fromtimestamp(time, UTC):%Y%m%d%H%M}")
    for number in (time * 1000, time * 10**9, time / 86400 + 25569, compact):
        assert stamps_of_numbers(np.array([number], float)).wall_s == pytest.approx(time, abs=0.01)


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize(
    "name", ["Europe/Dublin", "America/Santiago", "Australia/Lord_Howe", "America/Havana"]
)
def test_a_year_of_local_times_comes_back_to_utc(name, direction):
    zone, times = ZoneInfo(name), np.arange(1_767_225_600, 1_798_761_600, 1800)[::direction]
    offsets = [
        datetime.fromtimestamp(t, zone).utcoffset() // timedelta(seconds=1) for t in times.tolist()
    ]
    assert np.array_equal(to_utc(times + np.array(offsets, float), zone), times)


@pytest.mark.parametrize(
    ("title", "unit"),
    [
        ("Usage (K Wh)", "kWh"),
        ("importKWh", "kWh"),
        ("Real energy in kilowatt-hours", "kWh"),
        ("W wing (kW)", "kW"),
        ("Active energy Wh (A)", "Wh"),
        ("Расход, кВт·ч", "kWh"),
        ("Gas m³", "m3"),
        ("Rate (c/kWh)", "per kWh"),
        ("Load (mW)", "mW"),
        ("Usage", ""),
    ],
)
def test_the_unit_is_found_in_a_heading(title, unit):
    assert unit_in(title) == unit
