"""Many buildings at once, each run with and without its events, so that delivery is known."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexedge.arrays import Bools, Floats, Ints
from flexedge.messages.event import Event
from flexedge.timeline.grid import DAY_S, HOUR_S
from flexedge.timeline.stamps import utc
from flexedge_export.climate import HOURS, made_up_weather, smoothed, wander
from flexedge_export.priors.designs import ZONES, Designs

#: A Monday. All buildings keep UTC, and have no holidays.
START = 1_704_067_200
STEP_S = 900
QUIET_DAYS = 28
_TICK_S = 300
_TICK_H = _TICK_S / HOUR_S
_KW_PER_W = 5.0  # Each has 5,000 m².
_SUN_WM2 = 850
_FACES_H = np.array([12, 9, 12, 15])


class Simulated(NamedTuple):
    """One building's steps, from START."""

    cooling: bool
    columns: dict[str, Floats]
    #: What its HVAC would have drawn without the events.
    baseline_kw: Floats
    events: list[Event]

    @property
    def times(self) -> Ints:
        return START + STEP_S * np.arange(len(self.baseline_kw))


class _Hours(NamedTuple):
    """What acts on the buildings, each as [hours, buildings, 1]."""

    outdoor_c: Floats
    sun: Floats
    dew_point_c: Floats
    turnout: Floats
    unseen: Floats


def simulate(count: int, days: int, seed: int = 0) -> list[Simulated]:
    rng = np.random.default_rng(seed)
    designs = Designs.drawn(count, rng)
    by_building = [_hours(cooling, rng) for cooling in designs.cooling[:, 0]]
    hours = np.array(by_building).transpose(1, 2, 0)[..., None]
    events = [list(_events(cooling, days, rng)) for cooling in designs.cooling[:, 0]]
    offsets_c = _offsets_c(designs, events, days, rng)
    buildings = _Buildings.of(designs, _Hours(*hours))
    per_step = STEP_S // _TICK_S
    steps: dict[str, Floats] = {}
    for tick, offset_c in enumerate(offsets_c):
        hour, part = divmod(tick * _TICK_H, 1)
        now = _Hours(*(1 - part) * hours[:, int(hour)] + part * hours[:, int(hour) + 1])
        for name, values in buildings.tick(tick * _TICK_H, now, offset_c).items():
            if name not in steps:
                steps[name] = np.zeros((len(offsets_c) // per_step, count), np.float32)
            steps[name][tick // per_step] += values[:, 0] / per_step
    baseline_kw = steps.pop("baseline_kw")
    return [
        Simulated(
            bool(designs.cooling[one, 0]),
            {name: table[:, one] for name, table in steps.items()},
            baseline_kw[:, one],
            events[one],
        )
        for one in range(count)
    ]


def _hours(cooling: bool, rng: np.random.Generator) -> _Hours:
    outdoor_c, sun, dew_point_c = made_up_weather(rng, np.arange(HOURS) % 24.0)
    outdoor_c, dew_point_c = (
        np.array([outdoor_c, dew_point_c]) - 0.4 * smoothed(outdoor_c, 500) + 0.4 * outdoor_c.mean()
    )
    shift_c = (rng.uniform(19, 29) if cooling else rng.uniform(-10, 8)) - outdoor_c.mean()
    turnout = np.exp(rng.uniform(0.03, 0.15) * wander(rng, 20))
    unseen = 0.6 * wander(rng, 0.7) + 0.6 * wander(rng, 5) + 0.5 * wander(rng, 60)
    sun = sun * (1 if cooling else 0.55)
    return _Hours(outdoor_c + shift_c, sun, dew_point_c + shift_c, turnout, unseen)


def _events(cooling: bool, days: int, rng: np.random.Generator) -> Iterator[Event]:
    """On most working days. Some sheds come straight after a pre-cooling or a pre-heating."""
    shed_c, preconditions = (1 if cooling else -1), rng.choice([0, 0, 0.3, 0.8])
    for day in range(QUIET_DAYS, days - 1):
        if day % 7 > 4 or rng.random() < 0.3:
            continue
        hours = int(rng.choice([1, 1, 2, 2, 4]))
        start = START + day * DAY_S + HOUR_S * int(rng.integers(9, 18 - hours))
        sheds = rng.random() < 0.65
        if sheds and rng.random() < preconditions:
            yield _event(start - 2 * HOUR_S, 2, -shed_c * int(rng.integers(1, 3)))
        yield _event(
            start, hours, shed_c * int(rng.integers(1, 4) if sheds else -rng.integers(1, 3))
        )


def _event(start: int, hours: int, change_c: int) -> Event:
    end = utc(start + hours * HOUR_S)
    return Event(id=str(start), start=utc(start), end=end, setpoint_change_c=change_c)


def _offsets_c(
    designs: Designs, events: list[list[Event]], days: int, rng: np.random.Generator
) -> Floats:
    """[ticks, buildings, ZONES]: what each zone's thermostat has been told."""
    offsets_c = np.zeros((days * DAY_S // _TICK_S, len(events), ZONES), np.float16)
    for one, own in enumerate(events):
        late_s = int(designs.delay_h[one, 0] * HOUR_S) - START
        for event in own:
            ticks = slice((event.start_s + late_s) // _TICK_S, (event.end_s + late_s) // _TICK_S)
            hears = designs.follows[one] & (rng.random(ZONES) >= designs.lapses[one])
            offsets_c[ticks, one] = (
                event.setpoint_change_c * hears * rng.lognormal(0, designs.meddling[one])
            )
    return offsets_c


@dataclass
class _Buildings:
    """The state is [2, buildings, ZONES or 1]: with events, and without."""

    designs: Designs
    most_cooling_w: Floats
    most_heating_w: Floats
    air_c: Floats
    surface_c: Floats
    structure_c: Floats
    #: How far the controller's aim has moved from the schedule.
    moved_c: Floats
    hvac_w: Floats

    @classmethod
    def of(cls, d: Designs, hours: _Hours) -> "_Buildings":
        cold_c, hot_c = np.quantile(hours.outdoor_c, [0.01, 0.99], axis=0)
        gains_w = d.standby_w + 1.4 * d.busy_w + 0.7 * _SUN_WM2 * d.window_share
        cooling_w = gains_w + d.envelope_w_per_c * np.maximum(hot_c - d.cool_to_c, 0)
        heating_w = 12 + d.envelope_w_per_c * np.maximum(d.heat_to_c - cold_c, 0)
        start_c = np.where(d.cooling, d.cool_to_c, d.heat_to_c) + np.zeros((2, 1, ZONES))
        plant_w = d.oversize * cooling_w, d.oversize * heating_w
        return cls(d, *plant_w, start_c, start_c, start_c, 0 * start_c, 0 * start_c[..., :1])

    def tick(self, time_h: float, now: _Hours, offset_c: Floats) -> dict[str, Floats]:
        d, hour = self.designs, time_h % 24
        in_use = d.always_open | (time_h // 24 % 7 < 5)
        present = np.minimum(hour - d.opens_h + 0.5, d.closes_h + 0.5 - hour).clip(0, 1)
        occupancy = in_use * np.maximum(present, 0.4 * d.always_open) * now.turnout
        is_day = in_use & (d.opens_h - 2 <= hour) & (hour < d.closes_h)
        plug_w = (d.standby_w + d.busy_w * occupancy) * (1 + d.unrest * now.unseen)
        facing = 0.4 + 0.9 * np.exp(-(((hour - _FACES_H) / 3) ** 2))
        gains_w = plug_w + 0.4 * d.busy_w * occupancy + _SUN_WM2 * now.sun * d.window_share * facing
        setback_c = d.setback_c * ~is_day
        self.moved_c[0] += (offset_c - self.moved_c[0]) * -np.expm1(-_TICK_H / d.control_h)
        # The other set point gives way too, so that the dead band never narrows.
        low_c = (
            d.heat_to_c - setback_c + np.where(d.cooling, self.moved_c.clip(max=0), self.moved_c)
        )
        high_c = d.cool_to_c + setback_c + np.where(d.cooling, self.moved_c, self.moved_c.clip(0))
        is_running = is_day | d.always_open
        heat_w, cold_w = self._condition(now, gains_w, low_c, high_c, is_running)
        power_w = self._power_w(now, heat_w, cold_w, is_running)
        self.hvac_w += (power_w - self.hvac_w) * -np.expm1(-_TICK_H / d.loop_h)
        hvac_kw, baseline_kw = _KW_PER_W * self.hvac_w
        setpoint_c = np.where(d.cooling, d.cool_to_c + setback_c, d.heat_to_c - setback_c)
        return {
            "hvac_kw": hvac_kw,
            "baseline_kw": baseline_kw,
            "total_kw": hvac_kw + _KW_PER_W * self._over_floor(plug_w),
            "outdoor_temp_c": now.outdoor_c,
            "humidity_pct": 100 * np.exp((now.dew_point_c - now.outdoor_c) / 16),
            "solar_wm2": _SUN_WM2 * now.sun,
            "occupancy": occupancy,
            "indoor_temp_c": self._over_floor(self.air_c[0]),
            "setpoint_c": setpoint_c + self._over_floor(offset_c),
        }

    def _condition(
        self, now: _Hours, gains_w: Floats, low_c: Floats, high_c: Floats, is_running: Bools
    ) -> tuple[Floats, Floats]:
        """Moves the temperatures on by a tick, and returns each zone's heating and cooling."""
        d = self.designs
        # The air is too light for an explicit step, so its end of each flow is the new one.
        inertia = d.air_wh_per_c / _TICK_H
        w_per_c = inertia + d.surface_w_per_c + d.envelope_w_per_c
        free_w = inertia * self.air_c + d.surface_w_per_c * self.surface_c + gains_w / 2
        free_w += d.envelope_w_per_c * now.outdoor_c
        least_w = d.least_cooling * self.most_cooling_w * (is_running & d.cooling)
        cold_w = np.minimum(np.maximum(free_w - w_per_c * high_c, least_w), self.most_cooling_w)
        heat_w = np.minimum(np.maximum(w_per_c * low_c - free_w + cold_w, 0), self.most_heating_w)
        self.air_c = (free_w + heat_w - cold_w) / w_per_c
        inward_w = d.structure_w_per_c * (self.surface_c - self.structure_c)
        onto_w = d.surface_w_per_c * (self.air_c - self.surface_c) + gains_w / 2 - inward_w
        self.surface_c = self.surface_c + _TICK_H * onto_w / d.surface_wh_per_c
        self.structure_c = self.structure_c + _TICK_H * inward_w / d.structure_wh_per_c
        return heat_w, cold_w

    def _power_w(self, now: _Hours, heat_w: Floats, cold_w: Floats, is_running: Bools) -> Floats:
        d, fresh = self.designs, self.designs.fresh_air_w_per_c * is_running
        heat_w, cold_w = self._over_floor(heat_w), self._over_floor(cold_w)
        full_w = self._over_floor(self.most_cooling_w)
        fans_w = d.idle_w * np.maximum(is_running, 0.1) + d.fan_w * (cold_w / full_w) ** 2
        # Fresh air is dried and tempered whatever the rooms' set point is.
        cold_w += fresh * ((now.outdoor_c - 20).clip(0) + 1.5 * (now.dew_point_c - 13).clip(0))
        cold_w += d.process_w * d.cooling
        heat_w += fresh * (14 - now.outdoor_c).clip(0)
        staged_w = full_w * np.ceil(cold_w / full_w * d.stages - 0.02) / d.stages
        cold_w += d.staged_share * (staged_w - cold_w)
        cooling_cop = d.cooling_cop * np.exp((28 - now.outdoor_c.clip(15)) / 45)
        heating_cop = np.maximum(d.heating_cop ** (1 + (now.outdoor_c - 5) / 40), 1)
        return np.asarray(fans_w + cold_w / cooling_cop + heat_w / heating_cop)

    def _over_floor(self, by_zone: Floats) -> Floats:
        return np.asarray(np.einsum("...z,...z->...", by_zone, self.designs.floor_share))[..., None]
