"""The scorer's peers: `python peers.py NAME KAFKA TOPIC COUNT` prints two rates as JSON."""

import functools
import json
import sys
import tempfile
import time
import uuid

import orjson


class Meter:
    """Starts at the first count, so that joining a group is left out."""

    def __init__(self):
        self.count, self.started = 0, None

    def add(self, count):
        if self.started:
            self.count += count
        elif count:
            self.started = time.process_time(), time.monotonic()
        self.ended = time.process_time(), time.monotonic()

    def report(self):
        print(
            json.dumps(
                [
                    self.count / (end - start)
                    for start, end in zip(self.started, self.ended, strict=True)
                ]
            )
        )


def fleet_settings(kafka, topic):
    from sapwood_fleet.settings import Settings

    return Settings(kafka=kafka, prefix=topic.removesuffix(".readings"))


def bare(kafka, topic, messages):
    from sapwood_fleet.kafka import clients
    from sapwood_fleet.scorer import worker

    consumer = clients.consumer(
        fleet_settings(kafka, topic), uuid.uuid4().hex, **worker.CONSUMER_OPTIONS
    )
    meter = Meter()
    consumer.subscribe([topic])
    deadline = time.monotonic() + 300
    while messages > 0 and time.monotonic() < deadline:
        batch = consumer.consume(min(1000, messages), worker.CONSUME_SECONDS)
        for message in batch:
            parsed = orjson.loads(message.value())
        if batch:
            meter.add(len(batch) * (len(parsed) if isinstance(parsed, list) else 1))
        messages -= len(batch)
    consumer.close()
    meter.report()


def relay(kafka, topic, seconds):
    """Parses everything, and passes each absurd reading on in a transaction."""
    import threading

    from confluent_kafka import TopicPartition

    from sapwood_fleet.kafka import clients
    from sapwood_fleet.kafka.writing import Record, Transactor
    from sapwood_fleet.scorer import worker

    settings = fleet_settings(kafka, topic)
    consumer = clients.consumer(settings, "relay", **worker.CONSUMER_OPTIONS)
    transactor = Transactor(settings, uuid.uuid4().hex, threading.Event())
    transactor.start()
    consumer.subscribe([topic], on_assign=lambda *_: print("ready", flush=True))
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        batch = consumer.consume(worker.MOST_MESSAGES, worker.CONSUME_SECONDS)
        if found := [each for each in batch if orjson.loads(each.value())["value"] > 1e30]:
            records = [
                Record(settings.prefix + ".alerts", each.key(), each.value()) for each in found
            ]
            transactor.commit(
                records,
                [TopicPartition(topic, batch[-1].partition(), batch[-1].offset() + 1)],
                consumer,
            )


def quix(kafka, topic, messages, with_trees=True):
    """Keeps each sensor's last value as state. Its trees, if any, learn every reading."""
    from quixstreams import Application
    from river.anomaly import HalfSpaceTrees

    trees = HalfSpaceTrees(n_trees=25, seed=0, limits={"value": (50, 70), "step": (-5, 5)})
    meter = Meter()

    def score(reading, state):
        features = {
            "value": reading["value"],
            "step": reading["value"] - state.get(reading["sensor"], reading["value"]),
        }
        state.set(reading["sensor"], reading["value"])
        reading["score"] = trees.score_one(features) if with_trees else 0
        if with_trees:
            trees.learn_one(features)
        meter.add(1)
        if meter.count == messages:
            app.stop()
        return reading

    with tempfile.TemporaryDirectory() as folder:
        app = Application(
            kafka,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            processing_guarantee="exactly-once",
            state_dir=folder,
            loglevel="ERROR",
        )
        app.dataframe(app.topic(topic)).apply(score, stateful=True).filter(
            lambda each: each["score"] > 0.999
        ).to_topic(app.topic(topic + ".quix"))
        app.run()
    meter.report()


if __name__ == "__main__":
    peers = {"bare": bare, "relay": relay, "quix": quix}
    peers["quix-state"] = functools.partial(quix, with_trees=False)
    peers[sys.argv[1]](sys.argv[2], sys.argv[3], int(sys.argv[4]))
