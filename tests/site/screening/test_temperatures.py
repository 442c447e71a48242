import numpy as np
import pytest

from flexedge.site.screening.temperatures import placeholders


@pytest.mark.parametrize(
    ("signal", "values_c", "false"),
    [
        ("outdoor_temp_c", [28, 29, 0, 0, 0, 30, 31, 30], [2, 3, 4]),
        ("outdoor_temp_c", [28, 29, 30, 31, -40, -40], [4, 5]),
        ("indoor_temp_c", [22, 0, 22.5, 22, 0, 23], [1, 4]),
        ("outdoor_temp_c", [4, 2, 0, 0, 0, -3], []),
        ("outdoor_temp_c", [30, np.nan, np.nan, 12], []),
        ("setpoint_c", [21, 7, 7, 16, 35, 28], [1, 2, 4]),
    ],
)
def test_placeholders_and_frost_limits_are_found(signal, values_c, false):
    assert np.flatnonzero(placeholders(signal, np.array(values_c, float))).tolist() == false
