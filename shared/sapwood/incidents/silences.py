"""What happens to sensors that send nothing usable: they fall silent, and at last are retired."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.decision.decider import Decider
from sapwood.incidents import alerts, closing
from sapwood.incidents.departures import Departures
from sapwood.incidents.records import CLOCK, NONE, OPEN, QUIET, SILENCE
from sapwood.incidents.table import IncidentTable
from sapwood.jit import interpreted
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, on_change, period
from sapwood.sensors.arrivals import NEVER

MOST_AT_ONCE = 5000  # so that one transaction holds them with time to spare
NOT_LIVE = "their times are far from the present and do not advance with it, as in a replay"
TOO_FEW = f"they report only on change, are alone, and have sent under {period.KNOWN_AT} readings"
TOO_SLOW = "the pause that they are allowed is longer than forget_after_days"


class SilenceWatch:
    """While `is_behind`, the last sweep left sensors for the next."""

    def __init__(self, decider: Decider, incidents: IncidentTable, departures: Departures) -> None:
        self._departures = departures
        self.is_behind, self._decider, self._config = False, decider, decider.config
        self._incidents, self._table = incidents, incidents.sensors

    def sweep(
        self, now: int, listening_since: int, trusted_from: int = 0,
        listened: Callable[[Ints], Array] = np.zeros_like,
    ) -> list[Alert]:  # fmt: skip
        """Raise silences. Every reading that arrived before `now` must have been processed.

        A sensor gets half its wait after `listening_since` to speak, since what kept the
        caller from listening may have kept it from sending. Pauses that keep coming must not
        hide it for ever, so a whole wait `listened` since it was heard is enough too. One last
        heard before `trusted_from` may have moved to another engine, so its incidents end quietly.
        """
        table = self._table
        slots = np.flatnonzero(table.due < now)
        waits = table.arrivals["wait"][slots]
        has_had_time = waits // 2 <= now - listening_since
        slots = slots[has_had_time | (listened(table.due[slots] - waits) >= waits)]
        slots = slots[~self._departures.drop_moved(slots)]
        if not len(slots):
            self.is_behind = False
            return []
        last_valid, allowed = table.arrivals["last_valid"], table.arrivals["wait"].copy()
        later = on_change.source_due(table, slots, last_valid, allowed)
        table.due[slots[later >= now]] = later[later >= now]
        slots, later = slots[later < now], later[later < now]
        allowed[slots] = np.maximum(allowed[slots], later - last_valid[slots])
        slots = self._outside_windows(slots, allowed[slots], now)
        self.is_behind, slots = len(slots) > MOST_AT_ONCE, slots[:MOST_AT_ONCE]
        if not len(slots):
            return []
        table.due[slots] = NEVER
        has_moved = table.sensors["last_ts"][slots] + table.arrivals["lag"][slots] < trusted_from
        has_moved &= self._incidents.of(SILENCE, slots)["status"] != OPEN  # It was silent before.
        reason = "Closed: this sensor's readings have moved or were lost"
        ended, slots = (
            closing.retire(self._incidents, slots[has_moved], reason, now),
            slots[~has_moved],
        )
        waits = allowed[slots]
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
        waits = (np.minimum(waits, 1e12) * SECOND).round().astype(np.int64)
        later = on_change.source_due(self._table, slots, sensors["last_ts"], waits)
        slots, later = slots[later < end], later[later < end]
        waits[slots] = np.maximum(waits[slots], (later - sensors["last_ts"][slots]) * (later > 0))
        slots = self._outside_windows(slots, waits[slots], end)
        return self._raise(SILENCE, slots, waits[slots], 0)

    def sweep_dead_devices(self, dead: dict[str, int], now: int) -> list[Alert]:
        """Raise silences for the sensors of devices that have said that they are gone."""
        slots, died = on_change.members(self._table, dead)
        is_due = died + round(self._config.min_silence_seconds * SECOND) < now
        is_due &= self._incidents.of(SILENCE, slots)["status"] != OPEN
        waits = np.zeros(len(self._table.due), np.int64)
        waits[slots] = np.maximum(died - self._table.sensors["last_ts"][slots], 1)
        slots = self._outside_windows(slots[is_due], waits[slots[is_due]], now)[:MOST_AT_ONCE]
        return self._raise(SILENCE, slots, waits[slots], now, is_dead=True)

    def unwatched(self, needs_live: bool = True) -> Counter[str]:
        """How many sensors would raise no silence if they stopped now, by cause.

        `finish` goes by the readings' own times, so for it nothing `needs_live`.
        """
        table, longest = self._table, self._config.forget_after_days * 86_400
        slots = np.arange(table.registry.slots)
        logs = table.arrivals[: len(slots)]
        is_known = logs["count"] >= period.KNOWN_AT
        is_not_live = is_known & (logs["wait"] == 0) & needs_live
        is_slow = np.isfinite(logs["usual_wait"]) & (logs["usual_wait"] > longest)
        is_slow &= logs["is_on_change"] == 0
        # One that reports on change is found with its group, so only a lone one can be missed.
        lone = slots[~is_known | (on_change.quiet_waits(table, slots) > longest * SECOND)]
        lone = lone[on_change.is_on_change(table, lone)]
        lone = lone[on_change.is_alone(table, lone)]
        is_slow[lone] = is_known[lone]
        causes = {NOT_LIVE: is_not_live, TOO_FEW: ~is_known[lone], TOO_SLOW: is_slow & ~is_not_live}
        return +Counter({cause: int(each.sum()) for cause, each in causes.items()})

    def retired(self, now: int) -> Ints:
        """The slots of sensors that have not been heard for `forget_after_days`."""
        return self._table.unheard_since(
            now - round(self._config.forget_after_days * 86_400 * SECOND)
        )

    def forget(self, slots: Ints, now: int) -> list[Alert]:
        reason = "Closed: this sensor counts as retired, and is forgotten"
        ended = closing.retire(self._incidents, slots, reason, now)
        self._table.forget(slots)
        self._departures.forget(slots)
        return ended

    def _outside_windows(self, slots: Ints, waits: Ints, now: int) -> Ints:
        """The others stay due, so that they alert when their window ends or is removed."""
        table, incidents = self._table, self._incidents
        due = table.sensors["last_ts"][slots] + waits
        is_inside = self._decider.rules.after_windows(table, slots, due) > np.maximum(due, now)
        new = slots[is_inside][incidents.of(SILENCE, slots[is_inside])["status"] == NONE]
        rows, pool = incidents.claim(SILENCE, new), incidents.pools[SILENCE]
        pool.rows["status"][rows], pool.changed[rows] = QUIET, True
        incidents.suppressed["rule"] += len(new)
        return slots[~is_inside]

    def _raise(
        self, sort: int, slots: Ints, waits: Ints, now: int, is_dead: bool = False
    ) -> list[Alert]:
        table, incidents = self._table, self._incidents
        last = table.sensors["last_ts"][slots]
        waits = self._decider.rules.after_windows(table, slots, last + waits) - last
        is_new = (incidents.of(sort, slots)["status"] != OPEN) & (
            table.arrivals["count"][slots] > 0
        )
        order = np.argsort(table.sensors["last_ts"][slots[is_new]] + waits[is_new], kind="stable")
        slots, waits = slots[is_new][order], waits[is_new][order]
        if not len(slots):
            return []
        names = table.registry.names_of(slots)
        stops = map(
            alerts.Stop, names, arrivals.latest(table.arrivals, slots), waits.tolist(),
            table.sensors["period"][slots].tolist(), incidents.descriptions.of(slots, names),
        )  # fmt: skip
        raised = [alerts.silence(stop, sort, incidents.episodes, is_dead) for stop in stops]
        incidents.open(sort, slots, raised, now)
        return raised
