"""MQTT messages to readings. No I/O."""

from meltwatch.ingest.payloads.decoder import Decoder

__all__ = ["Decoder"]
