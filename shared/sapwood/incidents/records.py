"""The records of incidents. A sensor has at most one of each sort."""

from typing import Annotated

from sapwood.arrays import Array, Ints
from sapwood.records import I8, U1, U8, layout

# A wrong clock is published as a silence, and can last while the sensor stops and starts.
SORTS = ("anomaly", "rule", "silence", "clock")
ANOMALY, RULE, SILENCE, CLOCK = range(len(SORTS))

# A ruled anomaly would have alerted but for a rule, and a suppressed one but for verdicts. An ended
# one is kept while it may echo.
STATUSES = ("none", "open", "ruled", "suppressed", "ended")
NONE, OPEN, RULED, SUPPRESSED, ENDED = range(len(STATUSES))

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


class RuleIncident(Incident):
    evident_at: I8  # like every field that ends so, a count of the sensor's readings
    covered: Annotated[Ints, "<i8", COVERED, 2]  # the times of its latest incidents, newest first


class Anomaly(Incident):
    width: U1  # the features in `extent`
    opened_at: I8
    evident_at: I8
    sharp_at: I8  # the latest at which a sudden signal was not at rest
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]  # lowest, then highest


LAYOUTS = (layout(Anomaly), layout(RuleIncident), layout(Incident), layout(Incident))
RETIRED = ("has_allowed", "allowed", "sharpest")  # fields that earlier releases stored


def episode_of(stored: Array) -> str:
    return stored.tobytes().hex() if stored.any() else ""


def extent_of(stored: Array, width: int) -> tuple[list[float], list[float]] | None:
    low, high = (stored[:, :width] / FEATURE_UNIT).tolist()
    return (low, high) if width else None
