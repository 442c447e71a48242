"""`aggregate`, `dispatch` and `openadr`, on files and through real brokers."""

import csv
import json
import subprocess
import sys
import threading
import time

import pytest

from flexedge.timeline.stamps import iso
from support.brokers import Mosquitto, Watcher, wait_for
from support.fleets import baseline, capacity, holding, offer, result, status
from support.sites import HOUR, MONDAY, flexedge, write_toml


def settings(folder, name="fleet", **tables):
    fleet = {"id": name, "timezone": "UTC", "step_min": 60, "state_dir": f"{name}-state"}
    return write_toml(folder / f"{name}.toml", tables | {"fleet": fleet | tables.get("fleet", {})})


def record(path, *payloads, kind="capacity", encoding="utf-8"):
    lines = (
        p if isinstance(p, str) else json.dumps({"topic": topic(p["site"], kind), "payload": p})
        for p in payloads
    )
    path.write_text("\n".join(lines) + "\n", encoding=encoding)
    return path


def topic(site, kind):
    return f"flexedge/v1/{site}/{kind}"


def replayed_totals(config, *paths):
    done = flexedge("aggregate", "--config", config, "--replay", *paths)
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    totals = [line["payload"] for line in lines if line["topic"].endswith("/capacity")]
    return done, {t["issued"]: t["offers"][0]["median_kw"][0] for t in totals if t["offers"]}


def test_a_replay_takes_in_every_message_up_to_each_time_and_none_after(tmp_path):
    a = record(
        tmp_path / "a", *(capacity("a", MONDAY + h * HOUR, [offer(h + 1)]) for h in range(3))
    )
    b = record(tmp_path / "b", capacity("b", MONDAY + HOUR), encoding="utf-16")
    _, totals = replayed_totals(settings(tmp_path), a, b)
    assert totals == {iso(MONDAY): 1, iso(MONDAY + HOUR): 102, iso(MONDAY + 2 * HOUR): 103}
    assert not (tmp_path / "fleet-state").exists()


def test_replays_stack(tmp_path):
    sites = record(tmp_path / "sites", capacity("a"), capacity("b"))
    (tmp_path / "feeder").write_text(replayed_totals(settings(tmp_path), sites)[0].stdout)
    more = record(tmp_path / "more", capacity("b"), capacity("c"))
    region = settings(tmp_path, "region", fleet={"aggregators": ["fleet"]})
    _, totals = replayed_totals(region, tmp_path / "feeder", more)
    assert totals == {iso(MONDAY): 300}


def test_broken_lines_and_wild_clocks_do_not_disturb_a_replay(tmp_path):
    wild = [capacity("x", 0), capacity("y", 250_000_000_000), capacity("z") | {"issued": "soon"}]
    lines = [capacity("a"), '{"topic": "flexe', "[]", *wild, capacity("a", MONDAY + HOUR)]
    done, totals = replayed_totals(settings(tmp_path), record(tmp_path / "a", *lines))
    assert totals == {iso(MONDAY): 100, iso(MONDAY + HOUR): 100}
    assert "skipped 2 unreadable lines, from line 2" in done.stderr


def test_a_capture_is_replayed_by_arrival_so_a_last_will_counts(tmp_path):
    def line(hours, kind, payload):
        stamp = iso(MONDAY + hours * HOUR) + "+0000"
        return json.dumps({"tst": stamp, "topic": topic(payload["site"], kind), "payload": payload})

    will = line(1, "status", status("b", MONDAY - HOUR, online=False))
    lines = [line(0, "capacity", capacity("a")), line(0, "capacity", capacity("b")), will]
    _, totals = replayed_totals(settings(tmp_path), record(tmp_path / "a", *lines))
    assert list(totals.values()) == [200, 100]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["aggregate", "--replay"], "--replay FILE"),
        (["aggregate", "--replay", "missing.jsonl"], "missing.jsonl"),
        (["aggregate", "--replay", __file__], "holds no message"),
        (["dispatch"], "give either"),
        (["dispatch", "--kw", 5], "--start"),
        (["dispatch", "--kw", "nan", "--start", "2999-01-01T00:00"], "needs numbers"),
        (["dispatch", "--kw", 5, "--start", "2020-01-01T00:00"], "is past"),
        (["dispatch", "--kw", 5, "--start", "tomorrow"], "is no time"),
        (["dispatch", "--settle", "../x"], "none has been sent"),
        (["openadr", "event", __file__], "one OpenADR 3 event"),
        (["openadr", "report", "--event-id", "a b"], "--event-id"),
    ],
)
def test_bad_input_gets_one_clear_message(tmp_path, broker, arguments, words):
    done = flexedge(*arguments, "--config", settings(tmp_path, broker={"url": broker.url}))
    assert done.exit_code == 2
    assert words in done.stderr


def join(watcher, *sites, duration_s=HOUR, answers=True):
    """Members that book what they are sent. Returns a start that they all offer."""
    now = int(time.time())
    for site in sites:
        offers = [offer(50 * c, 5 * c, step_c=c, duration_s=duration_s) for c in (1, 2, 3)]
        watcher.publish(topic(site, "status"), status(site, now), retain=True)
        watcher.publish(topic(site, "baseline"), baseline(site, now), retain=True)
        watcher.publish(topic(site, "capacity"), capacity(site, now, offers), retain=True)

        def book(client, _, message, site=site):
            watcher.messages.append(message)
            held = holding(site, watcher.payloads(f"/{site}/event"), int(time.time()))
            client.publish(topic(site, "status"), json.dumps(held), 1, retain=True)

        if answers:
            watcher.client.message_callback_add(topic(site, "event"), book)
    return now - now % HOUR + 2 * HOUR


def report(watcher, site, id_, start, kw):
    """An event of a minute ends within the allowance for clocks, so its result counts at once."""
    watcher.publish(topic(site, "result"), result(site, start, kw, id_, 2, end=iso(start + 60)))


def test_an_event_is_planned_sent_once_and_settled_by_later_commands(tmp_path, broker, watcher):
    config = settings(tmp_path, broker={"url": broker.url})
    join(watcher, "a", "b", duration_s=60)
    start = int(time.time()) + 120
    need = ["--kw", 80, "--start", iso(start), "--duration-min", 1, "--id", "peak"]

    def dispatch(*arguments):
        return flexedge("dispatch", "--config", config, *arguments)

    assert "together" in dispatch(*need).stdout
    assert not watcher.payloads("/event")
    assert not (tmp_path / "fleet-state").exists()
    assert [dispatch(*need, "--send").exit_code for _ in range(2)] == [0, 0]
    assert "another need" in dispatch("--kw", 9, *need[2:]).stderr
    assert "other events have called them" in dispatch(*need[:6]).stdout
    assert [(e["id"], e["committed_kw"]) for e in watcher.payloads("/event")] == [("peak", 40)] * 2
    listed = flexedge("event", "list", "peak", "--config", config).stdout.splitlines()
    assert [line.split()[:2] for line in listed[-2:]] == [["a", "booked"], ["b", "booked"]]
    assert "2/2" in listed[1]

    report(watcher, "a", "peak", start, 55)
    partial = dispatch("--settle", "peak")
    assert (partial.exit_code, "incomplete" in partial.stdout) == (1, True)
    assert "No result yet from 1 of 2 members: b." in partial.stderr
    late = threading.Timer(3, report, (watcher, "b", "peak", start, 35))
    late.start()
    assert dispatch("--settle", "peak", "--wait", "--out", tmp_path / "s.csv").exit_code == 0
    late.join()
    with (tmp_path / "s.csv").open() as lines:
        rows = [(r["site"], r["delivered_kw"], r["status"]) for r in csv.DictReader(lines)]
    assert rows == [("a", "55", "met"), ("b", "35", "short"), ("fleet", "90", "met")]


def test_a_member_that_does_not_answer_leaves_a_shortfall(tmp_path, broker, watcher):
    config = settings(tmp_path, broker={"url": broker.url}, fleet={"confirm_s": 2})
    join(watcher, "mute", answers=False)
    need = ["--kw", 200, "--start", iso(join(watcher, "a")), "--send"]
    done = flexedge("dispatch", "--config", config, *need)
    assert (done.exit_code, "mute: silent" in done.stdout) == (1, True)
    assert "kW short" in done.stdout
    assert " short " in flexedge("event", "list", "--config", config).stdout.splitlines()[1]


def test_a_need_that_cannot_be_met_sends_nothing_and_says_what_can(tmp_path, broker, watcher):
    config = settings(tmp_path, broker={"url": broker.url})
    need = ["--kw", 135, "--start", iso(join(watcher, "a")), "--send"]
    done = flexedge("dispatch", "--config", config, *need)
    assert done.exit_code == 1
    assert "At most 125.3 kW" in done.stdout
    assert "At confidence 0.5: the need can be met." in done.stdout
    assert not watcher.payloads("/event")


def test_an_openadr_event_is_sent_and_can_be_cancelled(tmp_path, broker, watcher):
    config = settings(tmp_path, broker={"url": broker.url})
    period = {"start": iso(join(watcher, "a", "b")), "duration": "PT1H"}
    interval = {"id": 0, "intervalPeriod": period, "payloads": [{"type": "SIMPLE", "values": [2]}]}
    (tmp_path / "e.json").write_text(json.dumps({"id": "ev", "intervals": [interval]}))
    flexedge("openadr", "event", tmp_path / "e.json", "--config", config, "--send")
    flexedge("dispatch", "--config", config, "--cancel", "ev.1")
    wait_for(lambda: len(watcher.payloads("/event")) == 4)
    sent = [(e["id"], e["setpoint_change_c"], e["cancelled"]) for e in watcher.payloads("/event")]
    assert sent == [("ev.1", 2, False)] * 2 + [("ev.1", 2, True)] * 2


@pytest.fixture
def aggregate():
    running = []

    def start(config):
        command = [sys.executable, "-m", "flexedge", "aggregate", "--config", config]
        running.append(subprocess.Popen(command))
        return running[-1]

    yield start
    for process in running:
        process.kill()
        process.wait()


@pytest.fixture
def upper(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    watcher = Watcher(broker.port)
    yield broker, watcher
    watcher.close()
    broker.stop()


def test_two_tiers_add_up_dispatch_and_settle_through_mosquitto(
    tmp_path, upper, broker, watcher, aggregate
):
    top, above = upper
    join(watcher, "a", "b", duration_s=60)
    join(above, "b", "c", duration_s=60)
    links = {"broker": {"url": broker.url}, "uplink": {"url": top.url}}
    feeder = aggregate(settings(tmp_path, "feeder", **links))
    config = settings(
        tmp_path, "region", broker={"url": top.url}, fleet={"aggregators": ["feeder"]}
    )
    aggregate(config)

    def total_of(*members):
        last = above.payloads("region/capacity")[-1:]
        return last and last[0]["members"] == list(members) and last[0]

    total = wait_for(lambda: total_of("c", "feeder"))
    assert (total["nested"], total["offers"][0]["median_kw"][1]) == ({"feeder": ["a", "b"]}, 150)
    offered = flexedge("openadr", "report", "--config", config, "--event-id", "ask").stdout
    shed = json.loads(offered)["resources"][0]["intervals"][1]["payloads"][0]["values"][0]
    assert shed == pytest.approx(450 - 1.645 * 45, abs=0.01)

    start = int(time.time()) + 120
    need = ["--kw", 120, "--start", iso(start), "--duration-min", 1]
    assert flexedge("dispatch", "--config", config, *need, "--id", "e", "--send").exit_code == 0
    wait_for(lambda: watcher.payloads("/a/event") and watcher.payloads("/b/event"))
    assert not above.payloads("/b/event")
    for where, site, kw in ((watcher, "a", 41), (watcher, "b", 42), (above, "c", 43)):
        report(where, site, "e", start, kw)
    wait_for(lambda: above.payloads("feeder/result"))
    settlement = flexedge("dispatch", "--config", config, "--settle", "e").stdout
    rows = {row["site"]: row["delivered_kw"] for row in csv.DictReader(settlement.splitlines())}
    assert rows == {"c": "43", "feeder": "83", "region": "126"}

    feeder.kill()
    wait_for(lambda: total_of("b", "c"))
    wait_for(lambda: above.payloads("region/status")[-1]["absent"] == {"feeder": "offline"})
