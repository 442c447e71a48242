import io
import math
from datetime import date
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.errors import InputError
from flexedge.files.events import read_events
from flexedge.files.tables.table import read_table
from flexedge.files.tables.writer import write_csv
from support.damage import workbook

BERLIN = ZoneInfo("Europe/Berlin")
EVENTS = (
    "start,end,setpoint_change_c,id,notice,committed_kw\n"
    "2026-07-14 14:00,2026-07-14 15:00,-1.5,Süd,real_time,1234.5\n"
    "2026-07-15 14:00,2026-07-15 16:00,2,,,\n"
)


def events_of(folder, content):
    path = folder / "events.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_events(path, BERLIN)


def test_events_are_read_in_the_zone_of_the_site(tmp_path):
    first, second = events_of(tmp_path, EVENTS)
    assert (first.id, first.setpoint_change_c, first.committed_kw) == ("Süd", -1.5, 1234.5)
    assert (first.notice, second.notice) == ("real_time", "day_ahead")
    assert (second.id, second.duration_s) == ("2026-07-15T12:00:00Z", 7200)


@pytest.mark.parametrize(
    "saved",
    [
        EVENTS.encode("cp1252"),
        EVENTS.replace(",", "\t").encode("utf-16"),
        EVENTS.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        EVENTS.replace("2026-07-14", "14.07.2026").replace("2026-07-15", "15 Jul 2026"),
        EVENTS.replace("start,end,setpoint_change_c", "Start, END ,Setpoint change (°C)"),
        EVENTS.replace("real_time", "Real-time").replace("\n", ",\r\n\r\n"),
        "Summer events\n\n" + EVENTS.replace("_kw\n", "_kw\n,,°C,,-,kW\n") + "Total,,,,,1234.5\n",
        workbook(Notes=[["none"]], Events=[row.split(",") for row in EVENTS.splitlines()]),
    ],
    ids=range(8),
)
def test_events_saved_another_way_are_the_same(tmp_path, saved):
    assert events_of(tmp_path, saved) == events_of(tmp_path, EVENTS)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("committed_kw", "comitted_kw", "line 1: unknown column 'comitted_kw'; did you mean"),
        ("setpoint_change_c", "change", "line 1: no column setpoint_change_c"),
        ("notice", "id", "two columns are named 'id'"),
        ("-1.5", "-1,5", "line 2 has more cells"),
        ("-1.5", "4 °F", "line 2: setpoint_change_c: '4 °F' is not in the column's unit"),
        ("1234.5", "lots", "line 2: committed_kw: 'lots' is not a number"),
        (",2,", ",40,", "line 3: setpoint_change_c"),
        (",2,,", ",2,Süd,", "line 3: an earlier event is also 'Süd'"),
        ("15 16:00", "15 13:00", "line 3: the event ends before it starts"),
        ("2026-07-15 14:00", "2026-10-25 02:30", "line 3: the clocks change"),
        ("2026-07-15 14:00", "01/02/2026 14:00", "day or with the month first"),
    ],
)
def test_a_bad_event_is_named(tmp_path, old, new, said):
    with pytest.raises(InputError, match=r"events\.csv") as caught:
        events_of(tmp_path, EVENTS.replace(old, new))
    assert said in str(caught.value)


def test_an_unknown_column_is_named_and_left_out(tmp_path, caplog):
    assert len(events_of(tmp_path, EVENTS.replace("_kw\n", "_kw,weather\n"))) == 2
    assert "unknown column 'weather'" in caplog.text


def test_a_header_alone_is_no_events(tmp_path):
    assert events_of(tmp_path, EVENTS.partition("\n")[0]) == []


def test_a_table_gives_dates_flags_and_unknown_numbers(tmp_path):
    (path := tmp_path / "days.csv").write_text("Date;Open;Load\n30/6/2026;Ja;n/a\n1/7/2026;0;2,5\n")
    table = read_table(path, ["date"], None)
    assert table.dates("date") == [date(2026, 6, 30), date(2026, 7, 1)]
    assert table.flags("open") == [True, False]
    assert table.numbers("load") == pytest.approx([math.nan, 2.5], nan_ok=True)


def test_text_never_becomes_a_formula_and_numbers_stay_numbers():
    write_csv(out := io.StringIO(), ["=a"], [["=1+1", " @x", "-2+3", "-2.5", -2.5, None, math.nan]])
    assert out.getvalue() == "'=a\n'=1+1,' @x,'-2+3,-2.5,-2.5,,\n"


@given(st.lists(st.text("=+-@'\",;a1é", min_size=1, max_size=6), min_size=1, max_size=5))
def test_written_text_reads_back(tmp_path_factory, names):
    path = tmp_path_factory.mktemp("t") / "names.csv"
    with path.open("w", encoding="utf-8") as out:
        write_csv(out, ["kw", "name"], ([1.5, name] for name in names))
    assert read_table(path, ["kw", "name"]).texts("name") == names
