from datetime import UTC, datetime

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from flexedge.files.model import load_model
from flexedge.site.baseline.features import example_features
from flexedge.timeline.stamps import iso
from flexedge_export.networks.inputs import as_batch, run_network
from flexedge_export.starter.__main__ import main
from flexedge_export.starter.muon import Muon
from flexedge_export.starter.pool import draw, odds_of
from flexedge_export.starter.sources import credit, training_buildings
from flexedge_export.starter.synthetic import synthetic_building
from flexedge_export.starter.weights import load_starter
from support.sites import office

HEADER = "name;file;timezone;country;step_min;role;site;test_from"


@pytest.fixture
def folder(tmp_path):
    steps = office(40, start=int(datetime(2017, 7, 1, tzinfo=UTC).timestamp()))
    rows = [f"{iso(t)},{values['total_kw']},{values['outdoor_temp_c']}" for t, values in steps]
    (tmp_path / "a.csv").write_text("\n".join(["time,total_kw,outdoor_temp_c", *rows]))
    (tmp_path / "buildings.csv").write_text(
        "name,file,timezone,country,step_min,role,site,test_from\n"
        "a,a.csv,UTC,US,60,train,hog,\n"
        "b,never-opened.csv,UTC,US,60,test,hog,2017-08-01\n"
        "c,a.csv,UTC,US,60,train,ours,\n"
    )
    return tmp_path


def test_only_training_buildings_are_read_and_only_up_to_the_first_test_on_their_site(folder):
    assert [len(one.hourly.load) for one in training_buildings(folder)] == [31 * 24, 40 * 24]
    assert [one.site for one in training_buildings(folder, ["hog"])] == ["ours"]


def test_a_site_with_four_times_the_buildings_counts_twice(folder):
    _, one = training_buildings(folder)
    odds = odds_of([one._replace(site="small"), *[one] * 4])
    assert odds[1:].sum() == pytest.approx(2 * odds[0])


def test_the_credit_names_just_the_data_that_was_used():
    text = credit(["hog", "ours"])
    assert "Genome 2" in text and "ours" in text and "Oslo" not in text


def test_one_command_builds_a_model_that_the_daemon_loads(folder):
    out = folder / "starter.onnx"
    result = CliRunner().invoke(main, [str(folder), "--out", str(out), "--origins", "320"])
    assert result.exit_code == 0, result.output
    assert all(len(window) for window in load_model(out).residuals[2:])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("buildings.csv", None, "buildings.csv"),
        ("buildings.csv", "name,file\n", "no column timezone, country"),
        ("buildings.csv", f"{HEADER}\na;a.csv;Mars;US;60;train;x;", "a: site.timezone"),
        ("buildings.csv", f"{HEADER}\na;a.csv;UTC;US;60;Test;x;1/8/17", "2: test_from is no date"),
        ("a.csv", None, "a.csv"),
        ("a.csv", "time,wind_ms\n2017-07-01T00:00:00Z,3\n", "a.csv: not a tidy CSV with a load"),
    ],
)
def test_a_bad_folder_is_refused_with_the_cause(folder, name, text, cause):
    (folder / name).unlink()
    if text:
        (folder / name).write_text(text)
    result = CliRunner().invoke(main, [str(folder), "--out", str(folder / "m.onnx")])
    assert result.exit_code == 2
    assert cause in result.stderr


@pytest.mark.parametrize("shape", [(8, 20), (20, 8)])
def test_muon_moves_as_far_along_a_faint_direction_as_along_a_strong_one(shape):
    matrix = torch.nn.Parameter(torch.zeros(shape))
    matrix.grad = torch.eye(*shape) * torch.linspace(1, 20, shape[1])
    Muon([matrix], weight_decay=0).step(rate=1)
    moves = -matrix.detach().diagonal()
    assert 0 < moves.max() < 2 * moves.min()


def test_the_weights_read_back_give_what_the_file_gives():
    features = example_features()
    with torch.no_grad():
        output = run_network(load_starter(), as_batch(features))[0].numpy()
    served = (load_model().predict(features) - features.reference_kw[:, None]) / features.scale_kw
    assert output == pytest.approx(served, abs=1e-4)


def test_drawn_forecasts_are_finite_and_repeatable(folder):
    real = training_buildings(folder)
    drawn, again = (draw(real, 60, np.random.default_rng(0)) for _ in range(2))
    assert np.array_equal(drawn.pop("target"), again["target"], equal_nan=True)
    assert all(np.isfinite(values).all() for values in drawn.values())


def test_synthetic_buildings_include_meters_at_rest():
    rng = np.random.default_rng(0)
    assert any((synthetic_building(rng).load == 0).mean() > 0.2 for _ in range(30))
