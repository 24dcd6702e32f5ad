"""An incident as release 0.1 stored it, in a record of its own. Frozen."""

from dataclasses import dataclass, field

import msgspec
import numpy as np

from sapwood import envelope
from sapwood.incidents import records
from sapwood.incidents.table import IncidentTable
from sapwood.upgrading.journals import complete

_STATUSES = {"open": records.OPEN, "excused": records.ENDED, "ended": records.ENDED}


@dataclass(slots=True)
class Incident:
    status: str
    opened: int
    opened_at: int = 0
    evident_at: int = 0
    sharp_at: int = 0
    sharpest: float = 0.0
    low: list[float] = field(default_factory=list)
    high: list[float] = field(default_factory=list)
    allowed: tuple[list[float], list[float]] | None = None

    @staticmethod
    def from_bytes(data: bytes) -> "Incident":
        return envelope.from_json(data, "incident", 1, _Stored).incident

    def move_to(self, table: IncidentTable, sort: int, slot: int) -> None:
        """Raises LookupError, ValueError or OverflowError if it is damaged."""
        [row] = table.claim(sort, np.array([slot]))
        new, table.pools[sort].changed[row] = table.pools[sort].rows[row], True
        new["status"], new["opened"] = _STATUSES[self.status], self.opened
        if sort == records.RULE:
            new["evident_at"] = self.evident_at
            new["covered"][0] = self.opened, table.sensors.sensors["last_ts"][slot]
        elif sort == records.ANOMALY:
            new["opened_at"], new["evident_at"] = self.opened_at, self.evident_at
            new["sharp_at"], new["width"] = self.sharp_at, len(self.low)
            extent = np.array([self.low, self.high]) * records.FEATURE_UNIT
            new["extent"][:, : len(self.low)] = extent.round().clip(-32_000, 32_000)
            complete(table.pools[sort].rows[row : row + 1])


class _Stored(msgspec.Struct):
    incident: Incident
