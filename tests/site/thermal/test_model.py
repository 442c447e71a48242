import numpy as np
import pytest

from flexedge.signals import Step
from flexedge.site.thermal.model import Thermal, fit_thermal, steady_share
from support.sites import DAY, HOUR, MONDAY, config, history_of, office, only


def fitted(steps, **site):
    settings = config(site=site)
    history = history_of(steps, settings)
    return fit_thermal(history, history.end, settings.site)


def heated(days=21):
    """3 kW for each degree that it is colder outside than 16 °C, all day."""
    steps = only(office(days), "outdoor_temp_c")
    outdoor = [step.values["outdoor_temp_c"] - 24 for step in steps]
    return [
        Step(step.start, {"outdoor_temp_c": c, "hvac_kw": 3 * (16 - c)})
        for step, c in zip(steps, outdoor, strict=True)
    ]


@pytest.mark.parametrize(("outdoor_c", "step_c"), [(34, 1), (32, 2), (30, 3), (26.5, 2)])
@pytest.mark.parametrize("bound_kw", [80, 120])
def test_the_steady_share_is_equations_6_and_7_where_they_are_defined(outdoor_c, step_c, bound_kw):
    paper_kw = bound_kw * abs(1 - (outdoor_c - (24 + step_c)) / (outdoor_c - 24))
    assert bound_kw * steady_share(np.array(outdoor_c - 24.0), step_c) == pytest.approx(paper_kw)


def test_no_more_than_the_load_moves_where_outdoor_temperature_meets_the_set_point():
    assert steady_share(np.array([1.0, 1e-9, 0.0, -5.0]), 2).tolist() == [1, 1, 1, 1]


def test_the_mass_gives_most_at_first_and_nothing_in_the_long_run():
    mass_factor = Thermal(True, 1.0, 5.0, 37.5, fitted=True).mass_factor
    assert mass_factor(900) > mass_factor(HOUR) > mass_factor(4 * HOUR) > 1
    assert mass_factor(365 * DAY) == pytest.approx(1, abs=0.01)


def test_conductance_and_gains_are_found_in_a_cooled_office():
    thermal = fitted(office(21))
    assert (thermal.cooling, thermal.fitted, thermal.hvac_share) == (True, True, 1)
    assert thermal.conductance_kw_per_c == pytest.approx(4, rel=0.15)
    as_warm_outside_as_in = thermal.drive_c(*np.array([[24.0], [24.0], [0.0], [1.0]]))
    assert as_warm_outside_as_in == pytest.approx(10, abs=2.5)


def test_heating_is_the_mirror_image():
    thermal = fitted(heated())
    assert (thermal.cooling, thermal.mode_known) == (False, True)
    assert thermal.conductance_kw_per_c == pytest.approx(3, rel=0.1)
    assert thermal.drive_c(*np.array([[1.0], [21.0], [0.0], [0.0]])) == pytest.approx(15, abs=1)


def test_the_hvac_share_of_a_whole_building_meter_is_estimated_from_the_weather():
    steps = office(21)
    sensitive = fitted(only(steps, "total_kw", "outdoor_temp_c")).hvac_share
    flat = [Step(s.start, s.values | {"total_kw": s.values["total_kw"] + 900}) for s in steps]
    assert 0.15 <= fitted(only(flat, "total_kw", "outdoor_temp_c")).hvac_share < 0.25 < sensitive


def test_with_a_meter_alone_the_mode_is_a_guess_unless_it_is_set():
    steps = only(office(3), "hvac_kw")
    assert (fitted(steps).mode_known, fitted(steps).fitted) == (False, False)
    assert (fitted(steps, mode="heating").cooling, fitted(steps, mode="heating").mode_known) == (
        False,
        True,
    )


@pytest.mark.parametrize("kw", [0.0, -20.0])
def test_a_meter_that_shows_no_load_gives_a_finite_model(kw):
    thermal = fitted([Step(MONDAY + h * HOUR, {"total_kw": kw}) for h in range(100)])
    assert np.isfinite(list(vars(thermal).values())).all()
