"""The operator of a backtest, who answers alerts at once and questions when the truth is known.

A machine's incident is answered at its end, or after a day if it lasts, as a person would.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace

from sapwood.baselines.published import Baselines
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.questions import QuestionPool, best_first
from sapwood.messages.alert import ANOMALY, BASELINE, FIRING, Alert
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND

Operator = Callable[[Alert], str | None]
Known = Callable[[Alert], int]  # the time from which a question can be answered

QUESTIONS_PER_ALERT = 2
ANSWERED_AFTER = 86_400 * SECOND


class Consulting:
    """Without `known`, no question is asked. `counts` has the verdicts and questions."""

    def __init__(
        self, operator: Operator, known: Known | None, breeder: Breeder, baselines: Baselines
    ) -> None:
        self._baselines = baselines
        self.counts: Counter[str] = Counter()
        self._operator, self._known, self._breeder = operator, known, breeder
        self._pool, self._allowed = QuestionPool(), 0
        self._asked: list[tuple[int, Alert]] = []
        self._open: dict[str, Alert] = {}

    def take(self, alerts: list[Alert], questions: list[Alert]) -> None:
        for question in questions if self._known else ():
            self._pool.add(question)
        for alert in alerts:
            if alert.basis == BASELINE:
                opening = self._open.pop(alert.id, None)
                if opening:
                    self.counts["verdicts"] += self._answer(alert, Subject.of(opening).ended(alert))
                elif alert.status == FIRING and not self._was_left_out(alert):
                    self._open[alert.id] = alert
                elif alert.status != FIRING:
                    self._breeder.widen(alert)
            elif (alert.type, alert.status) == (ANOMALY, FIRING):
                self._pool.on_alert(alert)
                self._allowed += QUESTIONS_PER_ALERT
                self.counts["verdicts"] += self._answer(alert)
            elif alert.type == ANOMALY:
                self._breeder.widen(alert)

    def _was_left_out(self, alert: Alert) -> bool:
        """Between healthy stretches lie the faults that whoever declared them knew of."""
        baseline = self._baselines.of_sensor(alert.sensor)
        return bool(baseline and len(own := baseline.healthy) and own[0, 0] < alert.ts < own[-1, 1])

    def ask(self, now: Callable[[Alert], int]) -> None:
        """`now` gives the time that a question's own recording has reached."""
        for alert in [each for each in self._open.values() if now(each) > each.ts + ANSWERED_AFTER]:
            subject = Subject.of(self._open.pop(alert.id))
            self.counts["verdicts"] += self._answer(replace(alert, ts=now(alert)), subject)
        if not self._known:
            return
        for question in best_first(self._pool.by_sensor.values())[: self._allowed]:
            self._pool.drop(question.sensor)
            self._asked.append((self._known(question), question))
            self._allowed -= 1
        due = [question for known, question in self._asked if known < now(question)]
        self._asked = [pair for pair in self._asked if pair[0] >= now(pair[1])]
        self.counts["questions"] += sum(map(self._answer, due))

    def _answer(self, alert: Alert, subject: Subject | None = None) -> bool:
        if not (answer := self._operator(alert)):
            return False
        verdict = Feedback(alert=alert.id, label=answer)
        return self._breeder.add_label(Label.of(verdict, subject or Subject.of(alert), alert.ts))
