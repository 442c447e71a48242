"""Training the starter: an ensemble whose members each leave some buildings out."""

import os
import tempfile
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from flexedge.site.baseline.conformal import starting_residuals
from flexedge.site.baseline.days import CONTEXT_H
from flexedge.site.baseline.features import build_features
from flexedge.site.baseline.model import ModelCard
from flexedge_export.networks.inputs import run_network
from flexedge_export.networks.quantile import pinball_loss
from flexedge_export.networks.starter import AnalogNetwork, Starter
from flexedge_export.onnx_export import export_model
from flexedge_export.starter.muon import Muon
from flexedge_export.starter.pool import Drawn, draw
from flexedge_export.starter.sources import Building, credit
from flexedge_export.starter.synthetic import synthetic_building

MEMBERS = 4
_WIDTH = 112
#: Forecasts are drawn in shards. Shard i holds the buildings that only member i never sees.
_SHARDS = 32
_HELD_OUT_SHARE = 40
_BATCH = 128
_EPOCHS = 2.6
_ADAM_RATE, _MUON_RATE, _WEIGHT_DECAY = 4e-3, 0.015, 0.06
#: Noise on `future`, so that single days are not memorised.
_NOISE = 0.06


def build_starter(real: Sequence[Building], origins: int, path: Path) -> None:
    """The result does not depend on the number of cores."""
    held = [real[member + 1 :: _HELD_OUT_SHARE] for member in range(MEMBERS)]
    shared = [b for place, b in enumerate(real) if not 1 <= place % _HELD_OUT_SHARE <= MEMBERS]
    shards = [*held, *[shared] * (_SHARDS - MEMBERS)]
    workers = min(os.cpu_count() or 1, MEMBERS)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The workers read it as they start.
    # The forecasts take 12 kB each, so they lie on disk, where all members share them.
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(workers, get_context("spawn"), _use_one_core) as pool,
    ):
        folder = Path(name)
        drawn = pool.map(partial(draw_shard, folder, origins // _SHARDS), shards, range(_SHARDS))
        list(tqdm(drawn, "drawing forecasts", _SHARDS, disable=None))
        members = list(pool.map(partial(fit_member, folder), range(MEMBERS)))
        residuals = _held_out_residuals(members, folder)
    building = synthetic_building(np.random.default_rng(_SHARDS))
    samples = [build_features(building, origin) for origin in range(1, 3 * CONTEXT_H, 101)]
    card = ModelCard(name="starter", credit=credit(b.site for b in real), residuals=residuals)
    export_model(Starter(members), card, [sample for sample in samples if sample], path)


def _use_one_core() -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def draw_shard(folder: Path, origins: int, real: Sequence[Building], shard: int) -> None:
    for name, values in draw(real, origins, np.random.default_rng(shard)).items():
        np.save(folder / f"{shard}.{name}.npy", values)


def _open_shard(folder: Path, shard: int) -> Drawn:
    paths = sorted(folder.glob(f"{shard}.*.npy"))
    return {path.suffixes[0][1:]: np.asarray(np.load(path, "r")) for path in paths}


def _as_batch(forecasts: Sequence[tuple[Drawn, int]]) -> dict[str, Tensor]:
    return {
        name: torch.from_numpy(np.array([shard[name][row] for shard, row in forecasts])).float()
        for name in forecasts[0][0]
    }


def fit_member(folder: Path, member: int) -> AnalogNetwork:
    torch.manual_seed(member)
    shards = [_open_shard(folder, shard) for shard in range(_SHARDS) if shard != member]
    parts = [(shard, row) for shard in shards for row in range(len(shard["target"]))]
    columns = shards[0]["future"].shape[-1] + shards[0]["last_year"].shape[-1]
    own = AnalogNetwork(columns, _WIDTH)
    network = Starter([own])
    is_matrix = {p: p.ndim == 2 and min(p.shape) >= 64 for p in network.parameters()}
    muon = Muon((p for p in is_matrix if is_matrix[p]), _WEIGHT_DECAY)
    adam = torch.optim.AdamW((p for p in is_matrix if not is_matrix[p]), fused=True)
    batches = max(20, int(_EPOCHS * len(parts) / _BATCH))
    order = torch.cat(
        [torch.randperm(len(parts)) for _ in range(1 + batches * _BATCH // len(parts))]
    )
    for step in tqdm(range(batches), f"member {member + 1}", position=member, disable=None):
        batch = _as_batch([parts[at] for at in order[step * _BATCH :][:_BATCH].tolist()])
        batch["future"] += _NOISE * torch.randn_like(batch["future"])
        network.zero_grad()
        torch.autograd.backward(pinball_loss(run_network(network, batch), batch["target"]))
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        pace = min((step + 1) / 50, 1 - step / batches)
        adam.param_groups[0]["lr"] = pace * _ADAM_RATE
        adam.step()
        muon.step(pace * _MUON_RATE)
    network.zero_grad()
    return own


@torch.no_grad()
def _held_out_residuals(members: Sequence[AnalogNetwork], folder: Path) -> list[list[list[float]]]:
    parts = []
    for shard, member in enumerate(members):
        held = _open_shard(folder, shard)
        drawn = _as_batch([(held, row) for row in range(0, len(held["target"]), 10)])
        forecasts = run_network(Starter([member]), drawn)
        parts.append([part.flatten(0, 1) for part in (forecasts, drawn["target"], drawn["lead_h"])])
    return starting_residuals(*(torch.cat(part).numpy() for part in zip(*parts, strict=True)))
