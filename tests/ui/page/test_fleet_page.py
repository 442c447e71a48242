import re

import pytest

from flexedge.ui.page import render as page
from support import fleets
from support.pages import HOSTILE, WatchedFleet, fleet_of, read
from support.sites import DAY, HOUR, MONDAY, event

LATER = MONDAY + 3 * HOUR


def test_an_empty_fleet_says_what_to_check():
    snapshot = WatchedFleet().advance().snapshot
    assert "No member has a current offer. Check" in read(snapshot, "problems")
    assert "None has been heard from" in read(snapshot, "members")


def test_it_shows_the_total_and_each_members_part():
    fleet = fleet_of(3)
    offer = fleet.last("capacity").offers[0]
    assert f"at least {offer.min_kw['0.9'][0]:.0f} kW" in read(fleet.snapshot, "now")
    assert f"{offer.bid_kw[0]:.0f} kW" in read(fleet.snapshot, "bid")
    assert "s1 83.6 to 116 events" in read(fleet.snapshot, "members")
    assert "No offer" in read(fleet.snapshot, "now", direction="absorb")


def test_members_in_trouble_come_first_with_the_reason():
    fleet = fleet_of(8).hear("status", fleets.status("s7", online=False))
    fleet.hear("capacity", fleets.capacity("s5", flags=["stale_meter"]))
    fleet.hear("capacity", b"{", site="<img src=x>").advance(MONDAY + HOUR)
    text = read(fleet.snapshot, "members")
    assert text.index("s7 – – – Offline") < text.index("s5") < text.index("s0")
    assert "The meter is silent" in text[text.index("s5") : text.index("s0")]
    assert "?/capacity" in text
    assert "<img" not in page.render(fleet.snapshot, {})
    assert "1 member left out" in read(fleet.snapshot)


def test_a_large_fleet_is_listed_a_page_at_a_time():
    snapshot = fleet_of(130).snapshot
    pages = [read(snapshot, "members", page=number) for number in (1, 2, 99)]
    assert [text.count("Counted") for text in pages] == [100, 30, 30]


def test_the_fleets_load_is_worked_out_from_its_members_ranks():
    fleet, now = fleet_of(2), MONDAY + HOUR
    for site, kw in (("s0", 530), ("s1", 490)):
        fleet.hear(
            "baseline", fleets.baseline(site, now, ranks=fleets.ranks(MONDAY, [kw])), now=now
        )
    start, load_kw, _ = fleet.advance(now).snapshot.trace.last_measured()
    assert (start, load_kw) == (MONDAY, pytest.approx(1020, abs=1))


def test_an_event_is_the_sum_of_its_members_results_each_counted_once():
    results = [
        fleets.result(site, MONDAY, kw) for site, kw in (("s0", 70), ("s1", 50), ("s2", None))
    ]
    fleet = fleet_of(3).hear("result", *results, results[0], now=LATER).advance(LATER)
    assert "2 members 167 to 233 120 47.1 kW short" in read(fleet.snapshot, "record")
    assert "0 of 1" in read(fleet.snapshot, "kept")


def test_the_fleets_track_record_carries_on_after_a_restart():
    first, second = (fleets.result(site, MONDAY, 90) for site in ("s0", "s1"))
    before = fleet_of(2).hear("result", first, now=LATER).advance(LATER)
    fleet = fleet_of(2)
    fleet.core.ledger.load(before.core.ledger.changed_rows())
    (event,) = fleet.hear("result", first, second, now=LATER).advance(LATER).snapshot.events
    assert (event.members, event.delivered_kw) == (2, pytest.approx(180))


def test_the_track_record_stays_bounded():
    fleet = fleet_of(1)
    for start in range(MONDAY, MONDAY + 120 * DAY, DAY):
        now = start + 3 * HOUR
        fleet.hear("status", fleets.status("s0", now), now=now)
        fleet.hear("result", fleets.result("s0", start, 90), now=now).advance(now)
        fleet.core.ledger.mark_saved()
    entries = fleet.core.ledger.events.values()
    assert [len(entries), fleet.snapshot.events[-1].start] == [100, start]
    assert sum(len(entry.members) for entry in entries) <= 8


def test_a_called_event_is_shown_member_by_member():
    call = event(MONDAY + HOUR, id=HOSTILE)
    fleet = fleet_of(3).hear("event", call.model_dump_json().encode(), site="fleet").advance()
    held = fleets.status("s0") | {"events": [call.model_dump(mode="json")]}
    refused = fleets.refusing("s1", HOSTILE, "<i>no room</i>")
    fleet.hear("status", held, refused)
    for second in range(1, 20):
        fleet.advance(MONDAY + second)
    text = read(fleet.snapshot, "calls")
    assert "1 of 3 members booked, 200 kW short" in text
    assert text.index("Refused: <i>no room</i>") < text.index("Silent") < text.index("Booked")
    assert not {"<script>", "<i>"} & set(re.findall(r"<\w+>", page.render(fleet.snapshot, {})))


def test_tags_are_shown_by_member_by_count_and_by_load():
    fleet = fleet_of(3)
    assert 'id="potentials"' not in page.render(fleet.snapshot, {})
    tags = {"s0": "highest", "s1": "highest", "s2": "low", "private": "low"}
    fleet.hear("profile", *(fleets.profile(name, tag=tag) for name, tag in tags.items()))
    text = page.render(fleet.advance(MONDAY + HOUR).snapshot, {})
    for tip in ("highest, 2 sites", "low, 2 sites", "highest, 1,000 kW", "low, 500 kW"):
        assert text.count(f": {tip}</title>") == 23
    assert text.count("At best highest, for 23 of the next 24 hours") == 2
    assert "from 4 members, and load from 3" in read(fleet.snapshot, "potentials")
