"""What a sensor's earlier events say of a reading, and the recurring incidents that they become.

A sensor keeps its strong events among its incidents. The answered ones are in `Answers`.
"""

import math

import numpy as np

from sapwood.arrays import Array
from sapwood.constants import CONSTANTS
from sapwood.decision import signature
from sapwood.decision.answers import Answer, Lookup
from sapwood.decision.policy import NOT_REAL, REAL
from sapwood.decision.signature import MOVE, Signature
from sapwood.features.observed import APART, SPREAD, STEP, UNITS
from sapwood.features.scratch import LINEAR
from sapwood.incidents import changes
from sapwood.incidents.changes import Current
from sapwood.incidents.records import LATEST_TIMES, OPEN, PRECEDENT, QUIET, Anomaly, Precedent
from sapwood.jit import first_from, kernel, step
from sapwood.messages.times import SECOND
from sapwood.sensors.registry import GROUP_HASH, KIND_HASH, SENSOR_HASH

LONGEST_GAP = CONSTANTS.recurring_days * 86_400 * SECOND


@step
def _span(keys: Array, key: np.uint64) -> tuple[int, int]:
    start = first_from(keys, key, 0, len(keys))
    return start, first_from(keys, key + np.uint64(1), start, len(keys))


@step
def _strength(current: Current, known: Signature) -> float:
    """Of a near miss, by a precedent's limit. That is no tighter than today's noise would set."""
    it, lane = current.decision, known.signal
    if it.is_finding or not (current.detail.is_near and known.trigger):
        return 0.0
    # A freeze swells its own signal's spread, and an on/off sensor's is a whole run.
    noise = CONSTANTS.noise_spreads * current.excursions[SPREAD, lane]
    noise *= known.family == MOVE and not current.detail.runs
    limit = max(known.limit, noise, 1e-30)
    reached = current.excursions[UNITS, lane] * math.copysign(1.0, known.trigger)
    moved = (current.detail.level - current.detail.mean) * math.copysign(1.0, known.trigger)
    if lane != STEP and lane < LINEAR and reached - moved > min(abs(known.trigger), limit):
        return 0.0  # It has been living there, and has not gone there now.
    return 0.0 if lane == APART and it.is_bystander else min(reached / limit, 1e6)


@step
def _is_triggered(current: Current, known: Signature) -> bool:
    return (
        _strength(current, known) > 0
        and current.excursions[UNITS, known.signal] / known.trigger >= 1
    )


@step
def _judge_by(current: Current, known: Signature, never_adapts: int) -> None:
    """The reading is judged by the limit from before the precedent, if that is the lower."""
    it, detail, reached = current.decision, current.detail, current.excursions[UNITS, known.signal]
    strength = _strength(current, known)
    it.precedent, it.never_adapts = (
        max(it.precedent, strength, 1.01),
        it.never_adapts or never_adapts,
    )
    is_usual_sort = it.family < signature.RUNS and it.family != signature.ABSURD
    if is_usual_sort and (strength > it.strength or (it.score <= 1 and not it.uses_precedent)):
        it.family, it.strength, it.uses_precedent = known.family, strength, True
        it.signal, it.limit, it.trigger = known.signal, abs(reached) / strength, known.trigger
        is_own_size = known.signal in (STEP, APART) or detail.home != detail.home
        distance = (reached if is_own_size else detail.level - detail.home) * (it.family == MOVE)
        it.below, it.above, it.onset = 0, 0, abs(distance) * (known.signal == STEP)
        signature.widen(it, distance)


@step
def recall(current: Current) -> None:
    """Say whether a near miss goes as far as a strong or a real precedent did."""
    for known in current.precedents:
        least = 1.0 if _is_triggered(current, known) else CONSTANTS.strong_limits
        if _strength(current, known) > least:
            _judge_by(current, known, known.never_adapts)
    own = current.answers.own
    for at in range(*_span(own["sensor"], current.hashes[SENSOR_HASH])):
        if own[at].answer == REAL and _is_triggered(current, own[at]):
            _judge_by(current, own[at], 1)


@step
def _shared_answer(
    answers: Lookup, hashes: Array, cell: int, event: Signature, raised: bool
) -> int:
    for at in range(*_span(answers.shared["kind"], hashes[KIND_HASH])):
        known = answers.shared[at]
        is_near = known.cells >> cell & 1 or known.site == hashes[GROUP_HASH]
        if is_near and signature.is_like(event, known, raised):
            return NOT_REAL
    return 0


@step
def _is_no_less(event: Signature, real: Signature) -> bool:
    size = event.above if real.above >= real.below else event.below
    return event.family == real.family and CONSTANTS.like_factor * size >= signature.size_of(real)


@step
def _has_outlasted(current: Current, event: Signature, known: Answer) -> bool:
    """One that was answered while it lasted has no length, but its sensor saw it end."""
    for own in current.precedents:
        if own.opened == known.opened and not known.readings:
            return signature.is_longer(event, own)
    return False


@step
def consult(current: Current, event: Signature, opened: int, accepted: float) -> None:
    """Say what has been answered on the like of an event, and whether it has come twice before.

    `accepted` is how large the event was, if it has itself been answered "not real".
    """
    it, own = current.decision, current.answers.own
    is_only_raised, it.recurs, it.answer = bool(it.uses_precedent and it.detector <= 1), 0, 0
    if not it.is_finding:
        it.answer = _shared_answer(
            current.answers, current.hashes, current.detail.cell, event, is_only_raised
        )
        for place, known in enumerate(current.precedents):
            has_recurred = known.count >= CONSTANTS.recurring_from - 1
            if has_recurred and signature.is_like(event, known, False):
                it.recurs = place + 1 if known.status == OPEN or not it.recurs else it.recurs
    for at in range(*_span(own["sensor"], current.hashes[SENSOR_HASH])):  # The latest counts.
        if own[at].answer == REAL:
            is_like = _is_triggered(current, own[at]) or _is_no_less(event, own[at])
            for known in current.precedents:  # "Real" on a recurring one lets it go on counting.
                is_like &= not (known.status == OPEN and known.opened == own[at].opened)
        else:
            is_like = signature.is_like(event, own[at], is_only_raised)
            is_like &= own[at].opened == opened or not _has_outlasted(current, event, own[at])
            is_like &= not it.baseline > 1  # What it may do again, its baseline has been taught.
            is_like |= own[at].opened == opened and (
                signature.size_of(event) <= CONSTANTS.like_factor * accepted
            )
        it.answer = own[at].answer if is_like else it.answer


@step
def is_confirmed(current: Current, incident: Anomaly) -> bool:
    own = current.answers.own
    for at in range(*_span(own["sensor"], current.hashes[SENSOR_HASH])):
        if own[at].opened == incident.opened and own[at].answer == REAL:
            return True
    return False


@kernel
def find_accepted(known: Array, hashes: Array, cells: Array, answers: Lookup, out: Array) -> None:
    """Which of these recurring incidents a "not real" covers."""
    for row in range(len(known)):
        answer, own = (
            _shared_answer(answers, hashes[row], cells[row], known[row], True),
            answers.own,
        )
        for at in range(*_span(own["sensor"], known[row].sensor)):
            if own[at].opened == known[row].opened or signature.is_like(known[row], own[at], True):
                answer = own[at].answer
        out[row] = answer == NOT_REAL


@step
def _count(current: Current, known: Precedent, ts: int) -> None:
    """Only the gaps of one spell say when that is over."""
    if known.times[0] and (known.status == OPEN or known.count < CONSTANTS.recurring_from):
        known.longest_gap = max(known.longest_gap, min(abs(ts - known.times[0]), LONGEST_GAP))
    if not known.count:
        known.began, known.longest_gap = ts, 0
    for at in range(LATEST_TIMES - 1, 0, -1):
        known.times[at] = min(known.times[at - 1], max(known.times[at], ts)) * (known.count > 0)
    known.times[0], known.count = max(known.times[0], ts), known.count + 1
    current.out.counts[changes.IS_TOUCHED] = True


@step
def _report(current: Current, place: int, what: int) -> None:
    known, counts = current.precedents[place], current.out.counts
    changes.report(current, PRECEDENT + place, what, known).copy = at = counts[changes.PRECEDENTS]
    current.out.precedents[at], counts[changes.PRECEDENTS] = known, at + 1
    counts[changes.IS_TOUCHED] = True


@step
def count_repeat(current: Current) -> None:
    place, ts = current.decision.recurs - 1, current.decision.ts
    known = current.precedents[place]
    _count(current, known, ts)
    if known.status != OPEN:
        known.status, known.opened = OPEN, ts
        _report(current, place, changes.OPENS)


@step
def end(current: Current, place: int, what: int) -> None:
    """It stays a precedent."""
    known = current.precedents[place]
    if known.status == OPEN:
        _report(current, place, what)
        known.status, known.count = QUIET, known.count * (what == changes.RECOVERS)


@step
def end_stopped(current: Current) -> None:
    for place, known in enumerate(current.precedents):
        if current.decision.ts - known.times[0] > CONSTANTS.recurring_gaps * known.longest_gap:
            end(current, place, changes.RECOVERS)


@step
def keep_usual_run(current: Current) -> None:
    """Runs that differ as storms do are no repeats by their size. They are by the limits that
    they have set, so those become the precedent."""
    it, detail, spare = current.decision, current.detail, -1
    for place, known in enumerate(current.precedents):
        has_recurred = known.count >= CONSTANTS.recurring_from - 1
        if has_recurred and known.trigger * detail.run_height > 0:
            return
        spare = spare if has_recurred else place
    if spare >= 0 and it.family == MOVE:
        known, height = current.precedents[spare], detail.run_height / CONSTANTS.like_factor
        signature.copy(it, known)
        known.below, known.above, known.onset = max(-height, 0), max(height, 0), 0
        known.readings, known.signal = int(detail.run_length / CONSTANTS.worse_factor), 0
        known.limit = (
            max(abs(detail.level - detail.rest), detail.resolution) / CONSTANTS.like_factor
        )
        known.trigger = math.copysign(known.limit, height)
        known.status, known.count, known.began = QUIET, int(detail.runs), 0
        known.longest_gap, current.out.counts[changes.IS_TOUCHED] = LONGEST_GAP, True
        for at in range(LATEST_TIMES):
            known.times[at] = 0


@step
def _is_alike(event: Signature, known: Signature) -> bool:
    is_smaller = CONSTANTS.like_factor**2 * signature.size_of(event) < signature.size_of(known)
    return signature.is_like(event, known, False) and not (
        is_smaller or signature.is_longer(known, event)
    )


@step
def _place_for(current: Current, event: Anomaly) -> tuple[int, bool]:
    """That of its like, or else of the precedent that matters least. -1 if all are recurring."""
    least, rank = -1, (0, 0)
    for place, known in enumerate(current.precedents):
        if known.status == QUIET and _is_alike(event, known):
            return place, True
        own = (int(known.count), int(known.times[0]))
        if known.status != OPEN and (least < 0 or own < rank):
            least, rank = place, own
    return least, False


@step
def keep(current: Current, event: Anomaly) -> None:
    """For an anomaly that is over. It counts towards a recurring incident only if it was open."""
    place, is_known = _place_for(current, event)
    if place >= 0:
        known = current.precedents[place]
        if not is_known:
            signature.copy(event, known)
            known.limit = min(known.limit, abs(known.trigger))
            known.trigger *= event.is_strong
            known.count = known.never_adapts = 0
            for at in range(LATEST_TIMES):
                known.times[at] = event.opened * (at == 0 and event.status != OPEN)
        known.below, known.above = max(known.below, event.below), max(known.above, event.above)
        known.readings, known.onset = (
            max(known.readings, event.readings),
            min(known.onset, event.onset),
        )
        if not is_known or event.status == OPEN or event.accepted:  # An answer finds it by this.
            known.status, known.opened = QUIET, event.opened
        known.never_adapts |= event.never_adapts
        current.out.counts[changes.IS_TOUCHED] = True
        if event.status == OPEN:
            _count(current, known, event.opened)
