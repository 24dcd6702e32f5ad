"""The engine: readings in, alerts out. It does no I/O, and is told the time."""

from collections.abc import Container, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array, Flags, Ints
from sapwood.baselines.logged import LoggedEvent
from sapwood.baselines.machines import MachineWatch
from sapwood.baselines.membership import machine_hashes
from sapwood.baselines.outlook import Known
from sapwood.baselines.published import Baselines
from sapwood.config import Config
from sapwood.decision.answers import Answers
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.model_cache import ModelCache
from sapwood.features import series
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.incidents import closing
from sapwood.incidents.departures import Departures
from sapwood.incidents.journal import Journal
from sapwood.incidents.records import OPEN, SILENCE
from sapwood.incidents.silences import SilenceWatch
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.tracker import IncidentTracker
from sapwood.learning.questions import QuestionOffers
from sapwood.learning.sampler import Sampler
from sapwood.messages.alert import Alert
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.relations.table import RelationTable
from sapwood.sensors import clock, pages
from sapwood.sensors.arrivals import NEVER, Arrival
from sapwood.sensors.descriptions import Units
from sapwood.sensors.registry import name_hashes
from sapwood.sensors.resolved import Resolved
from sapwood.sensors.table import Refusal, SensorTable


class Result(NamedTuple):
    """`decisions` has the readings that were not `refused`."""

    alerts: list[Alert]
    refused: list[Refusal]
    decisions: Decisions

    @property
    def observed(self) -> Observed:
        return self.decisions.observed


class Replayed(NamedTuple):
    """A replay's readings. Only those that were news to their sensors have been `observed`."""

    readings: Resolved
    offsets: Ints
    related: Array
    is_news: Flags
    observed: Observed

    def details(self) -> Array:
        details = np.zeros(len(self.offsets), self.observed.details.dtype)
        details["home"] = np.nan
        details[self.is_news] = self.observed.details
        return details


class Engine:
    """Follows a set of sensors. How readings fall into batches does not change the alerts.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live. Otherwise only `silences` raises them. While it `is_traced`, a result has
    every signal of every reading, and the score of every near miss.
    """

    def __init__(self, config: Config, models: ModelCache, gaps_are_silence: bool = False) -> None:
        self.config, self.feature_set = config, FEATURE_SETS[config.features]
        shapes = config.shapes * self.feature_set.has_shapes
        self.table = SensorTable(
            round(config.min_silence_seconds * SECOND), config.timezone, shapes
        )
        self.relations = RelationTable(self.feature_set.has_relations)
        self.decider = Decider(config, models, self.table)
        self.incidents = IncidentTable(self.table, self.feature_set.signal_names)
        self.descriptions = self.incidents.descriptions
        self.journal = Journal(self.incidents)
        self.machines = MachineWatch(self.table.registry)
        self.tracker = IncidentTracker(
            self.incidents, self.decider, self.machines, gaps_are_silence
        )
        self.departures = Departures(self.incidents)
        self.silences = SilenceWatch(self.decider, self.incidents, self.departures)
        self.sampler = Sampler(self.decider)
        self.questions = QuestionOffers(self.incidents, self.tracker.occasions)
        self.is_traced = False
        self.outcomes = np.zeros(len(clock.OUTCOMES), np.int64)

    def _resolve(
        self, batch: Batch, most_sensors: int, units: Units | None
    ) -> tuple[Resolved, Array, list[Refusal]]:
        readings, hashes, refused = self.table.resolve(batch, most_sensors)
        rows = np.delete(np.arange(len(batch)), [row for row, _ in refused]) if refused else None
        self.descriptions.describe(readings.slots, rows, units)
        return readings, hashes, refused

    def process(
        self,
        batch: Batch,
        arrival: Arrival,
        most_sensors: int = NEVER,
        on_change: Batch | None = None,
        units: Units | None = None,
    ) -> Result:
        """`on_change` has those of the readings whose sensors report only when they change."""
        readings, hashes, refused = self._resolve(batch, most_sensors, units)
        if on_change:
            self.table.note_on_change(on_change)
        self.table.follow_zone(readings)
        outages = self.tracker.outage_check(readings, arrival.now)
        related = self.relations.update(readings, hashes)
        observed = series.update(
            self.feature_set,
            self.table.sensors,
            self.table.shapes,
            readings,
            related,
            self.table.zone,
            self.is_traced,
        )
        going_on = self.tracker.going_on(observed)
        decisions = self.machines.judge(self.decider.decide(observed, self.is_traced, going_on))
        alerts = self.tracker.follow(decisions, arrival.now, outages)
        self.sampler.offer(observed)
        self.questions.offer(decisions)
        self.table.note_arrival(readings, observed.outcomes, arrival)
        self.outcomes += clock.counted(observed.outcomes)
        return Result(alerts, refused, decisions)

    def take_answers(self, answers: Answers) -> list[Alert]:
        """Judge by these from now on, and end the open incidents that were called "not real"."""
        if answers is self.decider.answers:
            return []
        self.decider.answers = answers
        return closing.accept(self.incidents, answers)

    def take_baselines(self, baselines: Baselines) -> list[Alert]:
        """Judge by these from now on, and end the incidents whose baseline is gone."""
        self.machines.baselines = baselines
        if not self.machines.refresh():
            return []
        return closing.retire_unjudged(self.incidents, self.machines.judges)

    def renew(self, events: Sequence[LoggedEvent]) -> list[Alert]:
        """For overhauls and replacements. Each mends the anomalies that had begun by its time."""
        ended, machines = [], machine_hashes(self.table.registry)
        hashes = name_hashes(each.group for each in events)
        for at in np.flatnonzero(np.isin(hashes, machines)).tolist():
            event, slots = events[at], np.flatnonzero(machines == hashes[at])
            if event.sensor:
                slots = np.intersect1d(slots, self.table.find([event.sensor]))
            alerts, mended = closing.mend(self.incidents, slots, event)
            self.machines.renew(event, mended)
            ended += alerts
        return ended

    def known_machines(
        self, now: int, groups: Iterable[str] | None = None, keyed_by_sensor: Container[str] = ()
    ) -> list[Known]:
        """As `MachineWatch.known`, of these machines or of all that have a baseline."""
        silences = self.incidents.of(SILENCE, np.arange(self.table.registry.slots))
        groups = self.machines.table.numbers if groups is None else groups
        return list(self.machines.known(groups, now, silences["status"] == OPEN, keyed_by_sensor))

    def replay(
        self,
        batch: Batch,
        offsets: Ints,
        arrival: Arrival,
        most_sensors: int,
        units: Units | None = None,
    ) -> Replayed:
        """Bring sensors and groups up to date from their snapshots, with alerts off."""
        readings, hashes, refused = self._resolve(batch, most_sensors, units)
        offsets = np.delete(offsets, [row for row, _ in refused])
        related = self.relations.update(readings, hashes, offsets)
        unseen = readings.only(is_news := self.table.is_unseen(readings.slots, offsets))
        self.table.follow_zone(unseen)
        observed = series.update(
            self.feature_set, self.table.sensors, self.table.shapes, unseen, zone=self.table.zone
        )
        self.table.note_arrival(unseen, observed.outcomes, arrival)
        return Replayed(readings, offsets, related, is_news, observed)

    def pack_page(self, page: int) -> bytes:
        return pages.pack(self.table, page, self.feature_set.stored_as)

    def load_page(self, data: bytes, alone: bool = False) -> pages.Loaded:
        """Raises FormatError. Call `table.registry.reindex` after the last one."""
        return pages.load(self.table, data, self.feature_set.stored_as, alone)
