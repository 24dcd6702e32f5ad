"""The machines that one engine watches, in arrays that one kernel walks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, Flags, grown
from sapwood.baselines import watching
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.culprit import culprit
from sapwood.baselines.predictor import PREDICTOR
from sapwood.baselines.rows import MOST_SENSORS
from sapwood.baselines.signals import FLOOR, GAUGE, SIGNALS
from sapwood.baselines.state import MACHINE, MEMBER, OUTCOMES, PLACE, RECENT
from sapwood.baselines.trace import Trace
from sapwood.baselines.watching import Feed, Machines, Room

FORMAT_VERSION = 1
_KIND = "state of a machine"


class MachineState(NamedTuple):
    """`machine` is one record. `version` is that of the baseline that last judged it."""

    group: str
    version: int
    machine: Array
    members: Array

    @property
    def recent(self) -> Trace:
        count = int(self.machine["points"][0])
        return Trace(*(self.machine[name][0, :count].copy() for name in ("times", "healths")))

    def to_bytes(self) -> bytes:
        meta = {"group": self.group, "version": self.version}
        arrays = {"machine": self.machine, "members": self.members}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "MachineState":
        types = {"machine": MACHINE, "members": MEMBER}
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            [machine], members = arrays["machine"], arrays["members"]
            is_sound = 0 <= machine["points"] < RECENT and machine["outcome"] < len(OUTCOMES)
            is_sound &= members.ndim == 1 and (members["signal"] <= FLOOR).all()
            envelope.require(is_sound, _KIND, "a bad index")
            return cls(str(meta["group"]), int(meta["version"]), **arrays)


class MachineTable:
    """A machine's number is its place in `baselines`, which holds None once it is removed.

    `points` collects, by group, the health that no longer fits in the machines' records.
    """

    def __init__(self) -> None:
        self.baselines: list[Baseline | None] = []
        self.numbers: dict[str, int] = {}
        self.points: list[tuple[str, Trace]] = []
        self.arrays = Machines(
            np.zeros(0, MACHINE), np.zeros(0, PLACE), np.zeros(0, MEMBER), np.zeros(0, GAUGE),
            np.zeros(0, PREDICTOR), np.zeros(0, np.int32), np.zeros((0, 2), np.int64),
            np.zeros(0, bool), np.zeros(len(OUTCOMES), np.int64),
        )  # fmt: skip
        self.room = Room(
            np.zeros(MOST_SENSORS, np.float32), np.zeros(len(SIGNALS)), np.zeros((0, 0, 0))
        )
        self._members = self._stretches = 0

    def span(self, number: int) -> slice:
        first, count = self.arrays.places[number].item()[:2]
        return slice(first, first + count)

    def in_use(self) -> Flags:
        """Which rows of `members` belong to a machine. Others are room that a version has left."""
        places, rows = self.arrays.places[self.arrays.owners], np.arange(len(self.arrays.owners))
        return (places["first"] <= rows) & (rows < places["first"] + places["count"])

    def baseline(self, number: int) -> Baseline:
        found = self.baselines[number]
        assert found
        return found

    def state(self, number: int) -> MachineState:
        """Views, and no copies."""
        baseline, arrays = self.baseline(number), self.arrays
        machine, members = arrays.machines[number : number + 1], arrays.members[self.span(number)]
        return MachineState(baseline.group, baseline.version, machine, members)

    def _grow(self, length: int, *names: str) -> None:
        larger = {name: grown(getattr(self.arrays, name), length) for name in names}
        self.arrays = self.arrays._replace(**larger)

    def _make_room(self, baseline: Baseline) -> int:
        """A new version takes the old one's room, if that is enough."""
        number = self.numbers.setdefault(baseline.group, len(self.baselines))
        self.baselines[number : number + 1] = [baseline]
        self._grow(number + 1, "machines", "places", "changed")
        first, count, _, healthy_from, healthy_count = self.arrays.places[number].item()
        if count < len(baseline.gauges):
            first, self._members = self._members, self._members + len(baseline.gauges)
            self._grow(self._members, "members", "gauges", "predictors", "owners")
        if healthy_count < len(baseline.healthy):
            healthy_from, self._stretches = self._stretches, self._stretches + len(baseline.healthy)
            self._grow(self._stretches, "healthy")
        self.arrays.healthy[healthy_from : healthy_from + len(baseline.healthy)] = baseline.healthy
        self.arrays.places[number] = (
            first,
            len(baseline.gauges),
            baseline.declared.period,
            healthy_from,
            len(baseline.healthy),
        )
        if len(self.room.scores) < len(baseline.gauges):
            self.room = self.room._replace(scores=np.zeros(len(baseline.gauges), np.float32))
        return number

    def put(self, baseline: Baseline, stored: MachineState | None = None) -> int:
        """Take up a version. The machine's incident and its sensors' running means go on."""
        if baseline.group in self.numbers:
            stored = self.state(self.numbers[baseline.group])
        members = np.zeros(len(baseline.gauges), MEMBER)
        members["sensor"], members["centre"] = baseline.hashes, baseline.gauges["centre"]
        members["usual"] = members["centre"]
        machine = stored.machine.copy() if stored else np.zeros(1, MACHINE)
        if stored:
            _, new, old = np.intersect1d(baseline.hashes, stored.members["sensor"], False, True)
            members[new] = stored.members[old]
            members["means"][:, 1] += (members["centre"] - baseline.gauges["centre"])[:, None]
            members["centre"] = baseline.gauges["centre"]
        machine["reported"] = np.count_nonzero(members["has_reported"])
        machine["health"] = machine["health"] if stored else np.nan
        number = self._make_room(baseline)
        arrays, span = self.arrays, self.span(number)
        for into, rows in (
            (arrays.members, members), (arrays.gauges, baseline.taught),
            (arrays.predictors, baseline.predictors),
        ):  # fmt: skip
            records.as_bytes(into)[span] = records.as_bytes(rows)
        arrays.machines[number], arrays.owners[span] = machine[0], number
        arrays.changed[number] |= bool(stored and stored.version != baseline.version)
        return number

    def remove(self, group: str) -> None:
        number = self.numbers.pop(group)
        self.baselines[number], self.arrays.changed[number] = None, False
        self.arrays.machines[number], self.arrays.places[number] = (
            np.zeros((), each) for each in (MACHINE, PLACE)
        )

    def watch(self, feed: Feed) -> Iterator[tuple[int, int, int]]:
        """Yields, for a row that opens or ends an incident or fills its machine's record: the next
        reading, the machine and the event. Call `open` or `end` for those."""
        at = 0
        while True:
            at, number, event = watching.watch(self.arrays, feed, at, self.room)
            if number < 0:
                return
            yield at, number, event
            if self.arrays.machines["points"][number] == RECENT:
                state = self.state(number)
                self.points.append((state.group, state.recent))
                state.machine["points"] = 0

    def traces(self) -> dict[str, Trace]:
        """By group, the `points` and what the records hold."""
        parts: dict[str, list[Trace]] = {}
        recent = [(group, self.state(number).recent) for group, number in self.numbers.items()]
        for group, trace in (*self.points, *recent):
            parts.setdefault(group, []).append(trace)
        return {group: Trace().then(*own) for group, own in parts.items()}

    def open(self, number: int) -> int:
        """Gives the place of the member that is most to blame."""
        _, _, (machine,), members = self.state(number)
        blamed = culprit(self.baseline(number), members)
        machine["opened"], machine["blamed"] = machine["ts"], members["sensor"][blamed]
        machine["peak"], machine["accepted"], machine["streak"] = machine["health"], 0, 0
        return blamed

    def end(self, number: int) -> None:
        machine = self.arrays.machines[number]
        machine["opened"] = machine["blamed"] = machine["accepted"] = machine["streak"] = 0
        self.arrays.changed[number] = True
