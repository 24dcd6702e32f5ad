"""What the console fetches from Kafka when it is asked: older alerts, and sensors' past and
state."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.published import Baselines
from sapwood.baselines.teaching import LEAD_ROWS
from sapwood.decision.model import Model
from sapwood.engine import Engine
from sapwood.history.segments import ROW, Recorder, tags_of
from sapwood.history.series import Series
from sapwood.learning.stored_models import open_model
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import NOTHING, About, Entry
from sapwood.sensors.registry import Names
from sapwood_fleet.console import copies
from sapwood_fleet.console.entries import Stored
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.operations import Fleet, NotFound
from sapwood_fleet.stores.last_page import load_last_page
from sapwood_fleet.stores.past import Past, Wanted, as_recording
from sapwood_fleet.stores.sensor_index import REPORTING, Place

FEWEST_READINGS = 100  # with fewer in the history, the readings topic is searched too
WARMING = 32  # readings, before which a sensor has no band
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
        self._stored = copies.StoredState(fleet, self._pick)

    def close(self) -> None:
        with self._lock:
            self._past.close()

    def _pick(self, topic: str, partition: int, offsets: Sequence[int]) -> list[bytes]:
        """Without those that have expired."""
        with self._lock:
            found = list(self._past.picker.pick((topic, partition), offsets))
        return [value for each in found if (value := each.value())]

    def alert(self, stored: Stored | None) -> Alert | None:
        if stored is None:
            return None
        if data := self._mirror.alerts.latest.get(stored):
            return Alert.from_json(data)
        found = self._pick(self._fleet.topics.alerts, stored[0], stored[1:])
        return Alert.from_json(found[0]) if found else None

    def forest_before(self, name: str, time: int) -> Model | None:
        """The version that was current then, if it is still kept."""
        with self._mirror.lock:
            earlier = [at for when, at in self._mirror.published_at[name].values() if when < time]
        found = self._pick(self._fleet.topics.forests, 0, sorted(earlier)[-1:])
        return open_model(found[0]) if found else None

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
        wanted = [offsets.get(version, offsets[max(offsets)])]
        if not (found := self._pick(self._fleet.topics.forests, 0, wanted)):
            return None
        whole = Baseline.from_bytes(found[0])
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
            more["ts"], more["value"], more["sensor"] = older.times, older.values, tag
            more["offset"] = more["scatter"] = np.nan
            own, names = np.concatenate([own, more]), names or Names(sensor, *older.latest[3:])
            if not place and names.group:  # The index lags, or is missing.
                rows = self._shard_of(Place(names, REPORTING, older.partition, -1), wanted)
        return names, own, rows

    def _machine_of(self, sensor: str) -> list[Place]:
        """The sensor, and then the others of its group that its scorer has. Raises NotFound."""
        if not (place := self._place(sensor)):  # The index lags, or is missing.
            if not (found := look_back(self._fleet.settings, self._fleet.client, sensor, None, 1)):
                raise NotFound(f"there are no recent readings of the sensor {sensor!r}")
            place = Place(Names(sensor, *found.latest[3:]), REPORTING, found.partition, -1)
        with self._mirror.lock:
            others = self._mirror.index.members(place.names.group)
        return [place] + [
            each
            for each in others
            if each.partition == place.partition and each.names.sensor != sensor
        ]

    def _recording(self, members: Sequence[Place], wanted: Wanted) -> Recording:
        _, own, rows = self._rows(members[0].names.sensor, members[0], wanted)
        return as_recording(np.concatenate([rows, own]), [each.names for each in members])

    def recording_around(self, sensor: str, count: int) -> Recording:
        """Its group's readings, since its own latest so many. It is the first sensor."""
        found = self._recording(self._machine_of(sensor), Wanted(LATEST, enough=count))
        return found.only(found.times >= found.times[found.which == 0][-count:].min(initial=LATEST))

    def new_engine(self, sensors: Sequence[tuple[str, str, str]]) -> Engine:
        """With the fleet's forests, catalog and answers, as far as they concern these sensors."""
        models = self._mirror.models(*(kind for _, kind, _ in sensors))
        engine = Engine(self._fleet.settings.config, models, gaps_are_silence=True)
        engine.descriptions.take(self._mirror.catalog)
        engine.decider.answers = self._mirror.precedents
        return engine

    def baselines_of(self, machine: str) -> Baselines:
        """Only the one that judges it, if there is one."""
        own = self.baseline(machine)
        return Baselines([own.of_class or own] if own else [], self._mirror.catalog)

    def engine_of(self, sensor: str) -> Engine:
        """A copy of the sensor and its machine as they are now, without rules. Raises NotFound."""
        members = self._machine_of(sensor)
        partition, machine = members[0].partition, members[0].names.group or sensor
        engine = self.new_engine([each.names for each in members])
        stored = self._stored.of(partition, members[0].names.group)
        offsets = sorted({each.page for each in members} - {-1})
        pages = self._pick(self._fleet.topics.state, partition, offsets)
        since = copies.load_snapshots(engine, members, pages, stored)
        wanted = Wanted(since, enough=2000 if since == EARLIEST else 0)
        copies.catch_up(engine, self._recording(members, wanted), stored)
        if engine.table.find([sensor])[0] < 0:
            raise NotFound(f"there are no recent readings of the sensor {sensor!r}")
        with self._mirror.lock:
            if state := self._mirror.health.states.get(machine):
                engine.machines.stored[machine] = state
        engine.take_baselines(self.baselines_of(machine))
        return engine

    def _engine(self, names: Names, place: Place | None) -> tuple[Engine, int]:
        """An engine with the sensor as of its last page, and the time of that."""
        engine = self.new_engine([names])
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

    def _with_usual(self, names: Names, place: Place | None, own: Array, wanted: Wanted) -> Series:
        """Readings that no segment holds yet lack their band. Its page gives that for those that
        came since, and a new engine for those of a backlog that came before."""
        series = Series.of(own)
        start = series.times[series.times <= wanted.focus][-wanted.enough :].min(
            initial=wanted.start
        )
        for source, allowed in ((place, 0), (None, WARMING)):
            if np.isnan(series.between(start, wanted.end).usual).sum() > allowed:
                engine, since = self._engine(names, source)
                if len((later := series.between(since + 1, LATEST)).times):
                    own = np.concatenate([own, self._go_on(engine, names, later)])
                    series = Series.of(own)
        return series

    def find(self, sensor: str, wanted: Wanted, first: set[str] | None = None) -> Found | None:
        """With `first`, others of its group too, beginning with those."""
        place = self._place(sensor)
        names, own, rows = self._rows(sensor, place, wanted)
        if not (names and len(own)):
            return None
        series, others = self._with_usual(names, place, own, wanted), {}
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
