"""The simulated building run through the agent, and the envelope that it truly has."""

import numpy as np

from flexedge.app.demo.building import TICK_S, SimulatedBuilding, warm
from flexedge.app.demo.weather import SUMMER, WINTER, Weather
from support.sites import DAY, HOUR, MONDAY, config, event


def site_for(design, step_min=15, **tables):
    site = {
        "step_min": step_min,
        "mode": "cooling" if design.cooling else "heating",
        "comfort_c": design.comfort_c,
    }
    return config(**tables | {"site": site | tables.get("site", {})})


def building_for(design, seed=0):
    """It has run for a week before MONDAY, so that its structure has settled."""
    weather = Weather(SUMMER if design.cooling else WINTER, seed)
    building = SimulatedBuilding(design, weather, config().calendar(), MONDAY - 7 * DAY, seed)
    building.step(7 * DAY)
    return building


def live(building, days, step_s=900):
    """The measured steps, and the true ticks."""
    lived = [building.step(step_s) for _ in range(round(days * DAY / step_s))]
    return [step for step, _ in lived], [tick for _, ticks in lived for tick in ticks]


def random_requests(building, start, end, rng):
    """As in the paper: constant requests of 1 to 4 hours, with 4 to 15 hours between them."""
    design, events = building.design, []
    while (start := start + int(rng.integers(4, 16)) * HOUR) < end - 8 * HOUR:
        hours, sign = int(rng.integers(1, 5)), rng.choice([-1, 1])
        building.request(start, start + hours * HOUR, sign * rng.uniform(0.1, 0.3) * design.max_kw)
        # To the agent an event is a move of the set point; only its sign matters here.
        events.append(event(start, hours, -sign if design.cooling else sign))
        start += hours * HOUR
    return events


def random_shifts(building, start, end, rng):
    """As in the field: a set-point event on each working day."""
    events = []
    for day in range(start, end, DAY):
        if (day - MONDAY) // DAY % 7 < 5:
            begin, hours = day + int(rng.integers(9, 15)) * HOUR, int(rng.choice([1, 2, 4]))
            events.append(event(begin, hours, int(rng.choice([-2, -1, 1, 2, 3]))))
            building.shift_setpoint(begin, begin + hours * HOUR, events[-1].setpoint_change_c)
    return events


def true_durations_s(design, ticks, request_kw, step_s):
    """[requests, starts]: each request tried from each step, until the last of `ticks`."""
    request_kw = np.array(request_kw)[:, None]
    firsts = np.arange(0, len(ticks), step_s // TICK_S)
    shape = len(request_kw), len(firsts)
    air_c, structure_c = np.zeros(shape), np.zeros(shape)
    holding, held_s = np.zeros(shape, bool), np.zeros(shape, int)
    warms = (request_kw < 0) == design.cooling
    low_c, high_c = design.comfort_c
    for place, tick in enumerate(ticks):
        new = firsts == place
        air_c[:, new], structure_c[:, new], holding[:, new] = tick.air_c, tick.structure_c, True
        power_kw = tick.baseline_kw + request_kw
        air_c, structure_c = warm(design, tick.drivers, air_c, structure_c, power_kw)
        holding &= (power_kw >= 0) & (power_kw <= design.max_kw)
        holding &= np.where(warms, air_c <= high_c, air_c >= low_c)
        held_s += TICK_S * holding
    return held_s
