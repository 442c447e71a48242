"""A paho client set up from the settings (TLS, login, WebSockets), and error texts."""

import os
import socket
import ssl
from pathlib import Path

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.files.text import read_text

# Where systemd looks for a credential, and so where a command run from a shell finds it.
_CREDENTIAL_STORE = "/etc/credstore"


class Credentials:
    """The secrets that a table of settings names, read once. Raises InputError."""

    def __init__(self, settings: BrokerSettings) -> None:
        self._username = settings.username
        self._password = _password(settings)
        self._tls = _tls_context(settings) if settings.tls else None
        self._path = settings.websocket_path

    def client(
        self,
        client_id: str = "",
        protocol: MQTTProtocolVersion = mqtt.MQTTv311,
        keep_session: bool = False,
    ) -> mqtt.Client:
        """A client that is not yet connected. In MQTT 5, `connect` decides about the session."""
        clean = None if protocol == mqtt.MQTTv5 else not keep_session
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean,
            protocol=protocol,
            transport="websockets" if self._path else "tcp",
            reconnect_on_failure=False,
        )
        if self._path:
            client.ws_set_options(self._path)
        if self._username:
            client.username_pw_set(self._username, self._password)
        if self._tls:
            client.tls_set_context(self._tls)
        return client


def describe_failure(error: OSError) -> str:
    """Why a connection failed, and what to do about it."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = error.verify_message.rstrip(".")
        return f"its certificate is not trusted ({cause}). Check ca_file, the host and the clock."
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason}). Check that the port speaks TLS, and cert_file."
    if isinstance(error, mqtt.WebsocketConnectionError):
        return "it opened no WebSocket. Check the url's port and path, and ws:// or wss://."
    if isinstance(error, socket.gaierror):
        return "the host name is not known. Check the url and the network."
    if isinstance(error, TimeoutError):
        return "no answer. Check the url, the network and any firewall."
    if isinstance(error, ConnectionResetError | BrokenPipeError):
        return "it hung up. Check whether it wants mqtts://, WebSockets or a client certificate."
    return f"{error.strerror or error}. Check the url, and that the broker is running."


def describe_refusal(reason: ReasonCode) -> str:
    return f"it refused the connection ({reason}). Check username, the password and client_id."


def describe_denial(topic: str) -> str:
    return f"it refused a subscription to {topic}. Check its access rules."


def _password(settings: BrokerSettings) -> str | None:
    path = settings.password_file
    if name := settings.password_credential:
        path = Path(os.environ.get("CREDENTIALS_DIRECTORY", _CREDENTIAL_STORE)) / name
        if not os.access(path, os.R_OK):
            raise InputError(
                f"{path}: cannot read the credential. Put it in {_CREDENTIAL_STORE} and add "
                f"LoadCredential={name} to the unit; from a shell, run the command as root."
            )
    if path is None:
        return None
    lines = read_text(path).strip().splitlines()
    if len(lines) != 1:
        raise InputError(f"{path}: must hold the password on one line, and nothing else.")
    return lines[0]


def _tls_context(settings: BrokerSettings) -> ssl.SSLContext:
    for path in (settings.ca_file, settings.cert_file, settings.key_file):
        if path and not (os.access(path, os.R_OK) and path.is_file()):
            raise InputError(f"{path}: cannot be read. Check the path and its permissions.")
    try:
        context = ssl.create_default_context(cadata=_authorities(settings.ca_file))
    except (ssl.SSLError, ValueError):
        raise InputError(f"{settings.ca_file}: holds no certificate. Save it as PEM.") from None
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # Python sets this flag from 3.13 on. It rejects a CA with no keyUsage extension, which is what
    # Mosquitto's own recipe makes. The chain, the dates and the host name are verified without it.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.alpn:
        context.set_alpn_protocols(settings.alpn)
    if not settings.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.cert_file:
        try:
            # With no password at all, OpenSSL would wait for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except ssl.SSLError:
            raise InputError(
                f"{settings.cert_file}: no certificate with a matching key. Check that it and "
                "key_file are PEM, belong together, and have no passphrase."
            ) from None
    return context


def _authorities(path: Path | None) -> str | None:
    # Bundles carry names in any alphabet between their certificates, and `cadata` takes only ASCII.
    return (read_text(path).encode("ascii", "ignore").decode() or "empty") if path else None
