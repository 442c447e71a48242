import json

import pytest
from jsonschema import Draft7Validator

from flexedge.messages.catalogue import CONTROL, OF_A_FLEET, OF_A_SITE
from flexedge.messages.schemas import documents
from flexedge.timeline.stamps import iso
from support import ROOT, fleets
from support.pages import fleet_of
from support.sites import DAY, HOUR, MONDAY, event, flexedge, office, settings, write_toml

DOCS = ROOT / "docs"


def stored(name):
    return json.loads((DOCS / "schemas" / name).read_text("utf-8"))


def validator(name):
    return Draft7Validator(stored(name), format_checker=Draft7Validator.FORMAT_CHECKER)


def check(role, lines):
    """Validate each line against the schema that AsyncAPI gives its topic; returns those used."""
    channels, used = stored("asyncapi.json")["channels"], set()
    for line in lines:
        name = f"{role}_{line['topic'].rpartition('/')[2]}"
        ((_, message),) = channels[name]["messages"].items()
        schema = validator(message["payload"]["$ref"])
        schema.validate(line["payload"])
        assert line["payload"].keys() <= schema.schema["properties"].keys()
        used.add(name.removeprefix(f"{role}_"))
    return used


def as_lines(messages):
    return [{"topic": m.topic, "payload": json.loads(m.body())} for m in messages]


def test_the_stored_schemas_are_those_of_the_models():
    on_disk = {path.name: path.read_text("utf-8") for path in (DOCS / "schemas").iterdir()}
    assert on_disk == documents(), "Run: python -m flexedge.messages.schemas docs/schemas"


@pytest.mark.parametrize("name", sorted(documents().keys() - {"asyncapi.json"}))
def test_each_schema_uses_only_the_keywords_of_its_draft(name):
    strict = Draft7Validator.META_SCHEMA | {"additionalProperties": False, "$id": "urn:strict"}
    Draft7Validator(strict).validate(json.loads(documents()[name]))


def test_a_replay_and_its_aggregate_fit_the_schemas(tmp_path):
    call = event(MONDAY + 2 * DAY + 12 * HOUR)
    steps = office(3, events=[call])
    rows = [f"{iso(s.start)},{','.join(map(str, s.values.values()))}" for s in steps]
    load, calls, site, fleet, said = (
        tmp_path / name for name in ("load.csv", "e.csv", "site.toml", "fleet.toml", "b.jsonl")
    )
    load.write_text("\n".join([f"time,{','.join(steps[0].values)}", *rows]))
    calls.write_text(f"start,end,setpoint_change_c\n{call.start},{call.end},2\n")
    tables = {"events": {"control_topic": "bms/control"}, "publish": {"every_min": 720}}
    write_toml(site, settings(**tables))
    write_toml(fleet, {"fleet": {"id": "f", "timezone": "UTC", "step_min": 60}})

    said.write_text(flexedge("replay", load, "--config", site, "--events", calls).stdout)
    lines = map(json.loads, said.read_text().splitlines())
    assert check("site", lines) == {topic.kind for topic in (*OF_A_SITE, CONTROL)}
    summed = flexedge("aggregate", "--config", fleet, "--replay", said).stdout.splitlines()
    newest = {line["topic"]: line for line in map(json.loads, summed)}
    assert check("fleet", [*map(json.loads, summed[:12]), *newest.values()]) == {
        topic.kind for topic in OF_A_FLEET if topic.retained
    }


def test_a_fleets_events_and_result_fit_the_schemas():
    fleet, later = fleet_of(1), MONDAY + 4 * HOUR
    fleet.hear("event", event(MONDAY + HOUR, id="e").model_dump_json().encode(), site="fleet")
    fleet.advance().hear("result", fleets.result("s0", MONDAY + HOUR, 90), now=later).advance(later)
    assert check("fleet", as_lines(fleet.said)) >= {"event", "result"}


def test_the_schemas_refuse_what_the_agent_refuses():
    good = json.loads(event(MONDAY).model_dump_json())
    new, change = validator("event.json"), validator("event-change.json")
    assert new.is_valid(good)
    for fault in ({"feedback": 6}, {"setpoint_change_c": -11}, {"id": ""}, {"notice": "soon"}):
        assert not new.is_valid(good | fault)
    cancellation = {"id": "e", "cancelled": True}
    assert change.is_valid(cancellation)
    assert not new.is_valid(cancellation)
