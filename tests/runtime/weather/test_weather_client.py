import json

import pytest

from flexedge.errors import InputError
from flexedge.runtime.http.client import FetchError
from flexedge.runtime.weather.client import WeatherClient
from support.open_meteo import http
from support.sites import HOUR, config

KEY = "open/sesame+0123456789"


def client_of(open_meteo, folder, key=KEY):
    (folder / "key").write_text(key)
    return WeatherClient(config(weather=open_meteo.table(api_key_file=folder / "key")).weather)


@pytest.mark.parametrize(
    ("status", "cure", "wait_s"),
    [
        (301, "not followed", 5),
        (400, "Check the settings", 5),
        (403, "Check api_key_file", 5),
        (429, "too many calls", HOUR),
        (503, "fault of its own", 5),
    ],
)
def test_a_refusal_gives_its_reason_without_the_key(open_meteo, tmp_path, status, cure, wait_s):
    def refuse(_, target):
        reason = f"no\n{KEY} in {target[-40:]}"
        return http(status, json.dumps({"reason": reason}).encode(), Retry_After=5)

    open_meteo.fault = refuse
    with pytest.raises(FetchError, match=rf"{status} \(no\\u000a\*\*\* in .*{cure}") as raised:
        client_of(open_meteo, tmp_path).forecast(1, 1)
    assert ("sesame" in str(raised.value), raised.value.wait_s) == (False, wait_s)


def test_a_good_reply_that_repeats_the_key_loses_it(open_meteo, tmp_path):
    open_meteo.fault = lambda _, target: http(200, target.encode())
    assert client_of(open_meteo, tmp_path).forecast(1, 1).endswith(b"apikey=***")
    assert open_meteo.asked[0][1]["apikey"] == KEY


@pytest.mark.parametrize("key", ["", "two\nlines", "two words"])
def test_a_key_file_must_hold_just_a_key(open_meteo, tmp_path, key):
    with pytest.raises(InputError, match="must hold the API key on one line"):
        client_of(open_meteo, tmp_path, key)
