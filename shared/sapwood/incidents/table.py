"""The incidents of one engine, and which of them changed."""

from sapwood.incidents.incident import ENDED, OPEN, Incident
from sapwood.messages.alert import ANOMALY, RULE, SILENCE
from sapwood.sensors.table import SensorTable

TYPES = (ANOMALY, RULE, SILENCE)


class IncidentTable:
    """`changed` maps (type, sensor) to its incident, or None once gone, until it is cleared."""

    def __init__(self, sensors: SensorTable) -> None:
        self.sensors = sensors
        self.by_type: dict[str, dict[int, Incident]] = {type: {} for type in TYPES}
        self.changed: dict[tuple[str, str], Incident | None] = {}

    def get(self, type: str, slot: int) -> Incident | None:
        return self.by_type[type].get(slot)

    def put(self, type: str, slot: int, incident: Incident | None) -> None:
        if incident is None:
            self.by_type[type].pop(slot, None)
        else:
            self.by_type[type][slot] = incident
        self.changed[type, self.sensors.registry.names(slot).sensor] = incident
        self.sensors.watched[slot] = any(
            slot in each and each[slot].status != ENDED for each in self.by_type.values()
        )

    def count_open(self, type: str) -> int:
        return sum(each.status == OPEN for each in self.by_type[type].values())

    def drop_forgotten(self) -> None:
        readings = self.sensors.sensors["readings"]
        for slot, incident in list(self.by_type[ANOMALY].items()):
            if incident.is_forgotten(int(readings[slot])):
                self.put(ANOMALY, slot, None)
