"""[broker] and [uplink]: where MQTT goes."""

from urllib.parse import urlsplit

from pydantic import Field, field_validator

from flexedge.config.table import Table

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class BrokerSettings(Table):
    url: str = Field("mqtt://localhost:1883", description="`mqtt://host:port` or `mqtts://…`.")

    @field_validator("url")
    @classmethod
    def _is_mqtt(cls, url: str) -> str:
        parts = urlsplit(url)
        if parts.scheme not in _PORTS or not parts.hostname or parts.port == 0:
            raise ValueError("must look like mqtt://host:1883 or mqtts://host:8883")
        return url

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"
