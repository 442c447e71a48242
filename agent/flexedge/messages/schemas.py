"""Writes a JSON Schema of every payload, and an AsyncAPI file that ties them to their topics.

Usage: python -m flexedge.messages.schemas docs/schemas
"""

import json
import re
from pathlib import Path
from typing import Any

import click
from pydantic.json_schema import GenerateJsonSchema

from flexedge.messages.catalogue import CONTROL, EVENT, OF_A_FLEET, OF_A_SITE, OPT_OUT, Topic
from flexedge.messages.topics import topic_of

Json = dict[str, Any]

_QOS = 1
_EVENT_CHANGE = "event-change"
#: Pydantic writes a later draft, and keeps its own names for limits that follow a validator.
_KEYWORDS = {"prefixItems": "items", "ge": "minimum", "le": "maximum"}


class _Draft7(GenerateJsonSchema):
    """The draft that AsyncAPI builds on, and that most validators and code generators read."""

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> Json:
        made = super().generate_inner(schema)
        return {_KEYWORDS.get(key, key): value for key, value in made.items()}


def schema_name(topic: Topic) -> str:
    """`fleet-capacity` for FleetCapacity."""
    return re.sub(r"(?<=.)(?=[A-Z])", "-", topic.model.__name__).lower()


def documents() -> dict[str, str]:
    """The text of each file, by its name."""
    made = {schema_name(t): _schema(t) for t in (*OF_A_SITE, *OF_A_FLEET, EVENT, OPT_OUT, CONTROL)}
    made[_EVENT_CHANGE] = _event_change(made["event"])
    made["asyncapi"] = _asyncapi()
    return {
        f"{name}.json": json.dumps(document, indent=2, ensure_ascii=False) + "\n"
        for name, document in made.items()
    }


def _schema(topic: Topic) -> Json:
    schema = topic.model.model_json_schema(
        ref_template="#/definitions/{model}", schema_generator=_Draft7
    )
    # The models take a missing `schema` for 1, but it is always sent.
    always = ["schema"] if "schema" in schema["properties"] else []
    own = topic.model.__doc__
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": schema["title"],
        "description": f"{topic.summary} {own}" if own else topic.summary,
        "type": "object",
        "required": [*always, *schema.get("required", ())],
        "properties": schema["properties"],
    } | ({"definitions": schema["$defs"]} if "$defs" in schema else {})


def _event_change(event: Json) -> Json:
    return event | {
        "title": "EventChange",
        "description": "Changes or cancels an event. Keys left out stay as they were.",
        "required": ["id"],
        "properties": {
            name: {key: value for key, value in field.items() if key != "default"}
            for name, field in event["properties"].items()
        },
    }


def _asyncapi() -> Json:
    channels: Json = {}
    operations: Json = {}
    for role, topics in (("site", (*OF_A_SITE, OPT_OUT)), ("fleet", OF_A_FLEET)):
        for topic in (*topics, EVENT):
            name = f"{role}_{topic.kind}"
            channels[name] = _channel(topic) | {
                "address": topic_of(f"{{{role}}}", topic.kind),
                "parameters": {role: {"description": f"The {role}'s id."}},
            }
            operations[name] = _operation(name, topic)
    where = "On the local broker, at the topic that `events.control_topic` names."
    channels["site_control"] = _channel(CONTROL) | {"address": None, "description": where}
    operations["site_control"] = _operation("site_control", CONTROL)
    return {
        "asyncapi": "3.0.0",
        "info": {
            "title": "flexedge",
            "version": "1",
            "description": "What sites and fleets send and receive over MQTT. Times are in UTC, "
            "and a number that is not known is null. Ignore keys and flags that you do not know. "
            "An empty message withdraws a retained one.",
        },
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
    }


def _channel(topic: Topic) -> Json:
    # AsyncAPI wants a message to fit only one of a channel's, so `event` has the looser schema.
    name = schema_name(topic)
    payload = {"$ref": f"./{_EVENT_CHANGE if topic is EVENT else name}.json"}
    more = " A new one must also fit event.json." if topic is EVENT else ""
    return {"description": topic.summary + more, "messages": {name: {"payload": payload}}}


def _operation(channel: str, topic: Topic) -> Json:
    return {
        "action": "receive" if topic in (EVENT, OPT_OUT) else "send",
        "channel": {"$ref": f"#/channels/{channel}"},
        "bindings": {"mqtt": {"qos": _QOS, "retain": topic.retained}},
    }


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(folder: Path) -> None:
    """Write the JSON Schemas and asyncapi.json to FOLDER."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in documents().items():
        (folder / name).write_text(text, "utf-8")


if __name__ == "__main__":
    main()
