"""What the verdicts on an anomaly have done, in words. Each is found by scoring its repeat."""

import numpy as np

from sapwood.columns import align
from sapwood.decision import floor
from sapwood.decision.decider import Judge
from sapwood.decision.detector import Senders
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Subject
from sapwood.messages.feedback import tally
from sapwood.neighbourhoods import Neighbourhood


def _why_real_is_lost(subject: Subject, is_reached: bool) -> str:
    if is_reached:
        return 'A repeat would still not alert: "not real" verdicts on its like outweigh this one'
    instead = "For a fixed limit write a rule, and for wear declare a baseline"
    if not subject.is_near_miss:
        return f"It teaches nothing: no signal of {subject.sensor} was unusual then. {instead}"
    return f"It is left out: everyday readings look the same, and would all alert. {instead}"


def _of_repeat(breeder: Breeder, subject: Subject, is_real: bool) -> str:
    model, kind = (
        breeder.current[subject.neighbourhood],
        Neighbourhood.from_id(subject.neighbourhood).kind,
    )
    row = align(
        np.array([list(subject.features.values())], np.float32),
        list(subject.features),
        breeder.columns,
        0,
    )
    judge = Judge(model, breeder.config.sensitivity_of(kind), breeder.columns)
    # It may have been a plain excursion, which its features do not show.
    [decided] = judge.decide(
        row, Senders.of([subject.sensor], [subject.stance]), 0.0 if is_real else 2.0
    )
    if is_real and decided["score"] > 1 and subject.is_near_miss:
        return f"The like on {subject.sensor} alerts from now on, however often it comes"
    if is_real:
        return _why_real_is_lost(subject, decided["at_least"] > 0 and subject.is_near_miss)
    if decided["score"] <= 1:
        return f"A repeat on {subject.sensor} stays quiet, unless it is clearly larger or longer"
    if floor.gross(row)[0]:
        return "A repeat still alerts, as it is a gross fault. A `tolerate` rule quiets it"
    return 'A repeat still alerts: "real" verdicts on its like outweigh this one'


def effect_of(breeder: Breeder, target: str) -> str:
    """Call it once the breeder has stepped."""
    people = list(breeder.labels.by_target.get(target, {}).values())
    if not people or not (vote := tally((each.label, each.weight) for each in people)):
        return "No verdict on it counts now: they were taken back, or cancel out"
    subject = people[0].subject
    if not subject.features:
        return "It is stored, and teaches nothing: silences and rules' alerts are not learned"
    if subject.is_of_baseline:
        return "Its machine's baseline learns from it once the incident has ended"
    if not breeder.labels.can_use(subject):
        return "It is stored, and teaches nothing: it was given under another setting of `features`"
    if subject.neighbourhood in breeder.held:
        return f"It is stored, and takes effect when {subject.neighbourhood} is no longer held"
    if subject.neighbourhood not in breeder.current:
        return "It is stored, and teaches nothing: the fleet is past max_neighbourhoods"
    if vote < 0 and subject.was_asked:
        return "That reading stays quiet, as it was. The answer hides nothing that would alert"
    return _of_repeat(breeder, subject, vote > 0)
