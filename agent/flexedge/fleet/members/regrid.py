"""Moves a member's series onto the fleet's steps."""

from functools import lru_cache

import numpy as np

from flexedge.arrays import Floats, filled


def means_on(tables: Floats, start: int, step_s: int, to_start: int, to_step_s: int) -> Floats:
    """Series of step means, as [..., steps, columns], averaged over other steps."""
    return _moved(tables, start - to_start, step_s, to_step_s, to_step_s)


def starts_on(tables: Floats, start: int, step_s: int, to_start: int, to_step_s: int) -> Floats:
    """Series indexed by event start, linearly interpolated to other start times.

    A site that is booked, or would leave its comfort band, offers exactly zero for that start. Any
    start interpolated from such a zero is zero too.
    """
    frame = start - to_start, step_s, to_step_s, step_s
    moved = _moved(tables, *frame)
    if to_step_s % step_s == 0 and frame[0] % step_s == 0:
        return moved
    barred = _moved(np.asarray(~tables.any(axis=-1, keepdims=True), np.float32), *frame)
    return np.where(barred > 0, 0.0, moved)


def _moved(tables: Floats, offset_s: int, step_s: int, to_step_s: int, window_s: int) -> Floats:
    if step_s == to_step_s and offset_s <= 0 and offset_s % step_s == 0:
        return tables[..., -offset_s // step_s :, :]
    weights = _weights(tables.shape[-2], offset_s, step_s, to_step_s, window_s)
    unknown = weights @ np.isnan(tables).astype(np.float32) > 0
    return np.where(unknown, np.nan, weights @ filled(tables))


@lru_cache(maxsize=64)
def _weights(steps: int, offset_s: int, step_s: int, to_step_s: int, window_s: int) -> Floats:
    """[new steps, old steps]: the share of each window that each old step covers.

    The part of a window before the series begins is already past, and takes its first step.
    """
    edges = offset_s + step_s * np.arange(steps + 1.0)
    opens = np.arange(0, edges[-1] - window_s + 1 if steps else 0, to_step_s)[:, None]
    edges[0] = -np.inf
    overlap = np.minimum(edges[1:], opens + window_s) - np.maximum(edges[:-1], opens)
    return np.asarray(np.maximum(overlap, 0) / window_s, dtype=np.float32)
