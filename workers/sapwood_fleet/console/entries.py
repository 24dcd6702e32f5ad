"""An incident as the console holds it, and how incidents are filtered."""

from collections.abc import Collection
from typing import Annotated, NamedTuple

import msgspec

from sapwood.incidents.listing import severity_of
from sapwood.learning.answers import DISPUTED, NOT_REAL, REAL
from sapwood.messages.alert import Alert
from sapwood.messages.brief import Brief, Peers
from sapwood.messages.times import SECOND
from sapwood.messages.wording import comparable

DAY = 86_400 * SECOND
STATUSES = {
    "unanswered": "answer = ''", "firing": "ended IS NULL", "resolved": "ended IS NOT NULL",
    REAL: f"answer = '{REAL}'", NOT_REAL: f"answer = '{NOT_REAL}'", DISPUTED: "is_disputed",
}  # fmt: skip
_NAMES = "sensor || ' ' || name"
# Python is called only for names beyond ASCII, as it is much slower.
_IS_NAMED = f"""CASE WHEN EXISTS (SELECT 1 FROM incidents WHERE sensor = ?) THEN sensor = ?
    ELSE instr(CASE WHEN length({_NAMES}) = length(CAST({_NAMES} AS BLOB))
        THEN lower({_NAMES}) ELSE comparable({_NAMES}) END, ?) END"""

Stored = tuple[int, int]  # a partition and an offset of the alerts topic


class Expected(msgspec.Struct, frozen=True, gc=False):
    low: float | None = None
    high: float | None = None


class Details(msgspec.Struct, gc=False):
    """What the inbox needs of an alert beyond its Brief. Of an end, that is all it needs."""

    schema: int
    id: str
    status: str
    ts: str
    ending: str | None = None
    basis: str | None = None
    repeats: Annotated[int, msgspec.Meta(ge=0, lt=2**62)] | None = None
    unit: str | None = None
    value: float | None = None
    expected: Expected | None = None
    neighbourhood: str = ""
    features: msgspec.Raw = msgspec.Raw(b"{}")


class Entry(NamedTuple):
    """Its alerts stay in Kafka until they are shown. `features` are an anomaly's, in float16.

    `rank` is its opening, or when it `arrived` in Kafka if that is much earlier.
    """

    id: str
    rank: int
    event: str
    episode: str
    type: str
    cause: str
    severity: str
    sensor: str
    name: str
    unit: str
    kind: str
    site: str  # its group, which SQL has taken as a word
    opened: int
    moment: int
    period: float
    reason: str
    arrived: int
    source: int  # This and the next two are of its Peers.
    group_size: int
    group_spread: int
    firing_in: int | None
    firing_at: int | None
    neighbourhood: str
    features: bytes
    basis: str = ""
    repeats: int | None = None
    answer: str = ""
    is_disputed: int = 0
    ended: int | None = None
    ending: str = ""
    resolved_in: int | None = None
    resolved_at: int | None = None
    value: float | None = None
    usual_low: float | None = None
    usual_high: float | None = None

    @classmethod
    def of(
        cls,
        brief: Brief,
        unit: str,
        event: str,
        arrived: int,
        stored: Stored | None = None,
        neighbourhood: str = "",
        features: bytes = b"",
    ) -> "Entry":
        partition, offset = stored or (None, None)
        return cls(
            brief.id, arrived if brief.opened > arrived + DAY else brief.opened, event,
            "" if brief.episode in (event, brief.id) else brief.episode, brief.type, brief.cause,
            severity_of(brief.severity), brief.sensor, brief.name, unit, brief.kind, brief.group,
            brief.opened, brief.moment, brief.period, brief.reason, arrived, brief.peers.partition,
            brief.peers.group, brief.peers.group_spread, partition, offset, neighbourhood,
            features,
        )  # fmt: skip

    @classmethod
    def of_offered(cls, alert: Alert) -> "Entry":
        """A question or a suppressed alert."""
        entry = cls.of(Brief.of(alert), alert.unit, alert.id, alert.opened)
        return entry._replace(basis=alert.basis)

    @property
    def brief(self) -> Brief:
        peers = Peers(self.source, self.group_size, group_spread=self.group_spread)
        return Brief(
            self.id, self.event, self.type, self.cause, self.ended is None, self.sensor, self.kind,
            self.site, self.opened, self.reason, self.moment, self.period, peers, self.severity,
            self.name,
        )  # fmt: skip

    @property
    def firing(self) -> Stored | None:
        return None if self.firing_at is None else (self.firing_in or 0, self.firing_at)

    @property
    def resolved(self) -> Stored | None:
        return None if self.resolved_at is None else (self.resolved_in or 0, self.resolved_at)


class Filter(NamedTuple):
    """`since` and `until` are of the opening."""

    status: str = ""
    kind: str = ""
    group: str = ""
    sensor: str = ""
    severities: Collection[str] = ()
    since: int | None = None
    until: int | None = None
    name: str = ""  # a sensor's whole name, or else a part of that or of the catalog's

    def clauses(self) -> tuple[str, list[object]]:
        given = {
            "kind = ?": self.kind, "site = ?": self.group, "sensor = ?": self.sensor,
            "opened >= ?": self.since, "opened < ?": self.until,
        }  # fmt: skip
        given = {clause: value for clause, value in given.items() if value not in ("", None)}
        clauses = [STATUSES.get(self.status, "1"), *given]
        clauses += [f"severity IN ({', '.join('?' * len(self.severities))})"] * bool(
            self.severities
        )
        sought = [self.name, self.name, comparable(self.name)] * bool(self.name)
        clauses += [_IS_NAMED] * bool(sought)
        return " AND ".join(clauses), [*given.values(), *self.severities, *sought]
