"""Ending incidents without a reading: on a verdict, or because their sensor or baseline is gone."""

from collections.abc import Callable

import numpy as np

from sapwood.arrays import Flags, Ints
from sapwood.baselines.logged import LoggedEvent
from sapwood.decision import policy
from sapwood.decision.answers import Answers
from sapwood.incidents import precedents, reasons, severity
from sapwood.incidents.alerts import CAUSES, TYPES, fields_of
from sapwood.incidents.records import ANOMALY, OPEN, PRECEDENTS, QUIET, SORTS, episode_of
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import ACCEPTED, RESOLVED, RETIRED, Alert
from sapwood.sensors import arrivals


def endings(
    incidents: IncidentTable, sort: int, slots: Ints, ending: str, reason: str, now: int = 0
) -> list[Alert]:
    """For those of the sensors whose incident is open. Without `now`, they end at their sensors'
    last readings."""
    table, found = incidents.sensors, incidents.of(sort, slots)
    slots, found = slots[found["status"] == OPEN], found[found["status"] == OPEN]
    names = table.registry.names_of(slots)
    return [
        Alert(
            type=TYPES[sort], status=RESOLVED, sensor=sensor, kind=kind, group=group,
            ts=max(now or last, int(each["opened"])), opened=int(each["opened"]),
            value=context[-1][1] if context else 0.0, reason=reason, score=0.0, context=context,
            cause=CAUSES[sort], episode=episode_of(each["episode"]), ending=ending,
            severity=severity.restored(each["severity"]), name=about.name, unit=about.unit,
            **fields_of(sort, each, incidents.signals, True),
        )
        for each, (sensor, kind, group), about, context, last in zip(
            found, names, incidents.descriptions.of(slots, names),
            arrivals.latest(table.arrivals, slots), table.sensors["last_ts"][slots].tolist(),
            strict=True,
        )
    ]  # fmt: skip


def retire(
    incidents: IncidentTable, slots: Ints, reason: str, now: int, sorts: range = range(len(SORTS))
) -> list[Alert]:
    """And forget them."""
    ended = []
    for sort in sorts if len(slots) else ():
        ended += endings(incidents, sort, slots, RETIRED, reason, now)
        incidents.clear(sort, slots)
    return ended


def retire_unjudged(incidents: IncidentTable, is_judged: Callable[[Ints], Flags]) -> list[Alert]:
    pool = incidents.pools[ANOMALY]
    is_active = np.isin(pool.rows["status"], (OPEN, QUIET))
    slots = pool.slots[is_active & (pool.rows["is_of_baseline"] > 0)]
    reason = "Closed: its machine's baseline was removed, or no longer has this sensor"
    return retire(incidents, slots[~is_judged(slots)], reason, 0, range(ANOMALY, ANOMALY + 1))


def mend(incidents: IncidentTable, slots: Ints, event: LoggedEvent) -> tuple[list[Alert], Ints]:
    """Also gives the slots that are left without an anomaly. Recurring incidents end too."""
    reason = (
        f"Closed: {'this sensor was replaced' if event.sensor else 'its machine was overhauled'}"
    )
    ended, is_earlier = [], incidents.of(ANOMALY, slots)["opened"] <= event.ts
    for sort in (ANOMALY, *PRECEDENTS):
        own = slots[incidents.of(sort, slots)["opened"] <= event.ts]
        ended += retire(incidents, own, reason, event.ts, range(sort, sort + 1))
    return ended, slots[is_earlier]


def accept(incidents: IncidentTable, answers: Answers) -> list[Alert]:
    """End the open incidents that a "not real" covers. An anomaly stays quiet while its answer
    stands, and is announced again if that is taken back."""
    sensors, pool = incidents.sensors, incidents.pools[ANOMALY]
    not_real = answers.rows[answers.rows["answer"] == policy.NOT_REAL]
    slots = sensors.registry.find(not_real["sensor"])
    found = incidents.of(ANOMALY, slots[slots >= 0])
    is_meant = (found["opened"] == not_real["opened"][slots >= 0]) & (found["status"] == OPEN)
    slots = np.unique(slots[slots >= 0][is_meant])
    ended = endings(incidents, ANOMALY, slots, ACCEPTED, reasons.NOT_REAL)
    rows, known = incidents.places[slots, ANOMALY], pool.rows
    known["status"][rows], known["excused_by"][rows], pool.changed[rows] = (
        QUIET,
        policy.ANSWER,
        True,
    )
    known["accepted"][rows] = np.maximum(known["below"], known["above"])[rows].clip(1e-30)
    for sort in PRECEDENTS:
        pool, rows = incidents.pools[sort], incidents.open_rows(sort)
        slots, is_covered = pool.slots[rows], np.zeros(len(rows), bool)
        hashes, cells = sensors.registry.entries["hashes"][slots], sensors.sensors["cell"][slots]
        precedents.find_accepted(pool.rows[rows], hashes, cells, answers.lookup, is_covered)
        ended += endings(incidents, sort, slots[is_covered], ACCEPTED, reasons.NOT_REAL_RECURRING)
        rows = rows[is_covered]
        pool.rows["status"][rows], pool.rows["count"][rows], pool.changed[rows] = QUIET, 0, True
    return ended
