"""The six Stanford buildings of Triolo et al., tables 1 and 3."""

from statistics import NormalDist

import numpy as np

from flexedge.messages.guidance import TestedBuilding
from flexedge.site.capacity.peers.features import FEATURES

# β, its standard error, and the features in the order of FEATURES.
_ROWS = {
    "BLDG-1": (-0.24, 0.048, (13427, 0, 0, 0.005, 0.267, 0.544, 2000, 2.27, 0.057)),
    "BLDG-2": (-0.33, 0.028, (2640, 0.118, 0, 0, 0.423, 0.418, 1893, 2.23, 0.105)),
    "BLDG-3": (-0.14, 0.031, (15768, 0.061, 0.083, 0.307, 0.133, 0.228, 1966, 2.02, 0.048)),
    "BLDG-4": (-0.23, 0.022, (9780, 0.202, 0.036, 0, 0.314, 0.899, 1998, 1.63, 0.060)),
    "BLDG-5": (-0.044, 0.017, (6975, 0.196, 0.030, 0, 0.361, 4.267, 1965, 1.05, 0.061)),
    "BLDG-6": (-0.034, 0.0092, (7108, 0.297, 0, 0, 0.305, 1.912, 1963, 0.70, 0.061)),
}
# Of all 124 buildings on that campus. The paper gives these, but not the deviations that it used.
_P10 = np.array([1143, 0, 0, 0, 0.022, 0.481, 1901, 0.63, 0.054])
_P90 = np.array([15920, 0.439, 0.083, 0.051, 0.543, 5.115, 2013, 2.37, 0.142])

CAMPUS_DEVIATIONS = (_P90 - _P10) / (2 * NormalDist().inv_cdf(0.9))
STANFORD = tuple(
    TestedBuilding(name=name, beta=beta, se=se, features=dict(zip(FEATURES, values, strict=True)))
    for name, (beta, se, values) in _ROWS.items()
)
