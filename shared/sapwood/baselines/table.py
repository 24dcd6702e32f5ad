"""The machines that one engine watches, in arrays that one kernel walks."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sapwood.arrays import Array, Flags, grown
from sapwood.baselines import blaming, lapses, watching
from sapwood.baselines.baseline import Assignment, Baseline
from sapwood.baselines.course import Course
from sapwood.baselines.findings import FINDING, Findings
from sapwood.baselines.lags import LAG_SPANS
from sapwood.baselines.predictor import PREDICTOR
from sapwood.baselines.rows import MOST_SENSORS
from sapwood.baselines.signals import GAUGE, SIGNALS
from sapwood.baselines.standing import old_after
from sapwood.baselines.state import (
    JUDGED,
    MACHINE,
    MEMBER,
    OUTCOMES,
    PLACE,
    QUEUED,
    RECENT,
    Machines,
    Room,
)
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.trace import Trace
from sapwood.baselines.watching import Feed
from sapwood.messages.times import LATEST


def _room(sensors: int) -> Room:
    sizes = (sensors * (1 + len(LAG_SPANS)), sensors, sensors, len(LAG_SPANS))
    scores, errors, excess, rates = (np.zeros(each, np.float32) for each in sizes)
    return Room(scores, errors, excess, rates, np.zeros(len(SIGNALS)), np.zeros((0, 0, 0)))


def _new_members(baseline: Baseline, stored: Array | None) -> Array:
    """With what is stored of them, in this version's standard scores."""
    members, gauges = np.zeros(len(baseline.gauges), MEMBER), baseline.gauges
    members["sensor"] = baseline.hashes
    if stored is not None:
        _, new, old = np.intersect1d(baseline.hashes, stored["sensor"], False, True)
        members[new] = stored[old]
    is_new = members["scale"] == 0
    members["centre"][is_new], members["noise"][is_new] = gauges["centre"][is_new], 1
    members["predicted"][is_new] = gauges["centre"][is_new, None]
    shift, ratio = (members["centre"] - gauges["centre"]), members["scale"]
    for name in ("lagged", "recent"):
        members[name] = (members[name].T * (ratio / gauges["scale"]) + shift / gauges["scale"]).T
    members["centre"], members["scale"] = gauges["centre"], gauges["scale"]
    return members


def _forget_offsets(members: Array, baseline: Baseline) -> None:
    """They were from another fit. A sensor that is out keeps its own, so that it stays out."""
    has_offset = (baseline.gauges["spread"] > 0).any(axis=1) | (members["renewed_at"] > 0)
    is_forgotten = ~(has_offset & (members["is_out"] > 0))
    members["offset"][is_forgotten] = members["learned"][is_forgotten] = 0


class MachineTable:
    """A machine's number is its place in `assignments`, which holds None once it is removed.

    `points` collects, by group, the health that no longer fits in the machines' records.
    """

    def __init__(self) -> None:
        self.assignments: list[Assignment | None] = []
        self.numbers: dict[str, int] = {}
        self.points: list[tuple[str, Trace]] = []
        self.arrays = Machines(
            np.zeros(0, MACHINE), np.zeros(0, PLACE), np.zeros(0, MEMBER), np.zeros(0, GAUGE),
            np.zeros(0, PREDICTOR), np.zeros((0, 2), np.int64), np.zeros(1, QUEUED),
            np.zeros(0, np.int32), np.zeros(0, bool), np.zeros(len(OUTCOMES), np.int64),
        )  # fmt: skip
        self.room, self._used = _room(MOST_SENSORS), Counter[str]()
        self._courses: dict[int, Course] = {}
        self._lapses: dict[int, Array] = {}
        self._shared: dict[str, tuple[Baseline, Array]] = {}  # by class: its place in the arrays

    def span(self, number: int, part: str = "members") -> slice:
        first, count = self.arrays.places[part][number].tolist()
        return slice(first, first + count)

    def in_use(self) -> Flags:
        """Which rows of `members` belong to a machine. Others are room that a version has left."""
        (first, count), rows = (
            self.arrays.places["members"][self.arrays.owners].T,
            np.arange(len(self.arrays.owners)),
        )
        return np.asarray((first <= rows) & (rows < first + count))

    def assignment(self, number: int) -> Assignment:
        found = self.assignments[number]
        assert found
        return found

    def baseline(self, number: int) -> Baseline:
        return self.assignment(number).baseline

    def state(self, number: int) -> MachineState:
        """Views, but for its queue."""
        (published, group, names), arrays = self.assignment(number), self.arrays
        return MachineState(
            group,
            published.version,
            arrays.machines[number : number + 1],
            arrays.members[self.span(number)],
            arrays.queue[self._queued(number)],
            self._courses.get(number, Course()),
            self._lapses.get(number, lapses.NONE),
            "" if names is None else published.group,
            published.checksum,
        )

    def _queued(self, number: int) -> list[int]:
        rows, following = [int(self.arrays.machines["head"][number])], self.arrays.queue["next"]
        while rows[-1]:
            rows.append(int(following[rows[-1]]))
        return rows[:-1]

    def _grow(self, length: int, *names: str) -> None:
        larger = {name: grown(getattr(self.arrays, name), length) for name in names}
        self.arrays = self.arrays._replace(**larger)

    def _free(self, rows: list[int]) -> None:
        following = self.arrays.queue["next"]
        following[[0, *rows]] = [*rows, following[0]]

    def _grow_queue(self) -> None:
        before = len(self.arrays.queue)
        self._grow(before + 1, "queue")
        self._free([*range(before, len(self.arrays.queue))])

    def _take_free(self) -> int:
        if not self.arrays.queue["next"][0]:
            self._grow_queue()
        following = self.arrays.queue["next"]
        row = int(following[0])
        following[0] = following[row]
        return row

    def _store(self, number: int, part: str, rows: Array) -> None:
        """A new version takes the old one's room, if that is enough."""
        first, count = self.arrays.places[part][number].tolist()
        if count < len(rows):
            first, self._used[part] = self._used[part], self._used[part] + len(rows)
            self._grow(self._used[part], part)
        self.arrays.places[part][number] = first, len(rows)
        into = getattr(self.arrays, part)[first : first + len(rows)]
        into.view(np.uint8).reshape(-1)[:] = np.ascontiguousarray(rows).view(np.uint8).reshape(-1)

    def _store_model(self, number: int, baseline: Baseline) -> None:
        """A class is held once. Its members all take up a new version, in the old one's room."""
        place, parts = self.arrays.places[number], ("gauges", "predictors")
        held, shared = self._shared.get(baseline.id, (None, np.zeros((), PLACE)))
        for part in parts if baseline.of_class or place["is_of_class"] else ():
            place[part] = shared[part]
        if not baseline.of_class or held is not baseline.of_class:
            self._store(number, "gauges", baseline.taught)
            self._store(number, "predictors", baseline.predictors)
        place["is_of_class"] = bool(baseline.of_class)
        if baseline.of_class:
            self._shared[baseline.id] = baseline.of_class, place.copy()

    def _requeue(self, number: int, stored: MachineState, baseline: Baseline) -> None:
        """A sensor may have another place in this version, or none."""
        places = {each: at for at, each in enumerate(baseline.hashes.tolist())}
        moved = np.array(
            [-1, *(places.get(each, -1) for each in stored.members["sensor"].tolist())]
        )
        queued, machine = stored.queued.copy(), self.arrays.machines[number]
        queued["member"], machine["leader"] = (
            moved[queued["member"] + 1],
            moved[machine["leader"]] + 1,
        )
        queued = queued[queued["member"] >= 0]
        rows = [self._take_free() for _ in queued]
        queued["next"] = [*rows[1:], 0][: len(rows)]
        self.arrays.queue[rows], machine["queued"], machine["cursor"] = queued, len(rows), 0
        machine["alarmed"] = np.count_nonzero(queued["score"] > 1)
        machine["head"], machine["tail"] = (rows[0], rows[-1]) if rows else (0, 0)
        self.arrays.members["is_in_mode"][self.span(number)] *= machine["leader"] > 0

    def put(self, baseline: Baseline, stored: MachineState | None = None) -> int:
        """Take up a version. Its sensors' running means go on, and those that are out stay out."""
        if (number := self.numbers.get(baseline.group)) is not None:
            stored = self.state(number)
            stored = stored._replace(machine=stored.machine.copy(), members=stored.members.copy())
            if baseline.of_class is self.assignment(number).published:  # It has named a sensor.
                stored.members["sensor"] = baseline.hashes
            self._free(self._queued(number))
        number = self.numbers.setdefault(baseline.group, len(self.assignments))
        self.assignments[number : number + 1] = [baseline.assignment]
        self._grow(number + 1, "machines", "places", "changed")
        members = _new_members(baseline, stored.members if stored else None)
        if stored and stored.checksum != baseline.checksum:
            _forget_offsets(members, baseline)
        is_same_life = stored and stored.machine_class == baseline.machine_class
        members["blocks"] *= bool(is_same_life)
        self._store(number, "members", members)
        self._store(number, "healthy", baseline.healthy)
        self._store_model(number, baseline)
        self._grow(len(self.arrays.members), "owners")
        arrays, machine = self.arrays, self.arrays.machines[number]
        arrays.owners[self.span(number)], machine["health"] = number, np.nan
        arrays.places["period"][number] = baseline.declared.period
        arrays.places["lags"][number] = baseline.predictors["partners"].max() // len(members)
        if stored:
            arrays.machines[number], self._lapses[number] = stored.machine[0], stored.earlier_lapses
            sensors = stored.members["sensor"].tolist(), baseline.hashes.tolist()
            self._courses[number] = stored.earlier.moved(*sensors) if is_same_life else Course()
            machine["life_from"] = machine["life_from" if is_same_life else "points"]
            self._requeue(number, stored, baseline)
            arrays.changed[number] |= stored.version != baseline.version or not is_same_life
        machine["reported"] = np.count_nonzero(members["has_reported"])
        if len(self.room.errors) < len(members):
            self.room = _room(len(members))._replace(trace=self.room.trace)
        return number

    def remove(self, group: str) -> None:
        number = self.numbers.pop(group)
        self._free(self._queued(number))
        self._courses.pop(number, None)
        self._lapses.pop(number, None)
        self.assignments[number], self.arrays.changed[number] = None, False
        self.arrays.machines[number], self.arrays.places[number] = (
            np.zeros((), each) for each in (MACHINE, PLACE)
        )

    def watch(
        self, feed: Feed, decisions: Array, on_full: Callable[[], object] = lambda: None
    ) -> tuple[Array, Array]:
        """Gives the readings' `decisions` followed by those on the findings, and the findings.

        `on_full` is called when a machine's record of its health is, before that is emptied.
        """
        at, number, count, first = 0, -1, np.zeros(1, np.int64), len(decisions)
        found = np.zeros(np.count_nonzero(feed.members >= 0) + len(self.room.errors), FINDING)
        while True:
            decisions = grown(decisions, first + len(found))
            out = Findings(found, decisions, first, count)
            why, at, number = watching.watch(self.arrays, feed, at, number, self.room, out)
            if why == watching.DONE:
                return decisions[: first + count[0]], found[: count[0]]
            if number < 0:
                self._grow_queue()
                continue
            machine, members = self.arrays.machines[number], self.arrays.members[self.span(number)]
            if why == watching.UNSETTLED:
                blaming.settle(
                    machine, members, self.baseline(number), partial(self._trial, number)
                )
                watching.close_row(self.arrays, number, self.room, at, out)
            if machine["points"] == RECENT:
                on_full()
                self._empty_record(number)
            found = grown(found, int(count[0]) + len(members))

    def _empty_record(self, number: int) -> None:
        state = self.state(number)
        [machine] = state.machine
        self.points.append((state.group, state.recent))
        self._lapses[number] = state.lapses(old_after(self.assignment(number).published))
        if state.machine_class:
            self._courses[number] = state.course.bounded()
        has_lapsed = np.isnan(machine["healths"][-1])
        machine["ts_before"] = machine["times"][-1]
        machine["outcome_before"] = machine["outcomes"][-1] if has_lapsed else JUDGED
        machine["points"] = machine["life_from"] = state.members["blocks"] = 0

    def renew(self, number: int, which: Flags, ts: int, is_overhaul: bool) -> None:
        """These members are as new, and learn their offsets again. It counts once for each time."""
        machine, members = self.arrays.machines[number], self.arrays.members[self.span(number)]
        if not (which := which & (members["renewed_at"] < ts)).any():
            return
        for name in ("offset", "learned", "means", "sizes", "off_for", "run"):
            members[name][which] = 0
        members["renewed_at"][which], self.arrays.changed[number] = ts, True
        if is_overhaul:  # One that is logged late leaves it the course that it has had since.
            self._courses[number] = self.state(number).course.between(ts, LATEST).bounded()
            machine["life_from"], members["blocks"] = machine["points"], 0

    def _trial(self, number: int, kernel: Callable[..., Any], member: int) -> tuple[Any, Array]:
        members = self.arrays.members[self.span(number)]
        before, room = members.copy(), self.room._replace(scores=self.room.scores.copy())
        result = kernel(self.arrays, number, room, member)
        after, members[:] = members.copy(), before
        return result, after

    def traces(self) -> dict[str, Trace]:
        """By group, the `points` and what the records hold."""
        parts: dict[str, list[Trace]] = {}
        recent = [(group, self.state(number).recent) for group, number in self.numbers.items()]
        for group, trace in (*self.points, *recent):
            parts.setdefault(group, []).append(trace)
        return {group: Trace().then(*own) for group, own in parts.items()}
