"""Alerts made by hand, for tests of what reads them."""

import dataclasses

from confluent_kafka import Message

from sapwood import Alert
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from tests.support.rig import time_of


def alert_at(sensor, row, **given):
    """An opening, whose group is what stands before a slash in the sensor's name."""
    fields = {
        "type": "anomaly", "status": "firing", "sensor": sensor, "kind": "heat",
        "group": sensor.rpartition("/")[0], "ts": time_of(row), "opened": time_of(row),
        "value": 80.0, "reason": "Read 80",
    }  # fmt: skip
    return Alert(**fields | given)


def ended(alert, **given):
    fields = {"status": "resolved", "ending": "recovered", "ts": alert.ts + 10**6}
    return dataclasses.replace(alert, **fields | given)


def as_message(alert):
    return Message(topic="alerts", partition=0, offset=0, key=b"", value=alert.to_json())


def recent(sensor, **given):
    now = service.now()
    return alert_at(sensor, 0, ts=now, opened=now, **given)


def publish(rig, *alerts):
    """To one partition, so that they keep their order."""
    rig.fleet.send(Record(rig.topics.alerts, None, each.to_json(), 0) for each in alerts)
