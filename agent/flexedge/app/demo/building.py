"""A simulated building: air and heavy structure, gains, a heat pump and a thermostat.

It has two capacitances where the agent assumes one, an efficiency that follows the weather, and
gains that no sensor sees, so that the agent has something to get wrong.
"""

import random
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from flexedge.app.demo.weather import Weather
from flexedge.arrays import Floats
from flexedge.signals import Step
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import DAY_S, HOUR_S

TICK_S = 300
_TICK_H = TICK_S / HOUR_S
#: The thermostat closes a gap with this time constant, as far as the plant's power allows.
_CONTROL_H = 0.3
_Value = TypeVar("_Value", float, Floats)


@dataclass(frozen=True)
class Design:
    """Heat flows and capacitances are for each square metre of floor."""

    floor_m2: float = 6000
    cooling: bool = True
    setpoint_c: float = 24.0
    #: How far the set point relaxes while the building is closed.
    setback_c: float = 4.0
    comfort_c: tuple[float, float] = (21.0, 27.0)
    open_h: tuple[float, float] = (8, 18)
    open_days: int = 5
    envelope_w_per_c: float = 2.0
    coupling_w_per_c: float = 3.5
    air_wh_per_c: float = 6.0
    structure_wh_per_c: float = 70.0
    #: Lights and appliances: always, and more when the building is full.
    standby_w: float = 5.0
    busy_w: float = 11.0
    people_w: float = 5.0
    window_share: float = 0.018
    plant_w: float = 26.0

    @property
    def max_kw(self) -> float:
        return self.plant_w * self.floor_m2 / 1000


class Drivers(NamedTuple):
    """All that acts on the building in one tick, whatever its HVAC does."""

    outdoor_c: float
    solar_wm2: float
    occupancy: float
    setpoint_c: float
    plug_kw: float
    gains_w: float
    #: Heat into each square metre for each kW that the HVAC draws; negative when cooling.
    heat_w_per_kw: float


class Tick(NamedTuple):
    """The true, noise-free values of one tick. Temperatures are those at its start."""

    start: int
    drivers: Drivers
    air_c: float
    structure_c: float
    setpoint_c: float
    hvac_kw: float
    #: What the HVAC would have drawn if no event or request had ever come.
    baseline_kw: float


def warm(
    design: Design, drivers: Drivers, air_c: _Value, structure_c: _Value, hvac_kw: _Value
) -> tuple[_Value, _Value]:
    """Both temperatures one tick later. Pass arrays to simulate many scenarios at once."""
    to_structure_w = design.coupling_w_per_c * (air_c - structure_c)
    to_outdoors_w = design.envelope_w_per_c * (air_c - drivers.outdoor_c)
    net_w = drivers.gains_w + drivers.heat_w_per_kw * hvac_kw - to_structure_w - to_outdoors_w
    return (
        air_c + _TICK_H * net_w / design.air_wh_per_c,
        structure_c + _TICK_H * to_structure_w / design.structure_wh_per_c,
    )


class SimulatedBuilding:
    """The same seed gives the same days, whatever events come."""

    def __init__(
        self, design: Design, weather: Weather, calendar: Calendar, start: int, seed: int = 0
    ) -> None:
        self.design = design
        self.now = start
        self._weather = weather
        self._calendar = calendar
        self._random = random.Random(seed)
        self._crowd = self._unseen_w = 0.0
        self._actual = self._undisturbed = (design.setpoint_c, design.setpoint_c)
        self._shifts: list[tuple[int, int, float]] = []
        self._requests: list[tuple[int, int, float]] = []

    def shift_setpoint(self, start: int, end: int, change_c: float) -> None:
        self._shifts.append((start, end, change_c))

    def request(self, start: int, end: int, change_kw: float) -> None:
        """Draw this much more than the baseline, as far as the plant and comfort allow."""
        self._requests.append((start, end, change_kw))

    def scheduled_c(self) -> float:
        """The set point that its schedule has now."""
        design, local_s = self.design, self._calendar.local_s(self.now + TICK_S / 2)
        hour, (opens, closes) = local_s % DAY_S / HOUR_S, design.open_h
        # The plant starts two hours early, to be at its set point when the doors open.
        is_running = self._is_open_day(local_s) and opens - 2 <= hour < closes
        relaxed_c = 0.0 if is_running else design.setback_c
        return design.setpoint_c + (relaxed_c if design.cooling else -relaxed_c)

    def _is_open_day(self, local_s: float) -> bool:
        return (local_s // DAY_S + 3) % 7 < self.design.open_days

    def _tick(self) -> Tick:
        design, drivers = self.design, self._drivers()
        baseline_kw = self._thermostat_kw(drivers, self._undisturbed, drivers.setpoint_c)
        setpoint_c = drivers.setpoint_c + self._in_force(self._shifts)
        hvac_kw = self._thermostat_kw(drivers, self._actual, setpoint_c)
        if change_kw := self._in_force(self._requests):
            least_kw, most_kw = sorted(
                self._thermostat_kw(drivers, self._actual, limit_c, _TICK_H)
                for limit_c in design.comfort_c
            )
            hvac_kw = min(max(baseline_kw + change_kw, min(least_kw, baseline_kw)), most_kw)
        tick = Tick(self.now, drivers, *self._actual, setpoint_c, hvac_kw, baseline_kw)
        self._actual = warm(design, drivers, *self._actual, hvac_kw)
        self._undisturbed = warm(design, drivers, *self._undisturbed, baseline_kw)
        self.now += TICK_S
        return tick

    def _measure(self, ticks: list[Tick]) -> Step:
        """The newest ticks as one step, as slightly noisy sensors would report it."""
        noise = random.Random(ticks[0].start + self.design.floor_m2)
        rows = [
            (t.hvac_kw, t.drivers.plug_kw, t.air_c, t.setpoint_c, *t.drivers[:3]) for t in ticks
        ]
        hvac_kw, plug_kw, air_c, setpoint_c, outdoor_c, solar_wm2, occupancy = (
            sum(column) / len(ticks) for column in zip(*rows, strict=True)
        )
        hvac_kw *= noise.gauss(1, 0.01)
        air_c += (self._actual[0] - ticks[0].air_c) / (2 * len(ticks))
        values = {
            "hvac_kw": hvac_kw,
            "total_kw": hvac_kw + plug_kw,
            "outdoor_temp_c": outdoor_c + noise.gauss(0, 0.1),
            "solar_wm2": solar_wm2,
            "occupancy": float(round(occupancy * self.design.floor_m2 / 20)),
            "indoor_temp_c": air_c + noise.gauss(0, 0.03),
            "setpoint_c": setpoint_c,
        }
        return Step(ticks[0].start, values)

    def step(self, step_s: int) -> tuple[Step, list[Tick]]:
        """Simulate a multiple of TICK_S. Returns the measured step and the true ticks."""
        ticks = [self._tick() for _ in range(step_s // TICK_S)]
        return self._measure(ticks), ticks

    def _in_force(self, spans: list[tuple[int, int, float]]) -> float:
        spans[:] = [span for span in spans if span[1] > self.now]
        return sum(size for start, _, size in spans if start <= self.now)

    def _thermostat_kw(
        self,
        drivers: Drivers,
        temperatures: tuple[float, float],
        target_c: float,
        within_h: float = _CONTROL_H,
    ) -> float:
        air_c = temperatures[0]
        coasting_c, _ = warm(self.design, drivers, *temperatures, 0.0)
        rise_c_per_h = (target_c - air_c) / within_h - (coasting_c - air_c) / _TICK_H
        wanted_kw = rise_c_per_h * self.design.air_wh_per_c / drivers.heat_w_per_kw
        return min(max(wanted_kw, 0.0), self.design.max_kw)

    def _drivers(self) -> Drivers:
        design, local_s = self.design, self._calendar.local_s(self.now + TICK_S / 2)
        outdoor_c, solar_wm2 = self._weather.outdoor_c(local_s), self._weather.solar_wm2(local_s)
        hour, (opens, closes) = local_s % DAY_S / HOUR_S, design.open_h
        open_today = self._is_open_day(local_s)
        self._crowd = 0.995 * self._crowd + self._random.gauss(0, 0.008)
        self._unseen_w = 0.95 * self._unseen_w + self._random.gauss(0, 0.25)
        present = open_today * min(max(min(hour - opens + 0.5, closes + 0.5 - hour), 0), 1)
        occupancy = present * max(0.85 + self._crowd, 0)
        plug_w = design.standby_w + design.busy_w * occupancy
        gains_w = plug_w + design.people_w * occupancy + design.window_share * solar_wm2
        cop = -(3.2 - 0.05 * (outdoor_c - 30)) if design.cooling else 2.9 + 0.05 * outdoor_c
        kw_per_w = design.floor_m2 / 1000
        return Drivers(
            outdoor_c,
            solar_wm2,
            occupancy,
            self.scheduled_c(),
            plug_w * kw_per_w,
            gains_w + self._unseen_w,
            cop / kw_per_w,
        )
