import numpy as np
import pytest

from flexedge.files.model import load_model
from flexedge.signals import Step
from flexedge.site.baseline.conformal import LEAD_BUCKETS_H
from flexedge.stats.quantiles import LEVELS
from flexedge.timeline.stamps import iso, utc
from flexedge_export import TRAINABLE
from flexedge_export.training.recipes import RECIPES
from support.sites import DAY, MONDAY, config, flexedge, office, only, replayed
from support.workstation import write_site

STEPS = only(office(18), "hvac_kw", "outdoor_temp_c", "occupancy")
UNTIL = MONDAY + 16 * DAY


def train(data, *more):
    out, toml = data.with_suffix(".onnx"), data.with_suffix(".toml")
    return flexedge("train", data, "--config", toml, "--out", out, *more)


def test_the_command_offers_every_recipe():
    assert tuple(RECIPES) == TRAINABLE


@pytest.mark.parametrize("name", TRAINABLE)
def test_each_model_is_served_by_the_daemons_core(tmp_path, name):
    noise = np.random.default_rng(0).random(len(STEPS))
    steps = [Step(s.start, s.values | {"wind_ms": n}) for s, n in zip(STEPS, noise, strict=True)]
    data = write_site(tmp_path, "a", steps)

    result = train(data, "--model", name, "--epochs", 1, "--until", iso(UNTIL))

    assert result.exit_code == 0, result.stderr
    assert "100%" in result.stderr and "100%" not in result.stdout
    model = load_model(tmp_path / "a.onnx")
    card = model.card
    assert card.name == name
    assert "occupancy" in card.signals and "wind_ms" not in card.signals
    assert card.trained_on == (utc(MONDAY), utc(UNTIL))
    assert len(model.residuals) == len(LEAD_BUCKETS_H) and all(map(len, model.residuals))
    last_hours = UNTIL // 3600 + np.arange(-1, 1)
    last_kw = [STEPS[16 * 24 - 1].values["hvac_kw"], np.nan]
    assert model.last_year.at("hvac_kw", last_hours) == pytest.approx(
        last_kw, abs=1e-3, nan_ok=True
    )
    assert bool(card.credit) == (name == "tuned")
    site = config(forecast={"model": tmp_path / "a.onnx"}, publish={"every_min": 1440})
    baseline = replayed(site, steps[9 * 24 : 17 * 24], show_from=UNTIL)["baseline"][0]
    assert "model_fault" not in baseline["flags"]
    came = [step.values["hvac_kw"] for step in steps[16 * 24 : 17 * 24]]
    assert np.abs(np.subtract(baseline["median_kw"], came)).mean() < 0.25 * np.mean(came)
    assert len(baseline["lower_kw"]) == len(LEVELS)


def test_neither_event_steps_nor_anything_after_until_reaches_the_model(tmp_path):
    start = MONDAY + 9 * DAY + 14 * 3600
    events = tmp_path / "events.csv"
    events.write_text(f"start,end,setpoint_change_c\n{iso(start)},{iso(start + 3600)},2\n")
    changed = [
        Step(s.start, s.values | {"hvac_kw": s.values["hvac_kw"] / 2})
        if s.start >= UNTIL or start <= s.start < start + 3 * 3600
        else s
        for s in STEPS
    ]
    for name, steps in {"a": STEPS, "b": changed}.items():
        options = ["--model", "cnn-lstm", "--epochs", 1, "--until", iso(UNTIL), "--events", events]
        assert train(write_site(tmp_path, name, steps), *options).exit_code == 0

    assert (tmp_path / "a.onnx").read_bytes() == (tmp_path / "b.onnx").read_bytes()


@pytest.mark.parametrize(
    ("steps", "more", "cause"),
    [
        (STEPS[: 5 * 24], [], "only 5.0 days of load"),
        (only(STEPS, "outdoor_temp_c"), [], "hvac_kw or total_kw"),
        (STEPS, ["--until", "2020-01-01"], "Set --until later"),
        (STEPS, ["--until", "soon"], "'soon' is no time"),
        (STEPS, ["--out", "{folder}/{name}.csv"], "is also an input"),
        (STEPS, ["--out", "{folder}/a.toml/model.onnx"], "cannot be written"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_the_old_model(tmp_path, steps, more, cause):
    data = write_site(tmp_path, "a", steps)
    (tmp_path / "a.onnx").write_bytes(b"old")

    result = train(data, *more)

    assert result.exit_code == 2
    assert result.stderr.count("Error") == 1
    assert cause in result.stderr and "a.csv" in result.stderr
    assert (tmp_path / "a.onnx").read_bytes() == b"old"


def test_two_sites_may_not_share_a_model_file(tmp_path):
    result = train(write_site(tmp_path, "a", STEPS), write_site(tmp_path, "b", STEPS))

    assert result.exit_code == 2
    assert "{name}" in result.stderr
