import io
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from flexedge.files.tables.writer import write_tidy
from flexedge.signals import Step
from flexedge.timeline.stamps import iso
from support.exports import lines, load_of, refusal, steps_of
from support.sites import HOUR, MONDAY

ROWS = [["time", "hvac_kw", "outdoor_temp_c"]] + [
    [iso(MONDAY + n * HOUR), f"{1200.5 + n}", f"{n - 1.5}"] for n in range(6)
]
STEPS = {MONDAY + n * HOUR: {"hvac_kw": 1200.5 + n, "outdoor_temp_c": n - 1.5} for n in range(6)}
TEXT = lines(map(",".join, ROWS))
MINUTES = st.sampled_from([1, 5, 10, 12, 15, 20, 30, 60])


@given(MINUTES, MINUTES, st.lists(st.none() | st.integers(-50, 900), min_size=60, max_size=90))
def test_any_row_interval_gives_the_time_weighted_mean_of_any_step(
    tmp_path_factory, row_min, step_min, values
):
    rows = (
        f"{iso(MONDAY + 60 * row_min * n)},{'' if v is None else v},1" for n, v in enumerate(values)
    )
    text = lines("time,total_kw,occupancy", rows)
    minutes = np.repeat(np.array(values, float), row_min)
    parts = {MONDAY + 60 * m: minutes[m : m + step_min] for m in range(0, len(minutes), step_min)}
    expected = {t: np.nanmean(v) for t, v in parts.items() if 2 * np.isfinite(v).sum() >= step_min}
    assert load_of(tmp_path_factory.mktemp("t"), text, step_min=step_min) == approx(
        expected, abs=1e-5
    )


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace(",", "\t").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("Bürohaus\n\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", ",\r\n\r\n") + ",,,\n",
        "sep=;\n" + TEXT.replace(",", ";").replace(".", ",").replace(";120", ";1.20"),
        "# Exported: 2026-06-09\nFrom,2026-06-01\n" + TEXT + "Total,7218,6\n",
        TEXT.replace("time,hvac_kw,outdoor_temp_c", " TIME , HVAC (kW),Outdoor Temp °C"),
        TEXT.replace("_c\n", "_c\n,kW,°C\n").replace(",-", ",−"),
        TEXT.replace("T", " ").replace("Z", "+0000"),
        lines(",".join(f'"{cell}"' for cell in reversed(row)) for row in ROWS),
        lines(map(",".join, [ROWS[0], *ROWS[:0:-1], ROWS[2]])),
        lines(",".join([*row, note]) for row, note in zip(ROWS, "abcdefg", strict=True)),
    ],
    ids=range(14),
)
def test_the_same_data_saved_another_way_gives_the_same_steps(tmp_path, saved):
    assert steps_of(tmp_path, saved) == STEPS


@pytest.mark.parametrize("cell", ["", "NaN", "inf", "n/a", "#DIV/0!", "-", "-9999", "1e12"])
def test_what_is_no_reading_is_unknown(tmp_path, cell):
    assert steps_of(tmp_path, TEXT.replace("1202.5", cell))[MONDAY + 2 * HOUR] == {
        "outdoor_temp_c": 0.5
    }


def test_missing_rows_are_not_filled_in(tmp_path):
    text = lines(map(",".join, ROWS[:3] + ROWS[5:]))
    assert [(t - MONDAY) // HOUR for t in steps_of(tmp_path, text)] == [0, 1, 4, 5]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TEXT.replace("1202.5", "about 12"), "line 4: 'hvac_kw': 'about 12' is not a number"),
        (TEXT.replace("1202.5", "1202,5"), "line 4 has more cells"),
        (TEXT.replace("2026-06-01T04", "2026-06-31T04"), "line 6"),
        (TEXT.replace("2026-06-01T04:00:00Z", "soon"), "line 6: 'soon' is not a date"),
        (TEXT.replace("2026-06-01T00:00:00Z", "1 Foo 2026"), "line 2"),
        (TEXT.replace("T03", "T02"), "line 5: 'hvac_kw' already has another value"),
        (TEXT.replace(",1202.5", ',"1202.5'), "line 4 has a quote"),
        (TEXT.replace("hvac_kw", "havc_kw"), "'havc_kw'"),
        (TEXT.replace("_c\n", "_c\n,m3,\n"), "no unit of hvac_kw"),
        (lines(",".join(ROWS[0])), "no rows"),
        ("", "no rows"),
    ],
    ids=range(11),
)
def test_a_bad_file_is_refused_with_the_place(tmp_path, text, said):
    assert said in refusal(tmp_path, text)


def test_a_number_that_reads_both_ways_is_refused_until_the_mark_is_given(tmp_path):
    text = lines("time;total_kw", (f"{iso(MONDAY + n * HOUR)};28.48{n}" for n in range(4)))
    assert "--decimal" in refusal(tmp_path, text)
    assert load_of(tmp_path, text, decimal="point")[MONDAY] == 28.48
    assert load_of(tmp_path, text, decimal="comma")[MONDAY] == 28480


def test_what_is_written_reads_back_in_a_zone_with_half_hours(tmp_path):
    steps = [Step(MONDAY + 1800 + n * HOUR, {"total_kw": n - 0.5}) for n in range(3)]
    write_tidy(steps, ["total_kw", "price"], ZoneInfo("Asia/Kolkata"), out := io.StringIO())
    assert out.getvalue().splitlines()[1] == "2026-06-01T06:00:00+05:30,-0.5,"
    assert steps_of(tmp_path, out.getvalue(), zone="Asia/Kolkata") == dict(steps)
