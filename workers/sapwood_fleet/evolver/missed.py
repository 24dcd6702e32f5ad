"""The features of an anomaly that raised no alert, rebuilt from its sensor's past."""

import logging
import threading
from contextlib import closing

import numpy as np
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from sapwood.arrays import Array
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.starter import shipped
from sapwood.engine import Engine
from sapwood.errors import FormatError, MessageError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.features.series import features_again, features_of
from sapwood.history.segments import tags_of
from sapwood.history.series import Series
from sapwood.learning.labels import Subject, subject_at
from sapwood.messages.feedback import Feedback
from sapwood.messages.reading import Reading
from sapwood.messages.times import format_time
from sapwood.messages.zones import zone_named
from sapwood_fleet.kafka import clients
from sapwood_fleet.kafka.history import History, look_back
from sapwood_fleet.kafka.tail import Picker
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.last_page import load_last_page
from sapwood_fleet.stores.past import LATER, MOST_SEGMENTS, Past, Wanted, read_index
from sapwood_fleet.stores.sensor_index import Place, SensorIndex

log = logging.getLogger(__name__)

ENOUGH_READINGS = 4000
FEWEST_READINGS = 100
NEARBY = 2  # readings either side, since a person points at a time only roughly
NEAR_MISS_WITHIN = 12  # readings, if there is none nearby


def _from_history(
    settings: Settings,
    client: AdminClient,
    index: SensorIndex,
    place: Place,
    ts: int,
    stop: threading.Event,
) -> History | None:
    """None unless the history topic reaches well back from that time."""
    sensor = place.names.sensor
    notes = [each for each in index.segments[place.partition].values() if not each.is_coarse]
    with closing(Past(settings, client, stop)) as past:
        rows = past.rows(place, notes, Wanted(ts, ts + LATER, ts, ENOUGH_READINGS), MOST_SEGMENTS)
    series = Series.of(rows[rows["sensor"] == tags_of([sensor])[0]])
    if np.count_nonzero(series.times <= ts) < FEWEST_READINGS:
        return None
    return History(
        place.partition, Reading(sensor, ts, 0.0, *place.names[1:]), series.times, series.values
    )


def stored_record(settings: Settings, place: Place) -> Array | None:
    """The sensor's record in its last page."""
    engine = Engine(settings.config, ModelCache(settings.config.features, 1))
    topic, why = Topics.of(settings).state, "its page has been replaced"
    try:
        with closing(Picker(settings)) as picker:
            load_last_page(engine, picker, topic, place)
    except KafkaException as error:
        why = clients.explain(error)
    except FormatError as error:
        why = str(error)
    if (slot := engine.table.find([place.names.sensor])[0]) >= 0:
        return engine.table.sensors[[slot]]
    log.warning(
        "A missed anomaly of %r is rebuilt without %s, and may teach less: %s",
        place.names.sensor, topic, why,
    )  # fmt: skip
    return None


def _observe(settings: Settings, history: History, place: Place | None, ts: int) -> Observed:
    """Followed afresh through a short history, an old sensor would lack its rhythms and limits."""
    feature_set, zone = FEATURE_SETS[settings.config.features], zone_named(settings.config.timezone)
    is_short = FEWEST_READINGS <= np.count_nonzero(history.times <= ts) < ENOUGH_READINGS
    sensor = stored_record(settings, place) if place and place.page >= 0 else None
    declared, shapes = 0, settings.config.shapes
    if sensor is not None:
        if is_short and sensor["age"][0] and sensor["first_ts"][0] < history.times[0]:
            return features_again(feature_set, sensor, history.times, history.values, zone)
        declared = sensor["declared"][0]
    return features_of(feature_set, history.times, history.values, zone, declared, shapes)


def rebuild(
    settings: Settings, client: AdminClient, verdict: Feedback, stop: threading.Event
) -> Subject:
    """Raises MessageError if the readings are not there."""
    ts, about = verdict.ts or 0, f"{verdict.sensor!r} at {format_time(verdict.ts or 0)}"
    index = read_index(settings, client, stop)
    place = index.find(verdict.sensor)
    history = _from_history(settings, client, index, place, ts, stop) if place else None
    history = history or look_back(settings, client, verdict.sensor, ts, ENOUGH_READINGS, stop)
    if history is None:
        raise MessageError(
            "no_readings", f"no readings of {about}: the name is wrong, or they have expired"
        )
    observed = _observe(settings, history, place, ts)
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
