"""Incidents as a table, with one row for each."""

from collections.abc import Iterable
from typing import NamedTuple

from sapwood.messages.alert import FIRING, WARNING, Alert
from sapwood.messages.times import format_time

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

    def cells(self) -> list[object]:
        times = {"opened": format_time(self.opened), "ended": ""}
        times |= {} if self.ended is None else {"ended": format_time(self.ended)}
        return list((self._asdict() | times).values())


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
    return IncidentRow(
        first.id, first.episode or first.id, first.type, severity_of(first.severity), first.sensor,
        first.name, first.unit, first.kind, first.group, first.opened,
        closing.ts if closing else None, closing.ending if closing else "", first.reason,
        verdict, note,
    )  # fmt: skip
