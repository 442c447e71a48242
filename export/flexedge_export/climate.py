"""Made-up weather and other slow noise, by the hour, for the buildings that are simulated."""

import numpy as np

from flexedge.arrays import Floats

DAYS = 200
HOURS = DAYS * 24


def smoothed(values: Floats, memory_h: float) -> Floats:
    kernel = np.exp(-np.arange(int(6 * memory_h) + 1) / memory_h)
    padded = np.concatenate([np.full(len(kernel) - 1, values[0]), values])
    return np.convolve(padded, kernel / kernel.sum(), "valid")


def wander(rng: np.random.Generator, memory_h: float) -> Floats:
    """Autocorrelated noise with unit variance and a time constant of `memory_h`."""
    noise = smoothed(rng.standard_normal(HOURS + 1000), memory_h)[-HOURS:]
    return np.asarray(noise / noise.std())


def made_up_weather(rng: np.random.Generator, hour: Floats) -> tuple[Floats, Floats, Floats]:
    """Outdoor temperature, sun from 0 to 1, and dew point."""
    mean_c = rng.uniform(6, 28)
    variability = (31 - mean_c) / 22
    season = np.sin(2 * np.pi * (np.arange(HOURS) / 8760 + rng.random()))
    clear = 1 / (1 + np.exp(-1 - 1.5 * wander(rng, 14)))
    fronts = smoothed(wander(rng, rng.uniform(30, 70)), 6) * rng.uniform(2, 5) * variability
    swing = rng.uniform(2, 8) * (0.4 + 0.7 * clear) * np.cos((hour - 15) * np.pi / 12)
    temperature = mean_c + rng.uniform(4, 15) * variability * season + fronts + swing
    sun = clear * np.maximum(0, np.cos((hour - 12) * np.pi / 12) + 0.25 * season)
    temperature = temperature + 0.5 * wander(rng, 2)
    dew_point = temperature - swing - rng.uniform(4, 12) + rng.uniform(1, 3) * wander(rng, 20)
    return temperature, sun, np.minimum(dew_point, temperature)
