"""A machine's state, as a scorer commits it."""

from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array
from sapwood.baselines import version_1
from sapwood.baselines.signals import MODE
from sapwood.baselines.state import MACHINE, MEMBER, OUTCOMES, QUEUED, RECENT
from sapwood.baselines.trace import Trace
from sapwood.decision.signature import FAMILIES

FORMAT_VERSION = 2
_KIND = "state of a machine"
_LAYOUTS = {"machine": MACHINE, "members": MEMBER, "queued": QUEUED}


class MachineState(NamedTuple):
    """`machine` is one record. `version` is that of the baseline that last judged it."""

    group: str
    version: int
    machine: Array
    members: Array
    queued: Array = np.zeros(0, QUEUED)

    @property
    def recent(self) -> Trace:
        count = int(self.machine["points"][0])
        return Trace(*(self.machine[name][0, :count].copy() for name in ("times", "healths")))

    def to_bytes(self) -> bytes:
        layouts = {name: records.describe(each) for name, each in _LAYOUTS.items()}
        meta = {"group": self.group, "version": self.version, **msgspec.to_builtins(layouts)}
        arrays = {name: records.as_bytes(getattr(self, name)) for name in _LAYOUTS}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "MachineState":
        is_first = envelope.version_of(data) == 1
        types = version_1.STATE_TYPES if is_first else dict.fromkeys(_LAYOUTS, np.dtype("u1"))
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            parts = version_1.converted_state(**arrays) if is_first else (
                records.opened(arrays[name], meta[name], each, _KIND)
                for name, each in _LAYOUTS.items()
            )  # fmt: skip
            found = cls(str(meta["group"]), int(meta["version"]), *parts)
            [machine], members, queued = found[2:]
            bounds = (
                (machine["points"], RECENT), (machine["outcome"], len(OUTCOMES)),
                (machine["leader"], len(members) + 1), (members["signal"], MODE + 1),
                (members["family"], len(FAMILIES)), (queued["family"], len(FAMILIES)),
                (queued["member"], len(members)),
            )  # fmt: skip
            is_sound = all(np.all((values >= 0) & (values < end)) for values, end in bounds)
            envelope.require(is_sound, _KIND, "a bad index")
            return found
