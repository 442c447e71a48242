import numpy as np
import pytest

from flexedge.messages.capacity import Product
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.posterior import Evidence
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.state import decode, encode
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, interval
from flexedge.stats.sampling import sample
from support.sites import HOUR

COOLING = Regime("hvac_kw", cooling=True)
PRIOR = Prior("physics", hvac_share=1.0, doubt=0.8)
SHED = Product("shed", step_c=2, duration_s=HOUR)


def conditions(load_kw=100.0, doubt_kw=0.0, hour=14.0, working=True):
    table = (load_kw + doubt_kw * NORMAL_SCORES)[None]
    rest = (np.array([value]) for value in (20.0, hour, working, False))
    return EventConditions(table, *rest)


def show(response, delivered_kw, product=SHED, load_kw=100.0, error_kw=1.0):
    seen = Evidence(
        product.step_c, product.duration_s, load_kw, 20.0, 14.0, 1.0, delivered_kw, error_kw
    )
    response.learn(COOLING, product, conditions(load_kw), PRIOR, seen)


def offer(response, product=SHED, **given):
    """The least, the median and the most, at 0.9."""
    table = response.predict(COOLING, product, conditions(**given), PRIOR)[0]
    least, most = interval(table, 0.9)
    return least, table[MEDIAN], most


def reliable(count=12, seed=0, error_kw=1.0):
    """A response that has shed 40 kW, give or take one, in each event."""
    response, rng = ResponseModel(), np.random.default_rng(seed)
    for _ in range(count):
        show(response, rng.normal(40, np.hypot(1, error_kw)), error_kw=error_kw)
    return response


@pytest.fixture(scope="module")
def record():
    return encode(reliable().state())


@pytest.fixture
def proven(record):
    response = ResponseModel()
    response.restore(decode(record))
    return response


def test_the_sampler_finds_a_known_posterior():
    points = sample(lambda p: -((p[:, 0] - 2) ** 2) / (2 * 0.25**2), 2000, 3)
    assert points.mean(axis=0) == pytest.approx([2 * 16 / 17, 0, 0], abs=0.08)
    assert points.std(axis=0) == pytest.approx([17**-0.5, 1, 1], rel=0.08)


def test_before_any_event_nothing_is_firm():
    least, median, most = offer(ResponseModel())
    assert least <= 0 < median < most / 2
    assert ResponseModel().basis(COOLING, True, PRIOR) == "physics"


def test_events_override_the_prior(proven):
    least, median, most = offer(proven)
    assert 30 < least < median < most < 48
    assert median == pytest.approx(40, rel=0.05)
    assert proven.basis(COOLING, True, PRIOR) == "events"


def test_the_baselines_doubt_widens_the_offer(proven):
    assert offer(proven, doubt_kw=20)[0] < offer(proven)[0] - 4


@pytest.mark.parametrize("given", [{"hour": 2.0}, {"working": False}, {"load_kw": 8.0}])
def test_conditions_unlike_any_event_get_no_firm_offer(proven, given):
    assert offer(proven, **given)[0] < 0.02 * given.get("load_kw", 100)


def test_sheds_say_nothing_firm_of_absorbing_or_of_heating(proven):
    assert offer(proven, Product("absorb", 2, HOUR))[0] <= 0
    assert proven.basis(Regime("hvac_kw", cooling=False), True, PRIOR) == "physics"


def test_a_building_that_starts_to_ignore_signals_loses_its_minimum_but_not_its_median(proven):
    for _ in range(2):
        show(proven, 0.3)
    least, median, _ = offer(proven)
    assert least < 2
    assert median == pytest.approx(40, rel=0.08)


def test_the_error_of_measuring_is_kept_out_of_the_offer():
    least, _, most = offer(reliable(30, error_kw=10))
    assert most - least < 0.75 * 2 * 1.645 * 10


def test_saturation_fading_and_a_floor_are_learned_and_the_intervals_hold():
    response, rng, inside = ResponseModel(), np.random.default_rng(1), []

    def true_kw(product, load_kw):
        return min(
            20 * product.step_c**0.4 * (product.duration_s / HOUR) ** -0.3, max(load_kw - 60, 0)
        )

    for _ in range(60):
        product = Product("shed", rng.choice([1, 2, 3]), HOUR * rng.choice([1, 2, 4]))
        load_kw = rng.uniform(55, 130)
        delivered_kw = true_kw(product, load_kw) * rng.lognormal(0, 0.1)
        least, _, most = offer(response, product, load_kw=load_kw)
        inside.append(least <= delivered_kw <= most)
        show(response, delivered_kw + rng.normal(0, 1), product, load_kw)
    assert np.mean(inside) >= 0.85
    for product in (
        Product("shed", 1, HOUR),
        Product("shed", 3, HOUR),
        Product("shed", 3, 4 * HOUR),
    ):
        assert offer(response, product, load_kw=110)[1] == pytest.approx(
            true_kw(product, 110), rel=0.15
        )
    assert offer(response, load_kw=56)[1] == pytest.approx(0, abs=0.5)
