"""What a valid event is, and a valid change to one. A site and a fleet both go by these rules.

Messages can come late, twice or out of order, so the receiver keeps an `EventRecord` for each id,
also after a cancellation. `apply_message` is the only way from one record to the next.
"""

import json
from typing import Any

from pydantic import TypeAdapter, ValidationError

from flexedge.errors import InputError, explain
from flexedge.messages.common import Part
from flexedge.messages.event import Event, Terms, as_revision
from flexedge.timeline.grid import DAY_S, MINUTE_S
from flexedge.timeline.stamps import utc

#: An event may start this far from now.
REACH_S = 400 * DAY_S
SHORTEST_S, LONGEST_EVENT_S = MINUTE_S, DAY_S
LEAST_CHANGE_C = 0.1
_MOST_BYTES = 16_384
_LONGEST_ID = 128
_KEPT_TERMS = 20
_SCORING_KEYS = ("feedback", "load_ratio", "committed_kw", "notice")
_WAS_CANCELLED = "it was cancelled; to book it again, use a new id or a higher `revision`"

Fields = dict[str, Any]


class EventRefusedError(InputError):
    """An invalid event or change. Nothing was changed. The text starts with the id, if any."""


class EventRecord(Part):
    """All that the receiver knows of one id."""

    id: str
    #: As it stands. It is None only if a cancellation came before the event did.
    event: Event | None = None
    #: Cancelled before it had run. One that was cut short has `event.cancelled` instead.
    withdrawn: bool = False
    revision: int = 0
    earlier_terms: tuple[Terms, ...] = ()

    @property
    def cancelled(self) -> bool:
        return self.withdrawn or (self.event is not None and self.event.cancelled)

    @property
    def all_terms(self) -> tuple[Terms, ...]:
        return (*self.earlier_terms, *([self.event.terms] if self.event else []))


def read_fields(payload: bytes) -> Fields:
    """The keys of a message on `event`, with `id` as text."""
    if len(payload) > _MOST_BYTES:
        raise EventRefusedError(f"the message is longer than {_MOST_BYTES} bytes")
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        raise EventRefusedError("the message is not JSON") from None
    name = fields.get("id") if isinstance(fields, dict) else None
    if not isinstance(name, str | int) or isinstance(name, bool):
        raise EventRefusedError("the message must be a JSON object with an id")
    name = str(name)
    if not 0 < len(name) <= _LONGEST_ID or name.encode(errors="replace").decode() != name:
        raise refusal(name[:_LONGEST_ID], f"id: must be 1 to {_LONGEST_ID} characters of text")
    return {**fields, "id": name}


def is_cancellation(fields: Fields) -> bool:
    try:
        return TypeAdapter(bool).validate_python(fields.get("cancelled", False))
    except ValidationError:
        return False


def next_revision(last: int, now: float) -> int:
    """Milliseconds, so that senders that share no counter still come in order."""
    return max(last + 1, int(1000 * now))


def refusal(name: str, cause: str) -> EventRefusedError:
    return EventRefusedError(f"{name!r}: {cause}")


def apply_message(
    known: EventRecord | None, fields: Fields, now: float, *, started: bool, retained: bool = False
) -> EventRecord:
    """The record after a message; keys that it leaves out stay as they were.

    `started` says whether the receiver has begun to carry the event out. An event that it slept
    through has not started, whatever the time, so a queued change or cancellation still applies.
    """
    known = known or EventRecord(id=fields["id"])
    revision = as_revision(fields.get("revision"))
    if is_cancellation(fields):
        record = _cancelled(known, fields, now, started)
    elif revision is not None and revision < known.revision and not known.cancelled:
        return known
    elif known.withdrawn:
        record = _booked_again(known, fields, revision, now)
    elif known.event is None:
        record = _with_event(known, _checked(_merged(None, fields), now))
    elif known.event.cancelled:
        if revision is not None and _merged(known.event, fields).end_s > now:
            raise refusal(known.id, "it was cancelled while it ran; book the rest under a new id")
        record = _rescored(known, known.event, fields)
    else:
        event = _merged(known.event, fields)
        # A broker hands a retained message over at each connection, however old it is.
        if retained and revision is None and event.terms in known.earlier_terms:
            return known
        record = _with_event(known, _changed(known.event, event, now, started))
    return record.model_copy(update={"revision": max(known.revision, revision or 0)})


def _cancelled(known: EventRecord, fields: Fields, now: float, started: bool) -> EventRecord:
    event = known.event
    if event is None or known.withdrawn:
        return known.model_copy(update={"withdrawn": True})
    if event.cancelled:
        return _rescored(known, event, fields)
    if not started or now - event.start_s < SHORTEST_S:
        return known.model_copy(update={"withdrawn": True})
    if event.end_s <= now:
        raise refusal(known.id, "it is over, and cannot be cancelled")
    # The part that has already run stays on record.
    return _with_event(known, event.model_copy(update={"end": utc(int(now)), "cancelled": True}))


def _booked_again(
    known: EventRecord, fields: Fields, revision: int | None, now: float
) -> EventRecord:
    """Without a revision, only terms that the id has never had can tell a booking from a repeat."""
    event = _merged(None, fields)
    if revision is None:
        is_new = known.event is not None and event.terms not in known.all_terms
    else:
        is_new = revision > known.revision
    if not is_new:
        raise refusal(known.id, _WAS_CANCELLED)
    return _with_event(known, _checked(event, now)).model_copy(update={"withdrawn": False})


def _rescored(known: EventRecord, event: Event, fields: Fields) -> EventRecord:
    scores = {key: fields[key] for key in _SCORING_KEYS if key in fields}
    return _with_event(known, _merged(event, {"id": known.id, **scores}))


def _changed(old: Event, new: Event, now: float, started: bool) -> Event:
    if new.terms == old.terms:
        return new
    if not started:
        return _checked(new, now)
    if old.end_s <= now:
        raise refusal(old.id, f"it is over, so only its {', '.join(_SCORING_KEYS)} can change")
    if (new.start, new.setpoint_change_c) != (old.start, old.setpoint_change_c):
        raise refusal(old.id, "it has begun, so it can only be cancelled, or given another end")
    # A shortening that comes late still ends the event, as soon as it can.
    end_s = max(new.end_s, int(now), old.start_s + SHORTEST_S)
    return _checked(new.model_copy(update={"end": utc(end_s)}), now)


def _checked(event: Event, now: float) -> Event:
    if not SHORTEST_S <= event.duration_s <= LONGEST_EVENT_S:
        raise refusal(event.id, "it must end between a minute and a day after its start")
    if abs(event.setpoint_change_c) < LEAST_CHANGE_C:
        cause = f"setpoint_change_c must move the set point by at least {LEAST_CHANGE_C} °C"
        raise refusal(event.id, cause)
    if abs(event.start_s - now) > REACH_S:
        cause = f"it starts more than {REACH_S // DAY_S} days from now; check the year"
        raise refusal(event.id, cause)
    return event


def _merged(old: Event | None, fields: Fields) -> Event:
    try:
        return Event.model_validate((dict(old) if old else {}) | fields | {"revision": None})
    except ValidationError as error:
        raise refusal(fields["id"], explain(error)) from None


def _with_event(known: EventRecord, event: Event) -> EventRecord:
    earlier = [terms for terms in known.all_terms if terms != event.terms]
    # The first terms are those most likely to be retained on a broker, so they are never dropped.
    kept = (*earlier[:1], *earlier[1:][-_KEPT_TERMS:])
    return known.model_copy(update={"event": event, "earlier_terms": kept})
