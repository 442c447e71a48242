"""A made-up campus whose true effects are known."""

import numpy as np

from flexedge.files.buildings import CampusBuilding


def campus(count, tested, seed=0, oddity=0.06, se=0.025):
    """Buildings, their true β and their sizes. Peaky buildings respond most, and draw least."""
    rng = np.random.default_rng(seed)
    peak_ratio = rng.uniform(0.6, 2.4, count)
    intensity = np.exp(0.3 - (peak_ratio - 1.5) + rng.normal(0, 0.5, count))
    area_m2 = rng.lognormal(8.6, 0.9, count)
    beta = 0.05 - 0.14 * peak_ratio + rng.normal(0, oddity, count)
    buildings = []
    for i in range(count):
        features = {
            "floor_area_m2": area_m2[i],
            "cooling_mj_per_m2_day": intensity[i],
            "peak_ratio": peak_ratio[i],
            "office_share": rng.uniform(0, 0.6),
            "year_built": rng.integers(1900, 2020),
        }
        effect = (beta[i] + rng.normal(0, se), se) if i < tested else None
        buildings.append(
            CampusBuilding(f"B{i}", {k: float(v) for k, v in features.items()}, effect)
        )
    return buildings, beta, area_m2 * intensity / 3.6
