"""How each parameter of the response varies between buildings, by empirical Bayes.

Each building's events are fitted as its gateway would fit them. The spread of all their posteriors
is the next round's prior.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.config import SiteConfig
from flexedge.signals import LOAD_SIGNALS, Step
from flexedge.site.capacity.curve import REFERENCE, Parameters
from flexedge.site.capacity.evidence import Evidence
from flexedge.site.capacity.posterior import ResponsePosterior
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime
from flexedge.site.thermal.model import Thermal, fit_thermal
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.history import History
from flexedge_export.priors.simulation import QUIET_DAYS, START, STEP_S, Simulated

#: Where the first round starts: wide, but for those that are assumed.
_VAGUE = {
    "log_share": (0.0, 1.2),
    "load_power": (0.55, 0.45),
    "step_power": (0.8, 0.35),
    "saturation": (0.1, 0.2),
    "fading": (0.15, 0.2),
    "log_delay_h": (-2.3, 1.0),
    "daily_trend": (0.0, 0.2),
    "lead_in_gain": (0.2, 0.4),
    "balance_c": (2.0, 8.0),
    "logit_floor": (-1.0, 1.6),
    "log_ceiling": (0.5, 0.8),
    "log_scatter": (-2.2, 0.8),
    "log_stray": (-3.8, 1.0),
    "logit_failing": (-5.3, 1.4),
    "log_drift": (-2.0, 0.8),
}
#: A building has gains, so it still cools when it is this much colder outdoors.
_COOLING_BALANCE_C = -15.0
#: These keep their first values. No simulated building ignores an event or is changed by its
#: operator, and their response follows the load less than that of buildings in EnergyPlus.
_ASSUMED = [Parameters._fields.index(name) for name in ("logit_failing", "log_drift", "load_power")]
#: Real buildings differ more than these in how much they move, and how steadily.
_WIDENED = {"log_share": 1.4, "log_scatter": 1.6}
#: As a share of the HVAC's load; without any, a likelihood has spikes that are hard to sample.
_ERROR = 0.01
_FEWEST_EVENTS = 5
#: Between its 10th and 90th percentiles, a normal distribution has so many standard deviations.
_SPAN = 2.563


class _Record(NamedTuple):
    sheds: bool
    events: list[Evidence]
    prior_share: float


def population_beliefs(buildings: Sequence[Simulated], rounds: int) -> dict[str, Floats]:
    """As `Prior.beliefs`, for each `Regime.key` that a building has."""
    records: dict[str, list[_Record]] = {}
    for building in buildings:
        for key, record in _records(building):
            records.setdefault(key, []).append(record)
    return {key: _fitted(key, records[key], rounds) for key in sorted(records)}


def _fitted(key: str, records: Sequence[_Record], rounds: int) -> Floats:
    first = dict(_VAGUE)
    if "cooling" in key:
        first["balance_c"] = _COOLING_BALANCE_C, first["balance_c"][1]
    beliefs = vague = np.array([first[name] for name in Parameters._fields])
    for _ in range(rounds):
        drawn = np.hstack([ResponsePosterior.fit(*one, beliefs).parameters for one in records])
        low, middle, high = np.quantile(drawn, [0.1, 0.5, 0.9], axis=1)
        beliefs = np.column_stack([middle, (high - low) / _SPAN])
        beliefs[_ASSUMED] = vague[_ASSUMED]
    beliefs[:, 1] *= [_WIDENED.get(name, 1.0) for name in Parameters._fields]
    return beliefs


def _records(building: Simulated) -> Iterator[tuple[str, _Record]]:
    for signal in LOAD_SIGNALS:
        thermal = _thermal(building, signal)
        every = list(_evidence(building, signal, thermal))
        for sheds in (True, False):
            events = [one for is_shed, one in every if is_shed == sheds]
            # A building that does not respond at all is what `_UNPROVEN` stands for.
            if sum(one.delivered_kw > 2 * one.error_kw for one in events) >= _FEWEST_EVENTS:
                drives_c = np.array([one.drive_c for one in events])
                share = float(Prior(thermal).share(REFERENCE, drives_c).mean())
                yield Regime(signal, building.cooling).key(sheds), _Record(sheds, events, share)


def _thermal(building: Simulated, signal: str) -> Thermal:
    """As fitted on the weeks before the first event, by a gateway with this meter."""
    mode = "cooling" if building.cooling else "heating"
    site = {"id": "b", "timezone": "UTC", "step_min": 60, "mode": mode}
    config = SiteConfig.model_validate({"site": site})
    history = History(config.grid, config.calendar())
    hourly = {
        name: column.reshape(-1, HOUR_S // STEP_S).mean(axis=1).tolist()
        for name, column in building.columns.items()
        if name == signal or name not in LOAD_SIGNALS
    }
    for hour in range(24 * QUIET_DAYS):
        history.put(Step(START + hour * HOUR_S, {name: one[hour] for name, one in hourly.items()}))
    thermal = fit_thermal(history, history.end, config.site)
    assert thermal is not None
    return thermal


def _evidence(
    building: Simulated, signal: str, thermal: Thermal
) -> Iterator[tuple[bool, Evidence]]:
    columns, before = building.columns, None
    saved_kw = building.baseline_kw - columns["hvac_kw"]
    for event in building.events:
        steps = slice((event.start_s - START) // STEP_S, (event.end_s - START) // STEP_S)
        outdoor_c, solar_wm2, occupancy = (
            columns[name][steps] for name in ("outdoor_temp_c", "solar_wm2", "occupancy")
        )
        # The first Monday had no event.
        setpoint_c = columns["setpoint_c"][steps.start % (DAY_S // STEP_S) :][: len(outdoor_c)]
        sheds, is_led_in = event.sheds(building.cooling), before and before.end == event.start
        yield (
            sheds,
            Evidence(
                step_c=abs(event.setpoint_change_c),
                duration_s=event.duration_s,
                load_kw=float((columns[signal] + saved_kw)[steps].mean()),
                drive_c=float(thermal.drive_c(outdoor_c, setpoint_c, solar_wm2, occupancy).mean()),
                hour=(event.start_s + event.duration_s / 2) % DAY_S / HOUR_S,
                working=1.0,
                delivered_kw=float(saved_kw[steps].mean()) * (1 if sheds else -1),
                error_kw=_ERROR * float(building.baseline_kw.mean()),
                time=event.start_s,
                gap_c=float((outdoor_c - setpoint_c).mean()) * (1 if building.cooling else -1),
                lead_in_c=abs(before.setpoint_change_c) if before and is_led_in else 0.0,
            ),
        )
        before = event
