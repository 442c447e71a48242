"""[publish] and [web]: what is published and how often, and the HTTP server's address."""

import re

from pydantic import Field, field_validator

from flexedge.config.table import Table

_ADDRESS = re.compile(
    r"(?:(?P<name>[\w.-]+)|\[(?P<ipv6>[0-9A-Fa-f:.]+)\]):(?P<port>[0-9]{1,5})", re.ASCII
)


class PublishSettings(Table):
    every_min: int | None = Field(
        None,
        ge=1,
        le=1440,
        description="Minutes between publications of the series, counted from local midnight; else "
        "every step.",
    )
    baseline_on_uplink: bool = Field(True, description="Whether the aggregator gets `baseline`.")
    home_assistant: bool = Field(False, description="Send Home Assistant discovery messages.")

    def period_s(self, step_min: int) -> int:
        return 60 * max(self.every_min or step_min, step_min)


class WebSettings(Table):
    listen: str | None = Field(
        None,
        description="`host:port` for the page, `/metrics` and `/healthz`; else off. "
        "Anyone who can reach it can read it.",
    )

    @field_validator("listen")
    @classmethod
    def _is_an_address(cls, listen: str | None) -> str | None:
        if listen is not None:
            _split(listen)
        return listen

    @property
    def address(self) -> tuple[str, int] | None:
        return None if self.listen is None else _split(self.listen)


def _split(listen: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(listen.strip())
    if not match or int(match["port"]) > 65535:
        raise ValueError(
            "must be a host and a port, such as '127.0.0.1:8080' for this machine alone "
            "or '0.0.0.0:8080' for its whole network"
        )
    return match["name"] or match["ipv6"], int(match["port"])
