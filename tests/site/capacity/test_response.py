import numpy as np
import pytest

from flexedge.messages.capacity import Product
from flexedge.messages.guidance import Response
from flexedge.site.capacity.conditions import EventConditions
from flexedge.site.capacity.evidence import Evidence
from flexedge.site.capacity.prior import Prior
from flexedge.site.capacity.response import Regime, ResponseModel
from flexedge.site.thermal.model import Thermal
from flexedge.state import decode, encode
from flexedge.stats.quantiles import MEDIAN, NORMAL_SCORES, interval
from flexedge.stats.sampling import sample
from support.sites import DAY, HOUR

COOLING = Regime("hvac_kw", cooling=True)
THERMAL = Thermal(True, 1.0, conductance_kw_per_c=5, storage_kwh_per_c=37.5, fitted=True)
PRIOR = Prior(THERMAL)
SHED = Product("shed", step_c=2, duration_s=HOUR)


def conditions(load_kw=100.0, doubt_kw=0.0, hour=14.0, working=True, day=0, gap_c=8, lead_in_c=0):
    table = (load_kw + doubt_kw * NORMAL_SCORES)[None]
    rest = 20.0, hour, working, bool(lead_in_c), day * DAY, gap_c, lead_in_c
    return EventConditions(table, *(np.array([value]) for value in rest))


def show(response, delivered_kw, product=SHED, load_kw=100.0, error_kw=1.0, prior=PRIOR, **given):
    when = conditions(load_kw, **given)
    seen = Evidence(*product[1:], load_kw, 20.0, 14.0, 1.0, delivered_kw, error_kw)
    seen = seen._replace(time=when.time[0], gap_c=when.gap_c[0], lead_in_c=when.charged_c[0])
    response.learn(COOLING, product, when, prior, seen)


def offer(response, product=SHED, prior=PRIOR, **given):
    """The least, the median and the most, at 0.9."""
    table = response.predict(COOLING, product, conditions(**given), prior)[0]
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


@pytest.mark.parametrize(
    "given", [{"hour": 2.0}, {"working": False, "load_kw": 60.0}, {"load_kw": 8.0}]
)
def test_conditions_unlike_any_event_get_no_firm_offer(proven, given):
    assert offer(proven, **given)[0] < 0.02 * given.get("load_kw", 100)


def test_sheds_say_nothing_firm_of_absorbing_or_of_heating(proven):
    assert offer(proven, Product("absorb", 2, HOUR))[0] <= 0
    assert proven.basis(Regime("hvac_kw", cooling=False), True, PRIOR) == "physics"


def test_a_day_off_with_the_load_of_a_working_day_gets_its_offer(proven):
    assert offer(proven, working=False)[0] == pytest.approx(offer(proven)[0], rel=0.02)


def test_one_ignored_event_costs_the_minimum_for_a_while_but_not_the_median(proven):
    show(proven, 0.3)
    assert offer(proven)[0] < 10
    for _ in range(2):
        show(proven, 40)
    assert offer(proven)[1] == pytest.approx(40, rel=0.08)


@pytest.mark.parametrize(("before_kw", "after_kw"), [(0, 40), (15, 40), (40, 15), (40, 0)])
def test_a_change_is_followed_within_five_events(before_kw, after_kw):
    response, rng = ResponseModel(), np.random.default_rng(0)
    for week, kw in enumerate([before_kw] * 10 + [after_kw] * 5):
        show(response, rng.normal(kw, 1.5), error_kw=1.5, day=7 * week)
    least, median, _ = offer(response, day=7 * 15)
    assert median == pytest.approx(after_kw, abs=4)
    assert 0.7 * after_kw - 5 < least <= after_kw


def test_after_a_season_without_events_the_offer_is_wider(proven):
    assert offer(proven, day=200)[0] < 0.93 * offer(proven)[0]


def test_a_lead_in_is_learned_and_counted_where_it_is_booked_or_usual():
    response = ResponseModel()
    for number in range(16):
        show(response, 40 if number % 2 else 30, lead_in_c=2 * (number % 2))
    assert offer(response, lead_in_c=2)[0] > 32
    assert 24 < offer(response)[0] < 30
    assert not response.is_usually_led_in(COOLING)
    for _ in range(8):
        show(response, 40, lead_in_c=2)
    assert response.is_usually_led_in(COOLING)
    assert offer(response)[1] == pytest.approx(39, abs=2)


def test_weather_in_which_the_plant_has_not_responded_gets_no_offer():
    response = ResponseModel()
    for gap_c in (5, -20, 8, 0, -22, 6, 3, -18, 7, 4):
        show(response, 40 * (gap_c > -10), gap_c=gap_c)
    assert offer(response, gap_c=5)[0] > 25
    assert offer(response, gap_c=-21)[1] < 3


def test_what_a_fleet_has_shown_makes_a_new_site_firm_sooner():
    (shown,) = reliable().shown()
    fleets = Prior(THERMAL, fleet=[shown.model_copy(update={"count": 30})])
    minimums = []
    for prior in (PRIOR, fleets):
        response = ResponseModel()
        for _ in range(2):
            show(response, 40, prior=prior)
        minimums.append(offer(response, prior=prior)[0])
    assert 1.1 * minimums[0] < minimums[1] < 40


def test_no_guidance_makes_an_untested_site_firm_or_moves_its_prior_far():
    wild = {
        "log_share": (100, 0),
        "logit_failing": (-100, 0),
        "log_scatter": (-100, -1),
        "x": (1, 1),
    }
    key = COOLING.key(sheds=True)
    prior = Prior(THERMAL, fleet=[Response(key=key, count=10**6, parameters=wild)])
    (means, deviations), (moved, narrowed) = PRIOR.beliefs(key).T, prior.beliefs(key).T
    assert (abs(moved - means) <= 2 * deviations).all()
    assert (narrowed >= deviations / 2).all()
    assert offer(ResponseModel(), prior=prior)[0] <= 0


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
