import json

import pytest

from flexedge.files.tables.writer import write_tidy
from flexedge.signals import SIGNALS, Step
from flexedge.timeline.stamps import iso
from support.sites import (
    DAY,
    HOUR,
    MONDAY,
    config,
    event,
    flexedge,
    office,
    replayed,
    settings,
    write_toml,
)


@pytest.fixture
def replay(tmp_path):
    def run(steps, *options, **tables):
        with (tmp_path / "in.csv").open("w") as out:
            write_tidy(steps, SIGNALS, config().zone, out)
        path = write_toml(tmp_path / "site.toml", settings(**tables))
        done = flexedge("replay", tmp_path / "in.csv", "--config", path, *options)
        assert done.exit_code == 0, done.stderr
        return [json.loads(line) for line in done.stdout.splitlines()]

    return run


def test_from_prints_the_same_messages_later_and_the_state_folder_is_left_alone(replay, tmp_path):
    first = iso(MONDAY + DAY + 20 * HOUR)
    whole, tail = replay(office(2)), replay(office(2), "--from", first.removesuffix("Z"))
    assert tail == [line for line in whole if line["payload"]["issued"] >= first]
    assert tail[-1]["payload"]["issued"] == iso(MONDAY + 2 * DAY)
    kinds = {line["topic"].removeprefix("flexedge/v1/b/") for line in tail}
    assert kinds == {"baseline", "capacity", "envelope", "profile", "status"}
    assert not (tmp_path / "state").exists()


def test_nothing_depends_on_rows_that_come_later(replay):
    early = replay(office(2)[:30])
    assert early == replay(office(2))[: len(early)]


def test_events_from_a_csv_are_scored_by_their_own_ratio_and_feedback(replay, tmp_path):
    start = MONDAY + DAY + 13 * HOUR
    (tmp_path / "events.csv").write_text(
        "start,end,setpoint_change_c,load_ratio,feedback,notice\n"
        f"{iso(start)},{iso(start + HOUR)},2,0.2,4,real_time\n"
    )
    lines = replay(office(2), "--events", tmp_path / "events.csv", publish={"every_min": 1440})
    (result,) = [line["payload"] for line in lines if line["topic"].endswith("/result")]
    assert result["issued"] == iso(start + 3 * HOUR)
    profile = [line["payload"] for line in lines if line["topic"].endswith("/profile")][-1]
    assert profile["hplrb"] == {"score": pytest.approx(2 * 0.2 * 4), "tag": "low"}


def test_a_silent_meter_is_flagged_and_the_series_still_start_now():
    steps = [step for step in office(3) if not DAY <= step.start - MONDAY < DAY + 6 * HOUR]
    now = iso(MONDAY + DAY + 5 * HOUR)
    (baseline,) = [b for b in replayed(config(), steps)["baseline"] if b["issued"] == now]
    assert (baseline["start"], baseline["expires"]) == (now, iso(MONDAY + DAY + 7 * HOUR))
    assert "stale_meter" in baseline["flags"]


def test_what_the_load_did_in_an_event_and_its_rebound_never_reaches_the_baseline():
    called = event(MONDAY + 3 * DAY + 12 * HOUR)
    steps = office(5)
    wild = [
        Step(s.start, s.values | {"hvac_kw": 500.0, "indoor_temp_c": 35.0})
        if 0 <= s.start - called.start_s < 3 * HOUR
        else s
        for s in steps
    ]
    calm, shaken = (replayed(config(), s, [called], MONDAY + 5 * DAY) for s in (steps, wild))
    assert calm["baseline"] == shaken["baseline"]
