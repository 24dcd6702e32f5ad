"""Simulated sensors that report once a minute: their messages, state and evolved forests."""

import dataclasses
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np

from sapwood import Config, Reading, Recording
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation import backtest
from sapwood.messages.reading import Batch
from sapwood.messages.times import format_time
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors import pages
from sapwood_fleet import service
from sapwood_fleet.kafka import clients
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.stores import forests, state

PARTITIONS, TEMPLATES, WARM_MINUTES = 4, 64, 4000
START = 1_767_225_600


@contextmanager
def local_stack():
    with tempfile.TemporaryDirectory() as folder, LocalStack(Path(folder) / "stack") as stack:
        yield stack.environment, Path(folder)
        stack.stop(0)


def values_at(minute, sensors, rng):
    return (
        60
        + 5 * np.sin(2 * np.pi * (minute / 1440 + np.arange(sensors) % TEMPLATES / TEMPLATES))
        + rng.normal(0, 0.5, sensors)
    ).round(2)


@cache
def warmed():
    """Some sensors after WARM_MINUTES, and their forest after verdicts on planted dips."""
    rng = np.random.default_rng(0)
    values = np.stack([values_at(minute, TEMPLATES, rng) for minute in range(WARM_MINUTES)])
    values[2000 + 50 * np.arange(20), np.arange(20)] -= 8
    times = np.repeat((START + 60 * np.arange(WARM_MINUTES)) * 10**6, TEMPLATES)
    names = [(str(at), "", "") for at in range(TEMPLATES)]
    recording = Recording(
        "warm", names, np.tile(np.arange(TEMPLATES), WARM_MINUTES), times, values.ravel()
    )
    _, [engine] = backtest.run(
        [recording], Config(), operator=lambda alert: ("anomaly", "normal")[int(alert.sensor) % 2]
    )
    cell = int(engine.table.sensors["cell"][0])
    return (
        engine.table,
        cell,
        engine.decider.criterion(Neighbourhood.of("", "", cell, "profile")).model,
    )


@dataclasses.dataclass(frozen=True)
class Workload:
    """`shape` is epoch, iso, arrays or influx."""

    sensors: int = 10_000
    minutes: int = 400
    shape: str = "epoch"
    kinds: int = 5

    def names(self, number):
        kind, group = f"kind-{number % self.kinds}", f"pin-{number // 4}"
        if self.shape == "influx":
            return f"heat,at={group}-{number % 4}/{kind}", kind, f"heat,at={group}-{number % 4}"
        return f"{group}/supply-{number % 4}", kind, group

    def members(self, partition):
        return range(
            partition * self.sensors // PARTITIONS, (partition + 1) * self.sensors // PARTITIONS
        )

    def seed(self, rig):
        """Give the fleet the state and forests that it would have after a long run."""
        template, cell, model = warmed()
        for kind in range(self.kinds):
            name = Neighbourhood.of(f"kind-{kind}", "", cell, Config().grouping).id
            data = dataclasses.replace(model, id=name).to_bytes()
            rig.fleet.send(
                [Record(rig.topics.forests, forests.version_key(name, model.version), data)]
            )
        for partition in range(PARTITIONS):
            engine = Engine(Config(), ModelCache("multiscale", 1))
            table = engine.table
            members = self.members(partition)
            now = service.now()
            table.resolve(
                Batch.of(
                    [
                        Reading(sensor, 0, 0.0, kind, group)
                        for sensor, kind, group in map(self.names, members)
                    ]
                ),
                self.sensors,
            )
            for name in ("sensors", "arrivals"):
                getattr(table, name)[: len(members)] = getattr(template, name).take(
                    np.array(members) % TEMPLATES
                )
            for first in range(0, pages.count(table), 20):
                numbers = range(first, min(first + 20, pages.count(table)))
                rig.fleet.send(
                    Record(
                        rig.topics.state, state.page_key(page), engine.pack_page(page), partition
                    )
                    for page in numbers
                )
            checkpoint = state.Checkpoint.at(0, now)
            checkpoint.pages, checkpoint.sensors = pages.count(table), len(table)
            rig.fleet.send(
                [Record(rig.topics.state, state.CHECKPOINT_KEY, checkpoint.to_bytes(), partition)]
            )

    def messages(self, first=0):
        """Yields (partition, keys, payloads) for each partition and minute."""
        rng = np.random.default_rng(first + 1)
        form = '{{"sensor":"{0}","ts":%s,"value":%.2f,"kind":"{1}","group":"{2}"}}'
        if self.shape == "influx":
            form = "{2} {1}=%.2f %s"
        forms, keys = zip(
            *(
                (form.format(*each).encode(), each[2].encode())
                for each in map(self.names, range(self.sensors))
            ),
            strict=True,
        )
        for minute in range(WARM_MINUTES + first, WARM_MINUTES + first + self.minutes):
            ts, values = START + 60 * minute, values_at(minute, self.sensors, rng).tolist()
            stamp = (
                f'"{format_time(ts * 10**6)}"' if self.shape == "iso" else str(ts * 1000)
            ).encode()
            for partition in range(PARTITIONS):
                own = self.members(partition)
                payloads = [
                    forms[at]
                    % ((values[at], stamp) if self.shape == "influx" else (stamp, values[at]))
                    for at in own
                ]
                if self.shape == "arrays":
                    payloads = [
                        b"[%s]" % b",".join(payloads[at : at + 100])
                        for at in range(0, len(own), 100)
                    ]
                yield partition, keys[own.start :], payloads

    def send(self, rig, first=0):
        """Returns the bytes sent. They are not compressed, as by default they would not be."""
        producer, size = bulk_producer(rig), 0
        for partition, keys, payloads in self.messages(first):
            produce(producer, rig.topics.readings, partition, keys, payloads)
            size += sum(map(len, payloads))
        producer.flush()
        return size


def bulk_producer(rig):
    return clients.producer(
        rig.settings,
        **{"compression.type": "none", "delivery.report.only.error": True, "linger.ms": 5},
    )


def produce(producer, topic, partition, keys, payloads):
    for key, payload in zip(keys, payloads, strict=False):
        while True:
            try:
                producer.produce(topic, payload, key, partition)
                break
            except BufferError:
                producer.poll(0.005)
