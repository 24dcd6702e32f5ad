"""What happens to sensors that send nothing usable: they fall silent, and at last are retired."""

import numpy as np

from sapwood.arrays import Ints
from sapwood.config import Config
from sapwood.incidents import alerts
from sapwood.incidents.records import ANOMALY, CLOCK, OPEN, SILENCE, SORTS, episode_of, extent_of
from sapwood.incidents.table import IncidentTable
from sapwood.jit import interpreted
from sapwood.messages.alert import RESOLVED, Alert
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, period
from sapwood.sensors.arrivals import NEVER

MOST_AT_ONCE = 5000  # so that one transaction holds them with time to spare


class SilenceWatch:
    """While `is_behind`, the last sweep left sensors for the next."""

    def __init__(self, config: Config, incidents: IncidentTable) -> None:
        self.is_behind = False
        self._config, self._incidents, self._table = config, incidents, incidents.sensors

    def sweep(self, now: int, attentive_since: int, trusted_from: int = 0) -> list[Alert]:
        """Raise silences. Every reading that arrived before `now` must have been processed.

        A sensor gets half its wait after `attentive_since` to speak, since what kept the
        caller from listening may have kept it from sending. One last heard before
        `trusted_from` may have moved to another engine, so its incidents end quietly instead.
        """
        table = self._table
        slots = np.flatnonzero(table.due < now)
        slots = slots[table.arrivals["wait"][slots] // 2 <= now - attentive_since]
        self.is_behind, slots = len(slots) > MOST_AT_ONCE, slots[:MOST_AT_ONCE]
        if not len(slots):
            return []
        table.due[slots] = NEVER
        has_moved = table.sensors["last_ts"][slots] < trusted_from
        reason = "Closed: this sensor's readings have moved or were lost"
        ended, slots = self._abandon(slots[has_moved], now, reason), slots[~has_moved]
        waits = table.arrivals["wait"][slots]
        is_heard = now - table.arrivals["heard"][slots] < waits // 2
        is_wrong = is_heard & (
            table.sensors["old_run"][slots] + table.sensors["repeats_run"][slots] > 1
        )
        # It may yet stop altogether.
        table.due[slots[is_wrong]] = now + waits[is_wrong]
        return [
            *ended,
            *self._raise(SILENCE, slots[~is_wrong], waits[~is_wrong], now),
            *self._raise(CLOCK, slots[is_wrong], waits[is_wrong] + 1, now),
        ]

    def finish(self, end: int) -> list[Alert]:
        """Raise silences for the sensors that stopped before `end`, by their own clocks."""
        allowed_wait, sensors = interpreted(period.allowed_wait), self._table.sensors
        sensors = sensors[: self._table.registry.slots]
        usual = np.array([allowed_wait(each) for each in sensors.view(np.recarray)], np.float32)
        waits = np.maximum(usual.astype(float), self._config.min_silence_seconds)
        slots = np.flatnonzero(
            ((end - sensors["last_ts"]) / SECOND > waits) & (sensors["is_wrong"] == 0)
        )
        return self._raise(SILENCE, slots, (waits[slots] * SECOND).round().astype(np.int64), 0)

    def retired(self, now: int) -> Ints:
        """The slots of sensors that have not been heard for `forget_after_days`."""
        return self._table.unheard_since(
            now - round(self._config.forget_after_days * 86_400 * SECOND)
        )

    def forget(self, slots: Ints, now: int) -> list[Alert]:
        ended = self._abandon(slots, now, "Closed: this sensor counts as retired, and is forgotten")
        self._table.forget(slots)
        return ended

    def _raise(self, sort: int, slots: Ints, waits: Ints, now: int) -> list[Alert]:
        table, incidents = self._table, self._incidents
        is_new = (incidents.of(sort, slots)["status"] != OPEN) & (
            table.arrivals["count"][slots] > 0
        )
        order = np.argsort(table.sensors["last_ts"][slots[is_new]] + waits[is_new], kind="stable")
        slots, waits = slots[is_new][order], waits[is_new][order]
        if not len(slots):
            return []
        stops = map(
            alerts.Stop, table.registry.names_of(slots), arrivals.latest(table.arrivals, slots),
            waits.tolist(), table.sensors["period"][slots].tolist(),
        )  # fmt: skip
        raised = [alerts.silence(stop, sort, incidents.episodes) for stop in stops]
        rows, pool = incidents.claim(sort, slots), incidents.pools[sort]
        pool.rows["status"][rows], pool.changed[rows] = OPEN, True
        pool.rows["opened"][rows] = [each.opened for each in raised]
        incidents.note_raised(sort, slots, raised, now)
        return raised

    def _abandon(self, slots: Ints, now: int, reason: str) -> list[Alert]:
        """End sensors' incidents without a reading."""
        ended = []
        for sort in range(len(SORTS) if len(slots) else 0):
            found = self._incidents.of(sort, slots)
            is_open = found["status"] == OPEN
            for slot, incident in zip(slots[is_open].tolist(), found[is_open], strict=True):
                (sensor, kind, group), context = (
                    self._table.registry.names(slot),
                    self._table.context(slot),
                )
                opened = int(incident["opened"])
                extent = (
                    extent_of(incident["extent"], incident["width"]) if sort == ANOMALY else None
                )
                ended.append(Alert(
                    type=alerts.TYPES[sort], status=RESOLVED, sensor=sensor, kind=kind, group=group,
                    ts=max(now, opened), opened=opened, value=context[-1][1] if context else 0.0,
                    reason=reason, score=0.0, extent=extent, context=context,
                    cause=alerts.CAUSES[sort],
                    episode=episode_of(incident["episode"]),
                ))  # fmt: skip
            self._incidents.clear(sort, slots)
        return ended
