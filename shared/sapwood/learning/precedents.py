"""From labels to the answered precedents that scorers judge by."""

from collections.abc import Iterable, Sequence

import numpy as np

from sapwood.arrays import Array, Flags
from sapwood.config import Config
from sapwood.constants import CONSTANTS
from sapwood.decision.answers import ANSWER, Answers
from sapwood.decision.policy import NOT_REAL, REAL
from sapwood.decision.signature import FAMILIES
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import LARGEST_VALUE, STEP
from sapwood.incidents.precedents import find_accepted
from sapwood.incidents.records import LAYOUTS, PRECEDENT
from sapwood.learning.labels import LabelStore, Subject
from sapwood.messages.alert import Signature
from sapwood.messages.feedback import tally
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.record import CELLS, SENSOR
from sapwood.sensors.registry import SENSOR_HASH, name_hashes


def signature_of(subject: Subject) -> Signature | None:
    """A label of release 0.3 has none, but knows its sizes in units."""
    if subject.signature:
        return Signature(*subject.signature)
    if not (subject.excursion and subject.units and subject.is_near_miss):
        return None
    (below, above, readings), (_, usual_step, step) = subject.excursion, subject.units
    is_sudden = abs(step) > max(CONSTANTS.far_spreads * usual_step, below / 2, above / 2)
    trigger = step / CONSTANTS.like_factor * is_sudden
    below, above = max(below, -step), max(above, step)
    return Signature("move", "step", abs(trigger), trigger, below, above, 0.0, readings)


def _write_signature(subject: Subject, row: Array) -> Signature | None:
    """All but its signal, whose lane depends on the feature set."""
    if not (known := signature_of(subject)) or known.family not in FAMILIES:
        return None
    row["family"], row["readings"] = (
        FAMILIES.index(known.family),
        min(max(known.readings, 0), 2**30),
    )
    for name in Signature._fields[2:-1]:
        row[name] = np.clip(getattr(known, name), -LARGEST_VALUE, LARGEST_VALUE)
    return known


def repeats_are_quiet(answers: Answers, subjects: Sequence[Subject]) -> Flags:
    """For each, whether a scorer with these answers would take its repeat as "not real"."""
    events, count = np.zeros(len(subjects), LAYOUTS[PRECEDENT]), len(subjects)
    hashes, cells = np.zeros((count, 3), np.uint64), np.zeros(count, SENSOR["cell"])
    is_quiet, is_sized = np.zeros(count, bool), np.zeros(count, bool)
    for at, subject in enumerate(subjects):
        home = Neighbourhood.from_id(subject.neighbourhood)
        hashes[at] = name_hashes([subject.sensor, home.kind, home.area.removeprefix("@")])
        cells[at], is_sized[at] = home.cell, bool(_write_signature(subject, events[at]))
    events["sensor"] = hashes[:, SENSOR_HASH]
    find_accepted(events, hashes, cells, answers.lookup, is_quiet)
    return is_quiet & is_sized


class AnsweredPrecedents:
    """`answers` is the latest version."""

    def __init__(self, labels: LabelStore, config: Config) -> None:
        self.answers, self._labels = Answers(), labels
        names = FEATURE_SETS[config.features].signal_names
        self._lanes = {"step": STEP} | {name: lane for lane, name in names.items()}
        self._rows: dict[str, Array] = {}

    def after(self, targets: Iterable[str]) -> Answers:
        """Once the labels on these have changed. Those that have been let go are dropped too."""
        for target in {*targets, *(self._rows.keys() - self._labels.by_target.keys())}:
            self._rows.pop(target, None)
            if (row := self._row(target)) is not None:
                self._rows[target] = row
        self.answers = self.answers.replaced(self._rows.values())
        return self.answers

    def _row(self, target: str) -> Array | None:
        people = list(self._labels.by_target.get(target, {}).values())
        if not (vote := tally((each.label, each.weight) for each in people)):
            return None
        last = max(people, key=lambda each: each.given)
        subject = max((each.subject for each in people), key=lambda each: each.until)
        # A reading that did not alert needs no quieting, and its like would hide some that do.
        if not (subject.features or subject.signature) or (
            vote < 0 and (subject.was_asked or "@" in target)
        ):
            return None
        row = np.zeros(1, ANSWER)[0]
        row["sensor"], row["opened"] = name_hashes([subject.sensor])[0], subject.ts
        row["given"], row["answer"] = last.given, REAL if vote > 0 else NOT_REAL
        if known := _write_signature(subject, row):
            row["signal"] = self._lanes.get(known.signal, 0)
            row["trigger"] *= known.signal in self._lanes
        if vote < 0 and subject.is_recurring:
            _share(row, Neighbourhood.from_id(subject.neighbourhood))
        return row


def _share(row: Array, neighbourhood: Neighbourhood) -> None:
    """With the sensors that share its forest. Without a kind, nothing says that two are alike."""
    if neighbourhood.kind:
        kind, near = neighbourhood.kind, neighbourhood.near_ids()
        row["kind"], site = name_hashes([kind, neighbourhood.area.removeprefix("@")])
        row["site"] = site * neighbourhood.area.startswith("@")
        cells = (at for at in range(CELLS) if Neighbourhood.of(kind, "", at, "").id in near)
        row["cells"] = sum(1 << at for at in cells)
