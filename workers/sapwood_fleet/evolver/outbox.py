"""What the evolver's next transaction will write, and count once it has."""

from prometheus_client import Counter

from sapwood_fleet.kafka.topics import Topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import forests, ledger
from sapwood_fleet.stores.commands import Command


class Outbox:
    """`current` has the bytes of all that is published, and `versions` each name's latest
    number."""

    def __init__(self, topics: Topics) -> None:
        self.topics = topics
        self.records: list[Record] = []
        self.current: dict[str, bytes] = {}
        self.versions: dict[str, int] = {}
        self._counters: list[Counter] = []

    def note(self, key: bytes, value: bytes | None) -> None:
        self.records.append(Record(self.topics.ledger, key, value, 0))

    def count(self, counter: Counter) -> None:
        self._counters.append(counter)

    def answer(self, command: Command, version: int | None, refusal: str = "") -> None:
        result = ledger.Result(command.id, version, refusal)
        self.note(ledger.key(ledger.RESULT, command.result_name), ledger.note(result))

    def note_effect(self, target: str, effect: str) -> None:
        self.note(ledger.key(ledger.EFFECT, target), ledger.note(effect))

    def publish(self, model: forests.Published) -> None:
        self.current[model.id] = data = model.to_bytes()
        self.versions[model.id] = model.version
        self.records.append(
            Record(self.topics.forests, forests.version_key(model.id, model.version), data, 0)
        )
        if (expired := model.version - forests.KEPT_VERSIONS) > 0:
            self.records.append(
                Record(self.topics.forests, forests.version_key(model.id, expired), None, 0)
            )
        self.note_version(model.id, model.version, data)

    def note_version(self, name: str, version: int, data: bytes) -> None:
        self.note(ledger.key(ledger.VERSION, name), ledger.note(ledger.Current.of(version, data)))

    def retire(self, name: str) -> None:
        """Delete its versions, and a neighbourhood's sample. Its numbering goes on if it comes
        back."""
        version = self.versions.get(name, 0)
        self.current.pop(name, None)
        for number in range(max(1, version - forests.KEPT_VERSIONS + 1), version + 1):
            self.records.append(
                Record(self.topics.forests, forests.version_key(name, number), None, 0)
            )
        self.note_version(name, version, b"")
        for section in (ledger.SAMPLE, ledger.REFUSALS):
            self.note(ledger.key(section, name), None)

    def on_commit(self) -> None:
        for counter in self._counters:
            counter.inc()
        self.records, self._counters = [], []
