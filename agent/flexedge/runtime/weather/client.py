"""Open-Meteo's two routes. The API key goes into a request, and nowhere else."""

import contextlib
import json
import re
from datetime import date
from pathlib import Path
from urllib.parse import quote_plus

from flexedge.config.weather import WeatherSettings
from flexedge.errors import InputError, printable
from flexedge.files.text import read_text
from flexedge.messages.weather import WEATHER_VARIABLES
from flexedge.runtime.http.client import FetchError, HttpReply, get
from flexedge.timeline.grid import HOUR_S

_DEADLINE_S = 30
# Over three times what a day's five variables take, and room for what surrounds them.
_DAY_BYTES, _HEAD_BYTES = 4096, 256 << 10
_LONGEST_REASON = 200
# A shorter key could stand in a good reply by chance, which blanking it out would spoil.
_DISTINCT_KEY = 8


class WeatherClient:
    """Reads the key when it is made, and so may raise InputError. A call raises FetchError."""

    def __init__(self, settings: WeatherSettings) -> None:
        self.settings = settings
        self._key = _read_key(settings.api_key_file) if settings.api_key_file else ""

    def forecast(self, past_days: int, forecast_days: int) -> bytes:
        """Days are those of UTC, and today is the first of `forecast_days`."""
        span = {"past_days": str(past_days), "forecast_days": str(forecast_days)}
        return self._call(self.settings.url, span, past_days + forecast_days)

    def archive(self, first: date, last: date) -> bytes:
        span = {"start_date": first.isoformat(), "end_date": last.isoformat()}
        return self._call(self.settings.archive_url, span, (last - first).days + 1)

    def _call(self, url: str, span: dict[str, str], days: int) -> bytes:
        query = {
            "latitude": f"{self.settings.latitude:.4f}",
            "longitude": f"{self.settings.longitude:.4f}",
            "hourly": ",".join(WEATHER_VARIABLES),
            "timeformat": "unixtime",
            **span,
            **({"apikey": self._key} if self._key else {}),
        }
        reply = get(url, query, deadline_s=_DEADLINE_S, limit_bytes=_HEAD_BYTES + days * _DAY_BYTES)
        if reply.status != 200:
            least_s = HOUR_S if reply.status == 429 else 0
            raise FetchError(self._describe(reply), max(reply.retry_after_s, least_s))
        if len(self._key) < _DISTINCT_KEY:
            return reply.body
        return self._without_key(reply.body.decode(errors="replace")).encode()

    def _describe(self, reply: HttpReply) -> str:
        said = f"it answered {reply.status}"
        with contextlib.suppress(ValueError, TypeError, KeyError, RecursionError):
            reason = self._without_key(str(json.loads(reply.body)["reason"]))
            said += f" ({printable(reason[:_LONGEST_REASON])})"
        if reply.status == 429:
            return f"{said}: too many calls from this address or key. Wait, or raise the plan."
        if reply.status in (401, 403):
            return f"{said}. Check api_key_file, and that the plan covers this route."
        if 300 <= reply.status < 400:
            return f"{said}, a redirect, which is not followed. Give the final address."
        if reply.status >= 500:
            return f"{said}, a fault of its own."
        return f"{said}. Check the settings under [weather]."

    def _without_key(self, text: str) -> str:
        """A server may repeat the request in its answer."""
        for spelling in (self._key, quote_plus(self._key)) if self._key else ():
            text = text.replace(spelling, "***")
        return text


def _read_key(path: Path) -> str:
    key = read_text(path).strip()
    if not re.fullmatch(r"[!-~]{1,512}", key):
        raise InputError(f"{path}: must hold the API key on one line, and nothing else.")
    return key
