"""The answers of Open-Meteo and OpenWeatherMap, as a script or a flow passes them on."""

from collections.abc import Iterator
from typing import Any

from flexedge.app.discover.finding import Finding, Kind
from flexedge.config.units import unit_named
from flexedge.site.telemetry.formats.paths import compile_path

# The preferred name first.
_OPEN_METEO: dict[Kind, tuple[str, ...]] = {
    "temperature": ("temperature_2m",),
    "humidity_pct": ("relative_humidity_2m",),
    "dew_point_c": ("dew_point_2m",),
    "solar_wm2": ("shortwave_radiation_instant", "shortwave_radiation"),
    "wind_ms": ("wind_speed_10m",),
}
_OPEN_METEO_UNITS = {"temperature": "degC", "dew_point_c": "degC", "wind_ms": "km/h"}

_CLASSIC: dict[Kind, str] = {
    "temperature": "main.temp",
    "humidity_pct": "main.humidity",
    "wind_ms": "wind.speed",
}
_ONE_CALL: dict[Kind, str] = {
    "temperature": "temp",
    "humidity_pct": "humidity",
    "dew_point_c": "dew_point",
    "wind_ms": "wind_speed",
}
_OPEN_WEATHER_MAP = (
    ("", _CLASSIC),
    ("list[].", _CLASSIC),
    ("current.", _ONE_CALL),
    ("hourly[].", _ONE_CALL),
)


def weather_findings(topic: str, document: dict[str, Any]) -> list[Finding]:
    """Empty if the document comes from neither service."""
    return [*_open_meteo(topic, document), *_open_weather_map(topic, document)]


def _open_meteo(topic: str, document: dict[str, Any]) -> Iterator[Finding]:
    for block in ("current", "hourly"):
        values = document.get(block)
        if not isinstance(values, dict) or "time" not in values:
            continue
        for kind, names in _OPEN_METEO.items():
            if name := next((name for name in names if name in values), None):
                stated = compile_path(f"{block}_units.{name}")(document)
                yield Finding(
                    kind,
                    topic,
                    name,
                    field=f"{block}.{name}",
                    unit=unit_named(str(stated)) or _OPEN_METEO_UNITS.get(kind),
                    unit_is_guessed=not unit_named(str(stated)) and kind in _OPEN_METEO_UNITS,
                    time=f"{block}.time",
                    forecast=block == "hourly",
                    is_weather=True,
                )


def _open_weather_map(topic: str, document: dict[str, Any]) -> Iterator[Finding]:
    """It states no units: kelvin is the default, and the others follow the request."""
    for prefix, paths in _OPEN_WEATHER_MAP:
        first = prefix.replace("[]", "[0]")
        temperature = compile_path(first + paths["temperature"])(document)
        if not isinstance(temperature, int | float) or not compile_path(f"{first}dt")(document):
            continue
        degrees = "K" if temperature > 200 else "degF" if temperature > 45 else "degC"
        wind = "mph" if degrees == "degF" else "m/s"
        for kind, path in paths.items():
            if compile_path(first + path)(document) is not None:
                yield Finding(
                    kind,
                    topic,
                    path,
                    field=prefix + path,
                    unit={"humidity_pct": "%", "wind_ms": wind}.get(kind, degrees),
                    unit_is_guessed=degrees != "K" and kind != "humidity_pct",
                    time=f"{prefix}dt",
                    forecast="[]" in prefix,
                    is_weather=True,
                )
