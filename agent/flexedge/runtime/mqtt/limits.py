"""The limits of hosted brokers, and those that a broker shows only by ending a connection."""

import math
from collections.abc import Sequence

from flexedge.messages.topics import kind_of
from flexedge.runtime.mqtt.connection import SESSION_S, Connection, RefusedError, UnreadableError

# AWS IoT Core's, which are the tightest known.
FILTERS_IN_A_PACKET = 8
FILTERS_ON_A_CONNECTION = 50
HOSTED_BYTES = 128_000

#: No broker is taken to find a message this small too large.
SMALL_BYTES = 1000
_HEADER_BYTES = 15
# The next message on a topic is a little larger or smaller, and would end the connection again.
_MARGIN = 0.9
_FIRST_HOLD_S = 900
_LONGEST_HOLD_S = 86400

_SERIES_KEYS = "a longer site.step_min or a shorter forecast.horizon_h"
_SHRINKS = {
    "capacity": f"fewer offer.confidence, offer.step_c or offer.duration_min, {_SERIES_KEYS}",
    "baseline": f"fewer offer.confidence, {_SERIES_KEYS}",
    "envelope": f"fewer battery.risk, {_SERIES_KEYS}",
}


def batches(filters: Sequence[str], size: int = FILTERS_IN_A_PACKET) -> list[list[str]]:
    return [list(filters[first : first + size]) for first in range(0, len(filters), size)]


def packet_bytes(topic: str, body_bytes: int) -> int:
    return len(topic.encode()) + body_bytes + _HEADER_BYTES


def says_too_large(error: BaseException) -> bool:
    """Whether a connection that ended with a message unanswered did so over its size."""
    # Mosquitto 2 answers a message above `message_size_limit` with a code that a PUBACK may not
    # carry, and paho closes the connection over that.
    return isinstance(error, UnreadableError) or (
        isinstance(error, RefusedError) and error.reason == "Packet too large"
    )


def size_cure(topic: str) -> str:
    keys = _SHRINKS.get(kind_of(topic) or "")
    return f"Raise the broker's limit{f', or shrink the message with {keys}' if keys else ''}."


def describe_size(topic: str, body_bytes: int, limit: float = math.inf, sure: bool = True) -> str:
    verdict = "is too large" if sure else "makes it hang up, and is probably too large"
    known = f" of {limit:,.0f} bytes" if limit < math.inf else ""
    return f"{topic} ({body_bytes:,} bytes) {verdict} for its size limit{known}. {size_cure(topic)}"


def describe_rejection(topic: str, body_bytes: int, reason: object) -> str:
    """For a PUBACK that says no."""
    if body_bytes <= SMALL_BYTES or str(reason) in ("Not authorized", "Topic name invalid"):
        return f"it refused {topic} ({reason}). Check its access rules."
    return (
        f"it refused {topic} ({reason}). Check its access rules, and whether {body_bytes:,} bytes "
        f"are too large for its size limit. {size_cure(topic)}"
    )


class Lessons:
    """What lost connections have shown of one broker, so that the next is not lost the same way.

    A lesson may be wrong or go stale. It is dropped after a while, and held longer each time.
    """

    def __init__(self) -> None:
        self.largest_bytes = math.inf
        #: Whether the broker named the size as the cause.
        self.sure = True
        self.retains = True
        self.qos = 1
        self._hang_ups = 0
        self._suspect_bytes = 0
        self._passed_bytes = 0
        self._hold_s = _FIRST_HOLD_S
        self._until = math.inf

    def passed(self, size: int) -> None:
        self._passed_bytes = max(self._passed_bytes, size)
        if size >= _MARGIN * self._suspect_bytes:
            self._hang_ups = 0

    def learn(self, error: BaseException, size: int, doubt_retain: bool, now: float) -> None:
        """A connection ended while a message of `size` bytes was the only one unanswered."""
        reason = error.reason if isinstance(error, RefusedError) else None
        if reason == "Retain not supported":
            self.retains = False
        elif reason == "QoS not supported":
            self.qos = 0
        elif says_too_large(error):
            self.largest_bytes, self.sure = _MARGIN * size, True
        elif not isinstance(error, ConnectionResetError) or not self._hung_up_often(size):
            return
        elif doubt_retain:
            self.retains, self.largest_bytes = False, math.inf
        elif size > SMALL_BYTES:
            self.largest_bytes, self.sure = _MARGIN * size, False
        self._until = now + self._hold_s

    def expire(self, now: float) -> bool:
        """Drop the lessons if they are old, and say so."""
        if now < self._until:
            return False
        self.forget()
        self._hold_s = min(4 * self._hold_s, _LONGEST_HOLD_S)
        return True

    def forget(self) -> None:
        self.largest_bytes, self.retains, self.qos, self._until = math.inf, True, 1, math.inf

    def _hung_up_often(self, size: int) -> bool:
        """A poor link hangs up too, which is the likelier cause if this size has passed before."""
        self._hang_ups += 1
        self._suspect_bytes = size
        return self._hang_ups >= (4 if size <= self._passed_bytes else 2)


def describe_gaps(connection: Connection, retains: bool = True, qos: int = 1) -> dict[str, str]:
    """What a broker lacks, by name. The connection must have been opened with a will."""
    gaps = {}
    if not (connection.retains and retains):
        gaps["retain"] = (
            "it does not retain messages, so whoever connects later sees no offer and no status. "
            "Turn retain on, or use another broker."
        )
    if not (connection.qos and qos):
        gaps["qos"] = (
            "it has no QoS 1, so events and results can be lost. Allow it, or use another broker."
        )
    if connection.will is None:
        gaps["will"] = "it refuses a will, so the status stays online if the daemon dies."
    return gaps


def describe_session(connection: Connection) -> str | None:
    """None unless the broker keeps a session for less time than it was asked to."""
    if connection.session_s >= SESSION_S:
        return None
    return (
        f"it keeps a session for only {connection.session_s:,} s, and drops what is queued in a "
        "longer absence. Raise its session expiry to 7 days."
    )
