"""What devices have said of themselves: their metrics' aliases and types, and that they are gone.

Later messages cannot be read without it, so a fleet keeps it in Kafka.
"""

import threading

import msgspec

from sapwood import envelope

FORMAT_VERSION = 1
MOST_DEVICES = 200_000


class Metric(msgspec.Struct, array_like=True, frozen=True, gc=False):
    name: str
    alias: str
    type: str


class Device(msgspec.Struct, frozen=True):
    """`born` and `died` are Kafka's times. `former` are its metrics before it was last born, which
    a replay may need. A device that is one sensor has `died` by its own clock."""

    name: str
    born: int = -1
    died: int = -1
    metrics: tuple[Metric, ...] = ()
    former: tuple[Metric, ...] = ()
    version: int = FORMAT_VERSION

    def to_bytes(self) -> bytes:
        return msgspec.json.encode(self)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Device":
        device = envelope.from_json(data, "device", FORMAT_VERSION, cls, is_public=True)
        envelope.require(
            -1 <= min(device.born, device.died) <= max(device.born, device.died) < 2**62,
            "device",
            "a bad time",
        )
        return device


class Devices:
    """Several threads may share it. `revision` rises when `dead` changes."""

    def __init__(self) -> None:
        self.dead: dict[str, int] = {}
        self.revision = 0
        self._known: dict[str, Device] = {}
        self._lookups: dict[tuple[str, bool], dict[str, Metric]] = {}
        self._lock = threading.Lock()

    def metrics(self, name: str, at: int) -> dict[str, Metric]:
        """As of a time, by name and by "#" and alias."""
        if not (device := self._known.get(name)):
            return {}
        is_former = at < device.born and bool(device.former)
        if (found := self._lookups.get((name, is_former))) is None:
            own = device.former if is_former else device.metrics
            found = {each.name: each for each in own} | {f"#{each.alias}": each for each in own}
            self._lookups[name, is_former] = found
        return found

    def birth(self, name: str, at: int, metrics: tuple[Metric, ...]) -> Device:
        before = self._known.get(name) or Device(name)
        former = before.former if at == before.born else before.metrics
        return self.take(Device(name, at, -1, metrics, former if former != metrics else ()))

    def death(self, name: str, at: int) -> Device:
        return self.take(msgspec.structs.replace(self._known.get(name) or Device(name), died=at))

    def take(self, device: Device) -> Device:
        """Keep it, unless what is known is later. Gives what is known now."""
        with self._lock:
            name = device.name
            known = self._known.pop(name, device)
            if max(device.born, device.died) >= max(known.born, known.died):
                known = (
                    device
                    if device.born >= known.born
                    else msgspec.structs.replace(known, died=device.died)
                )
            self._known[name] = known
            for gone in (name, *([next(iter(self._known))] * (len(self._known) > MOST_DEVICES))):
                self._lookups.pop((gone, False), None)
                self._lookups.pop((gone, True), None)
                self.revision += self.dead.pop(gone, None) is not None
                if gone != name:
                    del self._known[gone]
            if known.died >= 0:
                self.dead[name], self.revision = known.died, self.revision + 1
            return known
