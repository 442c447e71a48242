"""All that is known at one moment, as the parts that publish need it."""

from dataclasses import dataclass

from flexedge.baseline.forecast import Forecast
from flexedge.capacity.outlook import Outlook
from flexedge.capacity.thermal import Thermal
from flexedge.config import SiteConfig
from flexedge.events.log import EventLog
from flexedge.messages.common import SeriesHead
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc


@dataclass(frozen=True)
class Situation:
    config: SiteConfig
    now: int
    #: Holds nothing at or after the forecast's start.
    history: History
    forecast: Forecast
    outlook: Outlook
    thermal: Thermal
    events: EventLog
    flags: tuple[str, ...]

    def head(self, *more_flags: str) -> SeriesHead:
        return SeriesHead(
            site=self.config.site.id,
            issued=utc(self.now),
            start=utc(self.forecast.start),
            step_s=self.forecast.step_s,
            expires=utc(self.now + 2 * self.config.period_s),
            flags=[*self.flags, *more_flags],
        )
