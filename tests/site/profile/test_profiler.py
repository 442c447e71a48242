import numpy as np
import pytest

from flexedge.messages.guidance import Effect, Guidance
from flexedge.site.profile.profiler import ShownByEvents, make_profile
from flexedge.timeline.stamps import utc
from support.profiles import context
from support.sites import DAY, HOUR, MONDAY, config, event, office, replayed

TUESDAY = MONDAY + DAY
METERED = {"hvac_kw": 30, "total_kw": 100}


def profile(signals, now=TUESDAY, guidance=None, effect=None, tables=None, shown_kw=(), **more):
    moment = context(config(**tables or {}), signals, MONDAY, now, **more)
    return make_profile(moment, guidance, ShownByEvents(effect, [], np.array(shown_kw)))


def between(first_h, last_h, kw, otherwise=0):
    def load(times):
        return np.where(
            (times % DAY >= first_h * HOUR) & (times % DAY < last_h * HOUR), kw, otherwise
        )

    return load


def guided(**cuts):
    return Guidance(site="fleet", issued=utc(MONDAY), **cuts)


def test_cplrp_weighs_the_shares_of_hvac_and_ev():
    assert dict(profile(METERED).cplrp) == {"score": 0.15, "tag": "middle"}
    with_ev = METERED | {"ev_kw": between(8, 20, 40)}
    assert dict(profile(with_ev).cplrp) == {"score": 0.25, "tag": "high"}
    weights = {"profile": {"hvac_weight": 1, "ev_weight": 2}}
    assert profile(with_ev, tables=weights).cplrp.score == 0.7


def test_cplrp_does_not_sink_at_night():
    signals = {"hvac_kw": between(8, 20, 100), "total_kw": between(8, 20, 150, 50)}
    assert {profile(signals, TUESDAY + hour * HOUR).cplrp.score for hour in (3, 14)} == {0.25}


def test_each_hour_has_its_own_cplrp_and_its_tag_follows_it():
    signals = {"hvac_kw": between(8, 14, 100, 20), "total_kw": between(8, 20, 150, 50)}
    made = profile(signals)
    assert [made.cplrp_by_hour[hour] for hour in (3, 10, 16)] == [0.2, 0.333, 0.067]
    assert made.load_level[10] == made.load_level[16] == "high"
    assert (made.clcrp[10], made.clcrp[16]) == ("middle", "lowest")


def test_a_whole_building_meter_earns_a_better_tag_by_its_events():
    signals = {"total_kw": between(8, 20, 100, 50)}
    assert set(profile(signals, hvac_share=0.2).clcrp) == {"lowest"}
    made = profile(signals, hvac_share=0.2, shown_kw=[0] * 8 + [60] * 4 + [500])
    assert made.cplrp_by_hour[7:14] == [0.1, 0.3, 0.3, 0.3, 0.3, 0.5, 0.1]
    assert made.clcrp[9] == "middle"


def test_a_whole_building_meter_gets_cplrp_from_the_estimated_share():
    assert profile({"total_kw": 100, "ev_kw": 10}, hvac_share=0.4).cplrp.score == 0.25


def test_solar_export_cannot_push_a_share_past_one():
    assert profile({"hvac_kw": 30, "total_kw": -10}).cplrp.score == 0.5


def test_a_building_that_draws_nothing_has_no_cplrp():
    assert profile({"hvac_kw": 0, "total_kw": 0}).cplrp.score is None


def test_without_a_total_meter_cplrp_is_unknown_and_the_tree_takes_it_as_middle():
    made = profile({"hvac_kw": between(12, 24, 50)})
    assert (made.cplrp.score, made.cplrp.tag, made.flags) == (None, None, ["no_total_load"])
    assert made.clcrp == ["lowest"] * 12 + ["low"] * 12


def test_the_load_level_is_the_whole_buildings():
    made = profile(
        {"hvac_kw": between(6, 12, 50), "total_kw": lambda t: 20 + t % DAY // (8 * HOUR)}
    )
    assert made.load_level == ["low"] * 8 + ["middle"] * 8 + ["high"] * 8
    assert made.load_score[::8] == [0, 0.5, 1]


def test_on_its_first_saturday_a_site_goes_by_the_day_before():
    assert profile(METERED, MONDAY + 5 * DAY).cplrp.score == 0.15


@pytest.mark.parametrize("step_min", [1, 15])
@pytest.mark.parametrize("horizon_h", [6, 24, 48])
def test_the_profile_is_hourly_from_the_hour_that_has_begun(step_min, horizon_h):
    tables = {"site": {"step_min": step_min}, "forecast": {"horizon_h": horizon_h}}
    made = profile({"total_kw": between(12, 14, 90, 10)}, TUESDAY + 10 * HOUR + 900, tables=tables)
    assert (made.start, made.step_s) == (utc(TUESDAY + 10 * HOUR), HOUR)
    assert made.load_level[:5] == ["low", "low", "high", "high", "low"]
    assert len(made.load_level) == len(made.clcrp) == min(horizon_h + 1, 24)


def test_hours_are_the_local_clocks_in_a_half_hour_zone():
    tables = {"site": {"step_min": 15, "timezone": "Asia/Kolkata"}}
    assert profile(METERED, tables=tables).start == utc(TUESDAY - 1800)


def test_a_fleets_cuts_replace_the_settings():
    signals = {"hvac_kw": 30, "total_kw": lambda times: 100 + times % DAY // HOUR}
    events = [event(MONDAY, load_ratio=0.2, feedback=5)]
    alone = profile(signals, events=events)
    fleet = guided(hplrb_cuts=(0.1, 0.9), cplrp_cuts=(0.05, 0.1), load_level_cuts=(0.1, 0.4))
    led = profile(signals, guidance=fleet, events=events)
    tags = [(p.hplrb.tag, p.cplrp.tag, p.load_level[12], p.clcrp[12]) for p in (alone, led)]
    assert tags == [("low", "low", "middle", "lowest"), ("high", "high", "high", "highest")]


def test_cuts_that_are_missing_or_backwards_are_not_followed():
    assert profile(METERED, guidance=guided(cplrp_cuts=(0.9, 0.8))) == profile(METERED)


def test_the_profile_describes_the_building_and_passes_on_its_effect():
    building = {"use": "Office", "location": "3C", "floor_area_m2": 12000, "pv_kw": 40}
    effect = Effect(beta=-0.1, se=0.02)
    made = profile(METERED | {"ev_kw": 5}, effect=effect, tables={"building": building})
    assert dict(made.basic) == {
        "use": "office",
        "size": "large",
        "location": "3c",
        "mode": "cooling",
        "equipment": ["hvac", "ev", "pv"],
    }
    assert (made.features, made.effect) == ({"floor_area_m2": 12000}, effect)


def test_a_profile_gives_away_no_kw():
    def building(size):
        hvac = between(8, 20, 30 * size, size)
        return {"hvac_kw": hvac, "total_kw": between(6, 22, 90 * size, 9 * size), "ev_kw": size}

    assert profile(building(1)) == profile(building(128))


def test_a_replayed_site_earns_its_score_from_a_measured_event():
    called = event(MONDAY + 8 * DAY + 14 * HOUR)
    steps = office(9, events=[called])
    last = replayed(config(), steps, [called], show_from=MONDAY + 9 * DAY - HOUR)["profile"][-1]
    during = next(step.values for step in steps if step.start == called.start_s)
    delivered_kw = during["hvac_kw"] / 0.8 * 0.2
    truth = 5 * delivered_kw / (during["total_kw"] + delivered_kw)
    assert last["hplrb"]["score"] == pytest.approx(truth, rel=0.4)
    assert {"low", "high"} <= set(last["load_level"])


@pytest.mark.parametrize("cuts", [[4, 2], [2, 2], [-1, 2]])
def test_settings_refuse_cuts_that_do_not_ascend(cuts):
    with pytest.raises(ValueError, match="two ascending numbers"):
        config(profile={"hplrb_cuts": cuts})
