"""Every setting, defined once. `files.settings` reads them from disk."""

from pathlib import Path
from typing import Self, get_args
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from flexedge.config.broker import BrokerSettings
from flexedge.config.forecast import ForecastSettings
from flexedge.config.inputs import InputSettings
from flexedge.config.offer import BatterySettings, EventSettings, OfferSettings
from flexedge.config.profile import BuildingSettings, ProfileSettings
from flexedge.config.publish import PublishSettings, WebSettings
from flexedge.config.site import SiteSettings
from flexedge.config.storage import StorageSettings
from flexedge.config.table import Table
from flexedge.config.weather import WeatherSettings
from flexedge.messages.capacity import Mode
from flexedge.timeline.calendar import Calendar
from flexedge.timeline.grid import Grid


class SiteConfig(Table):
    """A whole site.toml."""

    site: SiteSettings
    broker: BrokerSettings = Field(default_factory=BrokerSettings)
    uplink: BrokerSettings | None = None
    input: tuple[InputSettings, ...] = ()
    weather: WeatherSettings | None = None
    forecast: ForecastSettings = Field(default_factory=ForecastSettings)
    offer: OfferSettings = Field(default_factory=OfferSettings)
    events: EventSettings = Field(default_factory=EventSettings)
    battery: BatterySettings = Field(default_factory=BatterySettings)
    profile: ProfileSettings = Field(default_factory=ProfileSettings)
    building: BuildingSettings = Field(default_factory=BuildingSettings)
    publish: PublishSettings = Field(default_factory=PublishSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)
    web: WebSettings = Field(default_factory=WebSettings)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        step_min = self.site.step_min
        if self.period_s % (60 * step_min):
            raise ValueError(f"publish.every_min must be a multiple of site.step_min ({step_min})")
        if self.offer.duration_min[-1] > 60 * self.forecast.horizon_h:
            raise ValueError("offer.duration_min reaches past forecast.horizon_h; shorten it")
        return self

    @property
    def id(self) -> str:
        return self.site.id

    @property
    def state_dir(self) -> Path:
        return self.site.state_dir

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def grid(self) -> Grid:
        return Grid.local(self.site.step_min, self.zone)

    @property
    def period_s(self) -> int:
        return self.publish.period_s(self.site.step_min)

    @property
    def moves_zones(self) -> bool:
        return any(source.command_topic for source in self.input)

    @property
    def setpoint_kinds(self) -> tuple[Mode, ...]:
        """The kinds of the zones' set points that make `setpoint_c`; none if an input gives it."""
        signals = {source.signal for source in self.input}
        kinds = (kind for kind in get_args(Mode) if f"{kind}_setpoint_c" in signals)
        return () if "setpoint_c" in signals else tuple(kinds)

    @property
    def assumed_mode(self) -> Mode:
        """Until the data shows which."""
        if self.site.mode != "auto":
            return self.site.mode
        return "heating" if self.setpoint_kinds == ("heating",) else "cooling"

    def calendar(self) -> Calendar:
        return Calendar(self.zone, self.site.country, self.forecast.closed_days())
