"""A machine's state, as a scorer commits it."""

from typing import Any, NamedTuple

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array
from sapwood.baselines import course, lapses, version_1
from sapwood.baselines.course import Course
from sapwood.baselines.signals import MODE
from sapwood.baselines.state import BLOCK, MACHINE, MEMBER, OUTCOMES, QUEUED, RECENT
from sapwood.baselines.trace import Trace
from sapwood.decision.signature import FAMILIES

FORMAT_VERSION = 2
_KIND = "state of a machine"
_LAYOUTS = {"machine": MACHINE, "members": MEMBER, "queued": QUEUED}
_TYPES: dict[str, Any] = dict.fromkeys(_LAYOUTS, "u1") | course.TYPES | {"lapses": lapses.LAPSE}
_DESCRIBED = msgspec.to_builtins({name: records.describe(each) for name, each in _LAYOUTS.items()})
_NAMED = ("group", "version", "machine_class", "checksum")


class MachineState(NamedTuple):
    """`machine` is one record. `version` is that of the baseline that last judged it, and
    `checksum` that of its fit."""

    group: str
    version: int
    machine: Array
    members: Array
    queued: Array = np.zeros(0, QUEUED)
    earlier: Course = Course()  # its course before the rows in its record ...
    earlier_lapses: Array = lapses.NONE  # ... and its lapses
    machine_class: str = ""
    checksum: int = 0

    @property
    def recent(self) -> Trace:
        count = int(self.machine["points"][0])
        return Trace(*(self.machine[name][0, :count].copy() for name in ("times", "healths")))

    @property
    def course(self) -> Course:
        """Empty for a machine of no class."""
        [machine], blocks = self.machine, self.members["blocks"]
        points = np.arange(machine["life_from"], machine["points"])
        points = points[~np.isnan(machine["healths"][points])]
        if not (len(points) and blocks.any()):
            return self.earlier
        own, firsts, rows = np.unique(points // BLOCK, return_index=True, return_counts=True)
        starts, ends = (machine["times"][points[each]] for each in (firsts, firsts + rows - 1))
        distances = (blocks[:, own].T / rows[:, None]).astype(np.float16)
        return self.earlier.then(Course(starts, ends, rows.astype(np.float32), distances))

    def lapses(self, old_after: int, until: int | None = None) -> Array:
        """Up to its last row, or `until` a later time."""
        return lapses.joined(
            self.earlier_lapses, lapses.of_record(self.machine[0], old_after, until)
        )

    def to_bytes(self) -> bytes:
        meta = {name: getattr(self, name) for name in _NAMED} | _DESCRIBED
        arrays = {name: records.as_bytes(getattr(self, name)) for name in _LAYOUTS}
        arrays |= self.earlier._asdict() | {"lapses": self.earlier_lapses}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "MachineState":
        is_first = envelope.version_of(data) == 1
        types = version_1.STATE_TYPES if is_first else _TYPES
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            parts = version_1.converted_state(**arrays) if is_first else (
                records.opened(arrays[name], meta[name], each, _KIND)
                for name, each in _LAYOUTS.items()
            )  # fmt: skip
            found = cls(str(meta["group"]), int(meta["version"]), *parts)
            if not is_first:
                found = found._replace(
                    earlier=Course(*map(arrays.__getitem__, course.TYPES)),
                    earlier_lapses=arrays["lapses"],
                    machine_class=str(meta["machine_class"]),
                    checksum=int(meta["checksum"]),
                )
            [machine], members, queued = found.machine, found.members, found.queued
            bounds = (
                (machine["points"], RECENT),
                (machine["life_from"], RECENT), (machine["outcome"], len(OUTCOMES)),
                (machine["outcomes"], len(OUTCOMES)), (machine["outcome_before"], len(OUTCOMES)),
                (machine["leader"], len(members) + 1), (members["signal"], MODE + 1),
                (members["family"], len(FAMILIES)), (queued["family"], len(FAMILIES)),
                (queued["member"], len(members)),
            )  # fmt: skip
            is_sound = all(np.all((values >= 0) & (values < end)) for values, end in bounds)
            envelope.require(is_sound, _KIND, "a bad index")
            is_sound = course.is_sound(found.earlier, len(members))
            envelope.require(
                is_sound and lapses.is_sound(found.earlier_lapses), _KIND, "a bad past"
            )
            return found
