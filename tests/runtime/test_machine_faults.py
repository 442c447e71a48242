"""Kills, disks and clocks that fail, against real processes."""

import resource
import subprocess
import sys

import pytest

from flexedge.timeline.stamps import utc
from support.brokers import wait_for
from support.gateway import NOON, flagged, newest, send_load
from support.sites import DAY, HOUR

PUBACK = 0x40


def issued_in(watcher, hour):
    return newest(watcher, "capacity").get("issued", "").startswith(f"{utc(hour):%FT%H}")


def offline(watcher):
    return wait_for(lambda: not (last := newest(watcher, "status"))["online"] and last)


def test_an_acknowledged_reading_survives_kill_9(gateway, broker, watcher, relay):
    link = relay(broker)
    gateway.set_clock(NOON + HOUR - 120)
    gateway.configure(link.url).start_online(watcher)
    before = len(link.sent)
    count = send_load(watcher, NOON, NOON + HOUR - 120, 42)
    wait_for(lambda: link.sent[before:].count(bytes([PUBACK, 2])) >= count)
    gateway.kill()
    assert not gateway.stored()

    # A broker that has forgotten everything cannot help out.
    broker.stop()
    broker.start()
    gateway.set_clock(NOON + HOUR + 1)
    gateway.start()
    assert wait_for(gateway.stored) == {NOON: pytest.approx(42)}


def test_a_power_cut_costs_at_most_the_open_step(gateway, broker, watcher):
    gateway.set_clock(NOON + HOUR - 120)
    gateway.configure(broker.url).seed().start_online(watcher)
    send_load(watcher, NOON, NOON + HOUR - 120, 42)
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: NOON in gateway.stored())
    gateway.kill()
    offline(watcher)
    # What was never synced may come back as anything.
    (gateway.state / "flexedge.journal").write_bytes(bytes(range(256)) * 16)
    assert "state_reset" not in gateway.start_online(watcher)["flags"]
    assert gateway.stored()[NOON] == pytest.approx(42)


def limit_files(size, process=0):
    resource.prlimit(process, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process")
@pytest.mark.parametrize("since", ["the start", "later"])
def test_on_a_full_disk_it_publishes_from_memory_and_catches_up(since, gateway, broker, watcher):
    gateway.set_clock(NOON + HOUR - 120)
    gateway.configure(broker.url).seed()
    full_at_start = (lambda: limit_files(0)) if since == "the start" else None
    gateway.start_online(watcher, preexec_fn=full_at_start)
    limit_files(0, gateway.process.pid)
    send_load(watcher, NOON, NOON + HOUR - 120, 42)
    wait_for(lambda: flagged(watcher, "disk_error"))
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: issued_in(watcher, NOON + HOUR))

    limit_files(resource.RLIM_INFINITY, gateway.process.pid)
    gateway.set_clock(NOON + 2 * HOUR + 1)
    wait_for(lambda: not flagged(watcher, "disk_error"))
    gateway.kill()
    assert gateway.stored()[NOON] == pytest.approx(42)
    assert len(gateway.logged("cannot write")) == 1


def test_a_corrupt_database_is_set_aside_and_it_carries_on(gateway, broker, watcher):
    gateway.configure(broker.url).seed()
    path = gateway.state / "flexedge.db"
    path.write_bytes(damaged := b"\x17" * 200 + path.read_bytes()[200:])
    assert "state_reset" in gateway.start_online(watcher)["flags"]
    assert path.with_name("flexedge.db.corrupt").read_bytes() == damaged
    assert wait_for(lambda: gateway.logged("was damaged"))
    gateway.set_clock(NOON + HOUR - 60)
    send_load(watcher, NOON, NOON + HOUR - 60, 42)
    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: newest(watcher, "capacity"))


def test_a_second_daemon_on_the_same_folder_is_refused(gateway, broker, watcher):
    gateway.configure(broker.url).start_online(watcher)
    command = [sys.executable, "-m", "flexedge", "run", "--config", gateway.settings]
    second = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert second.returncode == 1  # The other one may be about to end, so a restart can help.
    assert f"{gateway.state}: another flexedge is running" in second.stderr
    assert len(second.stderr.splitlines()) == 1
    assert all(status["online"] for status in watcher.payloads("/status"))


@pytest.mark.parametrize("when", ["at boot", "while it runs"])
def test_nothing_is_issued_while_the_clock_is_behind(when, gateway, broker, watcher):
    gateway.configure(broker.url).seed()
    steps = gateway.stored()
    if when == "at boot":
        gateway.set_clock(100)
    gateway.start_online(watcher)
    gateway.set_clock(100 if when == "at boot" else NOON - 5 * HOUR)
    wait_for(lambda: flagged(watcher, "clock_behind"))
    offers = len(watcher.payloads("/capacity"))
    assert offers == (when != "at boot")
    send_load(watcher, NOON, NOON + HOUR, 42)

    gateway.set_clock(NOON + HOUR + 1)
    wait_for(lambda: issued_in(watcher, NOON + HOUR) and not flagged(watcher, "clock_behind"))
    assert len(watcher.payloads("/capacity")) == offers + 1
    wait_for(lambda: gateway.stored() == steps | {NOON: pytest.approx(42)})


def test_a_jump_forward_is_a_gap(gateway, broker, watcher):
    gateway.configure(broker.url).seed().start_online(watcher)
    steps = gateway.stored()
    watcher.publish("meter", {"t": gateway.now(), "kw": 42})
    gateway.set_clock(NOON + 2 * DAY)
    wait_for(lambda: issued_in(watcher, NOON + 2 * DAY))
    assert len(watcher.payloads("/capacity")) == 2
    assert "stale_meter" in newest(watcher, "capacity")["flags"]
    assert gateway.stored() == steps


def test_when_the_clock_comes_back_from_a_leap_so_does_the_state(gateway, broker, watcher):
    gateway.configure(broker.url).seed().start_online(watcher)
    steps, baseline = gateway.stored(), wait_for(lambda: newest(watcher, "baseline"))
    gateway.set_clock(NOON + 7000 * DAY)
    wait_for(lambda: newest(watcher, "status")["issued"].startswith("2045"))
    gateway.set_clock(NOON + 120)
    wait_for(lambda: flagged(watcher, "clock_behind"))
    seen = len(watcher.payloads("/baseline"))

    gateway.set_clock(NOON + 900)
    wait_for(lambda: len(watcher.payloads("/baseline")) > seen)
    assert newest(watcher, "baseline")["median_kw"] == baseline["median_kw"]
    assert gateway.stored() == steps
    assert (gateway.state / "flexedge.db.wrong-clock").exists()
