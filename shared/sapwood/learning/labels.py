"""Labels: verdicts stored with the features that they are about."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple, Self

import msgspec
import numpy as np
import orjson

from sapwood import envelope
from sapwood.arrays import Array, Floats, Rows
from sapwood.columns import align
from sapwood.config import Config
from sapwood.decision import policy
from sapwood.decision.detector import Senders, Units
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.incidents.alerts import signature_of
from sapwood.messages.alert import ANOMALY, HEALTH, QUESTION, RECURRING, Alert
from sapwood.messages.feedback import LABELS, LONGEST_NOTE, Feedback, tally
from sapwood.messages.times import SECOND
from sapwood.neighbourhoods import Neighbourhood

FORMAT_VERSION = 1
MOST_VOTED = 1000  # targets that one forest learns from; the weightiest are kept
MOST_HELD = 2 * MOST_VOTED  # targets of one neighbourhood in memory; the ledger keeps them all
FADED = 0.01  # of a vote
MOST_VOTES = 3.0  # for one target, however many people or how much weight


@dataclass(frozen=True, slots=True)
class Subject:
    """What a verdict is about: a reading's features, and the extent of its incident so far."""

    sensor: str
    ts: int
    neighbourhood: str
    features: dict[str, float]
    low: list[float]
    high: list[float]
    episode: str = ""
    units: Units | None = None  # its sensor's usual level and step, and its own step
    until: int = 0  # when its incident ended ...
    ending: str = ""  # ... and how
    excursion: tuple[float, float, int] | None = None
    was_asked: bool = False  # It was a question, and no alert.
    is_near_miss: bool = True
    signature: tuple[str, str, float, float, float, float, float, int] | None = None
    is_recurring: bool = False

    @property
    def repeat_units(self) -> tuple[float, ...]:
        """The `Senders.units` of a repeat of it."""
        below, above, _ = self.excursion or (math.nan, math.nan, 0)
        return (*(self.units or [math.nan] * 3), above if above >= below else -below)

    @property
    def is_of_baseline(self) -> bool:
        return HEALTH in self.features

    @classmethod
    def of(cls, alert: Alert) -> Self:
        row, before = list(alert.features.values()), [value for _, value in alert.context]
        steps = np.diff([*before, alert.value]).tolist()
        units = (median(before), fmean(map(abs, steps[:-1])), steps[-1]) if before[1:] else None
        return cls(
            alert.sensor,
            alert.opened,
            alert.neighbourhood,
            alert.features,
            row,
            row,
            alert.episode,
            units,
            excursion=alert.excursion and (*alert.excursion,),
            was_asked=alert.type == QUESTION,
            signature=alert.signature and (*alert.signature,),
            is_recurring=alert.basis == RECURRING,
        )

    @classmethod
    def of_incident(cls, opening: Alert, closing: Alert | None) -> Self:
        if opening.type != ANOMALY:  # The verdict is kept, but no forest raised the alert.
            return cls(opening.sensor, opening.opened, "", {}, [], [], opening.episode)
        return cls.of(opening).ended(closing) if closing else cls.of(opening)

    def ended(self, closing: Alert) -> Self:
        excursion = (*closing.excursion,) if closing.excursion else self.excursion
        return dataclasses.replace(
            self.widened(closing.extent),
            until=closing.ts,
            ending=closing.ending,
            excursion=excursion,
            signature=(*closing.signature,) if closing.signature else self.signature,
        )

    def widened(self, extent: tuple[list[float], list[float]] | None) -> Self:
        if extent is None or not len(extent[0]) == len(extent[1]) == len(self.low):
            return self
        return dataclasses.replace(
            self, low=list(map(min, self.low, extent[0])), high=list(map(max, self.high, extent[1]))
        )


def subject_at(
    config: Config, names: tuple[str, str, str], ts: int, observed: Observed, row: int
) -> Subject:
    """The subject for one reading of a sensor, whose `names` are its sensor, kind and group."""
    neighbourhood = Neighbourhood.of(
        names[1], names[2], int(observed.details["cell"][row]), config.grouping
    )
    detail = observed.detail(row)
    distance = detail.level - detail.home
    decided, feature_set = (
        np.zeros(len(observed.details), policy.DECISION),
        FEATURE_SETS[config.features],
    )
    policy.weigh_all(decided, observed)
    known = signature_of(decided[row], feature_set.signal_names, False)
    # What its sensor does every day must not alert every day.
    is_rare = detail.is_near and abs(detail.observed - detail.usual) >= detail.common
    values = [round(x, 4) for x in observed.features[row].tolist()]
    return Subject(
        names[0],
        ts,
        neighbourhood.id,
        dict(zip(feature_set.features, values, strict=True)),
        values,
        values,
        units=(detail.home, detail.usual_step, detail.value - detail.previous)
        if detail.mature
        else None,
        excursion=(max(-distance, 0), max(distance, 0), 0) if math.isfinite(distance) else None,
        is_near_miss=bool(detail.is_near),
        signature=(*known,) if is_rare else None,
    )


@dataclass(frozen=True, slots=True)
class Label:
    """`given` is when the verdict was given, in microseconds. `order` breaks ties between them."""

    target: str
    by: str
    label: str
    weight: float
    given: int
    subject: Subject
    order: int = 0
    note: str = ""

    @classmethod
    def of(cls, verdict: Feedback, subject: Subject, given: int, order: int = 0) -> Self:
        if verdict.episode:
            subject = dataclasses.replace(subject, episode=verdict.episode)
        return cls(
            verdict.target,
            verdict.by,
            verdict.label,
            verdict.weight,
            given,
            subject,
            order,
            verdict.note[:LONGEST_NOTE],
        )

    def to_bytes(self) -> bytes:
        return orjson.dumps({"version": FORMAT_VERSION, "label": self})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Label":
        label = envelope.from_json(data, "label", FORMAT_VERSION, _Stored).label
        features, low, high = label.subject.features, label.subject.low, label.subject.high
        sane = all(abs(x) < 1e3 for x in (*features.values(), *low, *high, label.weight))
        envelope.require(sane and len(low) == len(high) == len(features), "label", "bad features")
        envelope.require(label.label in LABELS and label.weight > 0, "label", "a bad verdict")
        return label


class _Stored(msgspec.Struct):
    label: Label


class Votes(NamedTuple):
    """A row for each target: its features, and their extent. Any that its label lacks is NaN.

    `votes` are positive for faults. `sensors` are the hashes of the sensors' names.
    `shares` split one vote among the targets of an episode, for what all sensors learn from it.
    """

    rows: Rows
    low: Rows
    high: Rows
    votes: Floats
    sensors: Array
    shares: Floats
    units: Floats
    were_asked: Array

    def only(self, which: Array) -> "Votes":
        return Votes._make(each[which] for each in self)


class LabelStore:
    """Each person's latest verdict on each target. A retraction stays, to outrank older ones."""

    def __init__(self, feature_names: tuple[str, ...], half_life_days: float) -> None:
        self.feature_names, self.half_life = feature_names, half_life_days * 86_400 * SECOND
        self.by_target: dict[str, dict[str, Label]] = {}
        self.targets_of: dict[str, dict[str, None]] = defaultdict(dict)

    def can_use(self, subject: Subject) -> bool:
        """Whether its features are of this set, though perhaps from before some were added."""
        return bool(subject.features) and subject.features.keys() <= set(self.feature_names)

    def subject_of(self, target: str) -> Subject | None:
        return next((label.subject for label in self.by_target.get(target, {}).values()), None)

    def put(self, label: Label) -> bool:
        """False if that changed nothing: a repeat, or older than the person's latest verdict."""
        people = self.by_target.setdefault(label.target, {})
        if old := people.get(label.by):
            is_repeat = dataclasses.replace(label, given=old.given, order=old.order) == old
            if is_repeat or (label.given, label.order) < (old.given, old.order):
                return False
        people[label.by] = label
        self.targets_of[next(iter(people.values())).subject.neighbourhood][label.target] = None
        return True

    def weight_of(self, label: Label, now: int) -> float:
        return float(label.weight * 0.5 ** (max(now - label.given, 0) / self.half_life))

    def let_go(self, now: int, only_crowded: bool = False) -> None:
        """Drop the targets that teach nothing any more: faded ones, and a crowd's lightest."""
        for name, targets in list(self.targets_of.items()):
            for target in targets.keys() - self.by_target.keys():
                del targets[target]
            if only_crowded and len(targets) < 2 * MOST_HELD:
                continue
            weights = {
                target: max(self.weight_of(each, now) for each in self.by_target[target].values())
                for target in targets
            }
            for rank, target in enumerate(sorted(weights, key=lambda each: -weights[each])):
                if rank >= MOST_HELD or weights[target] < FADED / MOST_VOTES:
                    del targets[target], self.by_target[target]
            if not targets:
                del self.targets_of[name]

    def precision(self, since: int) -> float:
        """The share of real ones among the episodes answered since a time, or NaN without any."""
        votes: dict[str, float] = defaultdict(float)
        for target, people in self.by_target.items():
            for each in people.values():
                if each.given >= since and "@" not in target:  # A missed anomaly was no alert.
                    votes[each.subject.episode or target] += tally([(each.label, each.weight)])
        decided = [vote > 0 for vote in votes.values() if vote]
        return sum(decided) / len(decided) if decided else math.nan

    def votes(self, neighbourhoods: Iterable[str], now: int) -> Votes:
        """One vote a target. People's weights fade with age, and cancel where they disagree."""
        voted = []
        for target in (
            target for name in neighbourhoods for target in self.targets_of.get(name, ())
        ):
            labels = list(self.by_target.get(target, {}).values())
            vote = tally((each.label, self.weight_of(each, now)) for each in labels)
            if abs(vote) > FADED and self.can_use(labels[0].subject):
                voted.append((min(max(vote, -MOST_VOTES), MOST_VOTES), target, labels[0].subject))
        voted = sorted(voted, key=lambda each: (-abs(each[0]), -each[2].ts))[:MOST_VOTED]
        subjects = [subject for _, _, subject in voted]
        tables = np.array([self._table(subject) for subject in subjects], np.float32)
        rows, low, high = tables.reshape(-1, 3, len(self.feature_names)).swapaxes(0, 1)
        senders = Senders.of([each.sensor for each in subjects], [each.units for each in subjects])
        sizes = Counter(each.episode for each in subjects if each.episode)
        return Votes(
            np.ascontiguousarray(rows),
            low,
            high,
            np.array([vote for vote, _, _ in voted]),
            senders.hashes,
            np.array([1 / sizes.get(each.episode, 1) for each in subjects]),
            np.hstack(
                [
                    senders.units[:, :3],
                    np.reshape([each.excursion or [np.nan] * 3 for each in subjects], (-1, 3)),
                ]
            ),
            np.array([each.was_asked for each in subjects], bool),
        )

    def _table(self, subject: Subject) -> Array:
        own = np.array([list(subject.features.values()), subject.low, subject.high], np.float32)
        return align(own, tuple(subject.features), self.feature_names, np.nan)
