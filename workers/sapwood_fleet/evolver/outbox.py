"""What the evolver's next transaction will write, and count once it has."""

from prometheus_client import Counter

from sapwood.decision.model import AnyModel
from sapwood_fleet import metrics
from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import forests


class Outbox:
    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.records: list[Record] = []
        self._counters: list[Counter] = []

    def note(self, key: bytes, value: bytes | None) -> None:
        self.records.append(Record(self.topics.ledger, key, value, 0))

    def count(self, counter: Counter) -> None:
        self._counters.append(counter)

    def publish(self, model: AnyModel) -> bytes:
        data = model.to_bytes()
        self.records.append(
            Record(self.topics.forests, forests.version_key(model.id, model.version), data, 0)
        )
        if (expired := model.version - forests.KEPT_VERSIONS) > 0:
            self.records.append(
                Record(self.topics.forests, forests.version_key(model.id, expired), None, 0)
            )
        self.count(metrics.VERSIONS.labels("published"))
        return data

    def on_commit(self) -> None:
        for counter in self._counters:
            counter.inc()
        self.records, self._counters = [], []
