"""[[input]]: one signal from one device."""

from pydantic import Field

from flexedge.config.table import Table
from flexedge.signals import Signal


class InputSettings(Table):
    signal: Signal = Field(description="What the device measures.")
    topic: str = Field(min_length=1, description="An MQTT topic filter.")
    field: str | None = Field(None, description="A JMESPath to the value; none for a bare one.")
    unit: str | None = Field(None, description="The unit as sent; else the signal's own.")
    time: str | None = Field(None, description="A JMESPath to the device's time stamp.")
