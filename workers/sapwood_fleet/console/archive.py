"""What the console fetches from Kafka when it is asked: older alerts, and sensors' past and
state."""

import threading
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.teaching import LEAD_ROWS
from sapwood.engine import Engine
from sapwood.history.segments import ROW, Recorder, tags_of
from sapwood.history.series import Series
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import NOTHING, About, Entry
from sapwood.sensors.registry import Names
from sapwood_fleet.console.entries import Stored
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.operations import Fleet, NotFound
from sapwood_fleet.stores.last_page import load_last_page
from sapwood_fleet.stores.past import Past, Wanted, as_recording
from sapwood_fleet.stores.sensor_index import REPORTING, Place

FEWEST_READINGS = 100  # with fewer in the history, the readings topic is searched too
MOST_OTHERS = 60  # of a group, that are weighed as related


class Found(NamedTuple):
    """`others` are of its group."""

    names: Names
    series: Series
    others: dict[str, Series]


class Archive:
    def __init__(self, fleet: Fleet, mirror: Mirror) -> None:
        self._fleet, self._mirror, self._lock = fleet, mirror, threading.Lock()
        self._past = Past(fleet.settings, fleet.client)

    def close(self) -> None:
        with self._lock:
            self._past.close()

    def alert(self, stored: Stored | None) -> Alert | None:
        if stored is None:
            return None
        if not (data := self._mirror.alerts.latest.get(stored)):
            with self._lock:
                found = list(
                    self._past.picker.pick((self._fleet.topics.alerts, stored[0]), [stored[1]])
                )
            data = found[0].value() if found else None
        return Alert.from_json(data) if data else None

    def about(self, group: str, *alerts: Alert) -> About:
        """For the sensors of one group. The catalog of today outranks what these alerts said."""
        catalog = self._mirror.catalog
        said = {each.sensor: Entry(each.sensor, each.name, each.unit) for each in alerts}
        return lambda sensor: catalog.about(sensor, group).over(said.get(sensor, NOTHING))

    def baseline(self, group: str, version: int = 0) -> Baseline | None:
        """That version while it is kept, or else the current one."""
        with self._mirror.lock:
            current = self._mirror.baseline_of(group)
            offsets = dict(self._mirror.baselines[current.id]) if current else {}
        if not current:
            return None
        with self._lock:
            wanted = [offsets.get(version, offsets[max(offsets)])]
            found = list(self._past.picker.pick((self._fleet.topics.forests, 0), wanted))
        if not found:
            return None
        whole = Baseline.from_bytes(found[0].value() or b"")
        return current.assignment._replace(published=whole).baseline

    def group(
        self, group: str, between: tuple[int, int], baseline: Baseline | None
    ) -> list[Recording]:
        """Its sensors' readings, from early enough for the baseline's means to have settled."""
        with self._mirror.lock:
            places = self._mirror.index.members(group)
        if not (places or baseline):
            raise NotFound(f"there is no group {group!r}")
        start = between[0] - (LEAD_ROWS * baseline.declared.period if baseline else 0)
        return [
            as_recording(
                self._shard_of(first, Wanted(start, between[1], between[1], 0)),
                [each.names for each in places],
            )
            for first in places[:1]
        ]

    def _place(self, sensor: str) -> Place | None:
        with self._mirror.lock:
            return self._mirror.index.find(sensor)

    def _shard_of(self, place: Place, wanted: Wanted) -> Array:
        with self._mirror.lock:
            notes = list(self._mirror.index.segments[place.partition].values())
        with self._lock:
            return self._past.rows(place, notes, wanted)

    def _rows(
        self, sensor: str, place: Place | None, wanted: Wanted
    ) -> tuple[Names | None, Array, Array]:
        """The sensor's names and own rows, and all those of its shard."""
        [tag] = tags_of([sensor])
        rows = self._shard_of(place, wanted) if place else np.zeros(0, ROW)
        own, names = rows[rows["sensor"] == tag], place.names if place else None
        is_recorded = place and place.page < 0 and len(own)  # A young sensor has no more.
        if is_recorded or np.count_nonzero(own["ts"] <= wanted.focus) >= min(
            wanted.enough, FEWEST_READINGS
        ):
            return names, own, rows
        until = None if wanted.end == LATEST else wanted.end
        if older := look_back(
            self._fleet.settings, self._fleet.client, sensor, until, max(wanted.enough, 2000)
        ):
            more = np.zeros(len(older.times), ROW)
            more["ts"], more["value"], more["offset"], more["scatter"] = (
                older.times,
                older.values,
                np.nan,
                np.nan,
            )
            own, names = np.concatenate([own, more]), names or Names(sensor, *older.latest[3:])
            if not place and names.group:  # The index lags, or is missing.
                rows = self._shard_of(Place(names, REPORTING, older.partition, -1), wanted)
        return names, own, rows

    def _engine(self, names: Names, place: Place | None) -> tuple[Engine, int]:
        """An engine with the sensor as of its last page, and the time of that."""
        engine = Engine(self._fleet.settings.config, self._mirror.models(names.kind))
        engine.descriptions.take(self._mirror.catalog)
        engine.decider.answers = self._mirror.precedents
        if place and place.page >= 0:
            with self._lock:
                load_last_page(engine, self._past.picker, self._fleet.topics.state, place)
        if (slot := engine.table.find([names.sensor])[0]) < 0:
            return engine, EARLIEST
        sensor = engine.table.sensors[slot]
        sensor["skew"] = sensor["nudge"] = sensor["is_wrong"] = 0  # The history has its own times.
        return engine, int(sensor["last_ts"])

    def _go_on(self, engine: Engine, names: Names, series: Series) -> Array:
        """Give the engine these readings. Returns their rows, with what it took for usual."""
        recording = Recording(
            names.sensor,
            [names],
            np.zeros(len(series.times), np.int32),
            series.times,
            series.values,
        )
        observed = engine.process(recording.batch(0, len(recording)), Arrival()).observed
        recorder = Recorder(engine.table.registry)
        recorder.add(observed.readings, observed.details)
        return recorder.take()[0].rows

    def engine_of(self, sensor: str) -> Engine:
        """A copy of the sensor as it is now, in an engine of its own. Raises NotFound."""
        place = self._place(sensor)
        engine, since = self._engine(place.names, place) if place else (None, EARLIEST)
        names, own, _ = self._rows(
            sensor, place, Wanted(since, enough=2000 if since == EARLIEST else 0)
        )
        if not names or (since == EARLIEST and not len(own)):
            raise NotFound(f"there are no recent readings of the sensor {sensor!r}")
        engine = engine or self._engine(names, None)[0]
        self._go_on(engine, names, Series.of(own[own["ts"] > since]))
        return engine

    def find(self, sensor: str, wanted: Wanted, first: set[str] | None = None) -> Found | None:
        """With `first`, others of its group too, beginning with those."""
        place = self._place(sensor)
        names, own, rows = self._rows(sensor, place, wanted)
        if not (names and len(own)):
            return None
        series = Series.of(own)
        if np.isnan(series.between(wanted.start, wanted.end).usual).any():
            engine, since = self._engine(names, place)
            if np.isnan(series.usual).all() and since > series.times[len(series.times) // 2]:
                engine, since = self._engine(names, None)  # Its page is of no use so far back.
            series = Series.of(
                np.concatenate([own, self._go_on(engine, names, series.between(since + 1, LATEST))])
            )
        others = {}
        if first is not None and names.group:
            with self._mirror.lock:
                group = [
                    each.sensor
                    for each, _ in self._mirror.index.states(names.group)
                    if each.group == names.group
                ]
            known = first.union(group) - {sensor}  # The index may lag behind an episode.
            chosen = sorted(known, key=lambda name: (name not in first, name))[:MOST_OTHERS]
            rows = rows[np.isin(rows["sensor"], tags := tags_of(chosen))]
            others = {
                name: Series.of(rows[rows["sensor"] == tag])
                for name, tag in zip(chosen, tags, strict=True)
            }
        return Found(names, series, others)
