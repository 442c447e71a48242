"""One site's profile."""

import math

from flexedge.config import SiteConfig
from flexedge.messages.guidance import Effect, Guidance
from flexedge.messages.profile import Profile, Scored, Tag
from flexedge.situation import Situation
from flexedge.timeline.grid import DAY_S

_NOTICES = ("day_ahead", "short_notice", "real_time")


def make_profile(situation: Situation, guidance: Guidance | None, effect: Effect | None) -> Profile:
    """`effect` is the site's own, once events have measured it."""
    config: SiteConfig = situation.config
    settings, calendar = config.profile, situation.history.calendar

    def week(time: int) -> int:
        return (calendar.local_s(time) // DAY_S + 3) // 7

    score = 0.0
    for event in situation.events.events():
        if event.end_s <= situation.now and event.load_ratio is not None:
            weight = settings.notice_weights[_NOTICES.index(event.notice)]
            duration = min(event.duration_s / 60 / settings.full_duration_min, 1)
            decay = math.exp(-settings.decay_per_week * (week(situation.now) - week(event.start_s)))
            feedback = 5 if event.feedback is None else event.feedback
            score += weight * duration * event.load_ratio * feedback * decay
    low, high = settings.hplrb_cuts
    tag: Tag = "high" if score >= high else "middle" if score > low else "low"
    return Profile(**situation.head(), hplrb=Scored(score=round(score, 3), tag=tag))
