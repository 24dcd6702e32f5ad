"""The records of incidents. A sensor has at most one of each sort."""

from typing import Annotated

from sapwood.arrays import Array, Ints
from sapwood.records import F4, I8, U1, U8, layout

# A wrong clock is published as a silence, and can last while the sensor stops and starts.
SORTS = ("anomaly", "rule", "silence", "clock")
ANOMALY, RULE, SILENCE, CLOCK = range(len(SORTS))

# A spared incident would have alerted but for verdicts. An excused one is under a rule, or inside
# what a version-1 model allows. An ended one is kept through its aftermath.
STATUSES = ("none", "open", "excused", "spared", "ended")
NONE, OPEN, EXCUSED, SPARED, ENDED = range(len(STATUSES))

ID_BYTES = 10
MOST_FEATURES, FIRST_FEATURES = 64, 12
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
    has_allowed: U1
    sharpest: F4
    opened_at: I8
    evident_at: I8
    sharp_at: I8
    extent: Annotated[Array, "<i2", 2, MOST_FEATURES]  # lowest, then highest
    allowed: Annotated[Array, "<i2", 2, FIRST_FEATURES]


LAYOUTS = (layout(Anomaly), layout(RuleIncident), layout(Incident), layout(Incident))
