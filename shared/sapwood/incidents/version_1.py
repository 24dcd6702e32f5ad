"""An incident as release 0.1 stored it, in a record of its own. Frozen."""

from dataclasses import dataclass, field

import msgspec

from sapwood import envelope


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


class _Stored(msgspec.Struct):
    incident: Incident
