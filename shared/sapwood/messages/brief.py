"""The few fields of an alert that tell what it belongs with. They are quick to read."""

import itertools
import re
import sys
from typing import Self

import msgspec

from sapwood.errors import MessageError
from sapwood.messages.alert import FIRING, SCHEMA, SILENCE, STOPPED, Alert
from sapwood.messages.times import SECOND, parse_time

_TIME = re.compile(rb'"([^"]+)"')


class Peers(msgspec.Struct, frozen=True, gc=False):
    """How many sensors an alert's `partition` held: of its group, of its kind, and in all.

    `group_spread` is the number of partitions that its group may lie in. 0 means unknown.
    """

    partition: int = 0
    group: int = 0
    kind: int = 0
    fleet: int = 0
    partitions: int = 1
    group_spread: int = 1


UNKNOWN_PEERS = Peers()


class _Fields(msgspec.Struct, gc=False):
    schema: int
    id: str
    type: str
    status: str
    sensor: str
    kind: str
    group: str
    opened: str
    reason: str
    context: msgspec.Raw
    episode: str = ""
    cause: str | None = None
    severity: str | None = None
    name: str | None = None


_decode = msgspec.json.Decoder(_Fields).decode


class Brief(msgspec.Struct, gc=False):
    """`moment` is when it began: its opening, or the last reading of a sensor that stopped."""

    id: str
    episode: str
    type: str
    cause: str
    is_firing: bool
    sensor: str
    kind: str
    group: str
    opened: int
    reason: str
    moment: int
    period: float
    peers: Peers = UNKNOWN_PEERS
    severity: str = ""
    name: str = ""

    @property
    def title(self) -> str:
        return self.name or self.sensor

    @classmethod
    def _of(cls, alert: Alert | _Fields, opened: int, times: list[int], peers: Peers) -> Self:
        cause = (alert.cause or STOPPED) if alert.type == SILENCE else ""
        gaps = sorted(later - earlier for earlier, later in itertools.pairwise(times))
        return cls(
            alert.id, alert.episode or alert.id, alert.type, cause, alert.status == FIRING,
            alert.sensor, alert.kind, alert.group, opened, alert.reason,
            times[-1] if cause == STOPPED and times else opened,
            gaps[len(gaps) // 2] / SECOND if gaps else 0.0, peers,
            sys.intern(alert.severity or ""), alert.name or "",
        )  # fmt: skip

    @classmethod
    def of(cls, alert: Alert, peers: Peers = UNKNOWN_PEERS) -> Self:
        return cls._of(alert, alert.opened, [ts for ts, _ in alert.context[-4:]], peers)

    @classmethod
    def from_json(cls, data: bytes, peers: Peers = UNKNOWN_PEERS) -> Self:
        """Raises MessageError for anything that is not an alert."""
        try:
            fields = _decode(data)
            if fields.schema == SCHEMA:
                times = [parse_time(each.decode()) for each in _TIME.findall(fields.context)[-4:]]
                return cls._of(fields, parse_time(fields.opened), times, peers)
        except (msgspec.DecodeError, MessageError, UnicodeDecodeError, RecursionError):
            pass
        return cls.of(Alert.from_json(data), peers)  # It names what is wrong.
