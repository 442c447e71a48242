"""What commands read from the messages that a running daemon has left on its broker."""

import time
from typing import Any

from pydantic import ValidationError

from flexedge.config import SiteConfig
from flexedge.config.fleet import FleetConfig
from flexedge.errors import InputError, explain
from flexedge.fleet.openadr.reports import make_report
from flexedge.messages.catalogue import OF_A_FLEET, OF_A_SITE
from flexedge.messages.topics import Outgoing, topic_of
from flexedge.runtime.mqtt.client import retained
from flexedge.ui.latest import KINDS, Latest


def latest_messages(config: SiteConfig | FleetConfig) -> Latest:
    topics = OF_A_SITE if isinstance(config, SiteConfig) else OF_A_FLEET
    models = {topic_of(config.id, t.kind): t.model for t in topics if t.kind in KINDS}
    bodies = {message.topic: message.payload for message in retained(config.broker, list(models))}
    messages = []
    for topic in (topic for topic in models if bodies.get(topic)):
        try:
            messages.append(Outgoing(topic, models[topic].model_validate_json(bodies[topic])))
        except ValidationError as error:
            raise InputError(
                f"{config.broker.url}: {topic} holds no message of flexedge ({explain(error)!r}). "
                "Check what else publishes there."
            ) from None
    return Latest().after(config.id, messages)


def openadr_report(
    config: FleetConfig,
    event_id: str,
    program_id: str | None,
    step_c: float | None,
    duration_min: int | None,
    confidence: float,
) -> dict[str, Any]:
    """An OpenADR report of the shortest shed offer that matches, at its largest set-point step."""
    fleet, url, latest = config.id, config.broker.url, latest_messages(config)
    capacity = latest.at(time.time()).capacity
    if capacity is None or not (latest.status and latest.status.online):
        raise InputError(f"{url}: holds no current offer of {fleet}. Start `flexedge aggregate`.")
    sheds = [offer for offer in capacity.offers if offer.direction == "shed"]
    fitting = [
        offer
        for offer in sheds
        if step_c in (None, offer.step_c) and duration_min in (None, offer.duration_s / 60)
    ]
    if not fitting:
        others = "; ".join(f"{o.step_c:g} °C for {o.duration_s // 60} min" for o in sheds)
        raise InputError(f"{fleet} makes no such offer to shed. On offer: {others or 'nothing'}.")
    offer = min(fitting, key=lambda offer: (offer.duration_s, -offer.step_c))
    return make_report(capacity, offer, latest.baseline, confidence, event_id, program_id)
