"""The machines that one engine watches, in arrays that one kernel walks."""

from collections.abc import Callable
from typing import NamedTuple

import msgspec
import numpy as np

from sapwood import envelope, records
from sapwood.arrays import Array, Flags, grown
from sapwood.baselines import version_1, watching
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.culprit import culprit
from sapwood.baselines.findings import FINDING, Findings
from sapwood.baselines.predictor import PREDICTOR
from sapwood.baselines.rows import MOST_SENSORS
from sapwood.baselines.signals import GAUGE, MISFIT, SIGNALS
from sapwood.baselines.state import MACHINE, MEMBER, OUTCOMES, PLACE, RECENT
from sapwood.baselines.trace import Trace
from sapwood.baselines.watching import Feed, Machines, Room
from sapwood.decision.signature import FAMILIES

FORMAT_VERSION = 2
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
        parts = {"machine": self.machine, "members": self.members}
        layouts = {name: records.describe(each.dtype) for name, each in parts.items()}
        meta = {"group": self.group, "version": self.version, **msgspec.to_builtins(layouts)}
        arrays = {name: records.as_bytes(each) for name, each in parts.items()}
        return envelope.pack(_KIND, FORMAT_VERSION, meta, arrays, squeeze=False)

    @classmethod
    def from_bytes(cls, data: bytes) -> "MachineState":
        is_first, layouts = envelope.version_of(data) == 1, {"machine": MACHINE, "members": MEMBER}
        types = version_1.TYPES if is_first else dict.fromkeys(layouts, np.dtype("u1"))
        meta, arrays = envelope.unpack(data, _KIND, FORMAT_VERSION, types)
        with envelope.reading(_KIND):
            machines, members = version_1.converted(**arrays) if is_first else (
                records.opened(arrays[name], meta[name], each, _KIND)
                for name, each in layouts.items()
            )  # fmt: skip
            [machine] = machines
            is_sound = 0 <= machine["points"] < RECENT and machine["outcome"] < len(OUTCOMES)
            is_sound &= (members["signal"] <= MISFIT).all()
            is_sound &= (members["family"] < len(FAMILIES)).all()
            envelope.require(is_sound, _KIND, "a bad index")
            return cls(str(meta["group"]), int(meta["version"]), machines, members)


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
            np.zeros(0, PREDICTOR), np.zeros(0, np.float32), np.zeros(0, np.float32),
            np.zeros(0, np.int32),
            np.zeros((0, 2), np.int64), np.zeros(0, bool), np.zeros(len(OUTCOMES), np.int64),
        )  # fmt: skip
        scores, errors = np.zeros((2, MOST_SENSORS), np.float32)
        self.room = Room(scores, errors, np.zeros(len(SIGNALS)), np.zeros((0, 0, 0)))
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
            self._grow(self._members, "members", "gauges", "predictors", "errors", "owners")
            self._grow(self._members, "fitted_limits")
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
            scores, errors = np.zeros((2, len(baseline.gauges)), np.float32)
            self.room = self.room._replace(scores=scores, errors=errors)
        return number

    def put(self, baseline: Baseline, stored: MachineState | None = None) -> int:
        """Take up a version. Its sensors' running means go on, and those that are out stay out."""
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
        arrays.errors[span], arrays.fitted_limits[span] = baseline.errors, baseline.fitted_limits
        arrays.changed[number] |= bool(stored and stored.version != baseline.version)
        return number

    def remove(self, group: str) -> None:
        number = self.numbers.pop(group)
        self.baselines[number], self.arrays.changed[number] = None, False
        self.arrays.machines[number], self.arrays.places[number] = (
            np.zeros((), each) for each in (MACHINE, PLACE)
        )

    def watch(
        self, feed: Feed, decisions: Array, on_full: Callable[[], object] = lambda: None
    ) -> tuple[Array, Array]:
        """Gives the readings' `decisions` followed by those on the findings, and the findings.

        `on_full` is called when a machine's record of its health is, before that is emptied.
        """
        at, count, first = 0, np.zeros(1, np.int64), len(decisions)
        found = np.zeros(np.count_nonzero(feed.members >= 0) + len(self.room.scores), FINDING)
        while True:
            decisions = grown(decisions, first + len(found))
            out = Findings(found, decisions, first, count)
            at, number, is_blamed = watching.watch(self.arrays, feed, at, self.room, out)
            if number < 0:
                return decisions[: first + count[0]], found[: count[0]]
            state = self.state(number)
            if is_blamed:
                self._blame(state, self.baseline(number))
                watching.close_row(self.arrays, number, at, out)
            if state.machine["points"] == RECENT:
                on_full()
                self.points.append((state.group, state.recent))
                state.machine["points"] = 0
            found = grown(found, int(count[0]) + len(state.members))

    @staticmethod
    def _blame(state: MachineState, baseline: Baseline) -> None:
        """What the others' means hold of its fault must not be held against them."""
        members, state.machine["streak"] = state.members, 0
        blamed = members[culprit(baseline, members)]
        if blamed["share"] <= 1:
            blamed["share"], blamed["signal"] = state.machine["unblamed"][0], MISFIT
        blamed["is_out"], blamed["calm"] = True, 0
        members["means"][members["is_out"] == 0, 0] = 0

    def traces(self) -> dict[str, Trace]:
        """By group, the `points` and what the records hold."""
        parts: dict[str, list[Trace]] = {}
        recent = [(group, self.state(number).recent) for group, number in self.numbers.items()]
        for group, trace in (*self.points, *recent):
            parts.setdefault(group, []).append(trace)
        return {group: Trace().then(*own) for group, own in parts.items()}
