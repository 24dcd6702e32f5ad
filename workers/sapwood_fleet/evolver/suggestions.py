"""What scorers offer to operators beside alerts: questions, and the alerts that verdicts spared."""

from sapwood.learning.labels import Subject
from sapwood.learning.questions import QuestionPool
from sapwood.messages.alert import QUESTION, Alert
from sapwood_fleet import metrics
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.ledger import Ledger

KEPT_SPARED = 300
KEPT_QUESTIONS = 500  # that have left the pool, and may still be on someone's screen


class Suggestions:
    def __init__(self, outbox: Outbox) -> None:
        self.pool, self._outbox = QuestionPool(), outbox
        self._asked: dict[str, Subject] = {}
        self._spared: dict[str, Alert] = {}
        self._spared_count = self._saved_count = 0

    def resume(self, stored: Ledger) -> None:
        for question in stored.question.values():
            self.add(question)
        self.pool.changed = stored.question.keys() - self.pool.by_sensor.keys()
        self._spared = stored.spared
        self._spared_count = self._saved_count = stored.count.get(ledger.SPARED, 0)

    def add(self, offered: Alert) -> None:
        if offered.type == QUESTION:
            self.pool.add(offered)
            if self.pool.by_sensor.get(offered.sensor) is offered:
                self._asked[offered.id] = Subject.of(offered)
            if len(self._asked) > KEPT_QUESTIONS:
                pooled = {each.id for each in self.pool.by_sensor.values()}
                del self._asked[next(id for id in self._asked if id not in pooled)]
        elif offered.id not in self._spared:
            self._spared[offered.id], self._spared_count = offered, self._spared_count + 1
            self._outbox.note(ledger.key(ledger.SPARED, offered.id), offered.to_json())
            if len(self._spared) > KEPT_SPARED:
                self._drop_spared(next(iter(self._spared)))

    def _drop_spared(self, id: str) -> None:
        del self._spared[id]
        self._outbox.note(ledger.key(ledger.SPARED, id), None)

    def sensors(self) -> set[str]:
        return {*self.pool.by_sensor, *(each.sensor for each in self._spared.values())}

    def on_alert(self, alert: Alert) -> None:
        """What turns out to be the start of a fault was neither a question nor spared."""
        self.pool.on_alert(alert)
        since = alert.context[0][0] if alert.context else alert.ts
        for id, each in list(self._spared.items()):
            if each.sensor == alert.sensor and since <= each.ts <= alert.ts:
                self._drop_spared(id)
                self._spared_count -= 1

    def subject(self, id: str) -> Subject | None:
        return Subject.of(self._spared[id]) if id in self._spared else self._asked.get(id)

    def save(self) -> None:
        metrics.QUESTIONS.set(len(self.pool.by_sensor))
        while self.pool.changed:
            question = self.pool.by_sensor.get(sensor := self.pool.changed.pop())
            self._outbox.note(
                ledger.key(ledger.QUESTION, sensor), question.to_json() if question else None
            )
        if self._saved_count != self._spared_count:
            self._saved_count = self._spared_count
            self._outbox.note(
                ledger.key(ledger.COUNT, ledger.SPARED), ledger.note(self._spared_count)
            )
