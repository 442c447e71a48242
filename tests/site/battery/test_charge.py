import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flexedge.site.battery.charge import Band, state_of_charge

HEATING, COOLING = Band(19, 24, cooling=False), Band(21, 27, cooling=True)


def state(band, indoor_c, holding_kw, max_kw=10):
    return float(state_of_charge(band, np.array(indoor_c), np.array(holding_kw), max_kw))


def test_heating_follows_equation_28():
    coasting, charging = (21 - 19) / 4, (24 - 21) / (10 - 4)
    assert state(HEATING, 21, 4) == pytest.approx(coasting / (coasting + charging))


def test_in_cooling_a_cold_building_is_a_charged_one():
    coasting, charging = (27 - 22) / 4, (22 - 21) / (10 - 4)
    assert state(COOLING, 22, 4) == pytest.approx(coasting / (coasting + charging))


@pytest.mark.parametrize(("holding_kw", "max_kw"), [(0, 10), (4, 10), (10, 10), (12, 10), (0, 0)])
def test_it_is_empty_or_full_only_at_a_comfort_limit_whatever_the_hvac_does(holding_kw, max_kw):
    states = [state(COOLING, indoor_c, holding_kw, max_kw) for indoor_c in (30, 27, 24, 21, 15)]
    assert states[:2] == [0, 0]
    assert 0 < states[2] < 1
    assert states[3:] == [1, 1]


@given(st.floats(10, 35), st.floats(0, 3), st.floats(0, 20))
def test_more_heat_never_lowers_a_heated_buildings_state(indoor_c, more_c, holding_kw):
    before, after = (state(HEATING, c, holding_kw) for c in (indoor_c, indoor_c + more_c))
    assert 0 <= before <= after + 1e-12 <= 1 + 1e-12
