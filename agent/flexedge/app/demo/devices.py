"""The devices of a simulated building: what they send, and the inputs that read it."""

import json
import random
from typing import Any
from zoneinfo import ZoneInfo

from flexedge.app.demo.weather import Weather
from flexedge.signals import Step
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import utc

FORECAST_TOPIC = "weather/forecast"
SETPOINT_KEY = "occupied_cooling_setpoint"
_FORECAST_H = 48


def inputs_of(site: str, step_min: int) -> list[dict[str, Any]]:
    """The [[input]] tables of a site.toml."""
    shelly, tasmota, thermostat, station, counter = _topics(site)
    # The meters report only once a step, so a reading must stay valid longer than by default.
    meter = {"unit": "W", "hold_min": 2 * step_min}
    zone = {"zone": "all floors"}
    written = {"command_topic": command_topic(site), "command": f'{{"{SETPOINT_KEY}": {{value}}}}'}
    measured: list[tuple[str, str, str | None, str | None, dict[str, Any]]] = [
        ("hvac_kw", shelly, 'params."em:0".total_act_power', "params.ts", meter),
        ("total_kw", tasmota, "sum(ENERGY.Power)", "Time", meter),
        ("indoor_temp_c", thermostat, "local_temperature", "last_seen", zone),
        ("cooling_setpoint_c", thermostat, SETPOINT_KEY, "last_seen", zone | written),
        ("outdoor_temp_c", station, "outTemp_F", "dateTime", {"unit": "degF"}),
        ("solar_wm2", station, "radiation_Wpm2", "dateTime", {}),
        ("occupancy", counter, None, None, {}),
    ]
    forecast = {"topic": FORECAST_TOPIC, "time": "hourly.time", "forecast": True}
    return [
        *(
            {"signal": s, "topic": t, "field": f, "time": at} | more
            for s, t, f, at, more in measured
        ),
        forecast | {"signal": "outdoor_temp_c", "field": "hourly.temperature_2m"},
        forecast | {"signal": "solar_wm2", "field": "hourly.shortwave_radiation_instant"},
    ]


def reports(site: str, step: Step, zone: ZoneInfo) -> dict[str, str]:
    """By topic, one step in the shapes of Shelly, Tasmota, Zigbee2MQTT, weewx and a bare count."""
    values, local = step.values, utc(step.start).astimezone(zone)
    power = {"id": 0, "total_act_power": round(1000 * values["hvac_kw"], 1)}
    phases_w = [round(1000 * values["total_kw"] * share) for share in (0.35, 0.33, 0.32)]
    payloads = (
        {"method": "NotifyStatus", "params": {"ts": step.start, "em:0": power}},
        {"Time": f"{local:%Y-%m-%dT%H:%M:%S}", "ENERGY": {"Power": phases_w}},
        {
            "last_seen": local.isoformat(),
            "local_temperature": round(values["indoor_temp_c"], 2),
            SETPOINT_KEY: round(values["setpoint_c"], 1),
            "system_mode": "cool",
        },
        {
            "dateTime": f"{step.start:.1f}",
            "outTemp_F": f"{1.8 * values['outdoor_temp_c'] + 32:.1f}",
            "radiation_Wpm2": f"{values['solar_wm2']:.1f}",
        },
        int(values["occupancy"]),
    )
    return dict(zip(_topics(site), map(json.dumps, payloads), strict=True))


def weather_forecast(weather: Weather, calendar: Calendar, now: int) -> str:
    """In the shape of Open-Meteo, with errors that grow with the lead time."""
    draw = random.Random(now)
    drift_c, haze = draw.gauss(0, 0.7), draw.gauss(0, 0.1)
    hourly: dict[str, list[float]] = {
        "time": [],
        "temperature_2m": [],
        "shortwave_radiation_instant": [],
    }
    for hour in range(_FORECAST_H):
        time, doubt = (now // HOUR_S + hour) * HOUR_S, (hour / 24) ** 0.5
        local_s = calendar.local_s(time)
        outdoor_c = weather.outdoor_c(local_s) + doubt * drift_c
        solar_wm2 = weather.solar_wm2(local_s) * (1 + doubt * haze)
        for series, value in zip(hourly.values(), (time, outdoor_c, solar_wm2), strict=True):
            series.append(round(value, 1))
    return json.dumps({"hourly": hourly})


def command_topic(site: str) -> str:
    return f"{_topics(site)[2]}/set"


def _topics(site: str) -> list[str]:
    devices = ("chiller/events/rpc", "tele/mains/SENSOR", "zigbee2mqtt/thermostat", "weather/loop")
    return [f"{site}/{device}" for device in (*devices, "people")]
