"""A maintenance log as verdicts: on the incidents that met a row, or on the reading that should
have alerted."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.baselines.teaching import LEAD_ROWS
from sapwood.config import Config
from sapwood.evaluation.faults import Meetings, stretch_of
from sapwood.evaluation.spans import Directory, Span
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.incidents.listing import Incident
from sapwood.learning.labels import Label, Subject, subject_at
from sapwood.messages.feedback import Feedback
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood.messages.zones import zone_named
from sapwood.sensors.catalog import Catalog

# The readings of these sensors, up to the end of a stretch and from well before it.
Readings = Callable[[list[str], tuple[int, int]], Sequence[Recording]]


class Match(NamedTuple):
    """`matched` says in words what a row is about. Without `verdicts` it says why not."""

    span: Span
    matched: str
    verdicts: Sequence[tuple[Feedback, Subject]] = ()

    def labels(self, now: int) -> list[Label]:
        return [Label.of(verdict, subject, now) for verdict, subject in self.verdicts]

    def sentence(self, effects: Iterable[str]) -> str:
        taught = ". ".join(list(dict.fromkeys(effects))[:3]) or "It teaches nothing"
        return f"Line {self.span.line}: {self.matched}. {taught}."


class Matcher:
    """A row gives no verdict that is among those that are `standing` already, from anyone."""

    def __init__(
        self, directory: Directory, incidents: Iterable[Incident], readings: Readings,
        baselines: Baselines, catalog: Catalog, config: Config, by: str,
        standing: Iterable[Feedback] = (),
    ) -> None:  # fmt: skip
        self._directory, self._meetings = directory, Meetings(incidents, directory)
        self._readings, self._baselines, self._catalog = readings, baselines, catalog
        self._config, self._by, standing = config, by, list(standing)
        self._answered = {(each.alert, each.label, each.note) for each in standing if each.alert}
        self._marks = [each for each in standing if not each.alert and each.label == "anomaly"]

    def match(self, span: Span) -> Match:
        if not (sensors := self._directory.meant_by(span)):
            return Match(span, self._directory.unknown(span).rstrip(".?"))
        about, label = self._directory.title(span), span.label or "anomaly"
        if incidents := self._meetings.during(span, sensors):
            first, called = incidents[0][0], "real" if span.is_fault else "not real"
            new = [it for it in incidents if (it[0].id, label, span.note) not in self._answered]
            when = "now" if new else "already"
            return Match(
                span,
                f"{about} had {counted(len(incidents), 'incident')} then, {when} called {called}; "
                f"the first opened on {first.title} at {format_time(first.opened)}",
                [
                    (
                        Feedback(label=label, alert=opening.id, by=self._by, note=span.note),
                        Subject.of_incident(opening, closing),
                    )
                    for opening, closing in new
                ],
            )
        if not span.is_fault:
            return Match(span, f"{about} had no incident then, and the row says it had no fault")
        start, end = stretch_of(span)
        if any(each.sensor in sensors and start <= (each.ts or 0) <= end for each in self._marks):
            return Match(
                span, f"{about} had no incident then, and that is already marked as missed"
            )
        if not (subject := self._strangest(sensors, stretch_of(span))):
            return Match(span, f"{about} has no readings then, or too few before")
        verdict = Feedback(
            label=label, sensor=subject.sensor, ts=subject.ts, by=self._by, note=span.note
        )
        return Match(
            span,
            f"{about} had no incident then, so its strangest reading is marked as missed: "
            f"{self._directory.title_of(subject.sensor)} at {format_time(subject.ts)}",
            [(verdict, subject)],
        )

    def _least_healthy(
        self, sensors: list[str], recordings: Sequence[Recording], stretch: tuple[int, int]
    ) -> tuple[list[str], tuple[int, int]]:
        """Under a baseline, its say narrows the choice to one sensor and one row."""
        if not (baseline := self._baselines.of_sensor(sensors[0])):
            return sensors, stretch
        period, members = baseline.declared.period, baseline.declared.sensors
        found = review(baseline, recordings, True, (stretch[0] - LEAD_ROWS * period, stretch[1]))
        is_asked = np.isin(members, sensors) & ~np.isin(members, baseline.inputs)
        shares = (
            np.nan_to_num(found.traced("share")) * is_asked * (found.times >= stretch[0])[:, None]
        )
        if not shares.any():
            return sensors, stretch
        row, at = np.unravel_index(shares.argmax(), shares.shape)
        return [members[at]], (int(found.times[row]) - period + 1, int(found.times[row]))

    def _strangest(self, sensors: list[str], stretch: tuple[int, int]) -> Subject | None:
        config, recordings = self._config, self._readings(sensors, stretch)
        sensors, (start, end) = self._least_healthy(sensors, recordings, stretch)
        feature_set, zone = FEATURE_SETS[config.features], zone_named(config.timezone)
        wanted, found = set(sensors), []
        for names, times, values in (each for one in recordings for each in one.series()):
            if names[0] in wanted and ((start <= times) & (times <= end)).any():
                times, values = times[times <= end], values[times <= end]
                declared = self._catalog.about(names[0], names[2]).declared
                observed = features_of(feature_set, times, values, zone, declared, config.shapes)
                if len(rows := np.flatnonzero((times >= start) & (observed.details["mature"] > 0))):
                    row = int(rows[observed.strengths[rows].argmax()])
                    found.append(
                        (
                            observed.strengths[row],
                            subject_at(config, names, int(times[row]), observed, row),
                        )
                    )
        return max(found, key=lambda pair: pair[0])[1] if found else None
