"""Devices on the sensors topic: the latest that each has said of itself."""

from collections.abc import Iterable

from confluent_kafka import Message

from sapwood.errors import FormatError, NewerFormatError
from sapwood.formats.devices import Device, Devices
from sapwood_fleet.kafka.skipping import skip
from sapwood_fleet.kafka.writing import Record

PREFIX = b"device/"


def records(topic: str, devices: Iterable[Device]) -> list[Record]:
    return [Record(topic, PREFIX + each.name.encode(), each.to_bytes(), 0) for each in devices]


def read(message: Message, devices: Devices) -> None:
    try:
        if data := message.value():
            devices.take(Device.from_bytes(data))
    except NewerFormatError:
        raise
    except FormatError as error:
        skip(message, error)
