"""The features of an anomaly that raised no alert, rebuilt from its sensor's past."""

import threading
from contextlib import closing

import numpy as np
from confluent_kafka.admin import AdminClient

from sapwood.decision.starter import shipped
from sapwood.errors import MessageError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.series import features_of
from sapwood.history.segments import tags_of
from sapwood.history.series import Series
from sapwood.learning.labels import Subject, subject_at
from sapwood.messages.feedback import Feedback
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.zones import zone_named
from sapwood_fleet.kafka.history import History, look_back
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.topics import Topics, exists
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.past import Past, Wanted
from sapwood_fleet.stores.roster import Roster

ENOUGH_READINGS = 4000
FEWEST_READINGS = 100
MOST_SEGMENTS = 1500
LATER = 3600 * SECOND
NEARBY = 2  # readings either side, since a person points at a time only roughly
NEAR_MISS_WITHIN = 12  # readings, if there is none nearby


def _from_history(
    settings: Settings, client: AdminClient, sensor: str, ts: int, stop: threading.Event
) -> History | None:
    """None unless the history topic reaches well back from that time."""
    names, roster = Topics.of(settings), Roster()
    if not exists(client, names.roster, names.history):
        return None
    with Tail(settings, client, stop, wait_ms=10) as reader:
        for key, value, _ in reader.follow(names.roster).changes():
            roster.take(key, value)
    if not (place := roster.find(sensor)):
        return None
    notes = [each for each in roster.segments[place.partition].values() if not each.is_coarse]
    with closing(Past(settings, client, stop)) as past:
        rows = past.rows(place, notes, Wanted(ts, ts + LATER, ts, ENOUGH_READINGS), MOST_SEGMENTS)
    series = Series.of(rows[rows["sensor"] == tags_of([sensor])[0]])
    if np.count_nonzero(series.times <= ts) < FEWEST_READINGS:
        return None
    return History(
        place.partition, Reading(sensor, ts, 0.0, *place.names[1:]), series.times, series.values
    )


def rebuild(
    settings: Settings, client: AdminClient, verdict: Feedback, stop: threading.Event
) -> Subject:
    """Raises MessageError if the readings are not there."""
    ts, about = verdict.ts or 0, f"{verdict.sensor!r} at {format_time(verdict.ts or 0)}"
    history = _from_history(settings, client, verdict.sensor, ts, stop) or look_back(
        settings, client, verdict.sensor, ts, ENOUGH_READINGS, stop
    )
    if history is None:
        raise MessageError(
            "no_readings", f"no readings of {about}: the name is wrong, or they have expired"
        )
    observed = features_of(
        FEATURE_SETS[settings.config.features],
        history.times,
        history.values,
        zone_named(settings.config.timezone),
    )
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
