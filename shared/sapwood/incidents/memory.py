"""What an anomaly remembers of its sensor before the fault, and how a reading compares with that.

A fault that stays inside the range, such as a frozen value, is told by its symptom instead: the
signal that showed it, and how far out that was.
"""

import math

from sapwood.constants import CONSTANTS
from sapwood.features import habits, signal
from sapwood.features.observed import APART, Detail
from sapwood.features.usual import Usual, added_by_day
from sapwood.incidents.changes import Turn
from sapwood.incidents.records import Anomaly
from sapwood.jit import step
from sapwood.messages.times import SECOND
from sapwood.sensors.record import DAY_BINS

# From LIVELINESS on they are faults of another kind than a move. The end of one can look like
# any before it: a frozen value that thaws has become livelier.
NO_SYMPTOM, SLOW, LIVELINESS, FROZEN, NO_PULSE, AT_REST = range(6)
DAY = 86_400 * SECOND


@step
def remember(incident: Anomaly, turn: Turn) -> None:
    usual = turn.usual
    incident.reach, incident.began = usual.reach if turn.detail.has_usual else 0, turn.ts
    if turn.detail.has_usual:
        incident.level, incident.lately = usual.level, usual.lately
        incident.is_meter = usual.is_meter
        for at in range(DAY_BINS):
            incident.day[at] = usual.day[at]


@step
def remember_late(incident: Anomaly, detail: Detail) -> None:
    """For one that opened in its sensor's warm-up, or under a release that kept no range."""
    incident.level, incident.lately, incident.is_meter = detail.home, 0, detail.is_meter
    reach = CONSTANTS.range_spreads * max(detail.scatter, detail.usual_step)
    incident.reach, incident.began = max(reach, 1e-6 * abs(detail.home), 1e-30), incident.opened
    for at in range(DAY_BINS):
        incident.day[at] = 0


@step
def centre(level: float, usual: Usual, time_of_day: float) -> float:
    """The nearer of the range's two middles."""
    middle = usual.level + added_by_day(usual.day, time_of_day)
    is_lately = abs(level - middle - usual.lately) < abs(level - middle)
    return middle + usual.lately * is_lately


@step
def offset_of(level: float, incident: Anomaly, detail: Detail) -> float:
    """NaN if the level is not measured yet, and infinite if it cannot be compared."""
    if not incident.reach or incident.is_meter != detail.is_meter:
        return math.copysign(math.inf, level) if not math.isnan(level) else level
    return level - centre(level, incident, detail.time_of_day)


@step
def symptom_of(detail: Detail) -> int:
    if detail.unlike > 1:
        return AT_REST if detail.unlike_how in (habits.OVERDUE, habits.LEFT_OUT) else NO_SYMPTOM
    if detail.family == signal.STILLNESS and detail.run >= CONSTANTS.calm_readings:
        return FROZEN
    if detail.family in (signal.MOTION, signal.STILLNESS):
        return LIVELINESS
    if detail.family in (signal.DRIFT, signal.RELATION):
        return SLOW
    return NO_PULSE if detail.family == signal.CYCLE else NO_SYMPTOM


@step
def is_other_kind(incident: Anomaly, detail: Detail) -> bool:
    return bool(symptom_of(detail) > max(incident.symptom, SLOW))


@step
def note_symptom(incident: Anomaly, detail: Detail) -> None:
    if symptom_of(detail) > incident.symptom:
        incident.symptom, incident.signal = symptom_of(detail), detail.driver
        incident.signal_usual, incident.signal_out = detail.usual, detail.observed - detail.usual


@step
def has_symptom(incident: Anomaly, turn: Turn) -> bool:
    """Whether its signal is still half as far out. A slow one lags, so a plain move goes by the
    range alone."""
    if incident.symptom == AT_REST:
        incident.symptom *= not turn.detail.is_running
        return bool(incident.symptom)
    is_plain_move = max(incident.furthest[0], incident.furthest[1]) > worse(incident.reach)
    if not incident.symptom or (incident.symptom == SLOW and is_plain_move):
        return False
    value = turn.apart if incident.signal == APART else turn.signals[incident.signal]
    return not worse((value - incident.signal_usual) / incident.signal_out) <= 1


@step
def worse(distance: float) -> float:
    return CONSTANTS.worse_factor * distance


@step
def nearly_back(incident: Anomaly) -> float:
    """The distance within which a reading is more like the time before than like the fault."""
    furthest = max(incident.furthest[0], incident.furthest[1])
    return max(incident.reach, min(worse(incident.reach), furthest / CONSTANTS.worse_factor))


@step
def readings_back(incident: Anomaly, detail: Detail) -> int:
    """How many in a row have been in the range, this one included."""
    return detail.number - incident.back_at + 1 if incident.back_at else 0


@step
def note_hours(incident: Anomaly, turn: Turn) -> None:
    """At a fault's end. The sensor's rhythms have learned the hours that it lasted."""
    lasted = (incident.back_at or turn.detail.number) - incident.opened_at
    if lasted >= CONSTANTS.calm_readings:
        incident.bent_from, incident.bent_until = incident.began, turn.ts
        incident.bent_up = incident.furthest[1] > incident.furthest[0]


@step
def is_echo(incident: Anomaly, turn: Turn, offset: float) -> bool:
    """Whether a reading is odd only because its sensor has got used to the fault."""
    detail, back = turn.detail, readings_back(incident, turn.detail)
    if not abs(offset) <= nearly_back(incident) or is_other_kind(incident, detail):
        return False
    has_left = max(incident.furthest[0], incident.furthest[1]) > incident.reach
    if back <= CONSTANTS.calm_readings and (has_left or incident.symptom >= LIVELINESS):
        return True
    is_opposite = (detail.observed < detail.usual) == incident.bent_up
    if not (incident.bent_until and (is_opposite or detail.family == signal.SHAPE)):
        return False
    since = (turn.ts - incident.bent_until) / SECOND
    if detail.family != signal.JUMP and since < CONSTANTS.echo_readings * detail.period:
        return True
    lag = CONSTANTS.calm_readings * detail.period * SECOND + DAY / DAY_BINS
    hours = incident.bent_until - incident.bent_from + 2 * lag
    is_same_hours = (turn.ts - incident.bent_from + lag) % DAY < hours
    return bool(detail.is_rhythmic and is_same_hours and since < CONSTANTS.echo_days * 86_400)
