import csv
import io
import math
import os
import subprocess
from datetime import date, timedelta

import numpy as np
import pytest

from flexedge.site.capacity.peers.experiment import ExperimentDays, fit_effect
from support.imports import flexedge_without
from support.sites import flexedge

HEADER = "date,building,cooling_kwh,outdoor_temp_c,setpoint_raised"


def experiment(name="A", beta=-0.2, weekend_beta=None):
    """Four weeks from a Monday, with no noise."""
    lines = []
    for day in range(28):
        raised, outdoor_c, weekend = day // 2 % 2, 18 + day * 7 % 11, day % 7 > 4
        effect = weekend_beta if weekend and weekend_beta is not None else beta
        load = 100 * math.exp(effect * raised + 0.08 * outdoor_c - 0.7 * weekend)
        lines.append(f"{date(2026, 6, 1) + timedelta(day)},{name},{load:.4f},{outdoor_c},{raised}")
    return lines


@pytest.fixture
def effect(tmp_path):
    def run(lines, *options, header=HEADER):
        (tmp_path / "daily.csv").write_text("\n".join([header, *lines]) + "\n")
        return flexedge("effect", tmp_path / "daily.csv", *options)

    return run


def betas(result):
    return {r["building"]: float(r["beta"]) for r in csv.DictReader(io.StringIO(result.stdout))}


def test_it_prints_each_buildings_effect_apart_from_weather_and_weekends(effect):
    assert effect(experiment("Z") + experiment("A", -0.05)).stdout.splitlines() == [
        "building,beta,se,reduction_pct",
        "Z,-0.2,0,18.1",
        "A,-0.05,0,4.9",
    ]


def test_with_no_controls_it_is_the_two_sample_t_test():
    log_load = np.array([1.0, 2, 3, 0, 1, 2])
    days = ExperimentDays(
        np.exp(log_load), np.arange(6) > 2, np.full(6, 20.0), np.zeros(6, dtype=bool)
    )
    assert fit_effect(days) == pytest.approx((-1, math.sqrt(2 / 3)))


def test_weekends_are_left_out_for_the_named_buildings_only(effect):
    lines = experiment("A", weekend_beta=0) + experiment("B", weekend_beta=0)
    found = betas(effect(lines, "--weekdays-only", "A"))
    assert found["A"] == -0.2
    assert found["B"] > -0.17


def test_a_weekend_column_overrides_the_calendar(effect):
    lines = experiment()
    lines[0] = f"2026-06-01,A,{100 * math.exp(0.08 * 18 - 0.7)},18,0,1"
    assert betas(effect(lines, header=HEADER + ",weekend")) == {"A": -0.2}


def test_another_step_is_scaled_to_the_usual_one(effect):
    assert betas(effect(experiment(), "--step-c", 2.2)) == {"A": -0.1}


def test_days_that_cannot_be_used_are_left_out_and_counted(effect):
    holes = ["2026-07-01,A,0,20,1", "2026-07-02,A,,20,1", "2026-07-03,A,5,,1", "2026-07-04,A,5,20,"]
    result = effect(experiment() + holes)
    assert betas(result) == {"A": -0.2}
    assert "left out: 4, the first on line 30" in result.stderr


def test_the_load_column_can_be_named(effect):
    lines, header = [line + ",1" for line in experiment()], HEADER + ",total_kwh"
    assert "--load with one of cooling_kwh, total_kwh" in effect(lines, header=header).stderr
    assert betas(effect(lines, "--load", "Cooling (kWh)", header=header)) == {"A": -0.2}


def test_a_name_cannot_become_a_formula(effect):
    assert list(betas(effect(experiment("=SUM(A1)")))) == ["'=SUM(A1)"]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        ([], [], "no rows under line 1"),
        (experiment()[:3], [], "'A': it has 1 days with the set point raised and 2 without"),
        (experiment()[:1] * 2, [], "line 3: 'A' on 2026-06-01 is on line 2 too"),
        (["2026-06-01,A,5,75,0"], [], "line 2: outdoor_temp_c is 75"),
        (["2026-06-01,A,much,20,0"], [], "line 2: cooling_kwh: 'much'"),
        ([f"2026-06-0{d},A,{d},20,{int(d > 5)}" for d in range(1, 8)], [], "cannot tell the set"),
        (experiment("LIB-3"), ["--weekdays-only", "LIB3"], "did you mean 'LIB-3'?"),
        (experiment(), ["--step-c", "nan"], "not a number"),
    ],
)
def test_bad_input_gets_one_message(effect, lines, options, message):
    result = effect(lines, *options)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


def test_it_runs_in_an_ascii_locale_without_the_workstations_libraries(tmp_path):
    (tmp_path / "daily.csv").write_bytes("\n".join([HEADER, *experiment("Hörsaal")]).encode())
    command = flexedge_without(
        ["pandas", "scipy", "matplotlib", "torch"], "effect", tmp_path / "daily.csv"
    )
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "Hörsaal,-0.2," in printed.decode()
