from datetime import UTC, datetime

import numpy as np
import pytest
import torch
from click.testing import CliRunner

from flexedge.files.model import load_model
from flexedge.site.baseline.features import example_features
from flexedge.timeline.stamps import iso
from flexedge_export.starter.__main__ import main, training_buildings
from flexedge_export.starter.pool import draw_rows
from flexedge_export.starter.synthetic import synthetic_building
from flexedge_export.starter.weights import load_starter
from support.sites import office


@pytest.fixture
def folder(tmp_path):
    steps = office(40, start=int(datetime(2017, 7, 1, tzinfo=UTC).timestamp()))
    rows = [f"{iso(t)},{values['total_kw']},{values['outdoor_temp_c']}" for t, values in steps]
    (tmp_path / "a.csv").write_text("\n".join(["time,total_kw,outdoor_temp_c", *rows]))
    (tmp_path / "buildings.csv").write_text(
        "name,file,timezone,country,step_min,role\n"
        "a,a.csv,UTC,US,60,train\nb,never-opened.csv,UTC,US,60,test\n"
    )
    return tmp_path


def test_only_training_buildings_before_the_cut_off_are_read(folder):
    assert [len(building.load) for building in training_buildings(folder)] == [31 * 24]


def test_one_command_builds_a_model_that_the_daemon_loads(folder):
    out = folder / "starter.onnx"
    result = CliRunner().invoke(main, [str(folder), "--out", str(out), "--origins", "80"])
    assert result.exit_code == 0, result.output
    assert all(len(window) for window in load_model(out).residuals)


def test_a_folder_with_no_list_of_buildings_is_refused(tmp_path):
    result = CliRunner().invoke(main, [str(tmp_path)])
    assert result.exit_code == 2
    assert "buildings.csv" in result.stderr


def test_the_weights_read_back_give_what_the_file_gives():
    features = example_features()
    with torch.no_grad():
        output = load_starter()(None, torch.from_numpy(features.future)[None])[0].numpy()
    served = (load_model().predict(features) - features.reference_kw[:, None]) / features.scale_kw
    assert output == pytest.approx(served, abs=1e-4)


def test_synthetic_rows_are_finite_repeatable_and_include_meters_at_rest():
    def draw():
        rng = np.random.default_rng(0)
        buildings = [synthetic_building(rng) for _ in range(30)]
        return buildings, draw_rows(buildings, 40, rng)

    (buildings, rows), (_, again) = draw(), draw()
    assert any((building.load == 0).mean() > 0.2 for building in buildings)
    assert np.isfinite(rows.future).all()
    assert np.array_equal(rows.target, again.target)
