"""What an operator can ask of the fleet's baselines and machines. The commands and the console both
come here."""

import threading
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

from sapwood.baselines import rows
from sapwood.baselines.baseline import Baseline, is_baseline, title_of
from sapwood.baselines.logged import Logbook
from sapwood.baselines.outlook import Known
from sapwood.baselines.published import Baselines
from sapwood.baselines.rows import Stretch
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.evaluation.spans import Directory
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.sensors.catalog import Catalog
from sapwood_fleet import service
from sapwood_fleet.kafka import topics
from sapwood_fleet.operations import Fleet, NotFound, chosen_version
from sapwood_fleet.stores.commands import ADOPT, REMOVE, BaselineChange, Command
from sapwood_fleet.stores.health import HealthBook
from sapwood_fleet.stores.past import recording_of
from sapwood_fleet.stores.sensor_index import SensorIndex

FITTING_PATIENCE = 120.0  # seconds


def summary(baseline: Baseline) -> dict[str, Any]:
    declared, own = baseline.declared, baseline.of_class or baseline
    stretches = [] if baseline.is_class else declared.stretches
    return {
        "group": baseline.group,
        "class": own.group if own.is_class else None,
        "failures": len(own.failures),
        "version": baseline.version,
        "sensors": declared.sensors,
        "inputs": baseline.inputs,
        "covers": [
            {"sensor": name, "low": low, "high": high}
            for name, (low, high) in declaring.covered(baseline).items()
        ],
        "rows": declared.rows,
        "stretches": [{"from": format_time(a), "until": format_time(b)} for a, b in stretches],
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


class Machines:
    """Each topic is read once, when it is first needed. A `name` is one under which a baseline is
    published. Every refusal is an InputError that names the cause, and changes nothing."""

    def __init__(self, fleet: Fleet, index: SensorIndex | None = None) -> None:
        self.fleet, self._given_index = fleet, index

    @cached_property
    def index(self) -> SensorIndex:
        return self._given_index or self.fleet.sensor_index()

    @cached_property
    def catalog(self) -> Catalog:
        return self.fleet.catalog()

    @cached_property
    def health(self) -> HealthBook:
        book, name, stored = HealthBook(), self.fleet.topics.health, {}
        if topics.exists(self.fleet.client, name):
            with self.fleet.tail(name) as reader:
                stored = reader.latest()
        for key, value in stored.items():
            book.take(key, value)
        return book

    @cached_property
    def _published(self) -> dict[str, bytes]:
        return self.fleet.published()

    @cached_property
    def logbook(self) -> Logbook:
        data = self._published.get(Logbook.id)
        return Logbook.from_bytes(data) if data else Logbook()

    def current(self) -> list[Baseline]:
        found = self._published.items()
        return [Baseline.from_bytes(data) for name, data in found if is_baseline(name)]

    @cached_property
    def in_force(self) -> Baselines:
        return Baselines(self.current(), self.catalog, self.index.sensors())

    def versions(self, name: str) -> dict[int, Baseline]:
        """The kept ones, oldest first."""
        if not (found := self.fleet.stored_versions(name)):
            raise NotFound(
                f"{title_of(name)} does not exist; `sapwood baseline list` names those that do"
            )
        return {number: Baseline.from_bytes(data) for number, data in found.items()}

    def version(self, name: str, number: int | None = None) -> Baseline:
        return chosen_version(title_of(name), self.versions(name), number)

    def known(
        self, baselines: Mapping[str, Baseline], as_recorded: bool = False
    ) -> dict[str, Known]:
        """By group: as they are now, or `as_recorded` in their last rows."""
        book, index, now = self.health, self.index, service.now()
        causes = index.unjudged(baselines, now)
        return {
            group: book.known(each, None if as_recorded else now, causes[group])
            for group, each in baselines.items()
        }

    def check(self, group: str, sensors: Collection[str]) -> list[str]:
        """Refuses a group that no one scorer would see whole. Gives warnings."""
        topics.require(self.fleet.client, self.fleet.topics.health)
        places = self.index.members(group)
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
        members = [each.names.sensor for each in self.index.members(group)]

        def known_as(sensor: str, kind: str, own: str) -> tuple[str, str, str]:
            column = sensor.removeprefix(recording.name + "/")
            is_ours = own in (group, "", recording.name) and sensor not in members
            found = rows.matching(column, members) if is_ours else []
            return (found[0], kind, group) if len(found) == 1 else (sensor, kind, own)

        names = [known_as(*each) for each in recording.sensors]
        return Recording(recording.name, names, recording.which, recording.times, recording.values)

    def directory(self, group: str, files: Sequence[Recording]) -> Directory:
        """Knows the names that mean this machine: its own, its sensors' and the files'."""
        sensors = {each.names for each in self.index.members(group)} | {
            names
            for each in files
            for names in self._renamed(group, each).sensors
            if names[2] == group
        }
        titles = {sensor: each.name for sensor, each in self.catalog.of(sensors).items()}
        known = sorted(sensors) or [(group, "", group)]
        names = [each[0] for each in known]
        return Directory(known, {each.name: names for each in files} | {group: names}, titles)

    def readings(
        self, group: str, between: Stretch, files: Sequence[Recording] = ()
    ) -> list[Recording]:
        """From the files if there are any, or else from the fleet's history."""
        if files:
            return [self._renamed(group, each) for each in files]
        if not (places := self.index.members(group)):
            known = {names.group or names.sensor for names, _ in self.index.states()}
            raise NotFound(f"the fleet knows no group {group!r}{nearest(group, known)}")
        fleet = self.fleet
        return [
            recording_of(
                fleet.settings, fleet.client, self.index, places, between, threading.Event()
            )
        ]

    def adopt(self, baseline: Baseline, reason: str) -> Baseline:
        change = BaselineChange(ADOPT, baseline.group, baseline.to_bytes(), baseline.is_class)
        return self.change(change, reason)

    def remove(self, name: str, by: str) -> Baseline:
        own = self.version(name)
        change = BaselineChange(REMOVE, own.group, is_class=own.is_class)
        self.fleet.command(Command(baseline=change, reason=f"removed by {by}"), FITTING_PATIENCE)
        return own

    def change(self, change: BaselineChange, reason: str) -> Baseline:
        """Gives the version that the evolver has made."""
        number = self.fleet.command(Command(baseline=change, reason=reason), FITTING_PATIENCE)
        return self.version(change.name, number)
