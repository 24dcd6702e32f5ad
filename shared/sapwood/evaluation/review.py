"""Wu's static loop over recordings: show the most anomalous unlabelled point, learn, rank again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats, Ints
from sapwood.config import Config
from sapwood.decision import sensitivity
from sapwood.decision.criterion import Criterion
from sapwood.decision.model_cache import ModelCache
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.incidents import explain
from sapwood.incidents.incident import CALM_READINGS
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject, subject_at
from sapwood.learning.samples import Sample
from sapwood.messages.alert import ANOMALY, alert_id
from sapwood.messages.recording import Recording
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.registry import name_hashes

CANDIDATES_PER_SENSOR = 100
APART = 50  # readings between two questions on one sensor
EXCUSED_FACTOR = 0.01


class Candidate(NamedTuple):
    """`row` is the point's place in its sensor's `times` and `values`."""

    subject: Subject
    strength: float
    reason: str
    times: Ints
    values: Floats
    row: int

    @property
    def target(self) -> str:
        return alert_id(self.subject.sensor, ANOMALY, self.subject.ts)


class Review:
    def __init__(self, recordings: Sequence[Recording], config: Config) -> None:
        self._config, self._breeder = config, Breeder(config)
        self._models = ModelCache(config.features, config.max_neighbourhoods)
        self._open: dict[str, Candidate] = {}
        for recording in recordings:
            for names, times, values in recording.series():
                self._add(names, times, values)

    def _add(self, names: tuple[str, str, str], times: Ints, values: Floats) -> None:
        feature_set = FEATURE_SETS[self._config.features]
        observed = features_of(feature_set, times, values)
        mature = np.flatnonzero(observed.details["mature"])
        if len(sampled := mature[:: len(mature) // 1024 + 1]):
            neighbourhood = subject_at(self._config, names, 0, observed, sampled[-1]).neighbourhood
            self._breeder.add_sample(
                Sample(neighbourhood, feature_set.features, observed.features[sampled], [names[0]])
            )
        strengths = observed.strengths.copy()
        for _ in range(CANDIDATES_PER_SENSOR):
            if not strengths.any():
                break
            peak = int(strengths.argmax())
            first = max(0, peak - CALM_READINGS)
            # The fleet judges an incident by the reading that opens it.
            row = first + int((strengths[first : peak + 1] >= min(1, strengths[peak])).argmax())
            during = observed.features[row : peak + CALM_READINGS]
            subject = subject_at(self._config, names, int(times[row]), observed, row)
            subject = subject.widened((during.min(axis=0).tolist(), during.max(axis=0).tolist()))
            detail = observed.detail(row)
            reason = explain.sentence(
                feature_set.features[detail.driver], values[row], values[row - 1], detail
            )
            candidate = Candidate(subject, float(strengths[peak]), reason, times, values, row)
            self._open[candidate.target] = candidate
            strengths[max(0, peak - APART) : peak + APART] = 0

    def learn(self, label: Label) -> None:
        self._breeder.add_label(label)
        self.skip(label.target)

    def skip(self, target: str) -> None:
        self._open.pop(target, None)

    def most_anomalous(self, now: int) -> Candidate | None:
        for model in self._breeder.step(now).models:
            self._models.put(model)
        return max(self._open.values(), key=self._rank, default=None)

    def _rank(self, candidate: Candidate) -> float:
        neighbourhood = Neighbourhood.from_id(candidate.subject.neighbourhood)
        model = self._models.lookup(neighbourhood)
        threshold = sensitivity.threshold(self._config.sensitivity_of(neighbourhood.kind))
        rows = np.array([list(candidate.subject.features.values())], np.float32)
        criterion = Criterion(model, threshold, tuple(candidate.subject.features))
        [severity], _ = criterion.weigh(rows, np.array([candidate.strength], np.float32))
        [sensor] = name_hashes([candidate.subject.sensor])
        return float(severity) * (EXCUSED_FACTOR if criterion.excuse(rows[0], sensor) else 1)
