"""`status`: whether the agent is there, and how well it is doing."""

from typing import Literal

from pydantic import AwareDatetime, Field

from flexedge.messages.common import Part, Payload

#: How many events, and refusals, `status` lists.
LISTED = 10


class InputReport(Part):
    signal: str = Field(description="What the input measures.")
    topic: str = Field(description="Its topic filter.")
    devices: int = Field(description="How many devices it has heard.")
    age_s: float | None = Field(description="Of its last reading; null before the first.")
    skipped: dict[str, int] = Field(description="Readings not taken, by reason.")
    problem: str | None = Field(default=None, description="What is wrong, and the likely cause.")


class InputHealth(Part):
    readings: int = Field(default=0, description="How many it has taken since it started.")
    age_s: dict[str, float | None] = Field(default={}, description="Of each signal's last reading.")
    skipped: dict[str, int] = Field(default={}, description="Readings not taken, by reason.")
    inputs: list[InputReport] = Field(default=[], description="Each input, in the settings' order.")


class ForecastHealth(Part):
    model: str | None = Field(default=None, description="The name of the model in use.")
    model_digest: str | None = Field(
        default=None, description="The first 12 digits of the SHA-256 of the model's file."
    )
    coverage: dict[str, float | None] = Field(
        default={},
        description="How often the baseline's interval has held over about two weeks, by level.",
    )
    skill: float | None = Field(
        default=None,
        description="The share of the error of a plain mean of like days that the baseline has "
        "avoided over about four weeks.",
    )
    drift_detected: AwareDatetime | None = Field(
        default=None,
        description="When the baseline was found far worse than usual for days on end; null "
        "again two weeks later.",
    )
    retrain: bool = Field(default=False, description="Whether `flexedge train` is likely to pay.")
    retrain_reason: str | None = Field(default=None, description="Why, in words for a person.")


class Booking(Part):
    id: str
    start: AwareDatetime
    end: AwareDatetime
    setpoint_change_c: float
    held_share: float = Field(
        default=1.0,
        ge=0,
        le=1,
        description="Of a fleet: the share of what it offered that its members have booked.",
    )


class Refusal(Part):
    time: AwareDatetime
    reason: str = Field(description="Starts with the event's id, if it had one.")


#: Those that need a person come first.
ZoneState = Literal[
    "stuck",
    "unsafe_name",
    "wrong_unit",
    "silent",
    "overridden",
    "released",
    "moving",
    "returning",
    "moved",
    "no_room",
    "normal",
    "off",
    "excluded",
    "read_only",
]


class ZoneReport(Part):
    name: str
    state: ZoneState
    offset_c: float = Field(description="How far an event has its set point moved.")


class Status(ForecastHealth, InputHealth, Payload):
    online: bool = Field(description="False in the last will and after a clean stop.")
    version: str | None = Field(default=None, description="The release of flexedge.")
    flags: list[str] = Field(default=[], description="Short words for what needs attention.")
    events: list[Booking] = Field(
        default=[], description="The next ten events, a running one too; of a fleet, all."
    )
    events_heard: int = Field(
        default=0, description="Messages on `event` and `opt_out` since it started."
    )
    refusals: int = Field(default=0, description="How many of those it refused.")
    refused_events: list[Refusal] = Field(
        default=[], description="The last ten since it started, oldest first."
    )
    zones: list[ZoneReport] = Field(default=[], description="Up to 200, those in trouble first.")
    opted_out_until: AwareDatetime | None = Field(
        default=None, description="The building takes part in no event before then."
    )
    suspect_meters: dict[str, str] = Field(
        default={}, description="By signal, why its latest steps cannot be true."
    )
