"""The records of incidents. A sensor has at most one of each sort."""

from typing import Annotated

from sapwood.arrays import Array, Ints, Rows
from sapwood.decision.policy import MOST_TIMED
from sapwood.features.usual import Usual
from sapwood.messages.alert import Excursion
from sapwood.records import F4, I8, U1, U8, layout

# A wrong clock is published as a silence, and can last while the sensor stops and starts.
SORTS = ("anomaly", "rule", "silence", "clock", "baseline")
ANOMALY, RULE, SILENCE, CLOCK, BASELINE = range(len(SORTS))

# A ruled anomaly would have alerted but for a rule, and a suppressed one but for verdicts. An ended
# one is kept while it may echo. A withheld one is open but unannounced, because of a rule. An
# accepted one has been ended by a verdict, and its sensor is not back yet.
STATUSES = ("none", "open", "ruled", "suppressed", "ended", "withheld", "accepted")
NONE, OPEN, RULED, SUPPRESSED, ENDED, WITHHELD, ACCEPTED = range(len(STATUSES))

ID_BYTES = 10
MOST_FEATURES = 64
FEATURE_UNIT = 1000  # Extents are kept in thousandths.
COVERED = 4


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


class Anomaly(Incident, Usual):
    """The fields of `Usual` are the range that its sensor had before."""

    width: U1  # the features in `extent`
    opened_at: I8
    evident_at: I8
    sharp_at: I8  # the latest at which a sudden signal was not at rest
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]  # lowest, then highest
    began: I8  # earlier than `opened`, if it was withheld or superseded another
    score: F4  # of its first reading
    furthest: Annotated[Rows, "<f4", 2]  # below and above the middle of the range
    excursion: Annotated[Rows, "<f4", 2]  # the same from what was usual at each reading
    longest: F4  # readings for which verdicts keep it suppressed; 0 for any
    back_at: I8  # since when it has been back in the range, or 0
    is_unlike: U1  # Its latest evidence was a run unlike the others.
    symptom: U1  # as `memory` numbers them
    signal: U1  # the lane that showed it ...
    signal_usual: F4  # ... that signal's centre ...
    signal_out: F4  # ... and how far from it the signal was
    bent_from: I8  # the times of the latest long fault, which its sensor has partly learned
    bent_until: I8
    bent_up: U1  # that fault lay above the range


LAYOUTS = (layout(Anomaly), layout(RuleIncident), *[layout(Incident)] * 3)
RETIRED = ("has_allowed", "allowed", "sharpest")  # fields that earlier releases stored


def episode_of(stored: Array) -> str:
    return stored.tobytes().hex() if stored.any() else ""


def excursion_of(stored: Array, readings: int) -> Excursion | None:
    below, above = stored.tolist()
    return Excursion(below, above, max(readings, 0)) if below or above else None


def extent_of(stored: Array, width: int) -> tuple[list[float], list[float]] | None:
    low, high = (stored[:, :width] / FEATURE_UNIT).tolist()
    return (low, high) if width else None
