"""Buildings as points in the space of their features."""

from collections.abc import Iterable, Mapping

import numpy as np

from flexedge.arrays import Floats, known_mean, ratio
from flexedge.config.profile import BuildingFeatures

FEATURES = tuple(BuildingFeatures.model_fields)
#: The least and the most that each feature can be, as its setting says.
LIMITS: dict[str, tuple[float, float]] = {
    name: (field.metadata[0].ge, field.metadata[1].le)
    for name, field in BuildingFeatures.model_fields.items()
}


def feature_table(buildings: Iterable[Mapping[str, float]]) -> Floats:
    """[buildings, FEATURES], unknown where a feature is left out or cannot be right."""
    rows = [[building.get(name, np.nan) for name in FEATURES] for building in buildings]
    table = np.array(rows, dtype=float).reshape(-1, len(FEATURES))
    least, most = np.array(list(LIMITS.values())).T
    return np.where((table >= least) & (table <= most), table, np.nan)


def standardised(table: Floats, deviations: Floats | None = None) -> Floats:
    """Each feature less its mean, over its deviation: the table's own, unless they are given.

    A feature that tells no two buildings apart comes out unknown.
    """
    centred = table - known_mean(table, axis=0)
    if deviations is None:
        deviations = np.sqrt(known_mean(centred**2, axis=0))
    return ratio(centred, np.where(np.fmax.reduce(table) > np.fmin.reduce(table), deviations, 0))
