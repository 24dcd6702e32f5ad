"""The fault harness: a seeded load through a fleet under faults, checked against the promise."""

import dataclasses
import itertools
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np
from confluent_kafka import KafkaException

from sapwood import Alert, Feedback, Reading
from sapwood.decision.model_cache import ModelCache
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.record import CELLS
from sapwood_fleet import service
from sapwood_fleet.kafka import clients, tail
from sapwood_fleet.kafka.writing import Record, Sender
from sapwood_fleet.local.processes import stop_all
from sapwood_fleet.scorer.restore import Restore
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.ledger import FOR_EVER
from tests.support import crashing
from tests.support.faults import Faults
from tests.support.rig import Rig, time_of, wait_for

KIND, LIFE, FAULT_AT, PARTITIONS = "temperature", 400, 300, 4
TICK = 0.1  # seconds; each starts a sensor, and sends 4 readings of every living one
MOST_TICKS = 36_000
LIVE_SENSORS = 6


def readings_of(seed, number):
    """A noisy sensor with one gross dip, of one to eight readings."""
    rng = np.random.default_rng([seed, number])
    values = rng.normal(50, 1, LIFE)
    values[FAULT_AT : FAULT_AT + rng.integers(1, 9)] -= rng.uniform(30, 60)
    return [
        Reading(f"s{number}", time_of(at), round(value, 2), KIND)
        for at, value in enumerate(values.tolist())
    ]


class Load(threading.Thread):
    """Sends sensors' lives and answers every alert. With `live`, some follow the wall clock."""

    def __init__(self, rig, seed, live):
        super().__init__(daemon=True)
        self.rig, self.seed, self.live = rig, seed, live
        self.enough = threading.Event()
        self.pause_one = threading.Event()
        self.done = threading.Event()
        self.sensors, self.sent, self.answered = 0, Counter(), set()
        self.sender = Sender(rig.settings, **{"message.timeout.ms": 300_000})
        self.reader = rig.fleet.tail(rig.topics.alerts)
        self.lives = []

    def run(self):
        for tick in range(MOST_TICKS):
            if not self.enough.is_set():
                self.lives.append(iter(readings_of(self.seed, self.sensors)))
                self.sensors += 1
            parts = [list(itertools.islice(each, 4)) for each in self.lives]
            self.lives = [each for each, part in zip(self.lives, parts, strict=True) if part]
            readings = [each for part in parts for each in part]
            if self.live and tick % 5 == 0:
                speaking = range(self.pause_one.is_set(), LIVE_SENSORS)
                readings += [
                    Reading(f"live{number}", service.now(), 20.0, "live") for number in speaking
                ]
            self.sent.update(each.sensor for each in readings)
            self.sender.send(
                Record(self.rig.topics.readings, each.key.encode(), each.to_json())
                for each in readings
            )
            self.answer()
            if self.done.wait(TICK):
                break
        self.sender.flush()
        self.reader.consumer.close()

    def answer(self):
        for alert in (Alert.from_json(each.value()) for each in self.reader.poll(0)):
            if (alert.type, alert.status) == ("anomaly", "firing"):
                self.answered.add(alert.id)
                verdict = Feedback(alert=alert.id, label="anomaly", by="harness")
                self.sender.send([Record(self.rig.topics.feedback, None, verdict.to_json())])


def pin_forests(rig):
    for cell in range(CELLS):
        name = Neighbourhood.of(KIND, "", cell, "profile").id
        model = dataclasses.replace(ModelCache("multiscale", 1).fallback, id=name)
        rig.fleet.send(
            [
                Record(
                    rig.topics.commands,
                    None,
                    Command(neighbourhood=name, model=model, hold_until=FOR_EVER).to_bytes(),
                )
            ]
        )
    evolver = rig.start("evolver")
    wait_for(lambda: len(rig.fleet.ledger().hold) == CELLS)
    stop_all([evolver])


def drain(rig):
    """Wait until all that has been sent so far is committed."""
    ends = tail.ends(rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.scored))
    observer = clients.consumer(rig.settings, "scorer")

    def is_committed():
        with suppress(KafkaException):
            found = tail.committed(observer, ends, 5)
            return all(found.get(partition_id, 0) >= end for partition_id, end in ends.items())

    wait_for(is_committed)
    observer.close()


def counted_readings(rig):
    """How many readings each sensor's stored state rests on."""
    counts = Counter()
    for number in range(PARTITIONS):
        table = (
            Restore(number, rig.settings, rig.fleet.client, ModelCache("multiscale", 1))
            .run()
            .engine.table
        )
        for slot in range(table.registry.slots):
            counts[table.registry.names(slot)[0]] += int(table.sensors["readings"][slot])
    return counts


def undisturbed(stack, folder, seed, sensors):
    with Rig(stack.environment, folder, PARTITIONS) as rig:
        pin_forests(rig)
        rig.send(reading for number in range(sensors) for reading in readings_of(seed, number))
        rig.start("scorer")
        drain(rig)
        return Counter(each.value() for each in rig.read(rig.topics.alerts))


def broken_invariants(rig, load):
    alerts, problems = rig.alerts(), Counter()
    for (_, status), count in Counter((each.id, each.status) for each in alerts).items():
        problems[f"alerts doubled ({status})"] += count - 1
    firing, resolved = (
        {each.id for each in alerts if each.status == status} for status in ("firing", "resolved")
    )
    problems["incidents ended but never opened"] = len(resolved - firing)
    planted = [
        each
        for each in alerts
        if each.status == "firing" and time_of(FAULT_AT) <= each.ts <= time_of(FAULT_AT + 9)
    ]
    per_sensor = Counter(each.sensor for each in planted)
    problems["planted faults that did not alert once"] = sum(
        per_sensor[f"s{number}"] != 1 for number in range(load.sensors)
    )
    silences = [each for each in alerts if (each.type, each.status) == ("silence", "firing")]
    problems["incidents orphaned"] = len({each.id for each in planted + silences} - resolved)
    problems["silences other than the planted one"] = [each.sensor for each in silences] != [
        "live0"
    ] * load.live
    counted = counted_readings(rig)
    problems["sensors whose readings did not count once"] = sum(
        counted[name] != count for name, count in load.sent.items()
    )
    writes = Counter(
        each.value() for each in rig.read(rig.topics.ledger) if each.key().startswith(b"label/")
    )
    problems["verdicts applied twice"] = sum(count - 1 for count in writes.values())
    problems["verdicts lost"] = len(
        load.answered - {each.target for each in rig.fleet.ledger().label.values()}
    )
    versions = Counter(each.key() for each in rig.read(rig.topics.forests) if each.value())
    problems["versions published twice"] = sum(count - 1 for count in versions.values())
    return problems


def run(stack, folder, seed, names, pinned, program=crashing.PROGRAM):
    """Inject the named faults in turn. Gives the broken invariants, and some totals."""
    rng = np.random.default_rng(seed)
    with Rig(stack.environment, folder, PARTITIONS, crash_cue=folder / "cue") as rig:
        if pinned:
            pin_forests(rig)
        faults = Faults(stack, rig, rng, program)
        load = Load(rig, seed, live=not pinned)
        for scorer in faults.scorers:
            scorer.ready()
        load.start()
        try:
            wait_for(lambda: load.answered)
            load.pause_one.set()
            for name in names:
                getattr(faults, name)()
                time.sleep(rng.uniform(0.5, 3))
            load.enough.set()
            wait_for(lambda: not load.lives)
            faults.supervise()
            if not pinned:
                wait_for(lambda: rig.alerts(type="silence", sensor="live0"))
                load.pause_one.clear()
                wait_for(lambda: rig.alerts(type="silence", sensor="live0", status="resolved"))
            drain(rig)
        finally:
            load.done.set()
            load.join()
        drain(rig)
        for child in faults.scorers + faults.evolvers:
            child.check()
        stop_all(faults.scorers)
        with suppress(AssertionError):  # The invariants say what was lost.
            wait_for(lambda: len(rig.fleet.ledger().label) >= len(load.answered))
        problems = broken_invariants(rig, load)
        published = Counter(each.value() for each in rig.read(rig.topics.alerts))
    if pinned:
        expected = undisturbed(stack, folder, seed, load.sensors)
        problems["alerts missing against the undisturbed run"] = (expected - published).total()
        problems["alerts beyond the undisturbed run"] = (published - expected).total()
    return +problems, {
        "readings": load.sent.total(),
        "alerts": published.total(),
        "verdicts": len(load.answered),
    }
