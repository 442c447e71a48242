import json

import pytest

from flexedge.config.profile import BuildingFeatures, BuildingSettings
from flexedge.messages.guidance import Guidance
from flexedge.site.capacity.peers import borrowed_effect
from support.fleets import Fleet, profile


def with_effect(site, beta=-0.2, se=0.05, **features):
    features = features or {"floor_area_m2": 900}
    return profile(site, features=features, effect={"beta": beta, "se": se})


def guidance(*profiles):
    return Fleet().hear("profile", *profiles).advance()["guidance"]


def test_only_known_features_within_their_limits_are_passed_on():
    odd = {"x" * 5000: 1, "floor_area_m2": 1e300, "lab_share": -1, "year_built": 1990}
    tested = guidance(with_effect("a", **odd), with_effect("b", other=1))["tested"]
    assert [(row["name"], row["features"]) for row in tested] == [("a", {"year_built": 1990})]


def test_guidance_stays_small_whatever_the_fleet():
    features = dict.fromkeys(BuildingFeatures.model_fields, 1 / 3)
    said = guidance(*(with_effect(f"{n:064}", **features) for n in range(500)))
    assert len(said["tested"]) > 200
    assert len(json.dumps(said, separators=(",", ":"))) < 81_000


@pytest.mark.parametrize("others", [1, 9])
def test_one_member_can_pass_on_neither_a_wild_effect_nor_certainty(others):
    honest = [with_effect(f"s{n}") for n in range(others)]
    said = guidance(*honest, with_effect("wild", beta=-3), with_effect("sure", se=1e-300))
    errors = {row["name"]: row["se"] for row in said["tested"]}
    assert "wild" not in errors
    assert errors["sure"] >= 0.01


def test_one_member_cannot_set_the_cuts():
    honest = [profile(f"s{n}", load_score=[0.5]) for n in range(4)]
    said = guidance(*honest, profile("z", hplrb=1e300, cplrp=-1e300, load_score=[1] * 5000))
    assert said["hplrb_cuts"] == [3, 3]
    assert said["cplrp_cuts"] == [0.2, 0.2]
    assert said["load_level_cuts"] == [0.5, 0.5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [1, 2, 7])
@pytest.mark.parametrize("area", [1e308, -1e308, 0, 900])
def test_a_site_borrows_a_finite_effect_from_odd_guidance(area, count):
    row = {"name": "z", "beta": 3, "se": 0, "features": {"floor_area_m2": area, "other": 1e308}}
    odd = Guidance(site="fleet", issued="2026-06-01T00:00:00Z", tested=[row] * count)
    assert abs(borrowed_effect(BuildingSettings(floor_area_m2=900), odd.tested).beta) <= 3


def with_response(site, mean, key="hvac_kw/cooling/shed", **more):
    response = {"key": key, "count": 9, "parameters": {"fading": [mean, 0.1], **more}}
    return profile(site, responses=[response] * 2)


def test_what_three_members_have_shown_is_passed_on_and_one_cannot_bend_it():
    members = [with_response("a", 0.2), with_response("b", 0.3), with_response("z", 1, key="x")]
    assert guidance(*members)["responses"] == []
    members += [with_response("c", 99), with_response("d", 5, own=[1, 1])]
    (pooled,) = guidance(*members)["responses"]
    assert pooled == {
        "key": "hvac_kw/cooling/shed",
        "count": 3,
        "parameters": {"fading": [0.3, 0.18]},
    }
