"""Rebuild the starter model: python -m flexedge_export.starter DATA_FOLDER."""

import csv
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from multiprocessing import get_context
from pathlib import Path

import click
import numpy as np
import torch

from flexedge.baseline.features import CONTEXT_H, Hourly, build_features
from flexedge.baseline.model import STARTER, ModelCard
from flexedge.config import SiteConfig
from flexedge.inputs.files import read_steps
from flexedge_export.dataset import hourly_of
from flexedge_export.networks.dense import Dense
from flexedge_export.networks.quantile import Ensemble, pinball_loss
from flexedge_export.onnx_export import export_model
from flexedge_export.starter.pool import Rows, draw_rows
from flexedge_export.starter.synthetic import synthetic_building

_UNTIL = "2017-08-01"
_BATCH = 1024
_CREDIT = (
    "Trained on synthetic buildings, and on site Hog of Building Data Genome 2 "
    "(Miller et al., Scientific Data 7, 368, 2020; CC BY-SA 4.0)."
)


def training_buildings(folder: Path) -> list[Hourly]:
    """Those whose role in buildings.csv is `train`, up to the cut-off date."""
    buildings = []
    with (folder / "buildings.csv").open() as table:
        for row in csv.DictReader(table):
            if row["role"] == "train":
                site = {key: row[key] for key in ("timezone", "country", "step_min")}
                config = SiteConfig.model_validate({"site": site | {"id": row["name"]}})
                until = datetime.fromisoformat(_UNTIL).replace(tzinfo=config.zone).timestamp()
                steps = [s for s in read_steps(folder / row["file"], config) if s.start < until]
                buildings.append(hourly_of(steps, config)[1])
    return buildings


def fit(rows: Rows, seed: int, epochs: float = 2.5) -> Dense:
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    future, target = torch.from_numpy(rows.future), torch.from_numpy(rows.target)
    network = Dense(future.shape[1], 128)
    batches = int(epochs * len(future) / _BATCH)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.5, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, batches, pct_start=0.1)
    for _ in range(batches):
        chosen = torch.randint(len(future), (_BATCH,))
        with torch.autocast("cpu", torch.bfloat16):
            predicted = network.rows(future[chosen].bfloat16())
        optimiser.zero_grad()
        torch.autograd.backward(pinball_loss(predicted, target[chosen]))
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


def _member(real: list[Hourly], origins: int, seed: int) -> Dense:
    rng = np.random.default_rng(seed)
    synthetic = [synthetic_building(rng) for _ in range(origins // 100)]
    parts = [draw_rows(real, origins, rng), draw_rows(synthetic, origins, rng)]
    rows = Rows(np.vstack([p.future for p in parts]), np.hstack([p.target for p in parts]))
    return fit(rows, seed)


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=STARTER)
@click.option("--origins", default=50_000, help="Forecasts of each kind that a member learns from.")
def main(folder: Path, out: Path, origins: int) -> None:
    real = training_buildings(folder)
    with ProcessPoolExecutor(2, get_context("fork")) as pool:
        members = list(pool.map(_member, [real] * 2, [origins] * 2, range(2)))
    samples = [build_features(building, CONTEXT_H) for building in real]
    card = ModelCard(name="starter", credit=_CREDIT)
    export_model(Ensemble(members), card, [s for s in samples if s], out)


if __name__ == "__main__":
    main()
