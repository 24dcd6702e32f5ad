"""Sensors that follow the wall clock, and know when they really paused."""

import threading

from sapwood import Config, Reading
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record


class Speaker(threading.Thread):
    """A context manager. `rounds` holds each round's time, and when Kafka had taken it."""

    def __init__(self, rig, *sensors, partition=-1):
        super().__init__(daemon=True)
        self.rig, self.sensors, self.rounds, self.done = rig, sensors, [], threading.Event()
        self.partition = partition

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.done.set()
        self.join()

    def run(self):
        while not self.done.wait(0.2):
            now = service.now()
            topic, readings = (
                self.rig.topics.readings,
                (Reading(each, now, 1.0) for each in self.sensors),
            )
            self.rig.fleet.send(
                Record(topic, each.key.encode(), each.to_json(), self.partition)
                for each in readings
            )
            self.rounds.append((now, service.now()))

    def untrue(self, alerts):
        """Those that are not a true silence: a busy machine may hold this thread up for one."""

        def is_true(alert):
            later = [taken for ts, taken in self.rounds if ts > alert.context[-1][0]]
            return alert.type == "silence" and (not later or later[0] >= alert.opened)

        return [each for each in alerts if each.status == "firing" and not is_true(each)]

    def allowed_wait(self, least):
        """The silence that an engine allows after the rounds as they really were."""
        engine = Engine(Config(min_silence_seconds=least / 10**6), ModelCache("multiscale", 1))
        for ts, _ in self.rounds:
            engine.process(Batch.of([Reading("s", ts, 1.0)]), Arrival(ts, ts))
        return int(engine.table.arrivals["wait"][0])
