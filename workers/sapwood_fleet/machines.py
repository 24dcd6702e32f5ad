"""What an operator can ask of the fleet's baselines. The commands and the console both come
here."""

import threading
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import msgspec

from sapwood.baselines import rows
from sapwood.baselines.baseline import Baseline, group_of, name_of
from sapwood.baselines.rows import HealthyRows, Stretch
from sapwood.baselines.teaching import NEARBY_ROWS
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.evaluation.spans import Directory
from sapwood.incidents.listing import paired
from sapwood.messages.alert import RECURRING, SILENCE
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST, format_time
from sapwood.sensors.catalog import INPUT
from sapwood.sensors.registry import name_hashes
from sapwood_fleet import service
from sapwood_fleet.kafka import topics
from sapwood_fleet.operations import Fleet, NotFound, chosen_version
from sapwood_fleet.stores import forests, health
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.commands import ADD, ADOPT, REMOVE, SET, BaselineChange, Command
from sapwood_fleet.stores.past import recording_of
from sapwood_fleet.stores.sensor_index import INCIDENT, SensorIndex

FITTING_PATIENCE = 120.0  # seconds


def summary(baseline: Baseline) -> dict[str, Any]:
    declared = baseline.declared
    return {
        "group": baseline.group,
        "version": baseline.version,
        "sensors": declared.sensors,
        "inputs": baseline.inputs,
        "covers": [
            {"sensor": name, "low": low, "high": high}
            for name, (low, high) in declaring.covered(baseline).items()
        ],
        "rows": declared.rows,
        "stretches": [
            {"from": format_time(a), "until": format_time(b)} for a, b in declared.stretches
        ],
        "faulty": [
            {"sensor": sensor, "from": format_time(start), "until": format_time(end)}
            for sensor, start, end in baseline.faulty
        ],
        "verdicts": [
            {
                "from": format_time(each.start),
                "until": format_time(each.end),
                "verdict": "real, and kept out" if each.is_real else "not real, and healthy",
            }
            for each in baseline.adjustments
        ],
        "warnings": baseline.warnings,
        "reason": baseline.about.get("reason"),
    }


def _more_rows(
    like: HealthyRows, recordings: Sequence[Recording], stretches: Sequence[Stretch]
) -> HealthyRows:
    """Rows that are put back may be too few by themselves, so those around them come along."""
    declared, margin = like.declared.stretches, rows.FEWEST_ROWS * like.declared.period
    kept = [each for each in rows.merged(stretches) if not rows.merged([each], declared)]
    around = [(start - margin, end + margin) for start, end in kept]
    around = rows.merged(around, rows.merged(around, declared))
    more = rows.more_rows(like, recordings, [*stretches, *around])
    return more._replace(declared=msgspec.structs.replace(more.declared, kept=kept))


class Machines:
    """Every refusal is an InputError that names the cause, and changes nothing."""

    def __init__(self, fleet: Fleet, index: SensorIndex | None = None) -> None:
        self._fleet, self._given_index = fleet, index

    @cached_property
    def _index(self) -> SensorIndex:
        return self._given_index or self._fleet.sensor_index()

    def versions(self, group: str) -> dict[int, Baseline]:
        """The kept ones, oldest first."""
        if not (found := self._fleet.stored_versions(name_of(group))):
            raise NotFound(
                f"{group!r} has no baseline; `sapwood baseline list` names those that do"
            )
        return {number: Baseline.from_bytes(data) for number, data in found.items()}

    def version(self, group: str, number: int | None = None) -> Baseline:
        return chosen_version(f"the baseline of {group}", self.versions(group), number)

    def current(self) -> list[Baseline]:
        with self._fleet.tail(self._fleet.topics.forests) as reader:
            found = sorted(forests.newest(reader.changes()).items())
        return [Baseline.from_bytes(data) for name, (_, data) in found if data and group_of(name)]

    def _health(self) -> health.HealthBook:
        book, name = health.HealthBook(), self._fleet.topics.health
        if topics.exists(self._fleet.client, name):
            with self._fleet.tail(name) as reader:
                for key, value, _ in reader.changes():
                    book.take(key, value)
        return book

    def standings(self, baselines: Sequence[Baseline]) -> dict[str, dict[str, Any]]:
        """By group."""
        book, index, now = self._health(), self._index, service.now()
        causes = index.unjudged({each.group for each in baselines}, now)
        return {each.group: book.standing(each, now, causes[each.group]) for each in baselines}

    def listed(self) -> list[dict[str, Any]]:
        standings = self.standings(baselines := self.current())
        return [summary(each) | standings[each.group] for each in baselines]

    def check(self, group: str, sensors: Collection[str]) -> list[str]:
        """Refuses a group that no one scorer would see whole. Gives warnings."""
        topics.require(self._fleet.client, self._fleet.topics.health)
        places = self._index.members(group)
        if len(partitions := {each.partition for each in places}) > 1:
            raise InputError(
                f"{group} is spread over {len(partitions)} partitions, so no scorer sees all of "
                "it; key its readings by group, or set rekey"
            )
        if unheard := sorted(set(sensors) - {each.names.sensor for each in places}):
            return [
                f"{group}: the fleet has not heard {len(unheard)} of these {len(sensors)} sensors "
                f"in that group, such as {unheard[0]!r}. The baseline abstains while over half "
                "are silent."
            ]
        return []

    def _renamed(self, group: str, recording: Recording) -> Recording:
        """A wide file's columns are named after the file, and the fleet's sensors may not be."""
        members = [each.names.sensor for each in self._index.members(group)]

        def known_as(sensor: str, kind: str, own: str) -> tuple[str, str, str]:
            column = sensor.removeprefix(recording.name + "/")
            is_ours = own in (group, "", recording.name) and sensor not in members
            found = rows.matching(column, members) if is_ours else []
            return (found[0], kind, group) if len(found) == 1 else (sensor, kind, own)

        names = [known_as(*each) for each in recording.sensors]
        return Recording(recording.name, names, recording.which, recording.times, recording.values)

    def directory(self, group: str, files: Sequence[Recording]) -> Directory:
        """Knows the names that mean this machine: its own, its sensors' and the files'."""
        sensors = {each.names for each in self._index.members(group)} | {
            names
            for each in files
            for names in self._renamed(group, each).sensors
            if names[2] == group
        }
        titles = {sensor: each.name for sensor, each in self._fleet.catalog().of(sensors).items()}
        known = sorted(sensors) or [(group, "", group)]
        names = [each[0] for each in known]
        return Directory(known, {each.name: names for each in files} | {group: names}, titles)

    def readings(
        self, group: str, between: Stretch, files: Sequence[Recording] = ()
    ) -> list[Recording]:
        """From the files if there are any, or else from the fleet's history."""
        if files:
            return [self._renamed(group, each) for each in files]
        if not (places := self._index.members(group)):
            known = {names.group or names.sensor for names, _ in self._index.states()}
            raise NotFound(f"the fleet knows no group {group!r}{nearest(group, known)}")
        fleet = self._fleet
        return [
            recording_of(
                fleet.settings, fleet.client, self._index, places, between, threading.Event()
            )
        ]

    def _open_incidents(self, group: str) -> list[tuple[int, str]]:
        """When each opened, and its sensor. A silence has no rows, and most rows of a recurring
        incident lie between its repeats."""
        places = self._index.members(group)
        keys = {each.names.sensor.encode() for each in places}
        with self._fleet.tail(self._fleet.topics.alerts) as reader:
            own = (read_alert(each) for each in reader.catch_up() if each.key() in keys)
            alerts = [each for each in own if each and each.type != SILENCE]
        found = [
            (opening.opened, opening.sensor)
            for opening, closing in paired(alerts)
            if not closing and opening.basis != RECURRING
        ]
        # An opening may have expired from its topic, and the machine's state still knows of it.
        expired = {each.names.sensor for each in places if each.state == INCIDENT}
        expired -= {each.sensor for each in alerts}
        if expired and (state := self._health().states.get(group)):
            out = state.members["sensor"][state.members["is_out"] > 0]
            since = int(state.machine["out_since"][0])
            found += [(since, each) for each in expired if name_hashes([each])[0] in out]
        return found

    def _before_open_incident(
        self, group: str, given: HealthyRows
    ) -> tuple[HealthyRows, list[str]]:
        """And a warning, if that leaves any out."""
        opened, sensor = min(self._open_incidents(group), default=(LATEST, ""))
        if opened > given.declared.stretches[-1][1]:
            return given, []
        start = opened - NEARBY_ROWS * given.declared.period
        said = (
            f"rows from {format_time(start)} on are left out, as {sensor} has an open incident. "
            'If that is no fault, answer it "not real" first'
        )
        try:
            return given.without([(start, LATEST)]), [f"{group}: The {said}."]
        except InputError as error:
            raise InputError(f"{error}: the {said}") from None

    def healthy_rows(
        self, group: str, stretches: Sequence[Stretch], inputs: Collection[str],
        files: Sequence[Recording] = (), keeps_all: bool = False,
    ) -> tuple[HealthyRows, list[Recording], list[str]]:  # fmt: skip
        """Also gives the readings from the first stretch on, and warnings."""
        declaring.require_past(stretches, service.now(), files)
        start = rows.merged(stretches)[0][0]
        self.check(group, ())
        recordings = self.readings(group, (start, LATEST), files)
        said = self._fleet.catalog().of(
            names
            for each in recordings
            for names in each.sensors
            if (names[2] or names[0]) == group
        )
        inputs = [*inputs, *(sensor for sensor, each in said.items() if each.role == INPUT)]
        types = {sensor: each.type for sensor, each in said.items()}
        given = rows.healthy_rows(recordings, group, stretches, inputs, types, keeps_all)
        healthy, warnings = self._before_open_incident(group, given)
        return healthy, recordings, warnings

    def declare(
        self,
        group: str,
        stretches: Sequence[Stretch],
        inputs: Collection[str],
        files: Sequence[Recording],
        by: str,
        keeps_all: bool = False,
    ) -> tuple[Baseline, list[str]]:
        """Gives the published baseline, and warnings."""
        found = self.healthy_rows(group, stretches, inputs, files, keeps_all)
        return self._fitted(SET, f"set by {by}", *found)

    def add(
        self, group: str, stretches: Sequence[Stretch], files: Sequence[Recording], by: str
    ) -> tuple[Baseline, list[str]]:
        declaring.require_past(stretches, service.now(), files)
        like = HealthyRows.from_bytes(self.version(group).sample)
        start = rows.merged(stretches)[0][0] - rows.FEWEST_ROWS * like.declared.period
        recordings = self.readings(group, (start, LATEST), files)
        more, warnings = self._before_open_incident(group, _more_rows(like, recordings, stretches))
        return self._fitted(ADD, f"a stretch was added by {by}", more, recordings, warnings)

    def _fitted(
        self, action: str, reason: str, healthy: HealthyRows, recordings: Sequence[Recording],
        left_out: list[str],
    ) -> tuple[Baseline, list[str]]:  # fmt: skip
        group = healthy.declared.group
        change = BaselineChange(action, group, healthy.to_bytes())
        made = self.version(group, self._change(change, reason))
        confirmed = [
            f"{group}: The rows from {format_time(start)} until {format_time(end)} are left out, "
            "as a fault in them was confirmed."
            for start, end in rows.merged(healthy.declared.stretches, made.declared.stretches)
        ]
        warnings = declaring.warnings(made, recordings, self._fleet.settings.config)
        return made, warnings + left_out + confirmed + self.check(group, made.declared.sensors)

    def adopt(self, baseline: Baseline, reason: str) -> Baseline:
        change = BaselineChange(ADOPT, baseline.group, baseline.to_bytes())
        return self.version(baseline.group, self._change(change, reason))

    def remove(self, group: str, by: str) -> None:
        self.versions(group)
        self._change(BaselineChange(REMOVE, group), f"removed by {by}")

    def _change(self, change: BaselineChange, reason: str) -> int | None:
        return self._fleet.command(Command(baseline=change, reason=reason), FITTING_PATIENCE)
