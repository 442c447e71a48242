"""What the thread that fetches weather tells the core. None of it is sent over MQTT."""

import json
from typing import Literal, NamedTuple, Self

#: No broker can forge it: MQTT allows no '#' in a topic, and no filter matches this one, since a
#: leading wildcard skips '$' and a '#' must be a whole level.
WEATHER_TOPIC = "$weather#"


class WeatherVariable(NamedTuple):
    signal: str
    #: Open-Meteo's default, for a reply that names none.
    unit: str
    #: From the stamp to the instant that the value stands for.
    shift_s: int = 0


#: By Open-Meteo's names.
WEATHER_VARIABLES = {
    "temperature_2m": WeatherVariable("outdoor_temp_c", "degC"),
    "relative_humidity_2m": WeatherVariable("humidity_pct", "%"),
    "dew_point_2m": WeatherVariable("dew_point_c", "degC"),
    # The mean of the hour before the stamp.
    "shortwave_radiation": WeatherVariable("solar_wm2", "W/m2", -1800),
    "wind_speed_10m": WeatherVariable("wind_ms", "km/h"),
}


class FetchReport(NamedTuple):
    """One stage of a call. `asked` is journalled first, so that a call cut short counts too."""

    stage: Literal["asked", "answered", "failed"]
    #: As `WeatherSettings.source`.
    source: str
    body: bytes = b""
    cause: str = ""
    #: How long the service wants to be left alone.
    wait_s: float = 0

    def payload(self) -> bytes:
        head = json.dumps([self.stage, self.source, self.cause, self.wait_s])
        return head.encode() + b"\n" + self.body

    @classmethod
    def of_payload(cls, payload: bytes) -> Self:
        """Raises ValueError."""
        head, _, body = payload.partition(b"\n")
        match json.loads(head):
            case [stage, str(source), str(cause), int(wait_s) | float(wait_s)] if stage in _STAGES:
                return cls(stage, source, body, cause, wait_s)
        raise ValueError("not the report of a fetch")


_STAGES = ("asked", "answered", "failed")
