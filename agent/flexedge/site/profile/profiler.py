"""One site's profile. It is made of shares, scores and tags, and holds no reading and no kW."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from flexedge.arrays import Floats
from flexedge.config.profile import BuildingSettings
from flexedge.messages.common import number, numbers
from flexedge.messages.guidance import Effect, Guidance, Response
from flexedge.messages.profile import BasicTags, Profile, Scored
from flexedge.site.context import ForecastContext
from flexedge.site.profile.coming_day import ComingDay, coming_day, cplrp
from flexedge.site.profile.hplrb import hplrb
from flexedge.site.profile.sensitivity import sensitivity
from flexedge.site.profile.tags import Cuts, clcrp, load_scores, tag_of, tags_of
from flexedge.timeline.grid import HOUR_S
from flexedge.timeline.stamps import utc

_DECIMALS = 3
_MEDIUM_M2, _LARGE_M2 = 2_500, 10_000


class ShownByEvents(NamedTuple):
    effect: Effect | None = None
    responses: Sequence[Response] = ()
    #: For the forecast's first steps: the HVAC load that its sheds speak of.
    hvac_kw: Floats = np.empty(0)


def make_profile(
    context: ForecastContext, guidance: Guidance | None, shown: ShownByEvents
) -> Profile:
    settings, building = context.config.profile, context.config.building
    history, forecast, log = context.history, context.forecast, context.events
    day = coming_day(history, forecast, context.thermal.hvac_share, shown.hvac_kw)
    record = _scored(
        hplrb(log.events(), log.outcomes(), context.now, history.calendar, settings),
        _cuts(guidance.hplrb_cuts if guidance else None, settings.hplrb_cuts),
    )
    share_cuts = _cuts(guidance.cplrp_cuts if guidance else None, settings.cplrp_cuts)
    whole_day, by_hour = cplrp(day, settings)
    shares = by_hour.round(_DECIMALS)
    scores = load_scores(day.load_kw).round(_DECIMALS)
    levels = tags_of(
        scores, _cuts(guidance.load_level_cuts if guidance else None, settings.load_level_cuts)
    )
    # An unknown current peak-load reduction potential (CPLRP) counts as `middle`.
    potentials = [
        clcrp(level, share or "middle", record.tag or "low", settings.clcrp_levels_down)
        if level
        else None
        for level, share in zip(levels, tags_of(shares, share_cuts), strict=True)
    ]
    follows = sensitivity(history, forecast.signal, day.start)
    temperature = number(follows.temperature, _DECIMALS)

    head = context.head(*(["no_total_load"] if day.total_kw is None else []))
    head["start"], head["step_s"] = utc(day.start), HOUR_S
    return Profile(
        **head,
        hplrb=record,
        cplrp=_scored(whole_day, share_cuts),
        cplrp_by_hour=numbers(shares, _DECIMALS),
        load_score=numbers(scores, _DECIMALS),
        load_level=levels,
        clcrp=potentials,
        basic=_basic_tags(building, day, context.thermal.cooling),
        temperature_sensitivity=Scored(
            score=temperature,
            tag=tag_of(temperature and abs(temperature), settings.temperature_cuts),
        ),
        price_sensitivity=_scored(follows.price, settings.price_cuts),
        features=building.features,
        effect=shown.effect,
        responses=list(shown.responses),
    )


def _cuts(fleet: Cuts | None, own: Cuts) -> Cuts:
    return fleet if fleet and fleet[0] <= fleet[1] else own


def _scored(score: float | None, cuts: Cuts) -> Scored:
    # Tag the rounded score: a fleet's cuts come from rounded scores, and can equal this one.
    published = number(score, _DECIMALS)
    return Scored(score=published, tag=tag_of(published, cuts))


def _basic_tags(building: BuildingSettings, day: ComingDay, cooling: bool) -> BasicTags:
    size: Literal["small", "medium", "large"] | None = None
    if area_m2 := building.floor_area_m2:
        size = "small" if area_m2 < _MEDIUM_M2 else "medium" if area_m2 < _LARGE_M2 else "large"
    has = {
        "hvac": True,
        "ev": day.ev_kw.any(),
        "pv": building.pv_kw,
        "storage": building.storage_kwh,
    }
    return BasicTags(
        use=building.use and building.use.lower(),
        size=size,
        location=building.location and building.location.lower(),
        mode="cooling" if cooling else "heating",
        equipment=[name for name, present in has.items() if present],
    )
