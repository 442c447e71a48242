"""An OpenADR 3 event as requests for dispatch. It suits both 3.0 and 3.1."""

import hashlib
import re
from datetime import timedelta
from typing import Any, NamedTuple

from pydantic import AwareDatetime, Field, TypeAdapter, ValidationError

from flexedge.fleet.dispatch.plan import DispatchRequest
from flexedge.messages.common import Part
from flexedge.timeline.grid import DAY_S
from flexedge.timeline.stamps import utc

_LEVEL, _CHANGE = "SIMPLE", "DISPATCH_SETPOINT_RELATIVE"
_KW_PER_UNIT = {"W": 0.001, "KW": 1.0, "MW": 1000.0}
# The two versions' ways of writing "now".
_NOW = ("0000-00-00", "0001-01-01")


class OpenAdrError(Exception):
    """Its message names the faulty part of the event, and how to fix it."""


class _Period(Part):
    start: str | None = None
    duration: timedelta | None = None


class _Values(Part):
    type: str
    values: list[Any]


class _Interval(Part):
    period: _Period | None = Field(default=None, alias="intervalPeriod")
    payloads: list[_Values]


class _Descriptor(Part):
    payload_type: str = Field(alias="payloadType")
    units: str | None = None


class OpenAdrEvent(Part):
    """As much of an OpenADR 3 event as we act on."""

    id: str = Field(min_length=1, max_length=128)
    period: _Period | None = Field(default=None, alias="intervalPeriod")
    descriptors: list[_Descriptor] | None = Field(default=None, alias="payloadDescriptors")
    intervals: list[_Interval] = Field(max_length=10_000)


class _Span(NamedTuple):
    start: int
    end: int
    kind: str
    value: float


def requests_of(event: OpenAdrEvent, confidence: float, now: float) -> dict[str, DispatchRequest]:
    """A request, keyed by our event id, for each run of equal intervals that has not begun."""
    runs: list[_Span] = []
    for span in _spans(event, now):
        if runs and runs[-1][1:] == (span.start, span.kind, span.value):
            runs[-1] = runs[-1]._replace(end=span.end)
        else:
            runs.append(span)
    requests = {}
    for number, run in enumerate((run for run in runs if run.value), 1):
        if run.end - run.start > DAY_S:
            raise OpenAdrError("it lasts more than a day, which no site offers. Shorten it.")
        if run.start >= now - 60:
            requests[f"{_safe(event.id)}.{number}"] = DispatchRequest(
                kw=abs(run.value) if run.kind == _CHANGE else None,
                step_c=run.value if run.kind == _LEVEL else None,
                start=utc(run.start),
                duration_s=run.end - run.start,
                confidence=confidence,
                direction="absorb" if run.kind == _CHANGE and run.value > 0 else "shed",
            )
    return requests


def _spans(event: OpenAdrEvent, now: float) -> list[_Span]:
    """An interval follows the one before it, unless it has a start of its own."""
    default, spans, kinds = event.period or _Period(), [], set()
    time = _start(default.start, now, "intervalPeriod") if default.start else None
    for number, interval in enumerate(event.intervals, 1):
        place, own = f"intervals[{number}]", interval.period or _Period()
        if own.start and not (number > 1 and own.start.startswith(_NOW)):
            time = _start(own.start, now, place)
        seconds = int((own.duration or default.duration or timedelta()).total_seconds())
        if time is None or seconds <= 0:
            raise OpenAdrError(f"{place}: has no start or no duration. Give it an intervalPeriod.")
        kinds |= {payload.type for payload in interval.payloads}
        asked = {p.type: p.values for p in interval.payloads}
        if kind := next((kind for kind in (_CHANGE, _LEVEL) if kind in asked), None):
            # In 3.1, several values divide their interval evenly.
            values = [_value(event, kind, value, place) for value in asked[kind] or [None]]
            edges = [time + seconds * part // len(values) for part in range(len(values) + 1)]
            spans += [_Span(edges[i], edges[i + 1], kind, v) for i, v in enumerate(values)]
        time += seconds
    if not spans:
        found = ", ".join(map(repr, sorted(kinds))) or "none"
        raise OpenAdrError(f"its payloads ({found}) ask nothing of us. Use {_LEVEL} or {_CHANGE}.")
    return spans


def _start(text: str, now: float, place: str) -> int:
    if text.startswith(_NOW):
        return int(now)
    try:
        return int(TypeAdapter(AwareDatetime).validate_python(text).timestamp())
    except ValidationError:
        cure = "Write it as 2026-07-01T14:00:00Z."
        raise OpenAdrError(f"{place}: {text!r} is no time with an offset. {cure}") from None


def _value(event: OpenAdrEvent, kind: str, value: object, place: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e12:
        raise OpenAdrError(f"{place}: {kind} holds {value!r}. It must be a number.")
    if kind == _LEVEL:
        if value not in (0, 1, 2, 3):
            raise OpenAdrError(f"{place}: {kind} holds {value!r}. It must be 0, 1, 2 or 3.")
        return value
    unit = next((d.units for d in event.descriptors or () if d.payload_type == kind), None)
    if (unit or "").upper() not in _KW_PER_UNIT:
        raise OpenAdrError(f"payloadDescriptors: {kind} needs `units` of KW, W or MW. Add them.")
    return value * _KW_PER_UNIT[(unit or "").upper()]


def _safe(id_: str) -> str:
    """The event's own id where it can name a file, and else a digest of it."""
    if re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,55}", id_):
        return id_
    return hashlib.sha256(id_.encode()).hexdigest()[:32]
