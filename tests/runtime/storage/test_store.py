import math
import sqlite3

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.errors import InputError
from flexedge.runtime.storage.checkpointer import Checkpointer
from flexedge.runtime.storage.database import check_state
from flexedge.runtime.storage.steps import stored_signals, stored_steps
from flexedge.runtime.storage.store import Changes, Store
from flexedge.signals import SIGNALS, Step
from flexedge.timeline.grid import Grid
from flexedge.timeline.stamps import utc
from support.sites import (
    DAY,
    HOUR,
    MONDAY,
    config,
    flexedge,
    new_agent,
    office,
    settings,
    write_toml,
)

HOURLY = Grid(HOUR)


def fill(folder, steps, grid=HOURLY):
    with Store(folder, grid) as store:
        return store.add_steps(steps)


def loads(folder, grid=HOURLY):
    return {start - MONDAY: values["hvac_kw"] for start, values in stored_steps(folder, grid)}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def sql(folder, statement):
    connection = sqlite3.connect(folder / "flexedge.db")
    with connection:
        rows = connection.execute(statement).fetchall()
    connection.close()
    return rows


def keeper_of(folder):
    return Checkpointer(new_agent(config()), folder, keep_days=70)


def checkpointed(folder, days=3):
    fill(folder, office(days))
    checkpointer = keeper_of(folder)
    checkpointer.checkpoint(MONDAY + days * DAY)
    checkpointer.close()


def test_every_signal_has_a_column(tmp_path):
    fill(tmp_path, [Step(MONDAY, dict.fromkeys(SIGNALS, 1.0))])
    assert stored_signals(tmp_path) == list(SIGNALS)


def test_a_step_merges_over_its_row_and_nan_is_unknown_again(tmp_path):
    fill(tmp_path, [Step(MONDAY, {"hvac_kw": 1, "total_kw": 2, "occupancy": 3})])
    with Store(tmp_path, HOURLY) as store:
        store.write(Changes(steps={MONDAY: {"hvac_kw": 5, "total_kw": math.nan}}))
    assert list(stored_steps(tmp_path, HOURLY)) == [Step(MONDAY, {"hvac_kw": 5, "occupancy": 3})]


def test_an_import_erases_nothing(tmp_path):
    fill(tmp_path, [Step(MONDAY, {"hvac_kw": 1})])
    assert fill(tmp_path, [Step(MONDAY, {"hvac_kw": math.nan})]) == 0
    assert loads(tmp_path) == {0: 1}


def test_a_change_of_step_and_back_loses_nothing(tmp_path):
    quarters = [Step(MONDAY + 900 * i, {"hvac_kw": i}) for i in range(5)]
    fill(tmp_path, quarters, Grid(900))
    assert loads(tmp_path) == {0: 1.5}
    fill(tmp_path, [Step(MONDAY + HOUR, {"hvac_kw": 9})])
    assert loads(tmp_path) == {0: 1.5, HOUR: 9}
    assert list(loads(tmp_path, Grid(900)).values()) == [0, 1, 2, 3, 4, 9, 9, 9]


@given(
    st.sampled_from([5, 12, 15, 60]),
    st.sampled_from([1, 10, 15, 20, 60]),
    st.lists(st.floats(0, 100), min_size=24, max_size=24),
)
def test_another_step_length_keeps_the_energy(tmp_path_factory, old_min, new_min, values):
    folder, count = tmp_path_factory.mktemp("state"), 120 // old_min
    steps = [Step(MONDAY + 60 * old_min * i, {"hvac_kw": values[i]}) for i in range(count)]
    fill(folder, steps, Grid(60 * old_min))
    energy = new_min * sum(loads(folder, Grid(60 * new_min)).values())
    assert energy == pytest.approx(old_min * sum(values[:count]))


def test_a_zone_with_another_phase_sees_the_steps_between_its_own_hours(tmp_path):
    fill(tmp_path, [Step(MONDAY, {"hvac_kw": 2}), Step(MONDAY + HOUR, {"hvac_kw": 4})])
    assert loads(tmp_path, Grid(HOUR, 1800))[1800] == 3


def test_only_the_newest_days_are_kept_whatever_the_clock_says(tmp_path):
    fill(tmp_path, [Step(MONDAY + day * DAY, {"hvac_kw": day}) for day in range(100)])
    checkpointer = keeper_of(tmp_path)
    checkpointer.checkpoint(MONDAY + 9000 * DAY)
    checkpointer.close()
    assert list(loads(tmp_path).values()) == list(range(30, 100))


def test_a_checkpoint_writes_only_the_parts_that_changed(tmp_path):
    checkpointed(tmp_path)
    sql(tmp_path, "create trigger no before update on state begin select raise(fail, 'no'); end")
    checkpointer = keeper_of(tmp_path)
    checkpointer.checkpoint(MONDAY + 3 * DAY + 1)
    checkpointer.close()
    assert checkpointer.flags() == []


@pytest.mark.parametrize(
    "change",
    [
        "insert into _sqlite_migrations (migration_set, name) values ('flexedge', 'from_2031')",
        "update state set version = version + 1 where part = 'events'",
    ],
)
def test_what_a_newer_release_wrote_is_refused_untouched(change, tmp_path):
    checkpointed(tmp_path)
    sql(tmp_path, change)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="newer release"):
        keeper_of(tmp_path)
    assert contents(tmp_path) == before


def test_a_part_that_cannot_be_read_starts_afresh_and_is_kept(tmp_path):
    checkpointed(tmp_path)
    sql(tmp_path, "update state set data = x'00' where part = 'forecaster'")
    checkpointer = keeper_of(tmp_path)
    checkpointer.checkpoint(MONDAY + 3 * DAY)
    checkpointer.close()
    assert checkpointer.flags() == ["state_reset"]
    assert sql(tmp_path, "select part from state where data = x'00'") == [
        ("forecaster.unreadable",)
    ]


@pytest.mark.parametrize("damage", ["a page of noise", "cut short"])
def test_what_can_be_read_of_a_damaged_database_is_kept(damage, tmp_path):
    fill(tmp_path, office(120))
    path, whole = tmp_path / "flexedge.db", loads(tmp_path)
    data = bytearray(path.read_bytes())
    middle = len(data) // 8192 * 4096
    data[middle : middle + 4096 if damage == "a page of noise" else None] = b"\x17" * 4096
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        check_state(tmp_path)

    checkpointer = keeper_of(tmp_path)
    checkpointer.close()
    assert checkpointer.flags() == ["state_reset"]
    assert (tmp_path / "flexedge.db.corrupt").read_bytes() == data
    saved = loads(tmp_path)
    assert saved.items() <= whole.items()
    assert len(saved) > (0.9 if damage == "a page of noise" else 0.2) * len(whole)


def test_damage_while_it_runs_costs_nothing_that_was_learned(tmp_path):
    checkpointed(tmp_path)
    parts = sql(tmp_path, "select part, data from state order by part")
    checkpointer = keeper_of(tmp_path)
    checkpointer.checkpoint(MONDAY + 3 * DAY + 1)
    sql(tmp_path, "pragma wal_checkpoint(truncate)")
    with (tmp_path / "flexedge.db").open("r+b") as file:
        file.write(b"\x17" * 100_000)
    for second in (2, 3):
        checkpointer.checkpoint(MONDAY + 3 * DAY + second)
    checkpointer.close()
    assert checkpointer.flags() == ["state_reset"]
    assert sql(tmp_path, "select part, data from state order by part") == parts


def test_checking_changes_nothing(tmp_path):
    assert "nothing stored yet" in check_state(tmp_path / "state")
    assert not contents(tmp_path)
    checkpointed(tmp_path)
    before = contents(tmp_path)
    assert "72 steps" in check_state(tmp_path)
    assert contents(tmp_path) == before


@pytest.fixture
def site(tmp_path):
    return write_toml(tmp_path / "site.toml", settings())


def run_import(site, *starts):
    rows = [f"{utc(start).isoformat()},7" for start in starts]
    site.with_name("past.csv").write_text("\n".join(["time,hvac_kw", *rows]))
    return flexedge("import", site.with_name("past.csv"), "--config", site)


def test_importing_twice_changes_nothing(site):
    assert "2 new or changed" in run_import(site, MONDAY, MONDAY + HOUR).stdout
    before = contents(site.with_name("state"))
    assert "0 new or changed" in run_import(site, MONDAY, MONDAY + HOUR).stdout
    assert contents(site.with_name("state")) == before


def test_steps_in_the_future_are_left_out(site, monkeypatch):
    monkeypatch.setattr("time.time", lambda: MONDAY + HOUR + 5)
    done = run_import(site, *range(MONDAY, MONDAY + 4 * HOUR, HOUR))
    assert "left out 2 steps in the future" in done.stderr
    assert list(loads(site.with_name("state"))) == [0, HOUR]


@pytest.mark.parametrize(
    ("out", "words"),
    [
        ("state/flexedge.db", "the daemon needs that name"),
        ("site.toml", "the daemon needs that name"),
        ("absent/copy.db", "folder does not exist"),
    ],
)
def test_a_backup_to_a_bad_place_is_refused(out, words, site):
    run_import(site, MONDAY, MONDAY + HOUR)
    done = flexedge("backup", "--config", site, "--out", site.parent / out)
    assert (done.exit_code, words in done.stderr) == (2, True)
    assert loads(site.with_name("state")) == {0: 7, HOUR: 7}


def test_a_damaged_database_never_replaces_a_good_backup(site):
    run_import(site, MONDAY, MONDAY + HOUR)
    copy = site.with_name("copy.db")
    assert flexedge("backup", "--config", site, "--out", copy).exit_code == 0
    good = copy.read_bytes()
    (site.parent / "state/flexedge.db").write_bytes(b"\x17" * 5000)
    assert "damaged" in flexedge("backup", "--config", site, "--out", copy).stderr
    assert copy.read_bytes() == good


def test_state_goes_where_systemd_says_unless_the_settings_name_a_place(site, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(site.with_name("service")))
    run_import(site, MONDAY, MONDAY + HOUR)
    write_toml(site, settings(site={"state_dir": "own"}))
    run_import(site, MONDAY, MONDAY + HOUR)
    assert {path.parent.name for path in site.parent.glob("*/flexedge.db")} == {"service", "own"}
