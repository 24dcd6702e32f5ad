"""A machine's state as release 0.3 stored it, without a description of its records. Frozen."""

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.state import JUDGED, MACHINE, MEMBER, OUTCOMES

TYPES = {
    "machine": np.dtype(
        [
            ("began", "<i8"), ("ts", "<i8"), ("opened", "<i8"), ("blamed", "<u8"),
            ("health", "<f4"), ("peak", "<f4"), ("accepted", "<f4"), ("reported", "<i4"),
            ("streak", "<i4"), ("outcome", "u1"), ("points", "<i4"), ("times", "<i8", 64),
            ("healths", "<f4", 64),
        ],
        align=True,
    ),
    "members": np.dtype(
        [
            ("sensor", "<u8"), ("ts", "<i8"), ("value", "<f8"), ("level", "<f8"), ("centre", "<f8"),
            ("usual", "<f8"), ("means", "<f8", (2, 3)), ("distance", "<f8"), ("share", "<f4"),
            ("blame", "<f4"), ("noise", "<f4"), ("floor", "<f4"), ("tolerance", "<f4"),
            ("run", "<i4"), ("signal", "u1"), ("ruled", "u1"), ("has_reported", "u1"),
            ("has_changed", "u1"),
        ],
        align=True,
    ),
}  # fmt: skip


def converted(machine: Array, members: Array) -> tuple[Array, Array]:
    """A machine had one incident, under the member that it had blamed."""
    new, others = np.zeros(len(machine), MACHINE), np.zeros(len(members), MEMBER)
    for old, into in ((machine, new), (members, others)):
        for name in set(old.dtype.names or ()) & set(into.dtype.names or ()):
            into[name] = old[name]
    new["out_since"], new["streak"] = machine["opened"], 0
    new["outcome"][new["outcome"] == len(OUTCOMES)] = JUDGED  # Rules covered all its sensors.
    others["is_out"], others["signal"] = members["sensor"] == machine["blamed"], 0
    if machine["opened"].any():  # The others were predicted from it, so their residuals are off.
        others["means"][others["is_out"] == 0, 0] = 0
    return new, others
