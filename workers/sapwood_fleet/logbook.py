"""What the rows of a maintenance log are matched with in a fleet."""

import threading

import numpy as np

from sapwood.baselines.published import Baselines
from sapwood.evaluation.maintenance import Matcher
from sapwood.evaluation.spans import Directory
from sapwood.incidents.listing import paired
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.past import recording_of

LOOKED_BACK = 4000  # readings, of a sensor that the history lacks


def matcher(fleet: Fleet, by: str) -> Matcher:
    settings, index, catalog = fleet.settings, fleet.sensor_index(), fleet.catalog()
    with fleet.tail(fleet.topics.alerts) as reader:
        incidents = paired(filter(None, map(read_alert, reader.catch_up())))
    sensors = {(each.sensor, each.kind, each.group) for each, _ in incidents}
    sensors.update(names for names, _ in index.states())
    titles = {sensor: each.name for sensor, each in catalog.of(sensors).items()}
    directory = Directory(sorted(sensors), titles=titles)

    def readings(wanted: list[str], stretch: tuple[int, int]) -> list[Recording]:
        machines = dict.fromkeys(directory.groups[each] or each for each in wanted)
        found = [
            recording_of(
                settings, fleet.client, index, places, (EARLIEST, stretch[1]), threading.Event()
            )
            for machine in machines
            if (places := index.members(machine))
        ]
        if len(wanted) > 1 or any(map(len, found)):
            return found
        if not (older := look_back(settings, fleet.client, wanted[0], stretch[1], LOOKED_BACK)):
            return []
        names, which = (wanted[0], *older.latest[3:]), np.zeros(len(older.times), np.int32)
        return [Recording(wanted[0], [names], which, older.times, older.values)]

    baselines = Baselines(Machines(fleet).current())
    return Matcher(directory, incidents, readings, baselines, catalog, settings.config, by)
