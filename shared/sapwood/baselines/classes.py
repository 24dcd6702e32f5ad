"""Classes: one baseline for all machines of a type, fitted on the healthy rows of any of them.

A class is fitted as one machine whose sensors have the members' names without their groups. Each
member's healthy rows get a span of their own on a time axis that lies before any real time.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence

import msgspec
import numpy as np

from sapwood.baselines import columns, rows
from sapwood.baselines.rows import MEMBER_SPAN, MEMBERS_FROM, HealthyRows, Stretch
from sapwood.errors import InputError
from sapwood.messages.recording import Recording
from sapwood.sensors.catalog import Catalog

MOST_FITTED = 1000  # members


def short_name(sensor: str, group: str) -> str:
    """What matches a member's sensor with the other members'."""
    own = sensor.removeprefix(group)
    return (
        own.lstrip("/._-: ") or "value" if group and own != sensor else sensor if group else "value"
    )


def sensors_by_machine(sensors: Iterable[tuple[str, str, str]]) -> dict[str, dict[str, str]]:
    """Each machine's sensors, by their short names. A sensor without a group is a machine."""
    found: dict[str, dict[str, str]] = defaultdict(dict)
    for sensor, _, group in sensors:
        found[group or sensor][short_name(sensor, group)] = sensor
    return found


def class_in(catalog: Catalog, machine: str, sensors: Iterable[str]) -> str:
    """By a row for the machine itself, or else by one for any of its sensors."""
    if not catalog.classes:
        return ""
    said = (catalog.about(each, machine).machine_class for each in sorted(sensors))
    return catalog.about(machine).machine_class or next(filter(None, said), "")


def as_class(recordings: Sequence[Recording], group: str, name: str) -> list[Recording]:
    """A member's readings, under the names of its class."""
    found = []
    for each in recordings:
        is_own = np.array([(own or sensor) == group for sensor, _, own in each.sensors], bool)
        if is_own.any():
            part = each.only(is_own[each.which])
            names = [
                (short_name(sensor, own), kind, name)
                for (sensor, kind, own), is_kept in zip(each.sensors, is_own, strict=True)
                if is_kept
            ]
            which = (np.cumsum(is_own) - 1)[part.which]
            found.append(Recording(name, names, which, part.times, part.values))
    return found


def _meters(recordings: Sequence[Recording]) -> dict[str, str]:
    """Members' totals differ, so a meter can be told only in each member by itself."""
    series = (each for recording in recordings for each in recording.series())
    return {names[0]: "meter" for names, _, values in series if columns.is_meter(values)}


def fitted_among(members: Collection[str]) -> list[str]:
    return sorted(members)[:: -(-len(members) // MOST_FITTED) or 1]


def class_rows(
    recordings: Sequence[Recording], name: str, healthy: Mapping[str, Collection[Stretch]],
    inputs: Collection[str] = (), types: Mapping[str, str] = {}, keeps_all: bool = False,
) -> HealthyRows:  # fmt: skip
    """`healthy` is by member. `inputs` and `types` name a sensor of any member, or of the class.

    A member that has no readings in its stretches is left out of `members`. Raises InputError with
    the cause.
    """
    in_class = {
        sensor: short_name(sensor, group)
        for each in recordings
        for sensor, _, group in each.sensors
    }
    inputs = [in_class.get(each, each) for each in inputs]
    homes: dict[str, list[Recording]] = defaultdict(list)
    for each in recordings:
        for group in {own or sensor for sensor, _, own in each.sensors} & healthy.keys():
            homes[group].append(each)
    parts, members, stretches = list[Recording](), dict[str, list[Stretch]](), list[Stretch]()
    for group in fitted_among(homes):
        spans = rows.merged(healthy[group])
        own = [
            each.only(rows.within(each.times, spans))
            for each in as_class(homes[group], group, name)
        ]
        if len(times := np.concatenate([each.times for each in own])):
            first, last = int(times.min()), int(times.max())
            spans = [(max(a, first), min(b, last)) for a, b in spans if a < last and b > first]
            if spans and last - first < MEMBER_SPAN:
                shift = MEMBERS_FROM + len(members) * MEMBER_SPAN - spans[0][0]
                parts += (
                    Recording(name, it.sensors, it.which, it.times + shift, it.values) for it in own
                )
                stretches += ((a + shift, b + shift) for a, b in spans)
                members[group] = spans
    if not members:
        raise InputError(f"no member of the class {name} has readings in its healthy stretches")
    types = _meters(parts[:1]) | {
        in_class.get(sensor, sensor): type for sensor, type in types.items() if type
    }
    found = rows.healthy_rows(parts, name, stretches, inputs, types, keeps_all)
    return found._replace(declared=msgspec.structs.replace(found.declared, members=members))
