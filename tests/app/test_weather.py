"""[weather] in the settings, in `check` and on the page."""

import time

import pytest
from pydantic import ValidationError

from flexedge.app.weather import terms_of
from flexedge.config.weather import WeatherSettings
from flexedge.errors import explain
from support.devices import METER
from support.open_meteo import http, reply, weather_table
from support.pages import read, site_at_noon
from support.sites import DAY, config, flexedge, settings, write_toml


@pytest.fixture
def check(tmp_path, broker, open_meteo):
    def run(**more):
        tables = {"broker": {"url": broker.url}, "weather": open_meteo.table(**more)}
        path = write_toml(tmp_path / "site.toml", settings(input=[METER], **tables))
        result = flexedge("check", "--config", path, "--seconds", 0)
        assert "no input is outdoor_temp_c" not in result.stdout
        lines = [line for line in result.stdout.splitlines() if line[6:].startswith("weather")]
        assert "non-commercial use" in lines[0]
        return result.exit_code, lines[-1][:4].strip(), lines[-1]

    return run


def test_check_tries_the_service_once(check, open_meteo):
    code, level, line = check()
    assert (code, level, open_meteo.routes()) == (0, "ok", ["forecast"])
    assert "°C now, and a forecast up to" in line


def test_check_says_what_is_wrong_with_the_service(check, open_meteo):
    today = time.time() // DAY * DAY
    sunless = reply(today, today + 2 * DAY, shortwave_radiation=lambda _: None)
    for answer, outcome, words in [
        (http(404), (2, "FAIL"), "it answered 404"),
        (http(200, b"<html>"), (2, "FAIL"), "not JSON"),
        (http(429), (0, "warn"), "too many calls"),
        (http(200, sunless), (0, "warn"), "no solar_wm2"),
    ]:
        open_meteo.fault = lambda *_, answer=answer: answer
        *found, line = check()
        assert (tuple(found), words in line) == (outcome, True)
    assert check(api_key_file="lost.key")[:2] == (2, "FAIL")


@pytest.mark.parametrize("key", ["url", "archive_url"])
def test_either_free_address_gets_a_warning(key):
    # The settings are only read: nothing is called.
    table = weather_table(**{key: WeatherSettings.model_fields[key].default})
    assert terms_of(config(weather=table).weather)[0] == "warn"


@pytest.mark.parametrize(
    ("mistake", "hint"),
    [
        ({"latitude": 91}, "less than or equal to 90"),
        ({"api_key": "sesame"}, "set api_key_file"),
        ({"url": "https://127.0.0.1/v1/forecast?apikey=sesame"}, "set api_key_file"),
        ({"url": "https://me:sesame@127.0.0.1/"}, "no login"),
        ({"url": "127.0.0.1/v1/forecast"}, "must look like"),
        ({"archive_url": "http://127.0.0.1:port/"}, "must look like"),
        ({"archive_url": "http://weather.invalid/", "api_key_file": "k"}, "in the clear"),
    ],
)
def test_wrong_settings_are_named_with_their_cure(mistake, hint):
    with pytest.raises(ValidationError) as raised:
        config(weather=weather_table(**mistake))
    assert hint in explain(raised.value)
    assert "sesame" not in explain(raised.value)


def test_plain_http_serves_any_host_that_needs_no_key():
    assert not config(weather=weather_table("http://weather.invalid")).weather.uses_free_service


def test_the_page_credits_the_data_only_where_it_is_used():
    credit = "Weather data by Open-Meteo.com"
    assert credit in read(site_at_noon(weather=weather_table()).snapshot)
    assert credit not in read(site_at_noon().snapshot)
