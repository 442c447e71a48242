"""Hands events to the running agent over its local broker, and reports its answer."""

import contextlib
import queue
from collections.abc import Sequence
from typing import NoReturn, TypeVar

import paho.mqtt.client as mqtt
from pydantic import BaseModel, ValidationError

from flexedge.config import SiteConfig
from flexedge.errors import InputError
from flexedge.messages.capacity import Capacity
from flexedge.messages.status import LISTED, Status
from flexedge.messages.topics import topic_of
from flexedge.runtime.mqtt.connection import connected

_STORED_S = 3.0
_ANSWER_S = 30.0

T = TypeVar("T", bound=BaseModel)


class _Inbox:
    def __init__(self) -> None:
        self._payloads: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def put(self, _: object, __: object, message: mqtt.MQTTMessage) -> None:
        self._payloads.put(bytes(message.payload))

    def next(self, kind: type[T], timeout_s: float) -> T | None:
        with contextlib.suppress(queue.Empty, ValidationError):
            return kind.model_validate_json(self._payloads.get(timeout=timeout_s))
        return None


def is_cooling(config: SiteConfig) -> bool:
    """From the settings, or else as the agent's last offers say."""
    if config.site.mode != "auto":
        return config.site.mode == "cooling"
    inbox = _Inbox()
    with connected(config.broker, [topic_of(config.site.id, "capacity")], inbox.put):
        capacity = inbox.next(Capacity, _STORED_S)
    if capacity is None:
        raise InputError(
            f"{config.broker.url}: no offers yet, so it is not known whether the site cools or "
            "heats. Wait for the first step to end, or set site.mode."
        )
    return capacity.mode == "cooling"


def send(config: SiteConfig, payloads: Sequence[str]) -> list[str]:
    """Returns the agent's reasons for any that it refused."""
    inbox, site = _Inbox(), config.site.id
    with connected(config.broker, [topic_of(site, "status")], inbox.put) as client:
        before = inbox.next(Status, _STORED_S)
        if before is None or not before.online:
            raise InputError(f"{config.broker.url}: {site} is not online. Start `flexedge run`.")
        reasons: list[str] = []
        # `status` lists only the last few refusals, so no more than that are sent unanswered.
        for first in range(0, len(payloads), LISTED):
            batch, status = payloads[first : first + LISTED], before
            for payload in batch:
                client.publish(topic_of(site, "event"), payload, 1)
            while status.events_heard < before.events_heard + len(batch):
                status = inbox.next(Status, _ANSWER_S) or _raise_silence(config)
            news = status.refusals - before.refusals
            reasons += [refusal.reason for refusal in status.refused_events[-news:]] if news else []
            before = status
    return reasons


def _raise_silence(config: SiteConfig) -> NoReturn:
    raise InputError(
        f"{config.broker.url}: {config.site.id} did not answer. Check that the broker's access "
        f"rules let this login write {topic_of(config.site.id, 'event')}."
    )
