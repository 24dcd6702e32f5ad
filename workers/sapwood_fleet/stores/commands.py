"""Operators' requests to the evolver, which is the only writer of forests and labels."""

import secrets
from dataclasses import dataclass, field
from typing import Annotated, Self

import msgspec

from sapwood import envelope
from sapwood.baselines.baseline import name_of, name_of_class
from sapwood.baselines.logged import LoggedEvent
from sapwood.decision.model import Model
from sapwood.learning.labels import Label
from sapwood.learning.stored_models import open_model

FORMAT_VERSION = 3
ACTIONS = SET, ADD, ADOPT, REMOVE, FAILURES = "set", "add", "adopt", "remove", "failures"


class BaselineChange(msgspec.Struct, frozen=True):
    """`data` is healthy rows to fit on, a whole baseline to adopt, or a class's failures."""

    action: str
    group: Annotated[str, msgspec.Meta(min_length=1)]
    data: bytes = b""
    is_class: bool = False

    @property
    def name(self) -> str:
        return name_of_class(self.group) if self.is_class else name_of(self.group)


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    """Publish `model` as the neighbourhood's next version, set its hold, add labels, change a
    baseline, or log events."""

    neighbourhood: str = ""
    model: Model | None = None
    reason: str = ""
    hold_until: int | None = None
    labels: list[Label] = field(default_factory=list)
    baseline: BaselineChange | None = None
    events: list[LoggedEvent] = field(default_factory=list)
    id: str = field(default_factory=lambda: secrets.token_hex(8))

    @property
    def result_name(self) -> str:
        """Results share 256 ledger keys, so that they do not pile up."""
        return self.id[:2]

    def to_bytes(self) -> bytes:
        model = self.model.to_bytes() if self.model else None
        labels = [label.to_bytes().decode() for label in self.labels]
        return msgspec.json.encode(
            _Stored(
                FORMAT_VERSION,
                self.id,
                self.neighbourhood,
                self.reason,
                self.hold_until,
                model,
                labels,
                self.baseline,
                self.events,
            )
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = envelope.from_json(data, "command", FORMAT_VERSION, _Stored, is_public=True)
        is_known = not stored.baseline or stored.baseline.action in ACTIONS
        envelope.require(is_known, "command", "an unknown action")
        envelope.require(all(each.is_sound for each in stored.events), "command", "a bad event")
        return cls(
            id=stored.id,
            neighbourhood=stored.neighbourhood,
            reason=stored.reason,
            baseline=stored.baseline,
            events=stored.events,
            hold_until=stored.hold_until,
            model=open_model(stored.model) if stored.model else None,
            labels=[Label.from_bytes(label.encode()) for label in stored.labels],
        )


class _Stored(msgspec.Struct, omit_defaults=True):
    version: int
    id: str
    neighbourhood: Annotated[str, msgspec.Meta(max_length=2048)]
    reason: str
    hold_until: Annotated[int, msgspec.Meta(ge=-(2**63), le=2**63 - 1)] | None
    model: bytes | None
    labels: list[str]
    baseline: BaselineChange | None = None
    events: list[LoggedEvent] = []
