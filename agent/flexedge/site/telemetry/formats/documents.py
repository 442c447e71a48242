"""JSON, bare values and url-encoded forms: the payloads that a JMESPath reads."""

from datetime import timedelta, timezone, tzinfo
from typing import Any
from urllib.parse import parse_qsl

from pydantic_core import from_json

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.formats.decoder import ON_ARRIVAL, Decoder, Sample, text_of
from flexedge.site.telemetry.formats.paths import compile_path
from flexedge.site.telemetry.skips import SkipError
from flexedge.timeline.grid import DAY_S


def parse_auto(payload: bytes) -> Any:
    """JSON, or else the payload's text."""
    try:
        return from_json(payload)
    except ValueError:
        text = text_of(payload)
    try:
        return from_json(text)
    except ValueError as error:
        if "recursion" in str(error):
            raise SkipError("too_deep", f"nested over {limits.NESTING_LEVELS} levels") from None
        if text.startswith(("{", "[")):
            raise SkipError("unreadable", f"broken JSON: {error}") from None
        return text


def parse_form(payload: bytes) -> dict[str, str]:
    return dict(parse_qsl(text_of(payload).removeprefix("?")))


class DocumentDecoder(Decoder):
    def __init__(self, settings: InputSettings) -> None:
        super().__init__(settings)
        self._parse = parse_form if settings.format == "form" else parse_auto
        self._value = compile_path(settings.field) if settings.field else None
        self._stamp = compile_path(settings.time) if settings.time else None

    def decode(self, message: Incoming) -> list[Sample]:
        document = self._parse(message.payload)
        value = self._value(document) if self._value else document
        if self._stamp is None:
            return [(message.topic, value, None, ON_ARRIVAL, None)]
        stamp = self._stamp(document)
        if type(stamp) is not list:
            zone = _stated_zone(document) if type(stamp) is str else None
            return [(message.topic, value, None, stamp, zone)]
        if not value or not isinstance(value, list):
            raise SkipError("no_value", "`time` finds a list, but `field` finds none")
        if len(value) != len(stamp):
            raise SkipError("unreadable", f"{len(value)} values, but {len(stamp)} stamps")
        zone = _stated_zone(document)
        return [(message.topic, v, None, s, zone) for v, s in zip(value, stamp, strict=True)]


def _stated_zone(document: Any) -> tzinfo | None:
    """Open-Meteo leaves the offset out of its stamps and states it once. It is UTC by default."""
    offset_s = document.get("utc_offset_seconds") if isinstance(document, dict) else None
    if isinstance(offset_s, int) and abs(offset_s) < DAY_S:
        return timezone(timedelta(seconds=offset_s))
    return None
