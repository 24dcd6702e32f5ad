"""The records of incidents. A sensor has at most one of each sort."""

from typing import Annotated

from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.policy import MOST_TIMED
from sapwood.decision.signature import Signature
from sapwood.features.usual import Usual
from sapwood.records import F4, F8, I4, I8, U1, U8, layout

# A wrong clock is published as a silence, and can last while the sensor stops and starts.
SORTS = ("anomaly", "rule", "silence", "clock", *(f"precedent_{at}" for at in range(4)))
ANOMALY, RULE, SILENCE, CLOCK, PRECEDENT = range(5)
PRECEDENTS = range(PRECEDENT, len(SORTS))

# A quiet one has raised no alert, or has been answered. An ended one is kept while it may echo.
STATUSES = ("none", "open", "quiet", "ended")
NONE, OPEN, QUIET, ENDED = range(len(STATUSES))

ID_BYTES = 10
MOST_FEATURES = 64
FEATURE_UNIT = 1000  # Extents are kept in thousandths.
COVERED = 4
LATEST_TIMES = 8


class Incident:
    """`opened` is by the sensor's clock, and `raised` by the wall's."""

    sensor: U8  # the hash of its name
    opened: I8
    raised: I8
    episode: Annotated[Array, "u1", ID_BYTES]  # all 0 if it stands alone
    status: U1
    severity: U1


class RuleIncident(Incident):
    evident_at: I8  # like every field that ends so, a count of the sensor's readings
    covered: Annotated[Ints, "<i8", COVERED, 2]  # the times of its latest incidents, newest first
    rule: I8  # the key of the rule that last covered it
    timers: Annotated[Ints, "<i8", MOST_TIMED, 2]  # a rule's key, and since when it has held
    on_course: I8  # when a `within` rule last held it open, or 0


class Precedent(Incident, Signature):
    """A strong event that its sensor has had. While it is open, it is a recurring incident."""

    count: I4  # of the times that nobody answered
    began: I8
    times: Annotated[Ints, "<i8", LATEST_TIMES]  # newest first
    longest_gap: I8
    never_adapts: U1


class Anomaly(Incident, Usual, Signature):
    """The fields of `Usual` are the range that its sensor had before."""

    excused_by: U1  # the step of the policy that keeps it quiet
    longest: F4  # readings for which the verdict forest may; 0 for any
    accepted: F4  # its size when it was answered "not real"
    score: F4  # of its first reading ...
    strength: F4  # ... and the times that was past its limit, which set its severity
    strongest: F4  # the same of its `signal`
    is_strong: U1
    never_adapts: U1
    is_of_baseline: U1
    began: I8  # earlier than `opened`, if it was quiet or superseded another
    opened_at: I8
    evident_at: I8
    sharp_at: I8  # the latest at which a sudden signal was not at rest
    back_at: I8  # since when it has been back in the range, or 0
    furthest: Annotated[Rows, "<f4", 2]  # below and above the middle of the range
    excursion: Annotated[Rows, "<f4", 2]  # the same from what was usual at each reading
    start: F8  # the level from which it moved suddenly, or NaN
    scale: F4  # the distance at which its strength is 1
    symptom: U1  # as `memory` numbers them
    symptom_signal: U1  # the lane that showed it ...
    symptom_usual: F4  # ... that signal's centre ...
    symptom_out: F4  # ... and how far from it the signal was
    echo_until: I8  # for so long, its sensor's rhythms may be bent by it
    has_adapted: U1
    width: U1  # the features in `extent`
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]  # lowest, then highest


LAYOUTS = (
    layout(Anomaly), layout(RuleIncident), *[layout(Incident)] * 2,
    *[layout(Precedent)] * len(PRECEDENTS),
)  # fmt: skip


def episode_of(stored: Array) -> str:
    return stored.tobytes().hex() if stored.any() else ""
