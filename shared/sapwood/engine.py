"""The engine: readings in, alerts out. It does no I/O, and is told the time."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Ints, Rows
from sapwood.config import Config
from sapwood.decision.decider import Decider
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.rule_set import RuleSet
from sapwood.errors import MessageError
from sapwood.features import series
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.profile import CELLS
from sapwood.incidents import explain
from sapwood.incidents.incident import OPEN, Incident
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.tracker import IncidentTracker
from sapwood.jit import interpreted
from sapwood.messages.alert import ANOMALY, FIRING, SILENCE, Alert
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.sensors import arrivals, clock
from sapwood.sensors.arrivals import NEVER, Arrival
from sapwood.sensors.registry import NO_ROOM
from sapwood.sensors.table import SensorTable

MOST_WAITING_SAMPLES = 4096  # rows; a fast engine has no need to send more
MEMBERS_NAMED = 8  # in each sample


class Sample(NamedTuple):
    """Feature rows of one neighbourhood, and the names of some sensors that they came from."""

    neighbourhood: str
    rows: Rows
    members: list[str]


class Result(NamedTuple):
    """`refused` pairs a row of the batch with the limit that it passed. `slots` are the others'."""

    alerts: list[Alert]
    refused: list[tuple[int, MessageError]]
    slots: Ints


class Engine:
    """Follows a set of sensors. How readings fall into batches does not change the alerts.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live. Otherwise only `sweep` raises silences.
    """

    def __init__(self, config: Config, cache: ModelCache, gaps_are_silence: bool = False) -> None:
        self.config, self.gaps_are_silence = config, gaps_are_silence
        self.feature_set = FEATURE_SETS[config.features]
        self.rules = RuleSet()
        self.table = SensorTable(config.features)
        self.book = IncidentTable(self.table)
        self.judge = Decider(config, cache, self.table.registry)
        self.outcomes = np.zeros(len(clock.OUTCOMES), np.int64)
        self.suppressed: Counter[str] = Counter()
        self._sampled = np.zeros(CELLS * 1024, np.int64)
        self._samples: list[tuple[Ints, series.Observed]] = []

    def process(self, batch: Batch, arrival: Arrival, most_sensors: int = NEVER) -> Result:
        slots, refused = self.table.resolve(batch, most_sensors), []
        if len(slots) and slots.min() < 0:
            refused = [(row, _refusal(slots[row])) for row in np.flatnonzero(slots < 0).tolist()]
            batch, slots = batch[slots >= 0], slots[slots >= 0]
        observed = self._observe(batch, slots)
        self.outcomes += np.bincount(observed.outcomes, minlength=len(self.outcomes))
        severity = self.judge.weigh(slots, observed)
        ruled = self.rules.match(self.table.registry.entries, slots, batch.times, batch.values)
        IncidentTracker(
            self.book, self.judge, self.feature_set, self.rules, self.suppressed,
            batch, slots, observed, severity, ruled,
        ).run(self.gaps_are_silence)  # fmt: skip
        self._record(batch, slots, observed, arrival)
        self._sample(slots, observed)
        return Result(self.book.take_alerts(), refused, slots)

    def replay(self, batch: Batch, offsets: Ints, arrival: Arrival, most_sensors: int) -> Ints:
        """Bring sensors up to date from their snapshots, with alerts off. Gives their slots."""
        slots = self.table.resolve(batch, most_sensors)
        new, known = np.flatnonzero(slots >= 0), self.table.arrivals
        new = new[(known["heard"][slots[new]] == 0) | (offsets[new] > known["offset"][slots[new]])]
        batch, slots = batch[new], slots[new]
        self._record(batch, slots, self._observe(batch, slots), arrival)
        return slots

    def _observe(self, batch: Batch, slots: Ints) -> series.Observed:
        return series.update(
            self.feature_set, self.table.sensors, slots, batch.times, batch.values, batch.on_arrival
        )

    def _record(
        self, batch: Batch, slots: Ints, observed: series.Observed, arrival: Arrival
    ) -> None:
        table, least_wait = self.table, round(self.config.min_silence_seconds * SECOND)
        arrivals.record(
            table.arrivals,
            table.due,
            table.sensors,
            slots,
            batch.times,
            batch.values,
            observed.outcomes,
            *arrival,
            least_wait,
        )

    def _sample(self, slots: Ints, observed: series.Observed) -> None:
        if self.waiting_samples >= MOST_WAITING_SAMPLES:
            return
        chosen = np.empty(len(slots), np.int64)
        if count := arrivals.choose_samples(
            self.table.registry.entries, slots, observed.details, self._sampled, chosen
        ):
            self._samples.append(
                (
                    slots[chosen[:count]],
                    series.Observed(*(each[chosen[:count]] for each in observed)),
                )
            )

    @property
    def waiting_samples(self) -> int:
        return sum(len(slots) for slots, _ in self._samples)

    def take_samples(self) -> list[Sample]:
        """The rows set aside for the evolver since the last call."""
        if not self._samples:
            return []
        all_slots, parts = zip(*self._samples, strict=True)
        slots = np.concatenate(all_slots)
        observed = series.Observed(*map(np.concatenate, zip(*parts, strict=True)))
        self._samples, samples = [], []
        for rows in self.judge.by_neighbourhood(slots, observed, np.arange(len(slots))):
            neighbourhood = self.judge.neighbourhood(
                int(slots[rows[0]]), int(observed.details["cell"][rows[0]])
            )
            members = [
                self.table.registry.names(slot)[0]
                for slot in set(slots[rows[-MEMBERS_NAMED:]].tolist())
            ]
            samples.append(Sample(neighbourhood.id, observed.features[rows], members))
        return samples

    def sweep(self, now: int, attentive_since: int, trusted_from: int = 0) -> list[Alert]:
        """Raise silences. Every reading that arrived before `now` must have been processed.

        A sensor gets half its wait after `attentive_since` to speak, since what kept the
        caller from listening may have kept it from sending. One last heard before
        `trusted_from` may have moved to another engine, so its incidents end quietly instead.
        """
        table = self.table
        overdue = np.flatnonzero(table.due < now)
        overdue = overdue[table.arrivals["wait"][overdue] // 2 <= now - attentive_since]
        for slot in overdue.tolist():
            table.due[slot] = NEVER
            if table.sensors["last_ts"][slot] < trusted_from:
                self.book.abandon(
                    slot, now, "Closed: this sensor's readings have moved or were lost"
                )
            else:
                self._raise_silence(slot, int(table.arrivals["wait"][slot]))
        return self.book.take_alerts()

    def finish(self, end: int) -> list[Alert]:
        """Raise silences for the sensors that stopped before `end`, by their own clocks."""
        allowed_wait = interpreted(clock.allowed_wait)
        for slot in range(self.table.registry.slots):
            usual = np.float32(allowed_wait(self.table.sensors.view(np.recarray)[slot]))
            wait = max(float(usual), self.config.min_silence_seconds)
            if (end - int(self.table.sensors["last_ts"][slot])) / SECOND > wait:
                self._raise_silence(slot, round(wait * SECOND))
        return self.book.take_alerts()

    def _raise_silence(self, slot: int, wait: int) -> None:
        latest = self.book.latest(slot)
        if slot not in self.book.incidents[SILENCE] and latest["context"]:
            incident = Incident(OPEN, latest["context"][-1][0] + wait)
            reason = explain.silence(wait / SECOND)
            self.book.publish(
                SILENCE, FIRING, slot, incident, ts=incident.opened, reason=reason, **latest
            )
            self.book.put(SILENCE, slot, incident)

    def retired(self, now: int) -> Ints:
        """The slots of sensors that have not been heard for `forget_after_days`."""
        heard = self.table.arrivals["heard"][: self.table.registry.slots]
        return np.flatnonzero(
            (heard > 0) & (heard < now - self.config.forget_after_days * 86_400 * SECOND)
        )

    def forget(self, slots: Ints, now: int) -> list[Alert]:
        for slot in slots.tolist():
            self.book.abandon(slot, now, "Closed: this sensor counts as retired, and is forgotten")
        self.table.forget(slots)
        return self.book.take_alerts()

    def drop_old_incidents(self) -> None:
        readings = self.table.sensors["readings"]
        for slot, incident in list(self.book.incidents[ANOMALY].items()):
            if incident.is_forgotten(int(readings[slot])):
                self.book.put(ANOMALY, slot, None)


def _refusal(code: int) -> MessageError:
    if code == NO_ROOM:
        return MessageError(
            "too_many_sensors", "this scorer is full; add scorers, or raise max_sensors"
        )
    return MessageError(
        "too_many_kinds", "this partition already has 4,096 kinds; is the kind really an id?"
    )
