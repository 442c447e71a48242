"""Messages in, time-weighted steps out."""

import json
import math
from collections import Counter, defaultdict

import jmespath
from paho.mqtt.client import topic_matches_sub

from flexedge.baseline.weather import WeatherForecast
from flexedge.config import SiteConfig
from flexedge.config.inputs import InputSettings
from flexedge.messages.input_health import InputHealth
from flexedge.messages.topics import Incoming
from flexedge.signals import LOAD_SIGNALS, Step
from flexedge.state import State
from flexedge.timeline.stamps import parse_iso

_UNITS = {"W": (1e-3, 0.0), "MW": (1e3, 0.0), "K": (1.0, -273.15), "degF": (5 / 9, -160 / 9)}
_HOLD_S = 900


class Intake:
    def __init__(self, config: SiteConfig, weather: WeatherForecast) -> None:
        """`weather` is where inputs that carry a weather forecast put it."""
        self._config = config
        self._grid = config.grid
        self._weather = weather
        self._open: dict[str, list[list[float]]] = defaultdict(list)
        self._closed_until = 0
        self._readings = 0
        self._skipped: Counter[str] = Counter()

    def topics(self) -> list[str]:
        """The filters to subscribe to."""
        return sorted({source.topic for source in self._config.input})

    def take(self, message: Incoming) -> None:
        """Never raises: what cannot be read is counted."""
        for source in self._config.input:
            if topic_matches_sub(source.topic, message.topic):
                try:
                    self._open[source.signal].append(self._read(source, message))
                    self._readings += 1
                except (ValueError, TypeError):
                    self._skipped["unreadable"] += 1

    def close(self, now: float) -> list[Step]:
        """The steps that ended by `now` and are new, or mended since the last call. Each is whole.

        Cheap to call often.
        """
        end, step_s = self._grid.floor(now), self._grid.step_s
        if end <= self._closed_until:
            return []
        steps: dict[int, dict[str, float]] = defaultdict(dict)
        for signal, readings in self._open.items():
            readings.sort()
            sums: dict[int, list[float]] = defaultdict(lambda: [0.0, 0.0])
            afters = [*(time for time, _ in readings[1:]), end]
            for (time, value), after in zip(readings, afters, strict=True):
                first, last = max(time, self._closed_until), min(after, time + _HOLD_S, end)
                for start in range(self._grid.floor(first), math.ceil(last), step_s):
                    span = max(0.0, min(last, start + step_s) - max(first, start))
                    sums[start][0] += span * value
                    sums[start][1] += span
            for start, (area, span) in sums.items():
                if span >= step_s / 2:
                    steps[start][signal] = area / span
            del readings[: max(0, sum(time < end for time, _ in readings) - 1)]
        self._closed_until = end
        return [Step(start, steps[start]) for start in sorted(steps)]

    def health(self, now: float) -> InputHealth:
        ages = {s: round(now - r[-1][0], 1) if r else None for s, r in self._open.items()}
        return InputHealth(readings=self._readings, age_s=ages, skipped=dict(self._skipped))

    def flags(self, now: float) -> list[str]:
        """Short words for `status`."""
        ages = self.health(now).age_s
        return ["stale_meter"] if any((ages.get(s) or 0) > _HOLD_S for s in LOAD_SIGNALS) else []

    def _read(self, source: InputSettings, message: Incoming) -> list[float]:
        body = json.loads(message.payload)
        factor, shift = _UNITS.get(source.unit or "", (1.0, 0.0))
        value = float(jmespath.search(source.field or "@", body)) * factor + shift
        stamp = jmespath.search(source.time, body) if source.time else message.arrival
        time = parse_iso(stamp, self._config.zone) if isinstance(stamp, str) else float(stamp)
        if not math.isfinite(value + time):
            raise ValueError("not a number")
        return [time, value]

    def state(self) -> State:
        return {"version": 1, "open": self._open, "closed_until": self._closed_until}

    def restore(self, state: State) -> None:
        self._open.update(state["open"])
        self._closed_until = state["closed_until"]
