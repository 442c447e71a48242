"""Hands events to the running agent over its local broker, and reports its answer."""

import contextlib
from collections.abc import Sequence
from typing import NoReturn, TypeVar

from pydantic import BaseModel, ValidationError

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.messages.capacity import Capacity
from flexedge.messages.status import LISTED, Status
from flexedge.messages.topics import topic_of
from flexedge.runtime.mqtt.client import Client

_STORED_S = 3.0
_ANSWER_S = 30.0

T = TypeVar("T", bound=BaseModel)


def is_cooling(config: SiteConfig) -> bool:
    """From the settings, or else as the agent's last offers say."""
    if config.site.mode != "auto":
        return config.site.mode == "cooling"
    with Client(config.broker) as client:
        client.subscribe([topic_of(config.id, "capacity")])
        capacity = _next(client, Capacity, _STORED_S)
    if capacity is None:
        raise InputError(
            f"{config.broker.url}: no offers yet, so it is not known whether the site cools or "
            "heats. Wait for the first step to end, or set site.mode."
        )
    return capacity.mode == "cooling"


def send(config: SiteConfig, payloads: Sequence[str], kind: str = "event") -> list[str]:
    """Returns the agent's reasons for any that it refused."""
    site = config.id
    with Client(config.broker) as client:
        client.subscribe([topic_of(site, "status")])
        before = _next(client, Status, _STORED_S)
        if before is None or not before.online:
            raise InputError(f"{config.broker.url}: {site} is not online. Start `flexedge run`.")
        reasons: list[str] = []
        # `status` lists only the last few refusals, so send batches no larger than that list.
        for first in range(0, len(payloads), LISTED):
            batch, status = payloads[first : first + LISTED], before
            client.publish((topic_of(site, kind), payload) for payload in batch)
            while status.events_heard < before.events_heard + len(batch):
                status = _next(client, Status, _ANSWER_S) or _raise_silence(config, kind)
            news = status.refusals - before.refusals
            reasons += [refusal.reason for refusal in status.refused_events[-news:]] if news else []
            before = status
    return reasons


def _next(client: Client, kind: type[T], timeout_s: float) -> T | None:
    message = client.receive(timeout_s)
    with contextlib.suppress(ValidationError):
        return kind.model_validate_json(message.payload) if message else None
    return None


def _raise_silence(config: SiteConfig, kind: str) -> NoReturn:
    raise InputError(
        f"{config.broker.url}: {config.site.id} did not answer. Check that the broker's access "
        f"rules let this login write {topic_of(config.site.id, kind)}."
    )
