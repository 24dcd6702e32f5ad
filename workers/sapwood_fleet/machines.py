"""What an operator can ask of the fleet's baselines. The commands and the console both come
here."""

import threading
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from sapwood.baselines import rows
from sapwood.baselines.baseline import Baseline, group_of, name_of
from sapwood.baselines.rows import HealthyRows, Stretch
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.evaluation.spans import Directory
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST, format_time
from sapwood.sensors.catalog import INPUT
from sapwood_fleet import service
from sapwood_fleet.kafka import topics
from sapwood_fleet.operations import Fleet, NotFound, chosen_version
from sapwood_fleet.stores import forests, health
from sapwood_fleet.stores.commands import ADD, ADOPT, REMOVE, SET, BaselineChange, Command
from sapwood_fleet.stores.past import recording_of
from sapwood_fleet.stores.sensor_index import SensorIndex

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

    def standings(self) -> dict[str, dict[str, Any]]:
        """By group, also for one that no scorer has judged."""
        book, name = health.HealthBook(), self._fleet.topics.health
        if topics.exists(self._fleet.client, name):
            with self._fleet.tail(name) as reader:
                for key, value, _ in reader.changes():
                    book.take(key, value)
        quiet = self._index.groups_without_rows(service.now())
        found = {group: book.standing(group, quiet) for group in book.states}
        return defaultdict(lambda: book.standing("", quiet), found)

    def listed(self) -> list[dict[str, Any]]:
        standings = self.standings()
        return [summary(each) | standings[each.group] for each in self.current()]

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

    def healthy_rows(
        self, group: str, stretches: Sequence[Stretch], inputs: Collection[str],
        files: Sequence[Recording] = (),
    ) -> tuple[HealthyRows, list[Recording]]:  # fmt: skip
        """Also gives the readings from the first stretch on."""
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
        return rows.healthy_rows(recordings, group, stretches, inputs, types), recordings

    def declare(
        self,
        group: str,
        stretches: Sequence[Stretch],
        inputs: Collection[str],
        files: Sequence[Recording],
        by: str,
    ) -> tuple[Baseline, list[str]]:
        """Gives the published baseline, and warnings."""
        healthy, recordings = self.healthy_rows(group, stretches, inputs, files)
        return self._fitted(
            BaselineChange(SET, group, healthy.to_bytes()), f"set by {by}", recordings
        )

    def add(
        self, group: str, stretches: Sequence[Stretch], files: Sequence[Recording], by: str
    ) -> tuple[Baseline, list[str]]:
        like = HealthyRows.from_bytes(self.version(group).sample)
        recordings = self.readings(group, (rows.merged(stretches)[0][0], LATEST), files)
        change = BaselineChange(ADD, group, rows.more_rows(like, recordings, stretches).to_bytes())
        return self._fitted(change, f"a stretch was added by {by}", recordings)

    def _fitted(
        self, change: BaselineChange, reason: str, recordings: Sequence[Recording]
    ) -> tuple[Baseline, list[str]]:
        made = self.version(change.group, self._change(change, reason))
        warnings = declaring.warnings(made, recordings, self._fleet.settings.config)
        return made, warnings + self.check(made.group, made.declared.sensors)

    def adopt(self, baseline: Baseline, reason: str) -> Baseline:
        change = BaselineChange(ADOPT, baseline.group, baseline.to_bytes())
        return self.version(baseline.group, self._change(change, reason))

    def remove(self, group: str, by: str) -> None:
        self.versions(group)
        self._change(BaselineChange(REMOVE, group), f"removed by {by}")

    def _change(self, change: BaselineChange, reason: str) -> int | None:
        return self._fleet.command(Command(baseline=change, reason=reason), FITTING_PATIENCE)
