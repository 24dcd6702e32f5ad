"""Incidents as a table, with one row for each."""

from collections.abc import Iterable
from typing import NamedTuple

from sapwood.messages.alert import FIRING, SILENCE, WARNING, Alert
from sapwood.messages.times import as_datetime

Incident = tuple[Alert, Alert | None]  # its opening, and its end if that has come


class IncidentRow(NamedTuple):
    id: str
    episode: str
    type: str
    severity: str
    sensor: str
    name: str
    unit: str
    kind: str
    group: str
    opened: int
    ended: int | None
    ending: str
    reason: str
    verdict: str
    note: str
    value: float | None = None  # These three are of the reading that opened it.
    usual_low: float | None = None
    usual_high: float | None = None
    timezone: str = "UTC"  # A spreadsheet's dates have none of their own.

    def cells(self) -> list[object]:
        ended = None if self.ended is None else as_datetime(self.ended)
        times = {"opened": as_datetime(self.opened), "ended": ended}
        return list((self._asdict() | times).values())


def measured(
    type: str, status: str, value: float | None, low: float | None, high: float | None
) -> tuple[float | None, float | None, float | None]:
    """An incident's value and usual range. A silence has none, and an end's are of another
    reading."""
    return (value, low, high) if status == FIRING and type != SILENCE else (None, None, None)


def severity_of(given: str) -> str:
    """An alert of a release without severities counts as a warning."""
    return given or WARNING


def paired(alerts: Iterable[Alert]) -> list[Incident]:
    """In the order of their openings. An end stands in for an opening that has expired."""
    openings, closings = dict[str, Alert](), dict[str, Alert]()
    for alert in alerts:
        (openings if alert.status == FIRING else closings)[alert.id] = alert
    found = [(each, closings.get(id)) for id, each in (closings | openings).items()]
    return sorted(found, key=lambda pair: (pair[0].opened, pair[0].sensor))


def row_of(incident: Incident, verdict: str = "", note: str = "") -> IncidentRow:
    first, closing = incident
    low, high = first.expected or (None, None)
    return IncidentRow(
        first.id, first.episode or first.id, first.type, severity_of(first.severity), first.sensor,
        first.name, first.unit, first.kind, first.group, first.opened,
        closing.ts if closing else None, closing.ending if closing else "", first.reason,
        verdict, note, *measured(first.type, first.status, first.value, low, high),
    )  # fmt: skip
