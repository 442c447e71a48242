import time

import pytest

from flexedge.app.past_weather import fill_weather
from flexedge.files.settings import load_site
from flexedge.files.tables.writer import write_tidy
from flexedge.runtime.storage.steps import stored_steps
from flexedge.runtime.storage.store import Store
from flexedge.signals import WEATHER_SIGNALS, Step
from support.open_meteo import http, reply
from support.sites import DAY, HOUR, MONDAY, config, flexedge, settings, write_toml

NOW = MONDAY + 12 * HOUR + 60


def load(first, end, step_s=HOUR):
    return [Step(start, {"hvac_kw": 40.0 + start % 7}) for start in range(first, end, step_s)]


def fill(open_meteo, steps, step_s=HOUR):
    open_meteo.now = lambda: NOW
    return fill_weather(steps, config(weather=open_meteo.table()).weather, step_s, NOW)


@pytest.mark.parametrize("step_s", [900, HOUR])
def test_a_long_export_is_filled_in_chunks_and_its_last_days_from_the_forecast(open_meteo, step_s):
    steps = load(MONDAY - 400 * DAY, NOW, step_s)
    whole, filled, problems = fill(open_meteo, steps, step_s)
    assert open_meteo.routes() == ["archive"] * 3 + ["forecast"]
    assert open_meteo.asked[-1][1]["past_days"] == "8"
    assert (filled, problems, whole[-1]) == (len(steps) - 1, [], steps[-1])
    assert all(step.values.keys() == {"hvac_kw", *WEATHER_SIGNALS} for step in whole[:-1])
    assert whole[0].values["outdoor_temp_c"] == step_s / 2 / HOUR
    assert steps[0].values.keys() == {"hvac_kw"}


def test_only_the_days_that_lack_weather_are_asked_for(open_meteo):
    steps = load(MONDAY - 900 * DAY, MONDAY - 899 * DAY) + load(
        MONDAY - 20 * DAY, MONDAY - 19 * DAY
    )
    assert fill(open_meteo, steps).filled == 48
    spans = [(query["start_date"], query["end_date"]) for _, query in open_meteo.asked]
    assert spans == [("2026-05-12", "2026-05-13"), ("2023-12-14", "2023-12-15")]


def test_a_limit_ends_the_calls_to_the_archive_and_keeps_what_came(open_meteo):
    open_meteo.fault = lambda *_: len(open_meteo.asked) > 1 and http(429)
    whole, _, (problem,) = fill(open_meteo, load(MONDAY - 700 * DAY, MONDAY - 100 * DAY))
    filled = sum("outdoor_temp_c" in step.values for step in whole)
    assert (filled, len(open_meteo.asked)) == (180 * 24, 2)
    assert "/v1/archive: it answered 429" in problem


def test_an_archive_of_nulls_is_reported(open_meteo):
    first = MONDAY - 200 * DAY
    open_meteo.fault = lambda *_: http(200, reply(first, first + 2 * DAY, null_from=0))
    steps = load(first, first + DAY)
    assert fill(open_meteo, steps) == (steps, 0, ["the service has no temperature for 24 steps."])


@pytest.fixture
def first():
    return int(time.time()) // DAY * DAY - 30 * DAY


def run_import(folder, open_meteo, steps, **more):
    tables = settings(site={"state_dir": "state"}, weather=open_meteo.table(**more))
    path = write_toml(folder / "site.toml", tables)
    site = load_site(path)
    with (folder / "past.csv").open("w") as out:
        write_tidy(steps, ["hvac_kw", "outdoor_temp_c"], site.zone, out)
    result = flexedge("import", folder / "past.csv", "--config", path)
    assert result.exit_code == 0
    return result, list(stored_steps(site.state_dir, site.grid))


def test_import_fills_only_what_the_file_and_the_store_lack_and_only_once(
    tmp_path, open_meteo, first
):
    steps = load(first, first + DAY)
    steps[0].values["outdoor_temp_c"] = 30
    with Store(tmp_path / "state", config().grid) as store:
        store.add_steps([Step(first + HOUR, {"outdoor_temp_c": 31})])
    result, stored = run_import(tmp_path, open_meteo, steps)
    assert [step.values["outdoor_temp_c"] for step in stored[:3]] == [30, 31, 2.5]
    assert {step.values["wind_ms"] for step in stored} == {5}
    assert "24 of them gained weather. Weather data by Open-Meteo.com" in result.stdout
    result, again = run_import(tmp_path, open_meteo, steps)
    assert (again, len(open_meteo.asked)) == (stored, 1)
    assert result.stdout.endswith("; 0 new or changed\n")


@pytest.mark.parametrize(
    ("more", "cause"), [({}, "it answered 503"), ({"api_key_file": "lost.key"}, "lost.key")]
)
def test_without_the_service_import_stores_the_load_and_says_why(
    tmp_path, open_meteo, first, more, cause
):
    open_meteo.fault = lambda *_: http(503)
    steps = load(first, first + DAY)
    result, stored = run_import(tmp_path, open_meteo, steps, **more)
    assert stored == steps
    assert cause in result.stderr
