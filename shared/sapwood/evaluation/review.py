"""Wu's static loop over recordings: show the most anomalous unlabelled point, learn, rank again."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats, Ints, Rows
from sapwood.config import Config
from sapwood.constants import CONSTANTS
from sapwood.decision.decider import Judge
from sapwood.decision.detector import Senders
from sapwood.decision.model_cache import ModelCache
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.incidents import reasons
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject, subject_at
from sapwood.learning.precedents import AnsweredPrecedents, repeats_are_quiet
from sapwood.learning.samples import Sample
from sapwood.messages.alert import ANOMALY, alert_id
from sapwood.messages.recording import Recording
from sapwood.messages.zones import zone_named
from sapwood.neighbourhoods import Neighbourhood

CANDIDATES_PER_SENSOR = 100
APART = 50  # readings between two questions on one sensor


class Candidate(NamedTuple):
    """`row` is the point's place in its sensor's `times` and `values`."""

    subject: Subject
    peak: Rows  # the features of its incident's most severe reading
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
        self._precedents = AnsweredPrecedents(self._breeder.labels, config)
        self._open: dict[str, Candidate] = {}
        for recording in recordings:
            for names, times, values in recording.series():
                self._add(names, times, values)

    def _add(self, names: tuple[str, str, str], times: Ints, values: Floats) -> None:
        feature_set = FEATURE_SETS[self._config.features]
        zone, shapes = zone_named(self._config.timezone), self._config.shapes
        observed = features_of(feature_set, times, values, zone, shapes=shapes)
        near = np.flatnonzero(observed.details["is_near"])
        mature = near[observed.details["mature"][near] > 0]
        if len(sampled := mature[:: len(mature) // 1024 + 1]):
            neighbourhood = subject_at(self._config, names, 0, observed, sampled[-1]).neighbourhood
            self._breeder.add_sample(
                Sample(neighbourhood, feature_set.features, observed.features[sampled], [names[0]])
            )
        rate, scores = self._config.sensitivity_of(names[1]), np.zeros(len(times))
        judge, nobody = (
            Judge(self._models.fallback, rate, feature_set.features),
            Senders.of([""] * len(near), [None] * len(near)),
        )
        scores[near] = judge.scores(observed.features[near], nobody)
        for _ in range(CANDIDATES_PER_SENSOR):
            if not scores.any():
                break
            peak = int(scores.argmax())
            first = max(0, peak - CONSTANTS.calm_readings)
            # The fleet judges an incident by the reading that opens it.
            row = first + int((scores[first : peak + 1] >= min(1, scores[peak])).argmax())
            span = slice(row, peak + CONSTANTS.calm_readings)
            during = observed.features[span][scores[span] >= min(1, scores[row])]
            subject = subject_at(self._config, names, int(times[row]), observed, row)
            subject = subject.widened((during.min(axis=0).tolist(), during.max(axis=0).tolist()))
            detail = observed.detail(row)
            reason = reasons.driven_by(feature_set.signals[detail.driver], detail)
            candidate = Candidate(
                subject, observed.features[peak].copy(), reason, times, values, row
            )
            self._open[candidate.target] = candidate
            scores[max(0, peak - APART) : peak + APART] = 0

    def learn(self, label: Label) -> None:
        self._breeder.add_label(label)
        self.skip(label.target)

    def skip(self, target: str) -> None:
        self._open.pop(target, None)

    def most_anomalous(self, now: int) -> Candidate | None:
        for model in self._breeder.step(now).models:
            self._models.put(model)
        self._precedents.after(self._breeder.take_answered())
        by_neighbourhood = defaultdict(list)
        for candidate in self._open.values():
            by_neighbourhood[Neighbourhood.from_id(candidate.subject.neighbourhood)].append(
                candidate
            )
        best = (self._best(neighbourhood, own) for neighbourhood, own in by_neighbourhood.items())
        return max(best, key=lambda pair: pair[0], default=(0, None))[1]

    def _best(
        self, neighbourhood: Neighbourhood, candidates: list[Candidate]
    ) -> tuple[float, Candidate]:
        model, rate = (
            self._models.lookup(neighbourhood),
            self._config.sensitivity_of(neighbourhood.kind),
        )
        rows = np.stack([each.peak for each in candidates])
        subjects = [each.subject for each in candidates]
        senders = Senders.of(
            [each.sensor for each in subjects], [each.repeat_units for each in subjects]
        )
        judge = Judge(model, rate, FEATURE_SETS[self._config.features].features)
        scores = judge.scores(rows, senders)
        is_quiet = repeats_are_quiet(self._precedents.answers, subjects)
        scores = np.where(is_quiet, scores / (1 + scores), scores)  # below any that would alert
        return float(scores.max()), candidates[scores.argmax()]
