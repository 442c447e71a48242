import csv
import re
from pathlib import Path

import pytest

from flexedge.files.buildings import CampusBuilding
from flexedge_export.planning.files import read_loads
from support.sites import flexedge

HOSTILE = "=<script>$a$</script>"
BUILDINGS = f"""building,floor_area_m2,beta,se
tested,1000,-0.2231,0.02
{HOSTILE},2000,,
"""
LOADS = "date,building,hvac_kwh\n" + "".join(
    f"{day},{name},{kwh}\n"
    for day, kwh in {"2025-07-01": 300, "2026-07-01": 500, "2026-07-02": 450}.items()
    for name in ("tested", HOSTILE)
)
PEERS = "building,beta,se,floor_area_m2\nfar,-0.2231,0.02,3000\n"


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*options, **tables):
        for name, text in ({"buildings": BUILDINGS, "loads": LOADS} | tables).items():
            Path(f"{name}.csv").write_text(text)
        return flexedge("plan", "buildings.csv", "loads.csv", "--out", "plan.html", *options)

    return run


def test_it_states_the_reduction_the_peak_cut_and_the_battery(plan):
    battery = ("--battery-efficiency", 0.8, "--battery-cost", 200)
    said = plan("--peers", "peers.csv", "--event-days", 1, *battery, peers=PEERS).stdout
    assert "2 buildings, 1 of them tested. Its highest day was 2026-07-01, at 1,000 kWh" in said
    assert "saves 20.0 % (" in said
    assert "the peak of 2026 falls by 10.0 % (" in said
    assert "past 2 event days" in said
    assert "hold 125 kWh" in said
    assert "cost about 25,000 " in said


def test_the_report_stands_alone_and_keeps_names_as_text(plan):
    assert plan("--csv", "out.csv").exit_code == 0
    page = Path("plan.html").read_text()
    assert page.count("<svg") == 4
    assert "the six of Triolo et al." in page
    assert "with their weights: floor_area_m2 ×" in page
    assert "<script" not in page
    assert "&lt;script&gt;$a$" in page
    assert not re.search(r'(src|href)="(?!#|data:)|\bnan\b', page)
    rows = list(csv.DictReader(Path("out.csv").read_text().splitlines()))
    assert [(row["building"], row["basis"]) for row in rows] == [
        ("tested", "tested"),
        (f"'{HOSTILE}", "peers"),
    ]
    assert float(rows[0]["peak_day_saving_kwh"]) == 100


def test_it_takes_what_the_effect_command_prints_and_turns_heat_into_electricity(plan):
    effects = f"building,beta,se,reduction_pct\n'{HOSTILE},-0.2231,0.02,20\n"
    options = ("--effects", "effects.csv", "--battery-efficiency", 1)
    result = plan(*options, effects=effects, loads=LOADS.replace("hvac", "cooling"))
    assert "2 of them tested" in result.stdout
    assert "saves 20.0 % (17.8 to 22.2)" in result.stdout
    assert f"hold {200 / 4.7:.0f} kWh" in result.stdout


@pytest.mark.parametrize(
    ("column", "kwh"),
    [("MWh", 3600), ("Cooling (GJ)", 1000), ("cooling_mj_per_m2", 50), ("load_ton_h", 12.66)],
)
def test_loads_are_read_in_the_unit_that_their_column_names(tmp_path, column, kwh):
    (tmp_path / "loads.csv").write_text(f"date,building,{column}\n2026-07-01,a,3.6\n")
    loads = read_loads(
        tmp_path / "loads.csv", [CampusBuilding("a", {"floor_area_m2": 50}, None)], None
    )
    assert loads.kwh[0, 0] == pytest.approx(kwh, rel=1e-3)


@pytest.mark.parametrize(
    ("tables", "options", "message"),
    [
        ({"loads": LOADS + "2026-07-03,testd,1\n"}, [], "line 8: 'testd' is not in the table"),
        ({"loads": LOADS + "2026-07-03,tested,-1\n"}, [], "line 8: hvac_kwh is -1"),
        ({"loads": LOADS.replace("_kwh", "_kw")}, [], "'hvac_kw' names no unit of energy"),
        ({"loads": re.sub(r",\d+\n", ",0\n", LOADS)}, [], "every hvac_kwh is 0"),
        ({"buildings": BUILDINGS + "idle,5,,\n"}, [], "'idle' has no load on any day"),
        (
            {"buildings": BUILDINGS.replace("2000", ""), "loads": LOADS.replace("kwh", "kwh_m2")},
            [],
            "a floor_area_m2 in the table of buildings",
        ),
        ({"effects": PEERS}, ["--effects", "effects.csv"], "'far' is not in buildings.csv"),
        ({}, ["--csv", "loads.csv"], "loads.csv: writing it would replace another"),
        ({}, ["--out", "nowhere/plan.html"], "nowhere/plan.html: No such file"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(plan, tables, options, message):
    result = plan(*options, **tables)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr
    assert not Path("plan.html").exists()


def test_the_report_gives_the_least_and_most_effect_and_the_cut_by_alpha(plan):
    peers = PEERS.replace("-0.2231,0.02,3000", "-0.6931,0.02,2000")
    assert plan("--peers", "peers.csv", "--event-days", 2, peers=peers).exit_code == 0
    page = Path("plan.html").read_text()
    assert "would fall by 20.0 %; like the most responsive, by 35.0 %" in page
    # At 0 the untested building has the mean of both effects; else that of its twin.
    assert "<td>0</td><td>28.37 %</td><td>28.37 %</td>" in page
    assert "<td>3 (this plan)</td><td>35.00 %</td><td>35.00 %</td>" in page
    assert "Peak cut in 2026" in page


def test_prices_are_set_beside_the_highest_days(plan):
    prices = "date;price\n2026-07-01;100,5\n2026-07-01;139,5\n2026-07-02;40\n2020-01-01;9\n"
    assert plan("--prices", "prices.csv", "--event-days", 1, prices=prices).exit_code == 0
    assert "the price was 120 on average, against 80 on all" in Path("plan.html").read_text()
    refused = plan("--prices", "prices.csv", prices="date,price\n2020-01-01,9\n")
    assert "no price from 2026-07-01 to 2026-07-02" in refused.stderr
