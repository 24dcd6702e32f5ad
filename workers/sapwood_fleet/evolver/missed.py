"""The features of an anomaly that raised no alert, rebuilt from the readings topic."""

import threading

import numpy as np
from confluent_kafka.admin import AdminClient

from sapwood.decision.starter import shipped
from sapwood.errors import MessageError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.learning.labels import Subject, subject_at
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import format_time
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.settings import Settings

ENOUGH_READINGS = 4000
NEARBY = 2  # readings either side, since a person points at a time only roughly
NEAR_MISS_WITHIN = 12  # readings, if there is none nearby


def rebuild(
    settings: Settings, client: AdminClient, verdict: Feedback, stop: threading.Event
) -> Subject:
    """Raises MessageError if the readings are not there."""
    ts, about = verdict.ts or 0, f"{verdict.sensor!r} at {format_time(verdict.ts or 0)}"
    history = look_back(settings, client, verdict.sensor, ts, ENOUGH_READINGS, stop)
    if history is None:
        raise MessageError(
            "no_readings", f"no readings of {about}: the name is wrong, or they have expired"
        )
    observed = features_of(FEATURE_SETS[settings.config.features], history.times, history.values)
    nearest = int(np.abs(history.times - ts).argmin())
    period = np.median(np.abs(np.diff(history.times))) if len(history.times) > 1 else 0
    if abs(history.times[nearest] - ts) > (NEARBY + 1) * period:
        raise MessageError(
            "no_readings",
            f"no readings of {about}: they have expired, or lie beyond look_back_messages",
        )
    first = max(0, nearest - NEARBY)
    row = first + int(observed.strengths[first : nearest + NEARBY + 1].argmax())
    for reach in (NEAR_MISS_WITHIN, NEARBY):
        near = np.flatnonzero(observed.details["is_near"])
        if len(near := near[np.abs(near - nearest) <= reach]):
            row = int(
                near[shipped(settings.config.features).score(observed.features[near]).argmax()]
            )
    if not observed.details["mature"][row]:
        raise MessageError(
            "no_readings", f"too few readings remain before {about} to rebuild its features"
        )
    names = verdict.sensor, history.latest.kind, history.latest.group
    return subject_at(settings.config, names, int(history.times[row]), observed, row)
