"""What scorers offer to operators beside alerts: questions, and what verdicts suppressed."""

from sapwood.learning.labels import Subject
from sapwood.learning.questions import QuestionPool
from sapwood.messages.alert import QUESTION, Alert
from sapwood_fleet import metrics
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.ledger import Ledger

KEPT_SUPPRESSED = KEPT_ANSWERED = 300
KEPT_QUESTIONS = 500  # that have left the pool, and may still be on someone's screen


class Suggestions:
    def __init__(self, outbox: Outbox) -> None:
        self.pool, self._outbox = QuestionPool(), outbox
        self._asked: dict[str, Alert] = {}
        self._answered: dict[str, Alert] = {}
        self._suppressed: dict[str, Alert] = {}
        self._suppressed_count = self._saved_count = 0

    def resume(self, stored: Ledger) -> None:
        for question in stored.question.values():
            self.add(question)
        self.pool.changed = stored.question.keys() - self.pool.by_sensor.keys()
        self._suppressed, self._answered = stored.spared, stored.answered
        self._suppressed_count = self._saved_count = stored.count.get(ledger.SUPPRESSED, 0)

    def add(self, offered: Alert) -> None:
        if offered.type == QUESTION:
            self.pool.add(offered)
            if self.pool.by_sensor.get(offered.sensor) is offered:
                self._asked[offered.id] = offered
            if len(self._asked) > KEPT_QUESTIONS:
                pooled = {each.id for each in self.pool.by_sensor.values()}
                del self._asked[next(id for id in self._asked if id not in pooled)]
        elif offered.id not in self._suppressed:
            self._suppressed[offered.id], self._suppressed_count = (
                offered,
                self._suppressed_count + 1,
            )
            self._outbox.note(ledger.key(ledger.SUPPRESSED, offered.id), offered.to_json())
            if len(self._suppressed) > KEPT_SUPPRESSED:
                self._drop_suppressed(next(iter(self._suppressed)))

    def _drop_suppressed(self, id: str) -> None:
        del self._suppressed[id]
        self._outbox.note(ledger.key(ledger.SUPPRESSED, id), None)

    def sensors(self) -> set[str]:
        return {*self.pool.by_sensor, *(each.sensor for each in self._suppressed.values())}

    def on_alert(self, alert: Alert) -> None:
        """What turns out to be the start of a fault was neither a question nor suppressed."""
        self.pool.on_alert(alert)
        since = alert.context[0][0] if alert.context else alert.ts
        for id, each in list(self._suppressed.items()):
            if each.sensor == alert.sensor and since <= each.ts <= alert.ts:
                self._drop_suppressed(id)
                self._suppressed_count -= 1

    def subject(self, id: str) -> Subject | None:
        found = self._suppressed.get(id) or self._asked.get(id) or self._answered.get(id)
        return Subject.of(found) if found else None

    def on_verdicts(self, target: str, is_answered: bool) -> None:
        """A question whose answers were all taken back is asked again."""
        if not (question := self._asked.get(target) or self._answered.get(target)):
            return
        if target not in self._answered:
            self._answered[target] = question
            self._outbox.note(ledger.key(ledger.ANSWERED, target), question.to_json())
        if len(self._answered) > KEPT_ANSWERED:
            del self._answered[oldest := next(iter(self._answered))]
            self._outbox.note(ledger.key(ledger.ANSWERED, oldest), None)
        if is_answered:
            self.pool.on_verdict(question.sensor, target)
        else:
            self.add(question)

    def save(self) -> None:
        metrics.QUESTIONS.set(len(self.pool.by_sensor))
        while self.pool.changed:
            question = self.pool.by_sensor.get(sensor := self.pool.changed.pop())
            self._outbox.note(
                ledger.key(ledger.QUESTION, sensor), question.to_json() if question else None
            )
        if self._saved_count != self._suppressed_count:
            self._saved_count = self._suppressed_count
            self._outbox.note(
                ledger.key(ledger.COUNT, ledger.SUPPRESSED), ledger.note(self._suppressed_count)
            )
