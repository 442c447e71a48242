"""[broker] and [uplink]: an MQTT broker's address, login and TLS settings."""

import re
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from flexedge.config.table import LocalPath, Table

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_FORM = "must look like mqtt://host:1883, mqtts://host:8883 or wss://host:443/mqtt"

_Protocol = Annotated[str, Field(pattern=r"^[!-~]{1,255}$")]


class BrokerSettings(Table):
    url: str = Field(
        "mqtt://localhost:1883",
        description="`mqtt://host:port`, or `mqtts://host:port` for TLS. For WebSockets, "
        "`ws://host:port/path` or `wss://host:port/path`; the path is `/mqtt` if left out.",
    )
    username: str | None = Field(None, min_length=1, description="The name to log in with.")
    password_file: LocalPath | None = Field(
        None, description="A file that holds the password; spaces around it are ignored."
    )
    password_credential: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$",
        description="The name of a systemd credential that holds the password.",
    )
    ca_file: LocalPath | None = Field(
        None, description="The CA certificates to trust (PEM); else those of the system."
    )
    cert_file: LocalPath | None = Field(None, description="The client certificate (PEM).")
    key_file: LocalPath | None = Field(
        None, description="Its private key (PEM, no passphrase), unless `cert_file` holds it too."
    )
    verify: bool = Field(
        True,
        description="Check the broker's certificate and host name. If false, anyone can "
        "impersonate the broker.",
    )
    alpn: tuple[_Protocol, ...] | None = Field(
        None,
        description="The protocol name, or a list of them, to offer in the TLS handshake (ALPN). "
        "Some hosted brokers need one on port 443.",
    )
    client_id: str | None = Field(
        None,
        min_length=1,
        max_length=128,
        description="The MQTT client id; by default `flexedge-local-ID`, or `flexedge-uplink-ID` "
        "on the uplink.",
    )
    keepalive_s: int = Field(
        60,
        ge=1,
        le=65535,
        description="Seconds between pings; a silent connection is dropped after twice as long.",
    )

    @model_validator(mode="before")
    @classmethod
    def _holds_no_password(cls, data: Any) -> Any:
        if isinstance(data, dict) and "password" in data:
            raise ValueError("keep the password in a file of its own, and set password_file")
        return data

    @field_validator("alpn", mode="before")
    @classmethod
    def _one_name_needs_no_list(cls, names: Any) -> Any:
        return (names,) if isinstance(names, str) else names

    @field_validator("url")
    @classmethod
    def _is_mqtt(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("must hold no login; set username and password_file instead")
        try:
            parts = urlsplit(url.strip())
            port = parts.port
            (parts.hostname or "").encode("idna")
        except ValueError:
            raise ValueError(_FORM) from None
        has_path = parts.scheme in ("ws", "wss") and re.fullmatch(r"[!-~]*", parts.path)
        extra = (not has_path and parts.path.strip("/")) or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or port == 0 or extra:
            raise ValueError(_FORM)
        return url.strip()

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.password_file and self.password_credential:
            raise ValueError("set password_file or password_credential, not both")
        if (self.password_file or self.password_credential) and not self.username:
            raise ValueError("a password needs a username; add it")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file; add it")
        if (self.ca_file or self.cert_file) and not self.tls:
            raise ValueError("certificates need TLS; start the url with mqtts:// or wss://")
        if self.alpn and not self.tls:
            raise ValueError("alpn needs TLS; start the url with mqtts:// or wss://")
        return self

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return parts.hostname or "", parts.port or _PORTS[parts.scheme]

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def websocket_path(self) -> str | None:
        """None unless the url is one for WebSockets."""
        parts = urlsplit(self.url)
        return (parts.path or "/mqtt") if parts.scheme in ("ws", "wss") else None

    @property
    def has_login(self) -> bool:
        return bool(self.username or self.cert_file)
