"""Buildings of varied mass, plant, control and delay, drawn at random."""

from dataclasses import dataclass

import numpy as np

from flexedge.arrays import Bools, Floats

#: A core, and the rooms that face east, south and west.
ZONES = 4


@dataclass(frozen=True)
class Designs:
    """Each array is [buildings, 1] or [buildings, ZONES], for a square metre of floor."""

    cooling: Bools
    #: Homes, hotels and hospitals: in use on every day, and at night.
    always_open: Bools
    opens_h: Floats
    closes_h: Floats
    floor_share: Floats
    # Three masses in a row: the air with the furniture, the surfaces, and the structure.
    air_wh_per_c: Floats
    surface_wh_per_c: Floats
    structure_wh_per_c: Floats
    surface_w_per_c: Floats
    structure_w_per_c: Floats
    envelope_w_per_c: Floats
    fresh_air_w_per_c: Floats
    window_share: Floats
    #: Cooling that no thermostat of a room governs, as of servers.
    process_w: Floats
    standby_w: Floats
    busy_w: Floats
    #: How much the gains that no sensor sees vary, as a share of all.
    unrest: Floats
    heat_to_c: Floats
    cool_to_c: Floats
    setback_c: Floats
    #: The plant's heat over that of a design day.
    oversize: Floats
    cooling_cop: Floats
    #: 1 for resistance heating.
    heating_cop: Floats
    #: Fans and pumps: whenever the plant runs, and more at full load.
    idle_w: Floats
    fan_w: Floats
    #: The share of full cooling that the least airflow brings, wanted or not.
    least_cooling: Floats
    #: How many compressors take turns, and the share of full power that they need for running.
    stages: Floats
    staged_share: Floats
    #: Time constants: from a new set point to the controller's aim, and from heat to power.
    control_h: Floats
    loop_h: Floats
    #: From an event's start or end until the thermostats hear of it.
    delay_h: Floats
    #: Whether each zone takes part in events, and the chance that it misses one.
    follows: Bools
    lapses: Floats
    #: The standard deviation of the log of the share of a step that people and controls allow.
    meddling: Floats

    @classmethod
    def drawn(cls, count: int, rng: np.random.Generator) -> "Designs":
        def between(least: float, most: float, columns: int = 1) -> Floats:
            return np.exp(rng.uniform(np.log(least), np.log(most), (count, columns)))

        def some(chance: float, columns: int = 1) -> Bools:
            return rng.random((count, columns)) < chance

        core, is_central, always_open = between(0.1, 0.6), some(0.5), some(0.25)
        is_outer = np.arange(ZONES) > 0
        heat_to_c = between(19.5, 22)
        follows = some(0.5) | some(0.7, ZONES)
        follows[:, 2] = True
        return cls(
            cooling=some(0.55),
            always_open=always_open,
            opens_h=between(6.5, 9),
            closes_h=between(17, 22),
            floor_share=np.where(is_outer, (1 - core) / 3, core),
            air_wh_per_c=between(1, 8),
            surface_wh_per_c=between(8, 50),
            structure_wh_per_c=between(30, 200),
            surface_w_per_c=between(2.5, 14),
            structure_w_per_c=between(1, 8),
            envelope_w_per_c=between(0.6, 2.8) * np.where(is_outer, 1.3, 0.25),
            fresh_air_w_per_c=between(0.1, 2.5),
            window_share=between(0.006, 0.04) * np.where(is_outer, 1, 0.1),
            process_w=between(3, 40) * some(0.25),
            standby_w=between(2, 6),
            busy_w=between(7, 20) * np.where(always_open, 0.4, 1) * between(0.7, 1.4, ZONES),
            unrest=between(0.02, 0.15),
            heat_to_c=heat_to_c,
            cool_to_c=heat_to_c + between(2, 4),
            setback_c=between(2, 7) * ~(always_open & some(0.6)),
            oversize=between(0.9, 1.8),
            cooling_cop=between(2.6, 3.8) * np.where(is_central, 1.35, 1),
            heating_cop=np.where(some(0.5), 1, between(2.2, 3.5)),
            idle_w=between(0.2, 3.5),
            fan_w=between(1, 6) * is_central,
            least_cooling=between(0.15, 0.6) * (is_central & some(0.8)),
            stages=rng.integers(1, 6, (count, 1)).astype(float),
            staged_share=between(0.1, 0.5) * some(0.5),
            control_h=between(0.05, 0.3) * np.where(some(0.3), 5, 1),
            loop_h=between(0.03, 0.6) * is_central + 0.02,
            delay_h=between(0.05, 0.5) * some(0.35),
            follows=follows,
            lapses=between(0.01, 0.12) * some(0.4),
            meddling=between(0.04, 0.5),
        )
