import onnx
import pytest

from flexedge.errors import InputError
from flexedge.files.model import STARTER, load_model
from flexedge.site.baseline.conformal import LEAD_BUCKETS_H
from flexedge.site.baseline.features import example_features
from support.baselines import plain_model


def test_the_starter_is_small_credits_its_data_and_seeds_every_lead():
    model = load_model()
    assert STARTER.stat().st_size < 5_000_000
    for source in ("Genome 1", "Genome 2", "Oslo", "Honda", "CU-BEMS"):
        assert source in model.card.credit
    assert len(model.residuals) == len(LEAD_BUCKETS_H)
    assert min(map(len, model.residuals)) >= 39


def test_two_models_of_one_name_differ_by_their_content(tmp_path):
    first, again = (load_model(plain_model(tmp_path / name)) for name in "ab")
    assert first.digest == again.digest != load_model(plain_model(tmp_path / "c", shift=1)).digest


def without_card(path):
    model = onnx.load(plain_model(path))
    del model.metadata_props[:]
    onnx.save(model, path)


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "No such file"),
        (lambda path: path.mkdir(), "directory"),
        (lambda path: path.write_bytes(b""), "not an ONNX model"),
        (lambda path: path.write_bytes(STARTER.read_bytes()[:50_000]), "damaged"),
        (without_card, "did not export"),
        (lambda path: plain_model(path, format=2), "format"),
        (lambda path: plain_model(path, features_version=2), "other features"),
        (lambda path: plain_model(path, features_version=99), "other features"),
        (lambda path: plain_model(path, residuals=[[[0.0]]] * 6), "residuals"),
        (lambda path: plain_model(path, columns=3), "does not run"),
        (lambda path: plain_model(path, shift=float("nan")), "does not give a number"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_the_cause_and_the_cure(tmp_path, write, cause):
    write(tmp_path / "m.onnx")
    with pytest.raises(InputError, match=rf"m\.onnx: .*{cause}.*flexedge train"):
        load_model(tmp_path / "m.onnx")


@pytest.mark.parametrize("hours", [2, 25])
def test_the_first_hours_are_the_same_however_many_are_asked_for(tmp_path, hours):
    for model in (load_model(), load_model(plain_model(tmp_path / "m"))):
        whole = model.predict(example_features())
        assert model.predict(example_features(), hours) == pytest.approx(whole[:hours], abs=1e-4)
