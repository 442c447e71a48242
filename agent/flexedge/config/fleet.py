"""fleet.toml: the settings of an aggregator."""

from pathlib import Path
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationInfo, model_validator

from flexedge.config.broker import BrokerSettings
from flexedge.config.publish import PublishSettings, WebSettings
from flexedge.config.storage import StorageSettings, default_state_dir
from flexedge.config.table import LocalPath, StepMinutes, Table, ZoneName
from flexedge.messages.topics import SiteId
from flexedge.timeline.grid import Grid


class FleetSettings(Table):
    id: SiteId = Field(description="The fleet's name in every topic; no site may share it.")
    timezone: ZoneName = Field(description="The fleet's IANA time zone.")
    step_min: StepMinutes = Field(15, description="The length of a step: a divisor of 60.")
    state_dir: LocalPath = Field(
        Path("state"),
        description="Where the database and sent plans are kept; under systemd, the unit's folder.",
    )
    members: tuple[str, ...] = Field(
        ("*",), min_length=1, description="The ids that may join, as patterns such as `north-*`."
    )
    max_site_kw: float = Field(
        20_000,
        gt=0,
        description="A member's message with more kW per building than this is rejected as "
        "implausible.",
    )
    aggregators: tuple[str, ...] | None = Field(
        None,
        description="The members that are trusted as aggregators, as patterns. If set, even to "
        "`[]`, no other may name members; else any may, within limits.",
    )
    pay_from: float = Field(
        0.8, gt=0, le=1, description="Delivery below this share of the bid earns nothing."
    )
    pay_up_to: float = Field(
        1.2, ge=1, le=10, description="Delivery above this share of the bid earns no more."
    )
    pay_baseline: Literal["mean_of_10", "high_x_of_y", "own"] = Field(
        "mean_of_10",
        description="The baseline against which the market pays; `own` is the sites' own estimate.",
    )
    confirm_s: float = Field(
        15,
        ge=1,
        le=3600,
        description="How long a member has to confirm an event before another is called. An "
        "aggregator gets three times as long.",
    )

    @model_validator(mode="before")
    @classmethod
    def _has_a_state_dir(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict) or "state_dir" in data:
            return data
        folder = Path((info.context or {}).get("folder", ""))
        return data | {"state_dir": default_state_dir(folder, "flexedge-aggregator")}


class FleetConfig(Table):
    """A whole fleet.toml."""

    fleet: FleetSettings
    broker: BrokerSettings = Field(default_factory=BrokerSettings)
    uplink: BrokerSettings | None = None
    publish: PublishSettings = Field(default_factory=PublishSettings)
    storage: StorageSettings = Field(default_factory=StorageSettings)
    web: WebSettings = Field(default_factory=WebSettings)

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        step_min = self.fleet.step_min
        if self.period_s % (60 * step_min):
            raise ValueError(f"publish.every_min must be a multiple of fleet.step_min ({step_min})")
        return self

    @property
    def id(self) -> str:
        return self.fleet.id

    @property
    def state_dir(self) -> Path:
        return self.fleet.state_dir

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.fleet.timezone)

    @property
    def grid(self) -> Grid:
        return Grid.local(self.fleet.step_min, self.zone)

    @property
    def period_s(self) -> int:
        return self.publish.period_s(self.fleet.step_min)
