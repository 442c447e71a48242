import pytest
import torch
from torch import nn

from flexedge.site.baseline.features import example_features
from flexedge.site.baseline.model import ModelCard
from flexedge.stats.quantiles import QUANTILES
from flexedge_export.networks.informer import WINDOW_H, Informer, prob_sparse_attention
from flexedge_export.networks.inputs import as_batch, run_network
from flexedge_export.networks.tcn import Tcn
from flexedge_export.networks.tuned import TunedStarter
from flexedge_export.onnx_export import ExportMismatchError, checked_onnx, export_model
from flexedge_export.starter.weights import load_starter


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize("causal", [False, True])
def test_prob_sparse_attention_with_every_key_is_full_attention(causal):
    parts = torch.randn(3, 2, 4, 10, 8)

    full = nn.functional.scaled_dot_product_attention(*parts, is_causal=causal)

    assert torch.allclose(prob_sparse_attention(*parts, torch.arange(10), causal), full, atol=1e-5)


def test_only_the_sharpest_queries_attend_and_the_rest_get_the_mean():
    queries, keys, values = torch.randn(3, 1, 1, 20, 8)
    sharp = torch.isin(torch.arange(20), torch.tensor([2, 7, 11, 19]))
    queries = queries * torch.where(sharp, 10, 0.01)[:, None]

    mixed = prob_sparse_attention(queries, keys, values, torch.arange(4), False)[0, 0]

    full = nn.functional.scaled_dot_product_attention(queries, keys, values)[0, 0]
    assert torch.allclose(mixed[sharp], full[sharp], atol=1e-5)
    assert torch.allclose(mixed[~sharp], values.mean(2)[0], atol=1e-5)


def test_distilling_halves_the_sequence():
    assert Informer(3, 5, 8, 0).encoder(torch.randn(1, WINDOW_H, 8)).shape[1] == WINDOW_H // 2


def test_the_tcn_looks_only_backward():
    blocks, sequence = Tcn(3, 5, 8, 0).blocks, torch.randn(1, 3, 24)
    changed = sequence + (torch.arange(24) >= 12)

    moved = (blocks(sequence) - blocks(changed)).abs().sum(1)[0] > 1e-6

    assert moved.tolist() == [False] * 12 + [True] * 12


def test_before_it_learns_the_tuned_model_is_the_starter_also_as_onnx():
    features = example_features(["occupancy"])
    batch, starter = as_batch(features), load_starter()
    starter.members = starter.members[:1]
    expected = run_network(starter, batch)

    tuned = TunedStarter(starter, features.future.shape[1], signals=1)

    assert torch.allclose(run_network(tuned, batch), expected, atol=1e-4)
    with torch.no_grad():
        tuned.starter.members[0].entry.weight[:, -2:] = 0.01 * torch.randn(1, 2)
    card = ModelCard(name="tuned", signals=["occupancy"])
    assert checked_onnx(tuned, card, [features])[1] < 1e-4


def test_an_export_that_differs_from_torch_is_not_written(tmp_path):
    class TwoFaced(nn.Module):
        def forward(self, future):
            return future[..., : len(QUANTILES)] + (1.0 if torch.compiler.is_exporting() else 0.5)

    with pytest.raises(ExportMismatchError):
        export_model(TwoFaced(), ModelCard(name="x"), [example_features()], tmp_path / "m.onnx")

    assert not list(tmp_path.iterdir())
