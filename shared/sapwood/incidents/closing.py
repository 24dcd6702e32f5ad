"""Ending incidents without a reading: on a verdict, or because their sensor is gone."""

import numpy as np

from sapwood.arrays import Ints
from sapwood.incidents import records, severity
from sapwood.incidents.accepted import Accepted
from sapwood.incidents.alerts import CAUSES, TYPES
from sapwood.incidents.records import ANOMALY, OPEN, SORTS, episode_of, excursion_of, extent_of
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import ACCEPTED, BASELINE, RESOLVED, RETIRED, Alert
from sapwood.sensors import arrivals

NOT_REAL = 'Answered "not real". This is now taken as normal.'


def _endings(
    incidents: IncidentTable, sort: int, slots: Ints, ending: str, reason: str, now: int
) -> list[Alert]:
    """For those of the sensors whose incident is open."""
    table, found = incidents.sensors, incidents.of(sort, slots)
    slots, found = slots[found["status"] == OPEN], found[found["status"] == OPEN]
    names = table.registry.names_of(slots)
    return [
        Alert(
            type=TYPES[sort],
            status=RESOLVED,
            sensor=sensor,
            kind=kind,
            group=group,
            ts=max(now or last, int(each["opened"])),
            opened=int(each["opened"]),
            value=context[-1][1] if context else 0.0,
            reason=reason,
            score=0.0,
            extent=extent_of(each["extent"], each["width"]) if sort == ANOMALY else None,
            context=context,
            cause=CAUSES[sort],
            episode=episode_of(each["episode"]),
            ending=ending,
            excursion=excursion_of(
                each["excursion"], int(each["back_at"] and each["back_at"] - each["opened_at"])
            )
            if sort == ANOMALY
            else None,
            basis=BASELINE if sort == records.BASELINE else "",
            severity=severity.restored(each["severity"]),
            name=about.name,
            unit=about.unit,
        )
        for each, (sensor, kind, group), about, context, last in zip(
            found,
            names,
            incidents.descriptions.of(slots, names),
            arrivals.latest(table.arrivals, slots),
            table.sensors["last_ts"][slots].tolist(),
            strict=True,
        )
    ]


def end(
    incidents: IncidentTable, sort: int, slots: Ints, ending: str, reason: str, now: int = 0
) -> list[Alert]:
    """And forget them. Without `now`, they end at their sensors' last readings."""
    if not len(slots):
        return []
    ended = _endings(incidents, sort, slots, ending, reason, now)
    incidents.clear(sort, slots)
    return ended


def retire(incidents: IncidentTable, slots: Ints, reason: str, now: int) -> list[Alert]:
    sorts = range(len(SORTS))
    return [each for sort in sorts for each in end(incidents, sort, slots, RETIRED, reason, now)]


def accept(incidents: IncidentTable, accepted: Accepted) -> list[Alert]:
    """End the open anomalies that were called "not real", as of their sensors' last readings.

    One whose verdict was taken back is announced again, if its fault is still there.
    """
    slots = incidents.sensors.registry.find(accepted.sensors)
    known, pool = np.flatnonzero(slots >= 0), incidents.pools[ANOMALY]
    known = known[incidents.of(ANOMALY, slots[known])["opened"] == accepted.opened[known]]
    slots, stands = slots[known], accepted.stands[known] > 0
    ended = _endings(incidents, ANOMALY, slots[stands], ACCEPTED, NOT_REAL, 0)
    for chosen, before, after in (
        (stands, OPEN, records.ACCEPTED),
        (~stands, records.ACCEPTED, records.WITHHELD),
    ):
        rows = incidents.places[slots[chosen], ANOMALY]
        rows = rows[pool.rows["status"][rows] == before]
        pool.rows["status"][rows], pool.changed[rows] = after, True
    return ended
