"""The near misses of labelled files, and the choice of those that a starter learns from."""

from dataclasses import dataclass

import numpy as np

from sapwood.features import series
from sapwood.relations.table import RelationTable
from sapwood.sensors.table import SensorTable
from training.corpus import TOGETHER

POSITIVES = 3  # rows of each window
ECHO = 100  # rows after a window, which teach nothing
ALL_KEPT = 400  # of a source's strongest negatives; weaker ones are thinned, and weigh more


def observe(recording, feature_set):
    table, batch = SensorTable(), recording.batch(0, len(recording))
    readings, hashes, _ = table.resolve(batch, len(recording.sensors))
    related = RelationTable(feature_set.has_relations).update(readings, hashes)
    return series.update(feature_set, table.sensors, table.shapes, readings, related)


@dataclass(eq=False)
class NearMisses:
    """`places` count the rows of a file, and lie far apart between files. `windows` is -1
    outside."""

    rows: np.ndarray
    places: np.ndarray
    windows: np.ndarray
    window_count: int
    readings: int

    @classmethod
    def of(cls, files, feature_set, until=None):
        """With `until`, only so many of each file's first rows."""
        parts, place, window, readings = [], 0, 0, 0
        for file in files:
            recording = file.recording
            observed = observe(recording, feature_set)
            places = file.clock.searchsorted(recording.times)
            is_scored = (recording.times >= file.scored_from) & (places < (until or np.inf))
            near = np.flatnonzero((observed.details["is_near"] > 0) & is_scored)
            near = near[np.argsort(places[near], kind="stable")]
            windows, is_echo = file.window_of(recording.times[near]), np.zeros(len(near), bool)
            for end in file.clock.searchsorted(file.windows[:, 1]):
                is_echo |= (end < places[near]) & (places[near] <= end + ECHO)
            kept = (windows >= 0) | ~is_echo | (observed.details["sharp"][near] > 1)
            if file.culprits is not None:  # Beside each culprit, the rest of its group is innocent.
                kept = (windows >= 0) & observed.related["is_near"][near].astype(bool)
                windows[recording.which[near] != file.culprits[windows]] = -1
            near, windows = near[kept], windows[kept]
            parts.append((
                np.abs(observed.features[near]), places[near] + place,
                np.where(windows < 0, -1, windows + window),
            ))  # fmt: skip
            place, window = place + len(file.clock) + 1000, window + len(file.windows)
            readings += int(is_scored.sum())
        return cls(*map(np.concatenate, zip(*parts, strict=True)), window, readings)

    def positives(self, scores):
        """The highest rows of each window, and their shares of it."""
        inside = np.flatnonzero(self.windows >= 0)
        inside = inside[np.lexsort((-scores[inside], self.windows[inside]))]
        windows = self.windows[inside]
        chosen = inside[np.arange(len(inside)) - windows.searchsorted(windows) < POSITIVES]
        return chosen, 1 / np.bincount(self.windows[chosen])[self.windows[chosen]]

    def peaks(self, scores, apart=TOGETHER):
        """The rows outside windows that are the highest within `apart`, highest first."""
        outside = np.flatnonzero(self.windows < 0)
        places, own = self.places[outside], scores[outside]
        stretch = np.unique(places // apart, return_inverse=True)[1]
        order = np.lexsort((-own, stretch))
        best = order[np.diff(stretch[order], prepend=-1) > 0]
        is_beaten = np.zeros(len(best), bool)
        is_close, rises = np.diff(places[best]) <= apart, np.diff(own[best]) > 0
        is_beaten[:-1] |= is_close & rises
        is_beaten[1:] |= is_close & ~rises
        best = best[~is_beaten]
        return outside[best[np.argsort(-own[best], kind="stable")]]

    def negatives(self, scores, rng):
        peaks = self.peaks(scores)
        chances = np.minimum(1, ALL_KEPT / np.arange(1, len(peaks) + 1))
        kept = rng.random(len(peaks)) < chances
        return peaks[kept], 1 / chances[kept]

    def best_f1(self, scores):
        """The best F1 of these scores at any threshold, and its denominator."""
        found = np.full(self.window_count, -np.inf)
        np.maximum.at(found, self.windows[self.windows >= 0], scores[self.windows >= 0])
        found, counts = -np.sort(-found), np.arange(1, self.window_count + 1)
        denominators = (
            counts + self.window_count + (-scores[self.peaks(scores)]).searchsorted(-found)
        )
        best = np.argmax(counts / denominators)
        return 2 * counts[best] / denominators[best], denominators[best]
