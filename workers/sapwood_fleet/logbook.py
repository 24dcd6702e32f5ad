"""A maintenance log in a fleet: what its rows are matched with, and what its events do."""

import threading
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sapwood.baselines import time_left
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.course import Course, Failure, Failures
from sapwood.baselines.logged import FAILURE, OVERHAUL, Logbook, LoggedEvent
from sapwood.baselines.outlook import course_of
from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.errors import InputError
from sapwood.evaluation.logged import event_of
from sapwood.evaluation.maintenance import Matcher
from sapwood.evaluation.spans import Directory, Span
from sapwood.incidents.listing import Incident, paired
from sapwood.messages.feedback import Feedback
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, format_time
from sapwood.messages.wording import counted
from sapwood_fleet import service
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.machines import FITTING_PATIENCE, Machines
from sapwood_fleet.operations import WAITS
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.commands import FAILURES, BaselineChange, Command
from sapwood_fleet.stores.past import recording_of

LOOKED_BACK = 4000  # readings, of a sensor that the history lacks
NO_CLASS = "It is in no class, so it teaches no time left"
UNTOLD = "It has too few readings up to then to teach its class the time left"


class Logged(NamedTuple):
    """What a row with an event was `matched` with. One that `is_wasted` did less than it could."""

    line: int
    matched: str
    effect: str
    is_wasted: bool

    def __str__(self) -> str:
        return f"Line {self.line}: {self.matched}. {self.effect}."


class FleetLog:
    """`files` hold machines that the fleet may not know, such as those that failed long ago."""

    def __init__(self, machines: Machines, files: Sequence[Recording] = ()) -> None:
        self.machines, self._fleet, self._files = machines, machines.fleet, files
        self._in_files = [names for each in files for names in each.sensors]

    @cached_property
    def incidents(self) -> list[Incident]:
        with self._fleet.tail(self._fleet.topics.alerts) as reader:
            return paired(filter(None, map(read_alert, reader.catch_up())))

    @cached_property
    def directory(self) -> Directory:
        sensors = {(each.sensor, each.kind, each.group) for each, _ in self.incidents}
        sensors.update(self.machines.index.sensors(), self._in_files)
        titles = {sensor: each.name for sensor, each in self.machines.catalog.of(sensors).items()}
        files = {each.name: [names[0] for names in each.sensors] for each in self._files}
        return Directory(sorted(sensors), files, titles)

    def _history(self, machine: str, until: int) -> list[Recording]:
        fleet, index, between = self._fleet, self.machines.index, (EARLIEST, until)
        if not (places := index.members(machine)):
            return []
        return [
            recording_of(fleet.settings, fleet.client, index, places, between, threading.Event())
        ]

    def _readings(self, wanted: list[str], stretch: tuple[int, int]) -> list[Recording]:
        machines = dict.fromkeys(self.directory.groups[each] or each for each in wanted)
        found = [each for machine in machines for each in self._history(machine, stretch[1])]
        if len(wanted) > 1 or any(map(len, found)):
            return found
        fleet = self._fleet
        if not (
            older := look_back(fleet.settings, fleet.client, wanted[0], stretch[1], LOOKED_BACK)
        ):
            return []
        names, which = (wanted[0], *older.latest[3:]), np.zeros(len(older.times), np.int32)
        return [Recording(wanted[0], [names], which, older.times, older.values)]

    def _standing_verdicts(self) -> list[Feedback]:
        """The ledger outlasts the feedback topic, which has what the evolver has not read yet."""
        latest = {
            (each.target, each.by): Feedback(
                label=each.label, alert=each.target * ("@" not in each.target),
                sensor=each.subject.sensor, ts=each.subject.ts, by=each.by, note=each.note,
            )
            for each in self._fleet.ledger().label.values()
        }  # fmt: skip
        for target, own in self._fleet.answers().given.items():
            latest |= {(target, each.verdict.by): each.verdict for each in own}
        return list(latest.values())

    def matcher(self, by: str) -> Matcher:
        machines, config = self.machines, self._fleet.settings.config
        return Matcher(
            self.directory, self.incidents, self._readings, machines.in_force, machines.catalog,
            config, by, self._standing_verdicts(),
        )  # fmt: skip

    def _course(self, member: Baseline, failure: LoggedEvent, logbook: Logbook) -> Course:
        """As its scorer kept it, unless the files or the history have more of its life."""
        life = logbook.new_since(failure.group, failure.ts), failure.ts
        kept = course_of(self.machines.health.states.get(failure.group), member).between(*life)
        readings = (self._files, self._history(failure.group, failure.ts))
        replayed = (review(member, each, between=life).course for each in readings)
        return max(kept, *replayed, key=lambda each: each.rows.sum()).bounded()

    def _lessons(
        self, failures: Sequence[LoggedEvent], logbook: Logbook, by: str
    ) -> tuple[list[Command], dict[LoggedEvent, str]]:
        """For the classes, and what each failure does in words."""
        machines, effects = self.machines, dict[LoggedEvent, str]()
        sensors = machines.index.sensors() + self._in_files
        members = Baselines(machines.current(), machines.catalog, sensors).by_group
        learned: dict[Baseline, list[Failure]] = defaultdict(list)
        for event in failures:
            if not ((member := members.get(event.group)) and (own := member.of_class)):
                effects[event] = NO_CLASS
            elif not any(each[:2] == (event.group, event.ts) for each in own.failures):
                failure = Failure(event.group, event.ts, self._course(member, event, logbook))
                effects[event] = UNTOLD
                if time_left.is_telling(failure):
                    learned[own].append(failure)
                    effects[event] = f"Its course teaches the class {own.group} the time left"
        commands = [
            Command(
                baseline=BaselineChange(
                    FAILURES, own.group, Failures(own.declared.sensors, new).to_bytes(), True
                ),
                reason=f"{counted(len(new), 'failure')} logged by {by}",
            )
            for own, new in learned.items()
        ]
        return commands, effects

    def _carry_out(self, commands: Sequence[Command]) -> bool:
        """False if they only wait in Kafka."""
        fleet = self._fleet
        if commands and not fleet.has_evolver():
            fleet.send(Record(fleet.topics.commands, None, it.to_bytes(), 0) for it in commands)
            return False
        for each in commands:
            fleet.command(each, FITTING_PATIENCE)
        return True

    def _event_of(self, span: Span) -> LoggedEvent:
        event = event_of(span, self.directory)
        if event.ts > max([service.now(), *(each.times.max(initial=0) for each in self._files)]):
            raise InputError(f"it is not over until {format_time(event.ts)}; load it again then")
        return event

    def log_events(
        self, spans: Sequence[Span], by: str, earlier: Sequence[LoggedEvent] = ()
    ) -> list[Logged]:
        """`earlier` failures teach their classes too, if they have
        not yet."""
        events, found = dict[Span, LoggedEvent](), list[Logged]()
        for span in spans:
            try:
                events[span] = self._event_of(span)
            except InputError as error:
                found.append(Logged(span.line, str(error).rstrip(".?"), "It is not logged", True))
        before = self.machines.logbook
        after = before.with_events(events.values(), service.now())
        new = [each for each in after.given if each not in before.given]
        failures = [each for each in (*events.values(), *earlier) if each.event == FAILURE]
        commands, effects = self._lessons(list(dict.fromkeys(failures)), after, by)
        is_done = self._carry_out([Command(events=new)] * bool(new) + commands)
        for span, event in events.items():
            said = ["It was logged already"] * (event in before.given)
            said = said or ["It is logged" if is_done else WAITS, _effect(event)]
            said.append(effects.get(event, ""))
            effect, is_wasted = ". ".join(filter(None, said)), said[-1] in (NO_CLASS, UNTOLD)
            found.append(Logged(span.line, _in_words(event), effect, is_wasted))
        return sorted(found)


def _in_words(event: LoggedEvent) -> str:
    did = {FAILURE: "failed", OVERHAUL: "was overhauled"}.get(event.event, "was replaced")
    return f"{event.sensor or event.group} {did} at {format_time(event.ts)}"


def _effect(event: LoggedEvent) -> str:
    mends = "Its scorer ends the anomalies that had begun by then, and learns its offsets again"
    return mends * (event.event != FAILURE)
