import re

import pytest
from prometheus_client.parser import text_string_to_metric_families

from flexedge.messages.topics import Incoming
from flexedge.ui import metrics
from support import ROOT, fleets
from support.pages import NOON, Watched, fleet_of, site_at_noon, watched_site
from support.sites import HOUR, MONDAY, config, new_agent

MANUAL = ROOT / "docs" / "monitoring.md"


def samples(snapshot):
    families = text_string_to_metric_families(metrics.render(snapshot, True).decode())
    return [sample for family in families for sample in family.samples]


def value(found, name, **labels):
    (one,) = (
        s for s in found if s.name == f"flexedge_{name}" and labels.items() <= s.labels.items()
    )
    return one.value


def listening_site():
    site = site_at_noon(input=[{"signal": "hvac_kw", "topic": "meter", "unit": "kW"}])
    for payload in (b"40", b"broken"):
        site.core.receive(Incoming("meter", payload, NOON - 30))
    site.show([site.core.status(NOON, True, ["disk_error"])])
    return site


def test_they_give_what_was_published():
    site = watched_site()
    found, offer = samples(site.snapshot), site.last("capacity").offers[0]
    terms = {"site": "b", "direction": "shed", "step_c": "1", "duration_s": "3600"}
    assert value(found, "offer_median_kw", **terms) == offer.median_kw[0]
    assert value(found, "offer_min_kw", **terms, confidence="0.8") == offer.min_kw["0.8"][0]
    assert value(found, "offer_max_kw", **terms, confidence="0.8") == offer.max_kw["0.8"][0]
    assert value(found, "next_hour_kw") == site.last("baseline").median_kw[0]
    assert value(found, "battery_state") == site.last("envelope").state
    assert value(found, "coverage_ratio", confidence="0.9") == site.last("status").coverage["0.9"]
    delivered_kw = site.last("result").delivered_kw
    assert value(found, "last_event_delivered_kw") == pytest.approx(delivered_kw, abs=1e-3)


def test_they_tell_of_inputs_and_flags():
    found = samples(listening_site().snapshot)
    assert value(found, "input_age_seconds", input="1", signal="hvac_kw") == 30
    assert value(found, "readings_total") == value(found, "skipped_total") == 1
    assert value(found, "flag", flag="disk_error") == value(found, "problems") == 1
    assert value(found, "flag", flag="uplink_down") == 0


def test_what_is_not_known_is_left_out():
    names = {s.name for s in samples(Watched(new_agent(config()), NOON).advance(NOON).snapshot)}
    assert "flexedge_healthy" in names
    assert not names & {"flexedge_offer_min_kw", "flexedge_battery_state", "flexedge_next_hour_kw"}


def test_a_fleet_counts_its_members_and_none_can_add_a_series():
    fleet = fleet_of(2).hear("status", fleets.status("s1", online=False))
    fleet.hear("capacity", fleets.capacity("s0", flags=["made_up"])).advance(MONDAY + HOUR)
    found = samples(fleet.snapshot)
    assert value(found, "members") == value(found, "members_absent", reason="offline") == 1
    assert "made_up" not in str(found)


def test_every_name_has_the_prefix_and_is_in_the_manual():
    watched = (watched_site(), listening_site(), fleet_of(1))
    names = {sample.name for one in watched for sample in samples(one.snapshot)}
    documented = set(re.findall(r"`(flexedge_\w+)`", MANUAL.read_text("utf-8")))
    assert {name for name in names if not name.startswith("flexedge_process_")} <= documented
    assert all(name.startswith("flexedge_") for name in names)
