"""Reading sensors' past: from the history topic, and what is newer from the readings topic."""

import threading
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np
from confluent_kafka.admin import AdminClient

from sapwood.arrays import Array
from sapwood.history import segments
from sapwood.history.segments import ROW, Segment
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, SECOND
from sapwood.sensors.registry import Names, hashes_of
from sapwood_fleet.kafka import tail
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.kafka.tail import Picker, Tail
from sapwood_fleet.kafka.topics import Topics, exists
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.sensor_index import Place, SegmentNote, SensorIndex

MOST_FINE, MOST_COARSE = 130, 70  # segments for one request
MOST_SEGMENTS = 1500  # for following a sensor through its past again
LATER = 3600 * SECOND  # than the time in question, which such a look takes in too
MOST_HELD = 2_000_000  # rows of shards, kept for the next request
MOST_NEWER = 300_000  # messages


class Wanted(NamedTuple):
    """The span from `start` to `end`, at its finest around `focus`, and `enough` readings up to
    that."""

    start: int = EARLIEST
    end: int = LATEST
    focus: int = LATEST
    enough: int = 240


def read_index(settings: Settings, client: AdminClient, stop: threading.Event) -> SensorIndex:
    """Empty if its topic or the history's is missing."""
    names, index = Topics.of(settings), SensorIndex()
    if exists(client, names.roster, names.history):
        with Tail(settings, client, stop, wait_ms=10) as reader:
            for key, value, _ in reader.follow(names.roster).changes():
                index.take(key, value)
    return index


class Past:
    """One thread at a time may use it. It keeps its connections until it is closed."""

    def __init__(
        self, settings: Settings, client: AdminClient, stop: threading.Event | None = None
    ) -> None:
        self._settings, self._topics = settings, Topics.of(settings)
        self._intake, self.picker = Intake.of_scored(settings), Picker(settings)
        self._shards: dict[tuple[int, int, int], list[Array]] = {}
        self._held = 0
        self._reader = Tail(settings, client, stop, wait_ms=10)
        self._newer: tuple[int, int, int, list[Segment]] = (
            -1,
            0,
            0,
            [],
        )  # a partition's, between offsets

    def close(self) -> None:
        self.picker.close()
        self._reader.consumer.close()

    def rows(
        self, place: Place, notes: Sequence[SegmentNote], wanted: Wanted, most_fine: int = MOST_FINE
    ) -> Array:
        """Rows of the sensor and of others in its shard, among them its group, in no order."""
        sensor, _, group = place.names
        fine = [each for each in notes if not each.is_coarse]
        shard, [tag] = segments.shard_of(sensor, group), segments.tags_of([sensor])
        latest, parts = max(fine, key=lambda each: each.written, default=None), [np.zeros(0, ROW)]
        if not (latest and self._is_past(latest, shard, tag, wanted.end)):
            parts += self._newest(place.partition, latest.until if latest else 0, shard)

        def count_before() -> int:
            return sum(
                int(np.count_nonzero((each["sensor"] == tag) & (each["ts"] <= wanted.focus)))
                for each in parts[done:]
            )

        done, found, read = 0, 0, []
        # What follows the focus matters less than what led up to it.
        nearest = sorted(
            fine, key=lambda each: max(4 * (each.first - wanted.focus), wanted.focus - each.middle)
        )
        for note in (each for each in nearest if each.first <= wanted.end):
            found, done = found + count_before(), len(parts)
            if note.last >= wanted.start or found < wanted.enough:
                parts += self._shard(note, shard)
                read.append(note)
            if len(read) == most_fine:
                first, last = min(each.middle for each in read), max(each.middle for each in read)
                coarse = [
                    each
                    for each in notes
                    if each.is_coarse and each.last >= wanted.start and each.first <= wanted.end
                ]
                coarse = [each for each in coarse if each.first < first or each.last > last]
                for each in sorted(
                    coarse, key=lambda each: abs(each.middle - min(wanted.focus, last))
                )[:MOST_COARSE]:
                    parts += self._shard(each, shard)
                break
        return np.concatenate([each.view(np.uint8) for each in parts]).view(ROW)

    def _is_past(self, note: SegmentNote, shard: int, tag: int, ts: int) -> bool:
        """Whether the sensor had got to that time. With a backlog, it is behind its partition."""
        return note.middle >= ts and any(
            (rows["ts"][rows["sensor"] == tag] >= ts).any() for rows in self._shard(note, shard)
        )

    def _shard(self, note: SegmentNote, shard: int) -> list[Array]:
        key = note.stored_in, note.offsets[shard], note.written
        if key not in self._shards:
            found = self.picker.pick(
                (self._topics.history, note.stored_in), [key[1]] * (key[1] >= 0)
            )
            self._shards[key] = [segments.open_shard(each.value() or b"") for each in found]
            self._held += sum(map(len, self._shards[key]))
        shards = self._shards[key]
        while self._held > MOST_HELD:
            self._held -= sum(map(len, self._shards.pop(next(iter(self._shards)))))
        return shards

    def _newest(self, partition: int, start: int, shard: int) -> list[Array]:
        """What no segment holds yet. The last partition asked for is kept, and only added to."""
        partition_id, client = (self._topics.scored, partition), self._reader.client
        end, most = (
            tail.visible_ends(client, [partition_id])[partition_id],
            min(MOST_NEWER, self._settings.look_back_messages),
        )
        start = max(start, end - most, tail.starts(client, [partition_id])[partition_id])
        known, first, reached, parts = self._newer
        if known != partition or not start - most <= first <= start <= reached <= end:
            first, reached, parts = start, start, []
        self._newer = -1, 0, 0, []
        if reached < end:
            tail.fetch_metadata(self._reader.consumer, partition_id[0])
            for messages in self._reader.seek({partition_id: reached}).batches(
                {partition_id: end}, 10_000
            ):
                batch = self._intake.decode(messages).batch
                parts.append(segments.unjudged(batch, hashes_of(batch.text, batch.spans)))
            reached = self._reader.positions[partition_id]
            self._reader.seek({})
        self._newer = partition, first, reached, parts
        return [part.rows[part.shards == shard] for part in parts]


def as_recording(rows: Array, names: Sequence[Names]) -> Recording:
    """These sensors' readings among rows of history, in order of time and without copies."""
    tags = segments.tags_of([each.sensor for each in names])
    rows = rows[np.isin(rows["sensor"], tags)]
    order = np.lexsort((rows["sensor"], rows["ts"]))
    is_first = (np.diff(rows["ts"][order], prepend=-1) != 0) | (
        np.diff(rows["sensor"][order], prepend=0) != 0
    )
    rows = rows[np.sort(order[is_first])]
    rows = rows[np.argsort(rows["ts"], kind="stable")]
    which = np.argsort(tags)[np.sort(tags).searchsorted(rows["sensor"])].astype(np.int32)
    return Recording(
        names[0].group or names[0].sensor, list(names), which, rows["ts"], rows["value"]
    )


def recording_of(
    settings: Settings, client: AdminClient, index: SensorIndex, places: Sequence[Place],
    between: tuple[int, int], stop: threading.Event,
) -> Recording:  # fmt: skip
    """Every reading of one group between two times, and perhaps some around them."""
    notes = [each for each in index.segments[places[0].partition].values() if not each.is_coarse]
    with closing(Past(settings, client, stop)) as past:
        rows = past.rows(places[0], notes, Wanted(*between, between[0], 0), len(notes) + 1)
    return as_recording(rows, [each.names for each in places])
