"""The policy: how a detector's scores, the floor and the rules become one decision."""

from typing import Annotated

from sapwood.arrays import Array
from sapwood.jit import kernel, step
from sapwood.records import F4, F8, I4, U1, layout

STEPS = (
    "detector",
    "group",
    "plain excursion",
    "runs",
    "verdicts",
    "gross fault",
    "baseline",
    "habit",
    "rule",
)
DETECTOR, GROUP, PLAIN, RUNS, VERDICTS, GROSS, BASELINE, HABIT, RULE = range(len(STEPS))
MOST_TIMED = 4


class Decision:
    """Each step's say on one reading. In every score, 1 is the threshold."""

    detector: F8  # These five are the detector's `Scores`.
    at_most: F8
    at_least: F8
    is_covered: U1
    longest: F4
    unlike: F8  # 0, or above 1 for a run of an idle sensor that is unlike its others
    is_habit: U1  # Its sensor has done the like before, again and again.
    is_bystander: U1  # It is apart from its group only because a partner has moved.
    plain: F8  # the floor's two scores, each 0 or above 1
    gross: F8
    is_baselined: U1  # Its machine's baseline judges it, and has had the floor's scores.
    action: U1  # of the `alert` or `never` rule that covers it, or 0 ...
    rule: I4  # ... and that rule's place in its RuleSet
    timed: Annotated[Array, "<i4", MOST_TIMED]  # 1 + the places of rules that await their `for`
    is_unchecked: U1  # An `alert` rule may cover it, but its `when` cannot be told.
    window: U1  # the action of the `maintenance` or `mute` that it lies in, or 0
    tolerance: F8  # the amount of its `tolerate` rule, or 0
    withheld_by: I4  # the place of the window, or else of the `tolerate` rule
    score_before_feedback: F8  # These three are the policy's.
    score: F8
    decided_by: U1  # the last of STEPS to move the score across the threshold
    effect: U1  # what its sensor's incident made of it, as one of `anomalies.EFFECTS`


DECISION = layout(Decision)


@step
def _set(it: Decision, score: float, by: int) -> None:
    it.decided_by = by if (score > 1) != (it.score > 1) else it.decided_by
    it.score = score


@kernel
def decide(decisions: Array) -> None:
    """A later line outranks an earlier one."""
    for it in decisions:
        most = 1.0 if it.is_bystander else 1e30
        _set(it, it.detector, DETECTOR)
        _set(it, min(it.score, most), GROUP)
        _set(it, max(it.score, it.plain), PLAIN)
        _set(it, max(it.score, it.unlike), RUNS)
        it.score_before_feedback = it.score
        _set(it, max(min(it.score, it.at_most), min(it.at_least, most)), VERDICTS)
        _set(it, max(it.score, it.gross), GROSS)
        if it.is_baselined:
            it.score_before_feedback = min(it.score_before_feedback, 1.0)
            _set(it, min(it.score, 1.0), BASELINE)
        is_news = it.plain > 0 or (it.at_least > 1 and not it.is_covered)
        it.is_habit = it.is_habit and not is_news and max(it.score_before_feedback, it.score) > 1
        if it.action or it.is_habit:  # The score stands, so that what they quiet can be counted.
            it.decided_by = RULE if it.action else HABIT
