import time
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from flexedge.site.events.schedule import next_test_time, weekly_tests
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.stamps import iso
from support.brokers import wait_for
from support.gateway import newest
from support.sites import DAY, HOUR, flexedge

CHICAGO = ZoneInfo("America/Chicago")


def test_weekly_tests_keep_their_local_hour_and_skip_holidays():
    calendar = Calendar(CHICAGO, "US")
    first = datetime(2026, 10, 28, 14, tzinfo=CHICAGO).timestamp()
    starts = [iso(event.start_s) for event in weekly_tests(calendar, first, 4, 2, HOUR)]
    assert starts == ["2026-10-28T19:00:00Z", "2026-11-04T20:00:00Z", "2026-11-18T20:00:00Z"]


def test_the_first_test_waits_for_a_working_day():
    friday = datetime(2026, 9, 4, 9, tzinfo=CHICAGO).timestamp()
    assert iso(next_test_time(Calendar(CHICAGO, "US"), friday)) == "2026-09-08T19:00:00Z"


@pytest.fixture
def gateway(gateway, broker):
    return gateway.configure(broker.url, site={"mode": "heating"})


def test_events_are_scheduled_refused_and_cancelled_on_the_running_agent(gateway, watcher):
    gateway.set_clock(time.time())
    gateway.start_online(watcher)
    # No weekly test is booked on the days around Christmas.
    start = time.time() // HOUR * HOUR + DAY + 35 * DAY * (time.gmtime().tm_mon == 12)
    options = ("--config", gateway.settings)
    done = flexedge("event", "test", "--start", iso(start), "--weeks", 2, *options)
    names = [line.partition(":")[0] for line in done.stdout.splitlines()]
    assert (done.exit_code, len(names), done.stdout.count("-2 °C for 60 min")) == (0, 2, 2)

    listed = gateway.folder / "events.csv"
    rows = [f"{name},{iso(t)},{iso(t + HOUR)},-1" for name, t in (("x", start), ("y", start + DAY))]
    listed.write_text("\n".join(["id,start,end,setpoint_change_c", *rows]))
    done = flexedge("event", "send", listed, *options)
    assert (done.exit_code, done.stdout[:2]) == (2, "y:")
    assert f"'x': it overlaps '{names[0]}'" in done.stderr

    assert flexedge("event", "cancel", names[0], *options).exit_code == 0
    wait_for(lambda: newest(watcher, "status")["events_heard"] == 5)
    assert [event["id"] for event in newest(watcher, "status")["events"]] == ["y", names[1]]
    gateway.stop()
    rows = [line.split() for line in flexedge("event", "list", *options).stdout.splitlines()[1:]]
    states = [(row[0], "cancelled" in row, "booked" in row) for row in rows]
    assert states == [(names[0], True, False), ("y", False, True), (names[1], False, True)]


def test_varied_tests_are_booked_within_what_is_fixed(gateway, watcher):
    gateway.set_clock(time.time())
    gateway.start_online(watcher)
    options = ("--vary", "--weeks", 6, "--step-c", 1.5, "--config", gateway.settings)
    done = flexedge("event", "test", *options)
    assert (done.exit_code, done.stdout.count("-1.5 °C")) == (0, 6)
    assert all(f"for {minutes} min" in done.stdout for minutes in (60, 240))
    assert "site.country is not set" in done.stderr


def test_with_no_agent_running_nothing_is_sent(gateway):
    done = flexedge("event", "test", "--config", gateway.settings)
    assert done.exit_code == 2
    assert "b is not online" in done.stderr
