"""The incidents of one engine, which of them changed, and the alerts that open and end them."""

import dataclasses
from typing import Any

import orjson

from sapwood import envelope
from sapwood.incidents.incident import ENDED, OPEN, Incident
from sapwood.messages.alert import ANOMALY, RESOLVED, RULE, SILENCE, Alert
from sapwood.sensors import arrivals
from sapwood.sensors.table import SensorTable

FORMAT_VERSION = 1
TYPES = (ANOMALY, RULE, SILENCE)


class IncidentTable:
    """`changed` maps (type, sensor) to its incident, or None once gone, until it is cleared."""

    def __init__(self, table: SensorTable) -> None:
        self.table = table
        self.incidents: dict[str, dict[int, Incident]] = {type: {} for type in TYPES}
        self.changed: dict[tuple[str, str], Incident | None] = {}
        self.alerts: list[Alert] = []

    def count_open(self, type: str) -> int:
        return sum(each.status == OPEN for each in self.incidents[type].values())

    def put(self, type: str, slot: int, incident: Incident | None) -> None:
        if incident is None:
            self.incidents[type].pop(slot, None)
        else:
            self.incidents[type][slot] = incident
        self.changed[type, self.table.registry.names(slot)[0]] = incident
        self.table.watched[slot] = any(
            slot in each and each[slot].status != ENDED for each in self.incidents.values()
        )

    def publish(self, type: str, status: str, slot: int, incident: Incident, **fields: Any) -> None:
        sensor, kind, group = self.table.registry.names(slot)
        if status == RESOLVED and incident.low:
            fields["extent"] = (
                [round(x, 4) for x in incident.low],
                [round(x, 4) for x in incident.high],
            )
        self.alerts.append(
            Alert(
                type=type,
                status=status,
                sensor=sensor,
                kind=kind,
                group=group,
                opened=incident.opened,
                **fields,
            )
        )

    def latest(self, slot: int) -> dict[str, Any]:
        """The fields of an alert that no new reading brought about."""
        context = arrivals.context_of(self.table.arrivals[slot])
        return {"value": context[-1][1] if context else 0.0, "context": context}

    def abandon(self, slot: int, ts: int, reason: str) -> None:
        """End a sensor's incidents without a reading."""
        for type in TYPES:
            if incident := self.incidents[type].get(slot):
                if incident.status == OPEN:
                    when = max(ts, incident.opened)
                    self.publish(
                        type,
                        RESOLVED,
                        slot,
                        incident,
                        ts=when,
                        reason=reason,
                        score=0.0,
                        **self.latest(slot),
                    )
                self.put(type, slot, None)

    def take_alerts(self) -> list[Alert]:
        alerts, self.alerts = self.alerts, []
        return alerts


def incident_to_bytes(incident: Incident) -> bytes:
    return orjson.dumps({"version": FORMAT_VERSION, "incident": incident})


def incident_from_bytes(data: bytes) -> Incident:
    with envelope.reading_json(data, "incident", FORMAT_VERSION) as stored:
        fields = stored["incident"]
        for field in dataclasses.fields(Incident):
            if field.type in (int, float, str):
                fields[field.name] = field.type(fields[field.name])
        fields["low"], fields["high"] = (list(map(float, fields[end])) for end in ("low", "high"))
        if fields["allowed"] is not None:
            low, high = fields["allowed"]
            fields["allowed"] = [list(map(float, low)), list(map(float, high))]
        return Incident(**fields)
