"""The engine: readings in, alerts out. It does no I/O, and is told the time."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Ints
from sapwood.config import Config
from sapwood.decision.decider import Decider
from sapwood.decision.model_cache import ModelCache
from sapwood.features import series
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.incidents.silences import SilenceWatch
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.tracker import IncidentTracker
from sapwood.learning.questions import QuestionOffers
from sapwood.learning.sampler import Sampler
from sapwood.messages.alert import Alert
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.sensors import clock, pages
from sapwood.sensors.arrivals import NEVER, Arrival
from sapwood.sensors.table import Refusal, SensorTable


class Result(NamedTuple):
    """`slots` are those of the readings that were not `refused`."""

    alerts: list[Alert]
    refused: list[Refusal]
    slots: Ints


class Engine:
    """Follows a set of sensors. How readings fall into batches does not change the alerts.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live. Otherwise only `silences` raises them.
    """

    def __init__(self, config: Config, models: ModelCache, gaps_are_silence: bool = False) -> None:
        self.config, self.feature_set = config, FEATURE_SETS[config.features]
        self.table = SensorTable(round(config.min_silence_seconds * SECOND))
        self.decider = Decider(config, models, self.table.registry)
        self.incidents = IncidentTable(self.table)
        self.tracker = IncidentTracker(self.incidents, self.decider, gaps_are_silence)
        self.silences = SilenceWatch(config, self.incidents)
        self.sampler = Sampler(self.decider)
        self.questions = QuestionOffers(self.incidents, self.decider)
        self.outcomes = np.zeros(len(clock.OUTCOMES), np.int64)

    def process(self, batch: Batch, arrival: Arrival, most_sensors: int = NEVER) -> Result:
        readings, refused = self.table.resolve(batch, most_sensors)
        observed = series.update(self.feature_set, self.table.sensors, readings)
        decisions = self.decider.decide(observed)
        alerts = self.tracker.follow(decisions)
        self.sampler.offer(observed)
        self.questions.offer(decisions)

        self.table.note_arrival(readings, observed.outcomes, arrival)
        self.outcomes += np.bincount(observed.outcomes, minlength=len(self.outcomes))
        return Result(alerts, refused, readings.slots)

    def replay(self, batch: Batch, offsets: Ints, arrival: Arrival, most_sensors: int) -> Ints:
        """Bring sensors up to date from their pages, with alerts off. Gives their slots."""
        readings = self.table.resolve_unseen(batch, offsets, most_sensors)
        observed = series.update(self.feature_set, self.table.sensors, readings)
        self.table.note_arrival(readings, observed.outcomes, arrival)
        return readings.slots

    def pack_page(self, page: int) -> bytes:
        return pages.pack(self.table, page, self.feature_set.stored_as)

    def load_page(self, data: bytes) -> pages.Loaded:
        """Raises FormatError. Call `table.registry.reindex` after the last one."""
        return pages.load(self.table, data, self.feature_set.stored_as)
