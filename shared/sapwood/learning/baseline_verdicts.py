"""Which labels concern a baseline, and what they say to it."""

from collections.abc import Collection

from sapwood.baselines.rows import Stretch
from sapwood.baselines.teaching import NEARBY_ROWS, Answered
from sapwood.learning.labels import LabelStore
from sapwood.messages.alert import ACCEPTED
from sapwood.messages.feedback import tally


def answered(labels: LabelStore, target: str) -> Answered | None:
    """None for an alert that the forest raised, or whose incident has yet to end: only then is it
    known how far it went."""
    people = list(labels.by_target.get(target, {}).values())
    if not people:
        return None
    subject, was_missed = (
        max((each.subject for each in people), key=lambda it: it.until),
        "@" in target,
    )
    if not (was_missed or (subject.is_of_baseline and subject.until)):
        return None
    vote = tally((each.label, each.weight) for each in people)
    end = max(subject.until, subject.ts)
    return Answered(
        target, subject.sensor, subject.ts, end, vote, subject.ending == ACCEPTED, was_missed
    )


def real_faults(labels: LabelStore, sensors: Collection[str], period: int) -> list[Stretch]:
    """When these sensors had a fault that was called real, with some rows either side."""
    faults, margin = [], NEARBY_ROWS * period
    for people in (list(each.values()) for each in labels.by_target.values()):
        subject = max((each.subject for each in people), key=lambda it: it.until)
        is_anomaly = subject.sensor in sensors and subject.features
        if is_anomaly and tally((each.label, each.weight) for each in people) > 0:
            faults.append((subject.ts - margin, max(subject.until, subject.ts) + margin))
    return faults
