"""From a batch's decisions to the alerts that open and end incidents."""

import numpy as np

from sapwood.arrays import Array, Flags, Ints, grown
from sapwood.baselines.machines import MachineWatch
from sapwood.decision import policy
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.features.observed import Observed
from sapwood.incidents import changes, following
from sapwood.incidents.changes import IS_ANNOUNCED, IS_SUPPRESSED, Output
from sapwood.incidents.following import Judged, Pools
from sapwood.incidents.occasions import Occasions
from sapwood.incidents.outages import OutageCheck
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    LAYOUTS,
    PRECEDENT,
    PRECEDENTS,
    RULE,
    SILENCE,
    SORTS,
)
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.writing import AlertWriter
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.sensors.registry import SENSOR_HASH
from sapwood.sensors.resolved import Resolved

MOST_WRITTEN = 32  # suppressed anomalies that are written up between two takes; all are counted
CAUSES = {
    policy.VERDICTS: "verdicts", policy.ANSWER: "verdicts", policy.HEALTHY: "healthy",
    policy.RULE: "rule",
}  # fmt: skip


class IncidentTracker:
    """`counts` has the anomalies that were suppressed, by cause. `suppressed` holds some of those
    that verdicts suppressed, as the alerts that they would have been.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live. If it `checks_outages`, other sensors must have reported meanwhile.
    While it `is_for_sending`, alerts may have their features and context as JSON alone.
    """

    def __init__(
        self, incidents: IncidentTable, decider: Decider, machines: MachineWatch,
        gaps_are_silence: bool,
    ) -> None:  # fmt: skip
        self.occasions = Occasions(incidents, decider, machines.table)
        self.counts = incidents.suppressed
        self.suppressed: list[Alert] = []
        self.checks_outages = self.is_for_sending = False
        self._incidents, self._decider, self._machines = incidents, decider, machines
        self._least_silence = decider.config.min_silence_seconds if gaps_are_silence else np.inf

    def outage_check(self, readings: Resolved, now: int) -> OutageCheck | None:
        """For `follow`. Call it before the batch is observed."""
        return OutageCheck(self._incidents.sensors, readings, now) if self.checks_outages else None

    def going_on(self, observed: Observed) -> Flags:
        """Readings of which `follow` will not ask the forest's opinion."""
        incidents, slots = self._incidents, observed.readings.slots
        incidents.make_room()
        self._machines.refresh()
        # A machine's row takes its readings' scores, and may change their anomalies first.
        places = incidents.places[slots, ANOMALY] * ~self._machines.judges(slots)
        pool, found = incidents.pools[ANOMALY].rows, np.zeros(len(slots), bool)
        following.foresee(observed, places, pool, np.zeros(len(pool), bool), found)
        return found

    def follow(self, decided: Decisions, now: int, outages: OutageCheck | None) -> list[Alert]:
        """Call it before the batch's arrival is noted, as alerts show earlier readings."""
        incidents, slots, details = self._incidents, decided.slots, decided.observed.details
        self._claim(decided)
        follows_gap = details["gap"] > np.maximum(details["wait"], self._least_silence)
        is_followed = incidents.watched[slots]
        is_followed[: len(details)] |= follows_gap
        if not len(rows := decided.in_order(np.flatnonzero(is_followed))):
            return []
        pools, places = incidents.pools, incidents.places[slots[rows]]
        changed = tuple(pool.changed for pool in pools)
        out = self._walk(decided, rows, follows_gap, places, [each.rows for each in pools], changed)
        for by, cause in CAUSES.items():
            self.counts[cause] += int(out.counts[by])
        is_suppressed = out.changes["what"] == IS_SUPPRESSED
        room = MOST_WRITTEN - len(self.suppressed)
        if not len(made := out.changes[~is_suppressed | (np.cumsum(is_suppressed) <= room)]):
            return []
        writer = AlertWriter(incidents, self.occasions, decided, self._least_silence, outages)
        writer.write(out._replace(changes=made), now, self.is_for_sending)
        self.suppressed += writer.suppressed
        return writer.alerts

    def _claim(self, decided: Decisions) -> None:
        """Give a record to each sensor whose incident of some sort may begin in this batch."""
        incidents, slots, rows = self._incidents, decided.slots, decided.rows
        details, count = decided.observed.details, len(decided.observed.details)
        incidents.make_room()
        is_near = details["is_near"] > 0
        near = slots[:count][is_near]
        hashes = incidents.sensors.registry.entries["hashes"][near, SENSOR_HASH]
        has_past = incidents.watched[near] | self._decider.answers.concern(hashes)
        has_past |= details["runs"][is_near] > 0
        incidents.claim(ANOMALY, np.append(slots[rows["score"] > 1], near[has_past]))
        incidents.claim(RULE, slots[(rows["action"] == ALERT_RULE) | (rows["timed"][:, 0] > 0)])
        incidents.claim(CLOCK, slots[:count][details["is_wrong"] > 0])
        places = incidents.places[watched := slots[incidents.watched[slots]]]
        lacking = watched[(places[:, ANOMALY] > 0) & (places[:, PRECEDENT:] == 0).any(axis=1)]
        for sort in PRECEDENTS if len(lacking) else ():
            incidents.claim(sort, lacking)

    def would_alert(self, decided: Decisions) -> Flags:
        """Which rows would alert, if each were its sensor's next reading. Changes nothing."""
        count, sorts = len(decided.rows), range(len(SORTS))
        rows, slots = np.arange(count), np.append(decided.slots[:1], decided.slots)
        copies = [self._incidents.of(sort, slots) for sort in sorts]
        places = np.repeat(rows[:, None] + 1, len(SORTS), axis=1).astype(np.int32)
        changed = (np.zeros(count + 1, bool),) * len(SORTS)
        made = self._walk(decided, rows, np.zeros(count, bool), places, copies, changed).changes
        is_opening = (made["what"] <= IS_ANNOUNCED) & ~np.isin(made["sort"], (SILENCE, CLOCK))
        return np.isin(rows, made["row"][is_opening])

    def take_suppressed(self) -> list[Alert]:
        taken, self.suppressed = self.suppressed, []
        return taken

    def _walk(
        self, decided: Decisions, rows: Ints, follows_gap: Flags, places: Array,
        records: list[Array], changed: tuple[Flags, ...],
    ) -> Output:  # fmt: skip
        hold = round(self._decider.config.hold_hours * 3600 * SECOND)
        judged = Judged(
            decided.observed, decided.rows, follows_gap, decided.rules.compiled,
            self._decider.answers.lookup, hold,
        )  # fmt: skip
        hashes = self._incidents.sensors.registry.entries["hashes"][decided.slots[rows]]
        pools = Pools(places, hashes, *records[:PRECEDENT], tuple(records[PRECEDENT:]), changed)  # type: ignore[call-arg, arg-type]
        parts = [np.empty(0, each) for each in (changes.CHANGE, LAYOUTS[ANOMALY], LAYOUTS[-1])]
        counts, reached = np.zeros(changes.COUNTS, int), 0
        while reached < len(rows):
            parts = [grown(each, 4 * len(each) + 4 * changes.MOST_CHANGES) for each in parts]
            reached = following.follow(rows, judged, pools, Output(*parts, counts), reached)  # type: ignore[call-arg, arg-type]
        return Output(parts[0][: counts[changes.CHANGES]], parts[1], parts[2], counts)
