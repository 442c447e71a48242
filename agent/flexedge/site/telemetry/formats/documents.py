"""JSON, bare values and url-encoded forms: the payloads that a JMESPath reads."""

from datetime import timedelta, timezone, tzinfo
from typing import Any
from urllib.parse import parse_qsl

import jmespath
from pydantic_core import from_json

from flexedge.config.inputs import InputSettings
from flexedge.messages.topics import Incoming
from flexedge.signals import LOAD_SIGNALS, WEATHER_SIGNALS
from flexedge.site.telemetry import limits
from flexedge.site.telemetry.formats.decoder import ON_ARRIVAL, Decoder, Sample, text_of
from flexedge.site.telemetry.formats.paths import compile_path, is_null_at, plain_keys
from flexedge.site.telemetry.formats.stated_units import StatedUnit
from flexedge.site.telemetry.formats.sums import SumPath, has_sum
from flexedge.site.telemetry.skips import BlankError, FaultError, SkipError
from flexedge.site.telemetry.values import is_void_word
from flexedge.timeline.grid import DAY_S

# A sum has gained a term once it has had it so many times in a row.
_LASTING = 3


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
        field = settings.field
        self._value = compile_path(field) if field else None
        self._keys = plain_keys(dict(jmespath.compile(field).parsed)) if field else None
        self._sum = SumPath(field) if field and has_sum(field) else None
        self._stamp = compile_path(settings.time) if settings.time else None
        # A `scale` may be there to convert the stated unit already.
        is_weather = settings.signal in WEATHER_SIGNALS and settings.scale == 1
        self._unit = StatedUnit(field, settings.signal) if field and is_weather else None
        #: For each topic: [the terms of its sum, for how many messages it has had more].
        self._terms: dict[str, Any] = {}

    def memory(self) -> dict[str, Any]:
        return self._terms

    def decode(self, message: Incoming) -> list[Sample]:
        value = document = self._parse(message.payload)
        if self._value:
            value = self._total(self._sum, document, message) if self._sum else self._value(value)
            if value is None:
                value = self._lack(document)
        unit = self._unit.find(document) if self._unit and b"nit" in message.payload else None
        if self._stamp is None:
            return [(message.topic, value, unit, ON_ARRIVAL, None)]
        stamp = self._stamp(document)
        if type(stamp) is not list:
            zone = _stated_zone(document) if type(stamp) is str else None
            return [(message.topic, value, unit, stamp, zone)]
        if not value or not isinstance(value, list):
            raise SkipError("no_value", "`time` finds a list, but `field` finds none")
        if len(value) != len(stamp):
            raise SkipError("unreadable", f"{len(value)} values, but {len(stamp)} stamps")
        zone = _stated_zone(document)
        return [(message.topic, v, unit, s, zone) for v, s in zip(value, stamp, strict=True)]

    def _lack(self, document: Any) -> object:
        """What it means that `field` finds nothing. None is a message about something else."""
        if isinstance(document, str) and is_void_word(document):
            return document
        if self._keys and is_null_at(document, self._keys):
            return BlankError("no_value", "the payload has null there")
        return None

    def _total(self, path: SumPath, document: Any, message: Incoming) -> object:
        found, added, lacking = path.search(document, b"null" in message.payload)
        if isinstance(found, list):  # A batch, in which each sum stands for itself.
            return found
        if not added:
            return found if path.is_filtered and not lacking else None
        if lacking or (not path.is_filtered and self._has_lost_terms(message.topic, added)):
            return FaultError("no_value", "missing_term")
        return found

    def _has_lost_terms(self, topic: str, count: int) -> bool:
        """For the site's load only, since a list of chargers or of people may well shrink."""
        if self._settings.signal not in LOAD_SIGNALS:
            return False
        usual, longer = self._terms.get(topic, (count, 0))
        longer = longer + 1 if count > usual else 0
        if topic in self._terms or len(self._terms) < limits.DEVICES_PER_INPUT:
            self._terms[topic] = [count, 0] if longer >= _LASTING else [usual, longer]
        return bool(count < usual)


def _stated_zone(document: Any) -> tzinfo | None:
    """Open-Meteo leaves the offset out of its stamps and states it once. It is UTC by default."""
    offset_s = document.get("utc_offset_seconds") if isinstance(document, dict) else None
    if isinstance(offset_s, int) and abs(offset_s) < DAY_S:
        return timezone(timedelta(seconds=offset_s))
    return None
