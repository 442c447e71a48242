"""[weather]: the site's place, and the Open-Meteo service that knows its weather."""

import ipaddress
import re
from typing import Any, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from flexedge.config.table import LocalPath, Table

_FREE_HOSTS = ("api.open-meteo.com", "archive-api.open-meteo.com")
_FORM = "must look like https://host/v1/forecast, with no login and nothing after the path"


class WeatherSettings(Table):
    latitude: float = Field(ge=-90, le=90, description="Degrees north; south is negative.")
    longitude: float = Field(ge=-180, le=180, description="Degrees east; west is negative.")
    url: str = Field(
        "https://api.open-meteo.com/v1/forecast",
        description="Where present and coming [weather](weather.md) is fetched. The default is "
        "free for non-commercial use only; give a customer's or a self-hosted address otherwise.",
    )
    archive_url: str = Field(
        "https://archive-api.open-meteo.com/v1/archive",
        description="Where `import` fetches past weather. The same terms apply.",
    )
    api_key_file: LocalPath | None = Field(
        None, description="A file that holds a customer's API key; spaces around it are ignored."
    )

    @model_validator(mode="before")
    @classmethod
    def _holds_no_key(cls, data: Any) -> Any:
        if isinstance(data, dict) and data.keys() & {"api_key", "apikey"}:
            raise ValueError("keep the key in a file of its own, and set api_key_file")
        return data

    @field_validator("url", "archive_url")
    @classmethod
    def _is_http(cls, url: str) -> str:
        url = url.strip()
        if "apikey" in url.partition("?")[2]:
            raise ValueError("must hold no key; set api_key_file instead")
        try:
            parts = urlsplit(url)
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError(_FORM) from None
        is_plain = re.fullmatch(r"[!-~]+", url) and not set(url) & set("@?#")
        if parts.scheme not in ("http", "https") or not parts.hostname or port == 0 or not is_plain:
            raise ValueError(_FORM)
        return url

    @model_validator(mode="after")
    def _key_travels_safely(self) -> Self:
        for name, url in (("url", self.url), ("archive_url", self.archive_url)):
            parts = urlsplit(url)
            if self.api_key_file and parts.scheme == "http" and not _is_loopback(parts.hostname):
                raise ValueError(f"{name} would send the key in the clear; start it with https://")
        return self

    @property
    def uses_free_service(self) -> bool:
        return any(urlsplit(url).hostname in _FREE_HOSTS for url in (self.url, self.archive_url))

    @property
    def source(self) -> str:
        """Whose weather a reply is. It is stored, so that a change of it is noticed."""
        return f"{self.url} {self.latitude} {self.longitude}"


def _is_loopback(host: str | None) -> bool:
    try:
        return ipaddress.ip_address(host or "").is_loopback
    except ValueError:
        return host == "localhost"
