"""What an alert says that follows from its incident's record alone."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sapwood.arrays import Array
from sapwood.decision.signature import FAMILIES
from sapwood.incidents import reasons, records
from sapwood.incidents.episodes import Episodes
from sapwood.incidents.records import FEATURE_UNIT, PRECEDENTS
from sapwood.messages.alert import (
    ANOMALY,
    BASELINE,
    FIRING,
    QUESTION,
    RECURRING,
    RULE,
    SILENCE,
    STOPPED,
    WARNING,
    WRONG_CLOCK,
    Alert,
    Excursion,
    Signature,
    alert_id,
)
from sapwood.messages.times import SECOND
from sapwood.sensors.arrivals import Context
from sapwood.sensors.catalog import Entry
from sapwood.sensors.registry import Names

ASKED = len(records.SORTS)  # in place of a sort of incident
TYPES = (ANOMALY, RULE, SILENCE, SILENCE, *[ANOMALY] * len(PRECEDENTS), QUESTION)  # by sort
CAUSES = ("", "", STOPPED, WRONG_CLOCK, *[""] * len(PRECEDENTS), "")


class Stop(NamedTuple):
    """A sensor that has sent nothing usable for `wait` since the end of its `context`."""

    names: Names
    context: Context
    wait: int
    period: float
    about: Entry


def silence(stop: Stop, sort: int, episodes: Episodes, is_dead: bool = False) -> Alert:
    (sensor, kind, group), context, wait, period, about = stop
    last, value = context[-1]
    reason = reasons.silence(wait / SECOND) if sort == records.SILENCE else reasons.NO_NEW_TIMES
    reason, moment = (reasons.GONE, last + wait) if is_dead else (reason, last)
    id = alert_id(sensor, SILENCE, last + wait)
    episode = episodes.join(CAUSES[sort], group, id, moment, period)
    return Alert(
        type=SILENCE, status=FIRING, sensor=sensor, kind=kind, group=group, ts=last + wait,
        opened=last + wait, value=value, reason=reason, context=context, episode=episode,
        cause=CAUSES[sort], severity=about.severity or WARNING, name=about.name, unit=about.unit,
    )  # fmt: skip


def signature_of(record: Array, signals: Mapping[int, str], is_over: bool) -> Signature:
    family, signal, *sizes, readings = record[list(Signature._fields)].item()
    return Signature(FAMILIES[family], signals.get(signal, ""), *sizes, readings * is_over)  # type: ignore[call-arg]


def fields_of(sort: int, record: Array, signals: Mapping[int, str], ends: bool) -> dict[str, Any]:
    """For an anomaly or a recurring incident, as it opens or `ends`."""
    if sort in PRECEDENTS:
        known = signature_of(record, signals, True)
        return {"basis": RECURRING, "repeats": int(record["count"]), "signature": known}
    if sort != records.ANOMALY:
        return {}
    known = signature_of(record, signals, ends and bool(record["back_at"]))
    fields = {"basis": BASELINE if record["is_of_baseline"] else "", "signature": known}
    if ends and (width := record["width"]):
        low, high = (record["extent"][:, :width] / FEATURE_UNIT).tolist()
        fields["extent"] = low, high
    if ends and record["excursion"].any():
        readings = max(int(record["back_at"] - record["opened_at"]), 0)
        fields["excursion"] = Excursion(*record["excursion"].tolist(), readings)  # type: ignore[call-arg]
    return fields
