import json
import re

import pytest
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from flexedge.ui.flags import FLAGS
from flexedge.ui.home_assistant import HomeAssistant
from support.pages import NOON, Watched, fleet_of, site_at_noon, watched_site
from support.sites import config, new_agent

_DISCOVERY = r"homeassistant/(binary_)?sensor/[a-zA-Z0-9_-]+/[a-zA-Z0-9_-]+/config"
_TEMPLATES = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def entities(watched, *more, is_fleet=False):
    """As Home Assistant would work them out: availability, state and attributes, by name."""
    said = [*watched.said, *more]
    said += HomeAssistant(watched.core.id, watched.core.grid, is_fleet)(said)
    held = {message.topic: json.loads(message.body()) for message in said[-40:]}

    def rendered(entity, topic, template):
        return _TEMPLATES.from_string(entity[template]).render(value_json=held[entity[topic]])

    return {
        entity["name"]: (
            rendered(entity, "availability_topic", "availability_template"),
            rendered(entity, "state_topic", "value_template"),
            "json_attributes_topic" in entity
            and json.loads(rendered(entity, "json_attributes_topic", "json_attributes_template")),
        )
        for topic, entity in held.items()
        if re.fullmatch(_DISCOVERY, topic)
    }


def test_the_entities_show_what_the_site_published():
    site = watched_site()
    shown = entities(site)
    offer = next(o for o in site.last("capacity").offers if o.step_c == 2)
    available, state, attributes = shown["Can shed"]
    assert (available, float(state)) == ("online", offer.min_kw["0.9"][0])
    assert [row["median_kw"] for row in attributes["hourly"]] == offer.median_kw
    assert float(shown["Load in the next hour"][1]) == site.last("baseline").median_kw[0]
    assert float(shown["Battery state"][1]) == pytest.approx(100 * site.last("envelope").state)
    assert float(shown["Event record (HPLRB)"][1]) == site.last("profile").hplrb.score
    assert shown["Problem"][1] == "OFF"


def test_a_site_with_no_data_has_unknown_states_and_a_problem():
    shown = entities(Watched(new_agent(config(site={"id": "hall.2"})), NOON).advance(NOON))
    assert len(shown) == 7
    assert shown["Can shed"] == ("online", "None", {})
    assert shown["Problem"][1] == "ON"
    assert "The meter is silent" in shown["Problem"][2]["problems"][0]


def test_they_turn_unavailable_with_the_last_will():
    site = watched_site()
    shown = entities(site, site.core.status(NOON, online=False))
    assert {available for available, _, _ in shown.values()} == {"offline"}


def test_states_and_attributes_stay_within_home_assistants_limits():
    site = site_at_noon(step_s=300, forecast={"horizon_h": 48})
    for _, state, attributes in entities(site, site.core.status(NOON, True, list(FLAGS))).values():
        assert len(state) <= 255
        assert len(json.dumps(attributes)) < 16_384


def test_entities_are_announced_once_retained_and_never_on_the_uplink():
    site = watched_site()
    observe = HomeAssistant("b", site.core.grid, False)
    first, second = observe(site.said), observe([site.core.status(NOON)])
    assert {(message.retain, message.route) for message in first} == {(True, "local")}
    assert [message.topic for message in second] == ["homeassistant/sensor/flexedge_b/state"]


def test_a_fleet_has_its_buildings_and_no_battery():
    shown = entities(fleet_of(3), is_fleet=True)
    assert shown["Buildings"][1] == "3"
    assert "Battery state" not in shown
