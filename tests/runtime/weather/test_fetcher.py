"""The daemon as a process of its own, with a stand-in for the weather service."""

import json
import threading

import pytest

from support.brokers import wait_for
from support.gateway import NOON, flagged, newest
from support.open_meteo import http
from support.sites import DAY, HOUR

KEY = "sesame-0123456789"


@pytest.fixture
def site(gateway, broker, open_meteo):
    open_meteo.now = gateway.now
    (gateway.folder / "weather.key").write_text(f"{KEY}\n")
    return gateway.configure(broker.url, weather=open_meteo.table(api_key_file="weather.key"))


def state_holds(site, text):
    return any(text in path.read_bytes() for path in site.state.iterdir())


def test_a_reply_outlives_a_kill_and_a_reload_and_is_not_asked_for_again(site, watcher, open_meteo):
    published = threading.Event()
    open_meteo.fault = lambda *_: not published.wait(60)
    site.seed().start_online(watcher)
    wait_for(lambda: watcher.payloads("/capacity"))
    published.set()
    wait_for(lambda: state_holds(site, b"temperature_2m"))
    site.kill()
    site.set_clock(NOON + 600)
    site.start_online(watcher)
    site.reload()
    wait_for(lambda: len(site.logged("runs b")) == 3)
    site.pass_time(watcher, 1)
    assert (site.stored("outdoor_temp_c")[NOON], site.stored("wind_ms")) == (12.5, {NOON: 5})
    ((_, query),) = open_meteo.asked
    assert (query["latitude"], query["longitude"], query["apikey"]) == ("41.9000", "-87.6000", KEY)
    site.pass_time(watcher, 2)
    wait_for(lambda: len(open_meteo.asked) == 2)


def test_an_outage_is_flagged_and_waited_out_and_the_key_is_written_nowhere(
    site, watcher, open_meteo
):
    def busy(_, target):
        return http(429, json.dumps({"reason": target[-40:]}).encode(), Retry_After=3 * HOUR)

    open_meteo.fault = busy
    site.seed().start_online(watcher)
    wait_for(lambda: flagged(watcher, "weather_down"))
    site.pass_time(watcher, 1, 2)
    assert newest(watcher, "capacity")["offers"]
    assert len(open_meteo.asked) == 1
    open_meteo.fault = lambda *_: None
    site.pass_time(watcher, 4)
    wait_for(lambda: not flagged(watcher, "weather_down"))
    site.stop()
    assert list(site.stored("wind_ms")) == [NOON + hour * HOUR for hour in range(4)]
    assert site.logged("apikey=***")
    assert not site.logged(KEY)
    assert not state_holds(site, KEY.encode())


def test_nothing_is_fetched_while_the_clock_is_behind(site, watcher, open_meteo):
    site.seed().set_clock(NOON - 3 * DAY)
    site.start_online(watcher)
    wait_for(lambda: flagged(watcher, "clock_behind"))
    site.stop()
    assert (open_meteo.asked, state_holds(site, b"asked")) == ([], False)
    site.set_clock(NOON)
    site.start_online(watcher)
    wait_for(lambda: open_meteo.asked)
