"""Declaring a machine or a class of the fleet healthy, from files or from its history."""

from collections.abc import Collection, Mapping, Sequence

import msgspec

from sapwood.baselines import rows
from sapwood.baselines.baseline import Baseline, name_of
from sapwood.baselines.classes import class_rows, fitted_among, sensors_by_machine
from sapwood.baselines.rows import HealthyRows, Stretch
from sapwood.baselines.teaching import NEARBY_ROWS
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.incidents.listing import paired
from sapwood.learning.baseline_verdicts import real_faults
from sapwood.learning.labels import LabelStore
from sapwood.messages.alert import RECURRING, SILENCE
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST, format_time
from sapwood.messages.wording import counted
from sapwood.sensors.catalog import INPUT
from sapwood.sensors.registry import name_hashes
from sapwood_fleet import service
from sapwood_fleet.kafka import topics
from sapwood_fleet.machines import Machines
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.commands import ADD, SET, BaselineChange
from sapwood_fleet.stores.sensor_index import INCIDENT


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


class Declarer:
    """Every refusal is an InputError that names the cause, and changes nothing."""

    def __init__(self, machines: Machines) -> None:
        self._machines, self._fleet = machines, machines.fleet

    def _open_incidents(self, groups: Collection[str]) -> dict[str, tuple[int, str]]:
        """By machine, when its first opened, and on which sensor. A silence has no rows, and most
        rows of a recurring incident lie between its repeats."""
        states = {
            sensor: (group or sensor, state)
            for (sensor, _, group), state in self._machines.index.states()
            if (group or sensor) in groups
        }
        keys = {each.encode() for each in states}
        with self._fleet.tail(self._fleet.topics.alerts) as reader:
            own = (read_alert(each) for each in reader.catch_up() if each.key() in keys)
            alerts = [each for each in own if each and each.type != SILENCE]
        found = [
            (opening.opened, opening.sensor)
            for opening, closing in paired(alerts)
            if not closing and opening.basis != RECURRING
        ]
        # An opening may have expired from its topic, and the machine's state still knows of it.
        expired = {sensor for sensor, (_, state) in states.items() if state == INCIDENT}
        for sensor in expired - {each.sensor for each in alerts}:
            if state := self._machines.health.states.get(states[sensor][0]):
                out = state.members["sensor"][state.members["is_out"] > 0]
                since = int(state.machine["out_since"][0])
                found += [(since, sensor)] * (name_hashes([sensor])[0] in out)
        return {
            states[sensor][0]: (opened, sensor) for opened, sensor in sorted(found, reverse=True)
        }

    def _inputs_and_types(
        self, recordings: Sequence[Recording], groups: Collection[str], inputs: Collection[str]
    ) -> tuple[list[str], dict[str, str]]:
        """With what the catalog says."""
        sensors = (names for each in recordings for names in each.sensors)
        said = self._machines.catalog.of(each for each in sensors if (each[2] or each[0]) in groups)
        more = (sensor for sensor, each in said.items() if each.role == INPUT)
        return [*inputs, *more], {sensor: each.type for sensor, each in said.items()}

    def _before_open_incident(
        self, group: str, given: HealthyRows
    ) -> tuple[HealthyRows, list[str]]:
        """And a warning, if that leaves any out."""
        opened, sensor = self._open_incidents([group]).get(group, (LATEST, ""))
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
        self._machines.check(group, ())
        recordings = self._machines.readings(group, (start, LATEST), files)
        inputs, types = self._inputs_and_types(recordings, [group], inputs)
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
        like = HealthyRows.from_bytes(self._machines.version(name_of(group)).sample)
        start = rows.merged(stretches)[0][0] - rows.FEWEST_ROWS * like.declared.period
        recordings = self._machines.readings(group, (start, LATEST), files)
        more, warnings = self._before_open_incident(group, _more_rows(like, recordings, stretches))
        return self._fitted(ADD, f"a stretch was added by {by}", more, recordings, warnings)

    def _fitted(
        self, action: str, reason: str, healthy: HealthyRows, recordings: Sequence[Recording],
        left_out: list[str],
    ) -> tuple[Baseline, list[str]]:  # fmt: skip
        group = healthy.declared.group
        change = BaselineChange(action, group, healthy.to_bytes())
        made = self._machines.change(change, reason)
        confirmed = [
            f"{group}: The rows from {format_time(start)} until {format_time(end)} are left out, "
            "as a fault in them was confirmed."
            for start, end in rows.merged(healthy.declared.stretches, made.declared.stretches)
        ]
        warnings = declaring.warnings(made, recordings, self._fleet.settings.config)
        return made, warnings + left_out + confirmed + self._machines.check(
            group, made.declared.sensors
        )

    def _without_faults(
        self, healthy: Mapping[str, Sequence[Stretch]], recordings: Sequence[Recording], period: int
    ) -> dict[str, list[Stretch]]:
        """Each member's stretches, less the rows under its open and confirmed incidents."""
        opened, labels = self._open_incidents(healthy), LabelStore((), 1)
        for label in self._fleet.ledger().label.values():
            labels.put(label)
        sensors = sensors_by_machine(names for each in recordings for names in each.sensors)
        found = {}
        for group, stretches in healthy.items():
            faults = real_faults(labels, set(sensors[group].values()), period)
            faults += [(opened[group][0] - NEARBY_ROWS * period, LATEST)] if group in opened else []
            found[group] = rows.merged(stretches, faults)
        return found

    def declare_class(
        self, name: str, healthy: Mapping[str, Sequence[Stretch]], inputs: Collection[str],
        files: Sequence[Recording], by: str, keeps_all: bool = False,
    ) -> tuple[Baseline, list[str]]:  # fmt: skip
        """`healthy` is by member. Gives the published class, and warnings."""
        topics.require(self._fleet.client, self._fleet.topics.health)
        declaring.require_past([it for own in healthy.values() for it in own], service.now(), files)
        recordings = files or [
            recording
            for group in fitted_among(healthy)
            for recording in self._machines.readings(group, (min(healthy[group])[0], LATEST))
        ]
        inputs, types = self._inputs_and_types(recordings, healthy, inputs)
        given = class_rows(recordings, name, healthy, inputs, types, keeps_all)
        sound = self._without_faults(healthy, recordings, given.declared.period)
        warnings = []
        if cut := [group for group in healthy if sound[group] != rows.merged(healthy[group])]:
            given = class_rows(recordings, name, sound, inputs, types, keeps_all)
            warnings.append(
                f"The rows under open or confirmed incidents are left out, for "
                f"{counted(len(cut), 'member')} such as {cut[0]}."
            )
        if name not in self._machines.catalog.classes:
            warnings.append(
                f"No row of the catalog has the class {name}, so it judges only the "
                f"{counted(len(given.declared.members), 'machine')} that it was fitted on. For the "
                "others, `sapwood sensors import` a file with the columns sensor and class, where "
                "sensor is a machine or a pattern such as pump-*."
            )
        change = BaselineChange(SET, name, given.to_bytes(), is_class=True)
        made = self._machines.change(change, f"set by {by}")
        warnings += declaring.unfitted(made, [group for group in healthy if sound[group]])
        return made, declaring.warnings(made, recordings, self._fleet.settings.config) + warnings
