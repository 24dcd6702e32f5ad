"""Sending recordings to the readings topic: from files, or from the simulated district."""

import heapq
import itertools
import threading
import time
from collections.abc import Iterable, Sequence

import orjson

from sapwood.messages.reading import Reading
from sapwood.messages.recording import Recording, interleave
from sapwood.messages.times import SECOND
from sapwood.simulation import boosters, gateway, wearing
from sapwood.simulation.district import DAY, District
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record, Sender

HEAD_START_DAYS = 3  # sent at once, so that the simulated sensors have a past


def _extra_fields(recordings: Sequence[Recording]) -> dict[str, dict[str, object]]:
    """What the first message of each sensor says beside its reading."""
    return {
        sensor: ({"unit": each.units[sensor]} if sensor in each.units else {})
        | dict[str, object]({"on_change": True} if each.is_on_change else {})
        for each in recordings
        for sensor, _, _ in each.sensors
    }


def _send_paced(
    sender: Sender,
    topic: str,
    timed: Iterable[tuple[float, Reading]],
    stop: threading.Event,
    extra_fields: dict[str, dict[str, object]],
) -> int:
    """Send each reading at its time on the monotonic clock. Returns how many were sent."""
    count = 0
    for due, reading in timed:
        if stop.is_set() or (due > time.monotonic() + 0.02 and stop.wait(due - time.monotonic())):
            break
        message = orjson.dumps(reading.to_dict() | extra_fields.pop(reading.sensor, {}))
        sender.send([Record(topic, reading.key.encode(), message)])
        count += 1
    sender.flush()
    return count


def replay(
    sender: Sender,
    topic: str,
    recordings: Sequence[Recording],
    speed: float | None,
    stop: threading.Event,
) -> int:
    """At `speed` times the recorded pace, or as fast as Kafka takes them."""
    rounds = (
        [reading for at, start, end in pieces for reading in recordings[at].readings(start, end)]
        for pieces in interleave(recordings, 256 if speed is None else 1)
    )

    def timed() -> Iterable[tuple[float, Reading]]:
        due, latest = time.monotonic(), None
        for reading in itertools.chain.from_iterable(rounds):
            ts = reading.ts or 0
            if speed and latest is not None:
                # A long gap, or a wild timestamp, costs a minute at most.
                due += min(max(ts - latest, 0) / SECOND / speed, 60)
            latest = ts if latest is None or abs(ts - latest) > DAY * SECOND else max(latest, ts)
            yield due, reading

    return _send_paced(sender, topic, timed(), stop, _extra_fields(recordings))


def simulate(
    sender: Sender,
    topic: str,
    district: District,
    speed: float,
    stop: threading.Event,
    is_story: bool = False,
) -> int:
    """At `speed` times the district's pace until it reaches the present, and then in real time.

    The story adds a gateway that fails, a pump that wears, and a class of boosters.
    """
    started, paced_from = time.monotonic(), (district.start + HEAD_START_DAYS * DAY) * SECOND

    def timed() -> Iterable[tuple[float, Reading]]:
        for number in itertools.count():
            days = [district.day(number)[0]]
            if is_story:
                days += [wearing.day(district.start, number), *boosters.day(district.start, number)]
            readings = (each.readings(0, len(each)) for each in days)
            for reading in heapq.merge(*readings, key=lambda each: each.ts or 0):
                ts = reading.ts or 0
                yield (
                    max(
                        started + (ts - paced_from) / SECOND / speed,
                        started + (ts - begun) / SECOND,
                    ),
                    reading,
                )

    begun = service.now()
    live = ((started + ((each.ts or 0) - begun) / SECOND, each) for each in gateway.readings(begun))
    both = heapq.merge(timed(), live if is_story else (), key=lambda pair: pair[0])
    return _send_paced(sender, topic, both, stop, {})
