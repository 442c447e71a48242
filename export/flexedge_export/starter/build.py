"""Training the starter: an ensemble whose members each leave some buildings out."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from flexedge.site.baseline.conformal import starting_residuals
from flexedge.site.baseline.features import CONTEXT_H, HourlyHistory, build_features
from flexedge.site.baseline.model import ModelCard
from flexedge_export.networks.dense import Dense
from flexedge_export.networks.quantile import Ensemble, pinball_loss
from flexedge_export.onnx_export import export_model
from flexedge_export.starter.pool import Rows, blends, draw_rows
from flexedge_export.starter.synthetic import synthetic_building

MEMBERS = 3
#: Buildings are split into this many groups; group i is held out from member i.
_GROUPS = 8
_WIDTH = 128
_BATCH = 1024
_EPOCHS = 2.5
_HELD_OUT_ROWS = 40_000


def draw_groups(real: Sequence[HourlyHistory], origins: int) -> list[Rows]:
    """Rows from `origins` forecasts of real buildings and as many of synthetic ones."""
    groups = []
    for group in tqdm(range(_GROUPS), "drawing rows", disable=None):
        rng = np.random.default_rng(group)
        share = origins // _GROUPS
        synthetic = [synthetic_building(rng) for _ in range(1 + share // 60)]
        parts = [draw_rows(synthetic, share, rng)]
        if own := list(real[group::_GROUPS]):
            parts.append(draw_rows(own * 6 + blends(own, 2 * len(own), rng), share, rng))
        groups.append(Rows.joined(parts))
    return groups


def fit(rows: Rows, seed: int) -> Dense:
    torch.manual_seed(seed)
    future, target = torch.from_numpy(rows.future), torch.from_numpy(rows.target)
    network = Dense(future.shape[1], _WIDTH)
    batches = max(20, int(_EPOCHS * len(future) / _BATCH))
    # The real buildings share one weather series, which less weight decay would overfit.
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.4, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 3e-3, batches, pct_start=0.1)
    for _ in tqdm(range(batches), f"member {seed + 1} of {MEMBERS}", disable=None):
        chosen = torch.randint(len(future), (_BATCH,))
        with torch.autocast("cpu", torch.bfloat16):
            predicted = network.rows(future.index_select(0, chosen).bfloat16())
        optimiser.zero_grad()
        torch.autograd.backward(pinball_loss(predicted, target[chosen]))
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


def fit_member(groups: Sequence[Rows], member: int) -> Dense:
    return fit(Rows.joined([*groups[:member], *groups[member + 1 :]]), member)


def export_starter(
    members: Sequence[Dense], groups: Sequence[Rows], credit: str, path: Path
) -> None:
    """Write the ensemble, with each member's residuals on the group that it never saw."""
    predictions, targets, leads_h = [], [], []
    for member, rows in zip(members, groups, strict=False):
        some = slice(None, None, 1 + len(rows.target) // _HELD_OUT_ROWS)
        with torch.no_grad():
            predictions.append(member.rows(torch.from_numpy(rows.future[some]).float()).numpy())
        targets.append(rows.target[some])
        leads_h.append(rows.lead_h[some])
    residuals = starting_residuals(np.vstack(predictions), np.hstack(targets), np.hstack(leads_h))
    building = synthetic_building(np.random.default_rng(_GROUPS))
    samples = [build_features(building, origin) for origin in range(1, 3 * CONTEXT_H, 101)]
    card = ModelCard(name="starter", credit=credit, residuals=residuals)
    export_model(Ensemble(members), card, [sample for sample in samples if sample], path)
