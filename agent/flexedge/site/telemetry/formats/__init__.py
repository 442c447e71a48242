"""Payload formats. Each finds one input's values in a message, as the device sent them."""

from flexedge.config.inputs import InputSettings
from flexedge.site.telemetry.formats.decoder import Decoder


def decoder_for(settings: InputSettings) -> Decoder:
    if settings.format == "influx":
        from flexedge.site.telemetry.formats.influx import InfluxDecoder

        return InfluxDecoder(settings)
    if settings.format == "senml":
        from flexedge.site.telemetry.formats.senml import SenmlDecoder

        return SenmlDecoder(settings)
    if settings.format == "sparkplug":
        from flexedge.site.telemetry.formats.sparkplug import SparkplugDecoder

        return SparkplugDecoder(settings)
    from flexedge.site.telemetry.formats.documents import DocumentDecoder

    return DocumentDecoder(settings)
