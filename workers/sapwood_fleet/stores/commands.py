"""Operators' requests to the evolver, which is the only writer of forests and labels."""

import base64
import secrets
from dataclasses import dataclass, field
from typing import Self

import orjson

from sapwood import envelope
from sapwood.decision.model import Model
from sapwood.learning.labels import Label

FORMAT_VERSION = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """Publish `model` as the neighbourhood's next version, set its hold, or add labels."""

    neighbourhood: str = ""
    model: Model | None = None
    reason: str = ""
    hold_until: int | None = None
    labels: list[Label] = field(default_factory=list)
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def result_name(self) -> str:
        """Results share 256 ledger keys, so that they do not pile up."""
        return self.id[:2]

    def to_bytes(self) -> bytes:
        return orjson.dumps(
            {
                "version": FORMAT_VERSION, "id": self.id, "neighbourhood": self.neighbourhood,
                "reason": self.reason, "hold_until": self.hold_until,
                "model": self.model and base64.b64encode(self.model.to_bytes()).decode(),
                "labels": [label.to_bytes().decode() for label in self.labels],
            }
        )  # fmt: skip

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with envelope.reading_json(data, "command", FORMAT_VERSION) as stored:
            return cls(
                id=str(stored["id"]),
                neighbourhood=str(stored["neighbourhood"]),
                reason=str(stored["reason"]),
                hold_until=None if stored["hold_until"] is None else int(stored["hold_until"]),
                model=Model.from_bytes(base64.b64decode(stored["model"]))
                if stored["model"]
                else None,
                labels=[Label.from_bytes(label.encode()) for label in stored["labels"]],
            )
