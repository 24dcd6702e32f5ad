"""What happens to sensors that send nothing: they fall silent, and at last are retired."""

from dataclasses import replace

import numpy as np

from sapwood.arrays import Ints
from sapwood.config import Config
from sapwood.incidents import alerts, explain
from sapwood.incidents.incident import OPEN, Incident
from sapwood.incidents.table import TYPES, IncidentTable
from sapwood.jit import interpreted
from sapwood.messages.alert import FIRING, RESOLVED, SILENCE, Alert
from sapwood.messages.times import SECOND
from sapwood.sensors import clock
from sapwood.sensors.arrivals import NEVER, Context


def open_silence(incidents: IncidentTable, slot: int, context: Context, wait: int) -> Alert:
    """The silence of a sensor that has sent nothing for `wait` since the end of `context`."""
    incident, names = Incident(OPEN, context[-1][0] + wait), incidents.sensors.registry.names(slot)
    incidents.put(SILENCE, slot, incident)
    alert = alerts.draft(names, SILENCE, FIRING, incident, explain.silence(wait / SECOND))
    return alerts.without_reading(alert, context)


class SilenceWatch:
    def __init__(self, config: Config, incidents: IncidentTable) -> None:
        self._config, self._incidents, self._table = config, incidents, incidents.sensors

    def sweep(self, now: int, attentive_since: int, trusted_from: int = 0) -> list[Alert]:
        """Raise silences. Every reading that arrived before `now` must have been processed.

        A sensor gets half its wait after `attentive_since` to speak, since what kept the
        caller from listening may have kept it from sending. One last heard before
        `trusted_from` may have moved to another engine, so its incidents end quietly instead.
        """
        table, raised = self._table, []
        overdue = np.flatnonzero(table.due < now)
        overdue = overdue[table.arrivals["wait"][overdue] // 2 <= now - attentive_since]
        for slot in overdue.tolist():
            table.due[slot] = NEVER
            if table.sensors["last_ts"][slot] < trusted_from:
                reason = "Closed: this sensor's readings have moved or were lost"
                raised += self._abandon(slot, now, reason)
            else:
                raised += self._raise(slot, int(table.arrivals["wait"][slot]))
        return raised

    def finish(self, end: int) -> list[Alert]:
        """Raise silences for the sensors that stopped before `end`, by their own clocks."""
        allowed_wait, sensors = interpreted(clock.allowed_wait), self._table.sensors
        raised = []
        for slot in range(self._table.registry.slots):
            usual = np.float32(allowed_wait(sensors.view(np.recarray)[slot]))
            wait = max(float(usual), self._config.min_silence_seconds)
            if (end - int(sensors["last_ts"][slot])) / SECOND > wait:
                raised += self._raise(slot, round(wait * SECOND))
        return raised

    def retired(self, now: int) -> Ints:
        """The slots of sensors that have not been heard for `forget_after_days`."""
        return self._table.unheard_since(
            now - round(self._config.forget_after_days * 86_400 * SECOND)
        )

    def forget(self, slots: Ints, now: int) -> list[Alert]:
        reason = "Closed: this sensor counts as retired, and is forgotten"
        ended = [each for slot in slots.tolist() for each in self._abandon(slot, now, reason)]
        self._table.forget(slots)
        return ended

    def _raise(self, slot: int, wait: int) -> list[Alert]:
        context = self._table.context(slot)
        if self._incidents.get(SILENCE, slot) or not context:
            return []
        return [open_silence(self._incidents, slot, context, wait)]

    def _abandon(self, slot: int, now: int, reason: str) -> list[Alert]:
        """End a sensor's incidents without a reading."""
        ended = []
        for type in TYPES:
            if incident := self._incidents.get(type, slot):
                self._incidents.put(type, slot, None)
                if incident.status == OPEN:
                    names = self._table.registry.names(slot)
                    alert = alerts.draft(names, type, RESOLVED, incident, reason)
                    alert = replace(alert, ts=max(now, incident.opened), score=0.0)
                    ended.append(alerts.without_reading(alert, self._table.context(slot)))
        return ended
