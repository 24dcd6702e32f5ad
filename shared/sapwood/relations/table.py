"""All the members of one engine's groups, and the blocks in which they are stored."""

from array import array

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, Floats, Ints, grown
from sapwood.relations import following
from sapwood.relations.member import MEMBER, NOBODY, OWN, RELATED
from sapwood.sensors.registry import GROUP_HASH, SENSOR_HASH, Registry, name_hashes
from sapwood.sensors.resolved import Resolved

FORMAT_VERSION = 1
BLOCKS = 128  # A group lies whole in one of them.
MOST_IN_GROUP = 4096
MOST_IN_BLOCK = 24_000  # about 7 MB
_KIND = "block of groups"


class _Header(msgspec.Struct):
    block: int
    offset: int
    members: list[records.Field]


def block_of(groups: Array) -> Ints:
    return (groups % np.uint64(BLOCKS)).astype(np.int64)


class RelationTable:
    """`offsets` says, for each block, up to which reading a loaded one was complete.

    `left_out` counts the readings whose group or block had no room for their sensor.
    """

    def __init__(self, is_on: bool = True) -> None:
        self.is_on = is_on
        self.members = np.zeros(16, MEMBER)
        self.offsets = np.full(BLOCKS, -1)
        self.sizes = np.zeros(BLOCKS, np.int64)
        self.left_out = 0
        self._no_group = name_hashes([""])[0]
        self._firsts = np.zeros(16, np.int32)
        # Of each member's names, and of its group's block, as its record is slower to reach.
        self._keys, self._blocks = np.zeros(16, np.uint64), np.zeros(16, np.uint8)
        self._of_slot = np.zeros(0, np.int32)  # as of its latest reading; only a short cut
        self._groups: dict[int, array[int]] = {}  # each one's members, in the order of joining
        self._of_block = [set[int]() for _ in range(BLOCKS)]  # groups, some perhaps gone
        self._used, self._free = 1, list[int]()

    def update(self, readings: Resolved, hashes: Array, offsets: Ints | None = None) -> Array:
        """Gives RELATED. In a replay, `offsets` tell the readings that a block already rests on."""
        groups, related = hashes[:, GROUP_HASH], np.zeros(len(hashes), RELATED)
        has_group = groups != self._no_group
        if offsets is not None:
            has_group &= offsets > self.offsets[block_of(groups)]
        if not (self.is_on and has_group.any()):
            return related
        slots = readings.slots
        self._of_slot = grown(self._of_slot, int(slots.max()) + 1)
        indexes = self._of_slot[slots] * has_group.astype(np.int64)
        is_other = self._keys[indexes] != hashes[:, SENSOR_HASH] ^ groups << 1
        if len(rows := np.flatnonzero(has_group & is_other)):
            indexes[rows] = self._of_slot[slots[rows]] = self._look_up(hashes[rows])
            self._keys[indexes[rows]] = hashes[rows, SENSOR_HASH] ^ groups[rows] << 1
            self._keys[NOBODY], self._blocks[indexes[rows]] = 0, block_of(groups[rows])
        scratch = np.zeros(OWN + 1, np.float32)
        following.follow(self.members, indexes, self._firsts, readings, scratch, related)
        return related

    def tried(self, hashes: Array, ts: int, values: Floats) -> Array:
        """RELATED for each value, if that were one sensor's next reading. Changes nothing."""
        related, own = np.zeros(len(values), RELATED), self._groups.get(int(hashes[GROUP_HASH]))
        indexes = np.array(own or (), np.int64)
        indexes = indexes[self.members["sensor"][indexes] == hashes[SENSOR_HASH]]
        if not len(indexes):
            return related
        record = records.as_bytes(self.members)[indexes[0]]
        before, scratch = record.copy(), np.zeros(OWN + 1, np.float32)
        reading = Resolved.timed(np.zeros(1, np.int64), np.full(1, ts), np.zeros(1))
        for at, value in enumerate(values.tolist()):
            reading.values[0], out = value, related[at : at + 1]
            following.follow(self.members, indexes, self._firsts, reading, scratch, out)
            record[:] = before
        return related

    def _look_up(self, hashes: Array) -> list[int]:
        pairs = list(
            zip(hashes[:, SENSOR_HASH].tolist(), hashes[:, GROUP_HASH].tolist(), strict=True)
        )
        has_room = {group: self._has_room(group) for group in {group for _, group in pairs}}
        lists = [self._groups.get(group, array("i")) for group in has_room]
        known = np.frombuffer(b"".join(lists), np.intc)
        known = known[np.isin(self.members["sensor"][known], hashes[:, SENSOR_HASH])]
        own = zip(
            *(self.members[name][known].tolist() for name in ("sensor", "group")), strict=True
        )
        found, new = dict(zip(own, known.tolist(), strict=True)), []
        for pair in dict.fromkeys(pairs):
            if has_room[pair[1]] and pair not in found and self._has_room(pair[1]):
                found[pair] = self._take(pair[1])
                new.append((found[pair], *pair, self._groups[pair[1]][0]))
        if new:
            self._make_room()
            at, sensors, groups, firsts = np.array(new, np.uint64).T
            self.members["sensor"][at], self.members["group"][at] = sensors, groups
            self._firsts[at] = firsts
        indexes = [found.get(pair, NOBODY) for pair in pairs]
        self.left_out += indexes.count(NOBODY)
        return indexes

    def _has_room(self, group: int) -> bool:
        is_full = len(self._groups.get(group, ())) >= MOST_IN_GROUP
        return not is_full and self.sizes[group % BLOCKS] < MOST_IN_BLOCK

    def _take(self, group: int) -> int:
        index = self._free.pop() if self._free else self._used
        self._used = max(self._used, index + 1)
        self._groups.setdefault(group, array("i")).append(index)
        self._of_block[group % BLOCKS].add(group)
        self.sizes[group % BLOCKS] += 1
        return index

    def _make_room(self) -> None:
        for name in ("members", "_firsts", "_keys", "_blocks"):
            setattr(self, name, grown(getattr(self, name), self._used))

    def blocks_of(self, related: Array) -> Ints:
        """The block that each reading with a member changed."""
        indexes = related["member"]
        return self._blocks[indexes[indexes != NOBODY]].astype(np.int64)

    def _in_block(self, block: int) -> Ints:
        """Group by group, each in the order of joining."""
        own = sorted(group for group in self._of_block[block] if group in self._groups)
        self._of_block[block] = set(own)
        return np.frombuffer(b"".join(self._groups[group] for group in own), np.int32).astype(int)

    def pack(self, block: int, offset: int) -> bytes:
        """Members point at each other by their places in the block, from 1."""
        indexes = self._in_block(block)
        members = records.as_bytes(self.members)[indexes].view(MEMBER).reshape(-1)
        places = np.zeros(self._used, np.int32)
        places[indexes] = np.arange(1, len(indexes) + 1)
        for name in ("next", "partners"):
            members[name] = places[members[name]]
        header = msgspec.to_builtins(_Header(block, offset, records.describe(MEMBER)))
        arrays = {"members": records.as_bytes(members)}
        return envelope.pack(_KIND, FORMAT_VERSION, header, arrays, squeeze=False)

    def load(self, data: bytes) -> int:
        """Take a block in, and give its number. Raises FormatError."""
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, {"members": "u1"})
        with envelope.reading(_KIND):
            header = msgspec.convert(meta, _Header)
            stored = records.described(arrays["members"], header.members, _KIND)
            members = records.migrate(stored, MEMBER, _KIND)
            pointers = np.append(members["next"], members["partners"])
            is_sound = ((pointers >= 0) & (pointers <= len(members))).all()
            is_sound &= (block_of(members["group"]) == header.block).all()
            envelope.require(is_sound and 0 <= header.block < BLOCKS, _KIND, "a bad index")
            self.offsets[header.block] = header.offset
        indexes = np.array([NOBODY, *map(self._take, members["group"].tolist())])
        self._make_room()
        for name in ("next", "partners"):
            members[name] = indexes[members[name]]
        records.as_bytes(self.members)[indexes[1:]] = records.as_bytes(members)
        self._firsts[indexes[1:]] = [self._groups[group][0] for group in members["group"].tolist()]
        return header.block

    def drop_departed(self, registry: Registry, most_blocks: int) -> list[int]:
        """Remove members whose sensors are forgotten or in another group. Gives their blocks."""
        members = self.members[: self._used]
        slots = registry.find(members["sensor"])
        is_gone = (slots < 0) | (registry.entries["hashes"][slots, GROUP_HASH] != members["group"])
        is_gone &= members["group"] != 0
        blocks = np.unique(block_of(members["group"][is_gone]))[:most_blocks]
        is_gone &= np.isin(block_of(members["group"]), blocks)
        for group in np.unique(members["group"][is_gone]).tolist():
            own = np.array(self._groups.pop(group))
            if len(kept := own[~is_gone[own]]):
                self._groups[group] = array("i", kept.tolist())
                members["next"][kept], self._firsts[kept] = np.roll(kept, 1), kept[0]
            self.sizes[group % BLOCKS] -= len(own) - len(kept)
        lost = is_gone[members["partners"]]
        members["partners"][lost] = NOBODY
        members["weights"][lost[:, :-1]] = 0
        members[is_gone], self._keys[: self._used][is_gone] = np.zeros((), MEMBER), 0
        self._free += np.flatnonzero(is_gone).tolist()
        return blocks.tolist()
