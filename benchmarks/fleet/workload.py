"""Many sensors in groups of twenty, and their messages in several shapes."""

import dataclasses
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks.fleet import templates
from benchmarks.fleet.templates import GROUP, WARM
from sapwood.messages.times import format_time
from sapwood_fleet.kafka import clients
from sapwood_fleet.local.stack import LocalStack
from sapwood_fleet.scorer.snapshots import MOST_PER_SENSOR

PARTITIONS = 4
_OWN = '{{"sensor":"{0}","value":%.7g,"ts":%s,"kind":"{1}","group":"{2}"}}'
FORMS = {
    "influx": "{2} {1}=%.7g %s",
    "telegraf": '{{"fields":{{"{1}":%.7g}},"name":"heat","tags":{{"at":"{3}"}},"timestamp":%s}}',
    "renamed": '{{"id":"{0}","reading":%.7g,"when":%s,"type":"{1}","site":"{2}"}}',
}
RENAMED = {
    "sensor_field": "id", "value_field": "reading", "ts_field": "when", "kind_field": "type",
    "group_field": "site",
}  # fmt: skip


@contextmanager
def local_stack():
    with tempfile.TemporaryDirectory() as folder, LocalStack(Path(folder) / "stack") as stack:
        yield stack.environment, Path(folder)
        stack.stop(0)


def templates_of(corpus):
    return templates.real(corpus) if corpus else templates.simulated()


@dataclasses.dataclass(frozen=True)
class Workload:
    """`shape` is epoch, iso, arrays, accents, or one of FORMS. With `corpus`, the series are real.

    Unless it `is_warm`, the fleet has never seen these sensors.
    """

    sensors: int = 10_000
    rounds: int = MOST_PER_SENSOR + 10  # a whole cycle of snapshots
    shape: str = "epoch"
    kinds: int = 5
    corpus: Path | None = None
    is_warm: bool = True
    partitions: int = PARTITIONS

    def names(self, number):
        group, place = (
            f"{'Ölhafen' if self.shape == 'accents' else 'pin'}-{number // GROUP}",
            number % GROUP,
        )
        if self.shape in ("influx", "telegraf"):
            return f"heat,at={group}/supply-{place}", f"supply-{place}", f"heat,at={group}"
        return f"{group}/supply-{place}", f"kind-{number % self.kinds}", group

    def members(self, partition):
        return range(
            partition * self.sensors // self.partitions,
            (partition + 1) * self.sensors // self.partitions,
        )

    def messages(self, first=0, added=0.0):
        """Yields (partition, keys, payloads) for each partition and round."""
        (times, values, noise), rng = templates_of(self.corpus), np.random.default_rng(first + 1)
        names, originals = (
            list(map(self.names, range(self.sensors))),
            np.arange(self.sensors) % times.shape[1],
        )
        form = FORMS.get(self.shape, _OWN)
        forms = [form.format(*each, each[2].partition("=")[2]).encode() for each in names]
        keys = [each[2].encode() for each in names]
        for row in range(WARM + first, WARM + first + self.rounds):
            own = (values[row] - noise[row] + added)[originals]
            own = (own + rng.normal(0, 0.5, self.sensors)).round(2) if noise.any() else own
            stamps = np.array([self._stamp(ts) for ts in times[row].tolist()], object)[originals]
            payloads = list(map(bytes.__mod__, forms, zip(own.tolist(), stamps, strict=True)))
            for partition in range(self.partitions):
                part = slice(self.members(partition).start, self.members(partition).stop)
                yield partition, keys[part], self._bundled(payloads[part])

    def _stamp(self, ts):
        if self.shape == "iso":
            return f'"{format_time(ts)}"'.encode()
        return b"%d" % (ts * 1000 if self.shape == "influx" else ts // 1000)

    def _bundled(self, payloads):
        if self.shape != "arrays":
            return payloads
        return [b"[%s]" % b",".join(payloads[at : at + 100]) for at in range(0, len(payloads), 100)]

    def send(self, rig, first=0, added=0.0, producer=None):
        """Returns the bytes sent. They are not compressed, as by default they would not be."""
        producer, size = bulk_producer(rig) if producer is None else producer, 0
        for partition, keys, payloads in self.messages(first, added):
            produce(producer, rig.topics.readings, partition, keys, payloads)
            size += sum(map(len, payloads))
        producer.flush()
        return size


def bulk_producer(rig, transactional_id=""):
    options = {"compression.type": "none", "delivery.report.only.error": True, "linger.ms": 5}
    options |= {"transaction.timeout.ms": 600_000} if transactional_id else {}
    return clients.producer(rig.settings, transactional_id, **options)


def produce(producer, topic, partition, keys, payloads):
    for key, payload in zip(keys, payloads, strict=False):
        while True:
            try:
                producer.produce(topic, payload, key, partition)
                break
            except BufferError:
                producer.poll(0.005)
