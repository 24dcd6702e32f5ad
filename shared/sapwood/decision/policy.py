"""The policy: how the detectors' scores, the precedents and the rules become one decision.

`weigh` says whether a reading shows a fault, and `excuse` whether anything keeps that quiet. In
both, a later line outranks an earlier one. docs/detection.md lists what feeds them.
"""

from typing import Annotated

from sapwood.arrays import Array
from sapwood.decision import signature
from sapwood.decision.signature import Signature
from sapwood.features.observed import APART, Observed
from sapwood.jit import kernel, step
from sapwood.records import F4, F8, I4, I8, U1, layout

STEPS = (
    "detector", "group", "plain excursion", "record", "odd shape", "runs", "gross fault",
    "baseline", "precedent", "verdicts", "recurring", "answer", "healthy stretch", "rule",
    "open incident",
)  # fmt: skip
(
    DETECTOR, GROUP, PLAIN, RECORD, SHAPE, RUNS, GROSS,
    BASELINE, PRECEDENT, VERDICTS, RECURRING, ANSWER, HEALTHY, RULE, ONGOING,
) = range(len(STEPS))  # fmt: skip
NOTHING = 0  # keeps it quiet
REAL, NOT_REAL = 1, 2
MOST_TIMED = 4


class Decision(Signature):
    """Each step's say on one reading, and the reading's own signature. In every score, 1 is the
    threshold."""

    detector: F8  # These five are the forest's `Scores`.
    at_most: F8
    at_least: F8
    is_covered: U1
    longest: F4
    sensitivity: F4
    ongoing: F4  # 0, or above 1 if it is more of an open incident; it then stands in for those
    is_bystander: U1  # If it is apart from its group, a partner is to blame.
    plain: F4  # the floor's four scores, and that of a broken habit; each 0 or above 1
    record: F4
    odd_shape: F4
    gross: F4
    habit: F4
    is_well_beyond: U1  # Its record is strong, and so no repeat of anything.
    awaits_row: U1  # It is decided later, with what its machine's baseline finds in its row.
    is_finding: U1  # This is that later decision ...
    is_held_over: U1  # ... or one on a reading from an earlier row, which still stands.
    baseline: F4
    is_predicted: U1  # The baseline's prediction has moved with it.
    is_declared_healthy: U1
    out_since: I8  # for so long its machine has had a sensor out of its baseline; or 0
    precedent: F4  # 0, or above 1 if it goes as far as a strong or a real precedent ...
    uses_precedent: U1  # ... whose signal and limit its signature then has
    never_adapts: U1
    answer: U1  # the latest on an event like its own: 0, REAL or NOT_REAL
    recurs: U1  # 1 + the place of a like precedent that has come twice, or 0
    action: U1  # of the `alert` or `never` rule that covers it, or 0 ...
    rule: I4  # ... and that rule's place in its RuleSet
    timed: Annotated[Array, "<i4", MOST_TIMED]  # 1 + the places of rules that await their `for`
    is_unchecked: U1  # An `alert` rule may cover it, but its `when` cannot be told.
    settles_in: I8  # how long an incident of its `within` rules outlasts their course, or 0
    is_nearly_on_course: U1  # for the range of one of those
    window: U1  # the action of the `maintenance` or `mute` that it lies in, or 0
    tolerance: F8  # the amount of its `tolerate` rule, or 0
    withheld_by: I4  # the place of the window, or else of the `tolerate` rule

    # How it stands to its sensor's anomaly, by the range from before that or by the baseline.
    ts: I8
    number: I8  # of its sensor's readings
    strength: F4  # times the limit of its own signal ...
    growth: F4  # ... and times the anomaly's
    apart: F4  # times the limit on its distance from its partners
    offset: F4  # from the middle of that range ...
    reach: F4  # ... which is so wide either side
    moved: F4  # from where the anomaly began
    is_off: U1  # It is plainly not back.
    is_back: U1  # It has been back for long enough.
    has_new_type: U1  # Its sensor has turned out to be a meter, or no meter.
    is_echo: U1  # It is odd only because its sensor has got used to the fault.
    is_distinct: U1  # It shows a fault of its own.

    score_before_feedback: F8  # These four are the policy's.
    score: F8
    decided_by: U1  # the last of STEPS to move the score across the threshold
    excused_by: U1  # one of STEPS, or NOTHING
    effect: U1  # what its sensor's anomaly made of it, as one of `anomalies.EFFECTS`


DECISION = layout(Decision)


@step
def _set(it: Decision, score: float, by: int) -> None:
    it.decided_by = by if (score > 1) != (it.score > 1) else it.decided_by
    it.score = score


@step
def weigh(it: Decision) -> None:
    most, it.score = 1.0 if it.is_bystander and it.signal == APART else 1e30, 0
    _set(it, it.ongoing or it.detector, ONGOING if it.ongoing else DETECTOR)
    _set(it, min(it.score, most), GROUP)
    _set(it, max(it.score, it.plain), PLAIN)
    _set(it, max(it.score, it.record), RECORD)
    _set(it, max(it.score, it.odd_shape), SHAPE)
    _set(it, max(it.score, it.habit), RUNS)
    _set(it, max(it.score, it.gross), GROSS)
    _set(it, max(min(it.score, 1.0) if it.is_predicted else it.score, it.baseline), BASELINE)
    _set(it, max(it.score, min(it.precedent, most)), PRECEDENT)
    it.score_before_feedback = it.score
    _set(it, max(it.score, min(0.0 if it.ongoing else it.at_least, most)), VERDICTS)


@step
def excuse(it: Decision, event: Signature, distance: float, so_far: int) -> int:
    """What keeps an event quiet at this reading, which is `distance` from the usual. `so_far` is
    what did until now."""
    by = NOTHING
    if it.recurs and not it.is_well_beyond:
        by = RECURRING
    is_held = so_far == VERDICTS and it.at_least <= 1 and (it.is_covered or it.detector <= 1)
    if (it.at_most <= 1 or is_held) and not it.gross and not 0 < it.longest < event.readings:
        by = VERDICTS
    if it.answer:
        by = ANSWER if it.answer == NOT_REAL else NOTHING
    if it.is_declared_healthy:
        by = HEALTHY
    is_tolerated = (
        it.tolerance and abs(distance) <= it.tolerance and event.family < signature.FROZEN
    )
    if it.action or it.window or is_tolerated:
        by = RULE
    it.excused_by = by
    return by


@kernel
def weigh_all(decisions: Array, observed: Observed) -> None:
    """By the detectors alone. Precedents follow reading by reading, with the incidents."""
    for row, it in enumerate(decisions):
        detail = observed.details[row]
        it.ts, it.number = observed.readings.times[row], detail.number
        it.plain, it.record, it.habit = detail.plain, detail.record, detail.habit
        it.odd_shape, it.is_well_beyond = detail.odd_shape, detail.is_well_beyond
        if it.record and not (it.is_well_beyond or detail.settled_reach):  # Noise sets slight ones.
            it.record *= it.record * it.sensitivity > 1
        if detail.is_near:
            it.strength = signature.of_reading(detail, observed.excursions[row], it)
            related = observed.related[row]
            it.apart = abs(related.shortfall) / related.limit if related.is_known else 0
        weigh(it)
