"""Where an event moves a zone's set points: inside the comfort band, on the device's own steps."""

import math
from collections.abc import Mapping

from flexedge.config.inputs import InputSettings
from flexedge.messages.capacity import Mode

Band = tuple[float, float] | None

#: The widest gap that thermostats commonly enforce between heating and cooling, and the narrowest.
_WIDEST_GAP_C, _NARROWEST_GAP_C = 2.5, 1.0
_LEAST_MOVE_C = 0.05
_SLACK = 1e-6


def other_than(kind: Mode) -> Mode:
    return "heating" if kind == "cooling" else "cooling"


def narrows(kind: Mode, change_c: float) -> bool:
    """Whether a change takes a set point toward the other one."""
    return (change_c < 0) == (kind == "cooling")


def targets_for(
    kind: Mode,
    change_c: float,
    normal_c: Mapping[Mode, float],
    sources: Mapping[Mode, InputSettings],
    band_c: Band,
    can_push: bool,
) -> dict[Mode, float]:
    """The new set points, in the order in which to write them; none if there is no room.

    A thermostat keeps a gap between its two set points, and refuses a value inside it or pushes
    the other one. So that one moves out of the way first, if it `can_push`.
    """
    other, sign = other_than(kind), math.copysign(1, change_c)
    low_c, high_c = band_c or (-math.inf, math.inf)
    edge_c = limit_c = high_c if sign > 0 else low_c
    gap_c = sign * (normal_c[other] - normal_c[kind]) if other in normal_c else 0.0
    kept_c = min(gap_c, _WIDEST_GAP_C) if narrows(kind, change_c) else 0.0
    if kept_c > 0:
        furthest_c = max(sign * normal_c[other], sign * edge_c if can_push else -math.inf)
        least_gap_c = min(gap_c, _NARROWEST_GAP_C) if can_push else kept_c
        limit_c = sign * min(sign * edge_c, furthest_c - least_gap_c)
    target_c = _on_step(normal_c[kind] + change_c, normal_c[kind], limit_c, sign, sources[kind])
    if target_c is None:
        return {}
    if kept_c > 0 and can_push and sign * (normal_c[other] - target_c) < kept_c - _SLACK:
        wish_c, source = target_c + sign * kept_c, sources[other]
        if pushed_c := _on_step(wish_c, normal_c[other], edge_c, sign, source, outward=True):
            return {other: pushed_c, kind: target_c}
    return {kind: target_c}


def rounding_c(source: InputSettings, target_c: float) -> float:
    """A report that is nearer than this to what was written is the device's rounding of it."""
    degrees = source.from_c(target_c) * source.scale
    usual = 1.0 if source.unit == "degF" or not _is_multiple(degrees, 1) else 0.5
    own = source.resolution * abs(source.scale) if source.resolution else usual
    step = own if _is_multiple(degrees, 1) else max(own, usual)
    return 0.98 * step * (5 / 9 if source.unit == "degF" else 1)


def _on_step(
    wish_c: float,
    normal_c: float,
    limit_c: float,
    sign: float,
    source: InputSettings,
    outward: bool = False,
) -> float | None:
    """The device's step that is nearest to the wish, and not past the limit."""
    step = source.resolution or _likely_step(source, normal_c)
    way = sign * math.copysign(1, source.scale)
    wished, most = (way * source.from_c(value_c) / step for value_c in (wish_c, limit_c))
    count = math.ceil(wished - _SLACK) if outward else math.floor(wished + 0.5)
    if count > most + _SLACK:
        count = math.floor(most + _SLACK)
    target_c = source.to_c(way * count * step)
    return target_c if sign * (target_c - normal_c) >= _LEAST_MOVE_C else None


def _likely_step(source: InputSettings, normal_c: float) -> float:
    """Without `resolution`, the coarsest usual step that the present value lies on."""
    degrees = source.from_c(normal_c) * source.scale
    usual = (1.0, 0.5) if source.unit == "degF" else (0.5,)
    return next((step for step in usual if _is_multiple(degrees, step)), 0.1) / abs(source.scale)


def _is_multiple(value: float, step: float) -> bool:
    return abs(math.remainder(value, step)) < 1e-3
