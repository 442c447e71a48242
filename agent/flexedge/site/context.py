"""The forecast, history and models at one moment, from which the published series are built."""

from dataclasses import dataclass

from flexedge.config import SiteConfig
from flexedge.messages.common import SeriesHead
from flexedge.site.baseline.forecast import Forecast
from flexedge.site.events.log import EventLog
from flexedge.site.thermal.model import Thermal
from flexedge.site.thermal.outlook import Outlook
from flexedge.timeline.history import History
from flexedge.timeline.stamps import utc


@dataclass(frozen=True)
class ForecastContext:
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
