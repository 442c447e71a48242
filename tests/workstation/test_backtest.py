import re
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import onnx
import pytest

from flexedge.files.model import STARTER, load_model
from flexedge.signals import Step
from flexedge.site.baseline.model import METADATA_KEY
from flexedge.stats.quantiles import MEDIAN, interval
from flexedge.timeline.stamps import utc
from flexedge_export.backtest.baselines import RULES
from flexedge_export.backtest.job import backtest
from flexedge_export.backtest.replays import Schedule, loads_at, replay_agent, replay_baselines
from flexedge_export.dataset import Recording
from support.sites import (
    DAY,
    HOUR,
    MONDAY,
    config,
    event,
    flexedge,
    new_agent,
    office,
    only,
    replayed,
)
from support.workstation import write_site

STEPS = only(office(6), "hvac_kw", "outdoor_temp_c")


def test_it_scores_the_very_baselines_that_the_daemon_publishes():
    site = config(site={"step_min": 30}, publish={"every_min": 1440})
    steps, events, start = office(4, 1800), [event(MONDAY + DAY + 14 * HOUR)], MONDAY + 2 * DAY
    recording = Recording.of(steps, site, events)

    made = replay_agent(new_agent(site), recording, Schedule.of(recording, start), False, None)

    published = replayed(site, steps, events, start)["baseline"][:2]
    for quantiles, baseline in zip(made.daily_quantiles, published, strict=True):
        assert quantiles[:, MEDIAN] == pytest.approx(baseline["median_kw"], abs=0.06)
        assert interval(quantiles, 0.9)[0] == pytest.approx(baseline["lower_kw"]["0.9"], abs=0.06)


def test_baselines_give_their_rules_values_and_know_nothing_of_the_future():
    def last_forecasts(final_kw):
        loads = [*range(17), final_kw]
        steps = [Step(MONDAY + h * HOUR, {"total_kw": loads[h // 24]}) for h in range(18 * 24)]
        recording = Recording.of(steps, config(forecast={"horizon_h": 48}))
        made = replay_baselines(recording, Schedule.of(recording, MONDAY + 17 * DAY))
        return {name: forecasts.daily_quantiles[0] for name, forecasts in made.items()}

    made, otherwise = last_forecasts(17), last_forecasts(500)

    mean_of_10 = np.mean([3, 4, 7, 8, 9, 10, 11, 14, 15, 16])
    assert {
        name: float(quantiles[12, MEDIAN]) for name, quantiles in made.items()
    } == pytest.approx(
        {
            "last week": 10,
            "last like day": 16,
            "mean of 10": mean_of_10,
            "mean of 10, adjusted": 1.2 * mean_of_10,
            "high 4 of 5": np.mean([11, 14, 15, 16]),
        }
    )
    assert all((made[name] == otherwise[name]).all() for name in RULES)


def test_days_and_last_week_follow_the_local_clock_through_its_change():
    zone = ZoneInfo("Europe/Berlin")
    first = int(datetime(2026, 3, 21, tzinfo=zone).timestamp())
    times = range(first, first + 11 * DAY, HOUR)
    steps = [Step(t, {"total_kw": datetime.fromtimestamp(t, zone).hour}) for t in times]
    recording = Recording.of(steps, config(site={"timezone": zone.key}))
    schedule = Schedule.of(recording, first + 8 * DAY)

    made = replay_baselines(recording, schedule)["last week"].daily_quantiles[:3, :, MEDIAN]

    assert (loads_at(recording, schedule.daily[:, 0]) == 0).all()
    assert (made == loads_at(recording, schedule.daily[:3])).all()


def test_every_lead_time_is_judged_on_the_same_steps():
    schedule = Schedule.of(Recording.of(only(office(90), "hvac_kw"), config()), MONDAY + 5 * DAY)

    by_lead = {tuple(schedule.rolling[schedule.probed[:, lead], lead]) for lead in range(24)}

    assert len(by_lead) == 1
    assert 14 * 24 <= len(by_lead.pop()) <= 28 * 24


def test_steps_in_events_or_in_a_models_training_are_not_scored():
    model = onnx.load(STARTER)
    card = load_model().card.model_copy(update={"trained_on": (utc(MONDAY), utc(MONDAY + 4 * DAY))})
    onnx.helper.set_model_props(model, {METADATA_KEY: card.model_dump_json()})
    recording = Recording.of(STEPS, config(), [event(MONDAY + 4 * DAY + 14 * HOUR)])

    result = backtest(recording, {"own": model.SerializeToString()}, MONDAY + 2 * DAY, False)

    assert result.span[0] == MONDAY + 4 * DAY
    assert result.steps == 48 - 3


def test_it_prints_a_table_and_writes_one_self_contained_page(tmp_path):
    data = write_site(tmp_path, "<b>$a$&", STEPS)
    out = tmp_path / "reports" / "r.html"

    result = flexedge("backtest", data, "--config", data.with_suffix(".toml"), "--out", out)

    assert result.exit_code == 0, result.stderr
    _, header, *rows = result.stdout.splitlines()
    assert " ".join(header.split()) == "model RMSE MAE R2 pinball PICP ACE PINAW CWC Winkler tags"
    assert [row.split("  ")[0] for row in rows] == ["starter", *RULES]
    page = out.read_text()
    assert "&lt;b&gt;$a$&amp;" in page and "<b>" not in page
    assert all(words in page for words in ("fan chart", "stated confidence", "hours ahead"))
    ids = re.findall(r' id="([^"]+)"', page)
    assert len(ids) == len(set(ids))
    links = set(re.findall(r'(?:href="|src="|url\()([^")]+)', page)) - {"data:,"}
    assert links and links <= {f"#{name}" for name in ids}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--from", "2030-01-01"], "set --from earlier"),
        (["--model", "lstm"], "there is no file lstm"),
        (["--model", "{folder}/{name}.toml"], "not an ONNX model"),
        (["--model", "tcn"], "to train tcn before"),
        (["--scheduler", "tcp://127.0.0.1:1", "--workers", 2], "Drop one"),
    ],
)
def test_bad_input_gets_one_message_and_no_report(tmp_path, more, cause):
    data, out = write_site(tmp_path, "a", STEPS), tmp_path / "r.html"

    result = flexedge("backtest", data, "--config", tmp_path / "a.toml", "--out", out, *more)

    assert result.exit_code == 2
    assert result.stderr.count("Error") == 1 and cause in result.stderr
    assert not out.exists()
