import pytest

from flexedge.files.settings import load_site
from support.sites import flexedge, settings, write_toml


def test_only_an_id_and_a_zone_are_required_and_paths_lie_beside_the_file(tmp_path):
    tables = {"site": {"id": "b", "timezone": "UTC"}, "forecast": {"model": "m.onnx"}}
    config = load_site(write_toml(tmp_path / "site.toml", tables))
    assert (config.site.state_dir, config.forecast.model) == (
        tmp_path / "state",
        tmp_path / "m.onnx",
    )
    assert (config.site.step_min, config.period_s) == (15, 900)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"site": {"step_mins": 5}}, "site: unknown key 'step_mins'; did you mean 'step_min'?"),
        ({"forcast": {}}, "did you mean 'forecast'?"),
        ({"site": {"timezone": "Europe/Berln"}}, "did you mean 'Europe/Berlin'?"),
        ({"site": {"timezone": "../../etc/passwd"}}, "is no time zone"),
        ({"site": {"step_min": 7}}, "site.step_min: must divide an hour"),
        ({"site": {"country": "Narnia"}}, "site.country: 'Narnia' is no ISO 3166 code"),
        ({"site": {"comfort_c": [27, 20]}}, "site.comfort_c: must be [lowest, highest]"),
        *(
            ({"site": {"id": bad}}, "site.id: must be")
            for bad in ("a/b", "+", "#", "..", "", "a\n")
        ),
        ({"offer": {"confidence": [90]}}, "offer.confidence[1]: should be less than or equal to"),
        ({"offer": {"step_c": []}}, "offer.step_c: needs at least one value"),
        ({"offer": {"duration_min": [180]}, "forecast": {"horizon_h": 2}}, "reaches past"),
        ({"publish": {"every_min": 90}}, "must be a multiple of site.step_min (60)"),
        ({"events": {"control_topic": "bms/#"}}, "events.control_topic: must be one topic"),
        ({"forecast": {"model": "gone.onnx"}}, "gone.onnx: No such file"),
        ({"forecast": {"model": "site.toml"}}, "not an ONNX model"),
    ],
)
def test_a_wrong_setting_gets_one_message_that_names_it(tmp_path, tables, words):
    path = write_toml(tmp_path / "site.toml", settings(**tables))
    done = flexedge("replay", tmp_path / "in.csv", "--config", path)
    assert (done.exit_code, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert str(tmp_path) in done.stderr
    assert words in done.stderr


@pytest.mark.parametrize(
    ("text", "words"),
    [("[site\n", "line 1"), ('id = "b"\n', "it belongs under [site]"), ("", "site: is missing")],
)
def test_a_file_that_is_not_settings_is_named(tmp_path, text, words):
    (tmp_path / "site.toml").write_text(text)
    assert words in flexedge("history", "--config", tmp_path / "site.toml").stderr
