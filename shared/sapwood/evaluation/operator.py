"""The operator of a backtest, who answers alerts at once and questions when the truth is known."""

from collections import Counter
from collections.abc import Callable

from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.questions import QuestionPool, best_first
from sapwood.messages.alert import ANOMALY, FIRING, Alert
from sapwood.messages.feedback import Feedback

Operator = Callable[[Alert], str | None]
Known = Callable[[Alert], int]  # the time from which a question can be answered

QUESTIONS_PER_ALERT = 2


class Consulting:
    """Without `known`, no question is asked. `counts` has the verdicts and questions."""

    def __init__(self, operator: Operator, known: Known | None, breeder: Breeder) -> None:
        self.counts: Counter[str] = Counter()
        self._operator, self._known, self._breeder = operator, known, breeder
        self._pool, self._allowed = QuestionPool(), 0
        self._asked: list[tuple[int, Alert]] = []

    def take(self, alerts: list[Alert], questions: list[Alert]) -> None:
        for question in questions if self._known else ():
            self._pool.add(question)
        for alert in alerts:
            if (alert.type, alert.status) == (ANOMALY, FIRING):
                self._pool.on_alert(alert)
                self._allowed += QUESTIONS_PER_ALERT
                self.counts["verdicts"] += self._answer(alert)
            elif alert.type == ANOMALY:
                self._breeder.widen(alert)

    def ask(self, now: Callable[[Alert], int]) -> None:
        """`now` gives the time that a question's own recording has reached."""
        if not self._known:
            return
        for question in best_first(self._pool.by_sensor.values())[: self._allowed]:
            self._pool.drop(question.sensor)
            self._asked.append((self._known(question), question))
            self._allowed -= 1
        due = [question for known, question in self._asked if known < now(question)]
        self._asked = [pair for pair in self._asked if pair[0] >= now(pair[1])]
        self.counts["questions"] += sum(map(self._answer, due))

    def _answer(self, alert: Alert) -> bool:
        if not (answer := self._operator(alert)):
            return False
        verdict = Feedback(alert=alert.id, label=answer)
        return self._breeder.add_label(Label.of(verdict, Subject.of(alert), alert.ts))
