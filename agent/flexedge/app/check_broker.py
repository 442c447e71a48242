"""What `flexedge check` asks of a broker, without touching a running daemon's session or status."""

from collections.abc import Iterator
from typing import Literal

from flexedge.config import SiteConfig
from flexedge.config.broker import BrokerSettings
from flexedge.errors import InputError
from flexedge.messages.topics import topic_of
from flexedge.runtime.mqtt import limits
from flexedge.runtime.mqtt.client import Client, TooLargeError, connecting
from flexedge.runtime.mqtt.connection import Connection, Will
from flexedge.runtime.mqtt.dialer import Dialer
from flexedge.runtime.mqtt.filters import Filters
from flexedge.runtime.mqtt.link import LinkName
from flexedge.runtime.mqtt.links import are_one
from flexedge.site.telemetry.telemetry import Telemetry
from flexedge.site.telemetry.weather import WeatherForecast

Finding = tuple[Literal["ok", "warn", "FAIL"], str]

# As in "12.345,". A larger building's numbers are a digit longer, and a home's a digit shorter.
_NUMBER_BYTES = 7
_ENVELOPE_STEP_BYTES = 55


def check_broker(config: SiteConfig, name: LinkName, settings: BrokerSettings) -> list[Finding]:
    """What the broker lacks, or else one `ok`. Raises InputError if it cannot be reached."""
    # A will like the daemon's, on a topic that the site may write. It is not on `status`, where
    # a check that died would leave a running site marked offline.
    will = Will(topic_of(config.id, "result"), b"")
    with connecting(settings):
        connection = Dialer(settings).visit(will)
        connection.close()
    faults = [
        *_features(connection),
        *_size(config, settings, connection),
        *(_filters(config) if name == "broker" else ()),
    ]
    version = "5" if connection.speaks_5 else "3.1.1"
    return [(level, f"{settings.url}: {cause}") for level, cause in faults] or [
        ("ok", f"connected to {settings.url} (MQTT {version})")
    ]


def largest_message(config: SiteConfig) -> tuple[str, int]:
    """Its kind, and roughly its size in bytes."""
    horizon_h, offer = config.forecast.horizon_h, config.offer
    steps = 60 * horizon_h // config.site.step_min
    series = len(offer.products(horizon_h)) * (1 + 2 * len(offer.confidence))
    capacity = steps * series * _NUMBER_BYTES
    envelope = steps * len(config.battery.risk) * _ENVELOPE_STEP_BYTES
    return ("capacity", capacity) if capacity >= envelope else ("envelope", envelope)


def _features(connection: Connection) -> Iterator[Finding]:
    for feature, cause in limits.describe_gaps(connection).items():
        yield "warn" if feature == "will" else "FAIL", cause
    if too_short := limits.describe_session(connection):
        yield "warn", too_short


def _size(
    config: SiteConfig, settings: BrokerSettings, connection: Connection
) -> Iterator[Finding]:
    kind, size = largest_message(config)
    needs, cure = f"`{kind}` needs about {size:,} bytes", limits.size_cure(topic_of("+", kind))
    topic = topic_of(config.id, "check")
    if limits.packet_bytes(topic, size) > (limit := connection.largest_bytes):
        yield "FAIL", f"its size limit is {limit:,.0f} bytes, and {needs}. {cure}"
        return
    # Not every limit is announced, so try a message, on a topic that nothing reads.
    try:
        with Client(settings) as client:
            client.publish([(topic, " " * size)])
    except TooLargeError as error:
        if error.sure:
            yield "FAIL", f"{needs}, which is above its size limit. {cure}"
        else:
            cause = f"it hung up on a test message to {topic}, over its access rules or the size"
            yield "warn", f"{cause}: {needs}. {cure}"
        return
    except InputError:
        pass  # Access rules may well deny that topic. Mosquitto looks at the size first.
    if not connection.speaks_5 and size > limits.HOSTED_BYTES:
        yield "warn", f"{needs}, and MQTT 3.1.1 does not tell a size limit. Look the broker's up."


def _filters(config: SiteConfig) -> Iterator[Finding]:
    topics = [*Telemetry(config, WeatherForecast()).topics()]
    topics += [topic_of(config.id, kind) for kind in ("event", "opt_out")]
    if config.site.aggregator and are_one(config.broker, config.uplink or config.broker):
        topics.append(topic_of(config.site.aggregator, "guidance"))
    if (count := len(Filters(topics).subscriptions)) > limits.FILTERS_ON_A_CONNECTION:
        cause = f"some hosted brokers allow {limits.FILTERS_ON_A_CONNECTION} topic filters"
        yield "warn", f"{cause}, and the settings need {count}. If so, join inputs with a wildcard."
