"""Sends one payload through every parser. The property tests and the fuzzer share it."""

from datetime import UTC

from flexedge.app.discover.proposals import propose
from flexedge.app.discover.site_file import site_file
from flexedge.app.discover.survey import Survey
from flexedge.messages.topics import Incoming
from flexedge.site.telemetry.feed import Reading
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast
from support.sites import MONDAY, config

TOPICS = ("m", "spBv1.0/g/DBIRTH/n/d", "homeassistant/sensor/a/config", "shellies/a/power")
_INPUTS = [
    {},
    {"signal": "occupancy"},
    {"field": "v", "time": "t"},
    {"field": "sum(v)", "time": "join('', [t, 'Z'])", "unit": "kWh"},
    {"field": "[?v > `0`].v", "time": "[].t"},
    {"field": "v", "time": "t", "signal": "outdoor_temp_c", "forecast": True},
    {"field": "sum(v[].power)"},
    {"field": "a.v", "signal": "outdoor_temp_c"},
    {"field": "v", "time": "t", "format": "form"},
    *({"field": "v", "format": name} for name in ("influx", "senml", "sparkplug")),
]
_SITE = config(
    site={"timezone": "Europe/Berlin"},
    input=[{"signal": "total_kw", "topic": "#"} | settings for settings in _INPUTS],
)
_BARE_SITE = config()


def swallow(topic, payload):
    """The readings that all the formats find in it."""
    outcomes = []
    telemetry = Telemetry(_SITE, WeatherForecast(), outcomes.append)
    telemetry.take(Incoming(topic, payload, MONDAY))
    readings = [outcome for outcome in outcomes if isinstance(outcome, Reading)]
    if readings:
        telemetry.flush(MONDAY + 3600)
    telemetry.health(MONDAY).model_dump_json()
    return readings


def discovered(topic, payload):
    survey = Survey(UTC)
    survey.take(Incoming(topic, payload, MONDAY))
    return site_file(_BARE_SITE, propose(survey), zone_is_guessed=False)
