"""From a batch's decisions to the alerts that open and end incidents."""

import numpy as np

from sapwood.arrays import Array, Flags, Ints
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.incidents import changes, following
from sapwood.incidents.changes import IS_ANNOUNCED, IS_SUPPRESSED
from sapwood.incidents.following import Judged, Pools
from sapwood.incidents.records import ANOMALY, BASELINE, CLOCK, RULE
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.telling import Teller
from sapwood.incidents.witnesses import Witnesses
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.sensors.resolved import Resolved

MOST_WRITTEN = 32  # suppressed anomalies that are written up between two takes; all are counted


class IncidentTracker:
    """`counts` has the anomalies that were suppressed, by cause. `suppressed` holds some of those
    that verdicts suppressed, as the alerts that they would have been.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live. If that `needs_witness`, other sensors must have reported meanwhile.
    While it `is_for_sending`, alerts may have their features and context as JSON alone.
    """

    def __init__(self, incidents: IncidentTable, decider: Decider, gaps_are_silence: bool) -> None:
        self.counts = incidents.suppressed
        self.suppressed: list[Alert] = []
        self.needs_witness = self.is_for_sending = False
        self._incidents, self._decider = incidents, decider
        self._least_silence = decider.config.min_silence_seconds if gaps_are_silence else np.inf

    def witnesses(self, readings: Resolved, now: int) -> Witnesses | None:
        """For `follow`. Call it before the batch is observed."""
        return Witnesses(self._incidents.sensors, readings, now) if self.needs_witness else None

    def follow(
        self, decisions: Decisions, now: int, witnesses: Witnesses | None = None
    ) -> list[Alert]:
        """Call it before the batch's arrival is noted, as alerts show earlier readings."""
        incidents, (observed, decided, _) = self._incidents, decisions
        slots, details = observed.readings.slots, observed.details
        incidents.make_room()
        for sort, begins in (
            (ANOMALY, np.maximum(decided["score"], decided["score_before_feedback"]) > 1),
            (RULE, (decided["action"] == ALERT_RULE) | (decided["timed"][:, 0] > 0)),
            (CLOCK, details["is_wrong"] > 0),
        ):
            incidents.claim(sort, slots[begins])
        follows_gap = details["gap"] > np.maximum(details["wait"], self._least_silence)
        if not len(rows := np.flatnonzero(incidents.watched[slots] | follows_gap)):
            return []
        anomalies, rules, silences, clocks = (pool.rows for pool in incidents.pools[:BASELINE])
        changed = tuple(pool.changed for pool in incidents.pools[:BASELINE])
        pools = Pools(incidents.places[slots[rows]], anomalies, rules, silences, clocks, changed)
        made, counts = self._walk(rows, decisions, follows_gap, pools)
        self.counts.update(
            verdicts=counts[changes.BY_VERDICTS],
            rule=counts[changes.BY_RULE],
            habit=counts[changes.BY_HABIT],
        )
        is_suppressed = made["what"] == IS_SUPPRESSED
        room = MOST_WRITTEN - len(self.suppressed)
        if not len(made := made[~is_suppressed | (np.cumsum(is_suppressed) <= room)]):
            return []
        teller = Teller(incidents, self._decider, decisions, self._least_silence)
        teller.witnesses = witnesses
        teller.tell(made, now, self.is_for_sending)
        self.suppressed += teller.suppressed
        return teller.alerts

    def would_alert(self, decisions: Decisions) -> Flags:
        """Which rows would alert, if each were its sensor's next reading. Changes nothing."""
        rows, slots = np.arange(len(decisions.rows)), decisions.observed.readings.slots
        anomalies, rules, silences, clocks = (self._incidents.of(sort, slots) for sort in range(4))
        places = np.repeat(rows[:, None], 4, axis=1).astype(np.int32)
        pools = Pools(places, anomalies, rules, silences, clocks, (np.zeros(len(rows), bool),) * 4)
        made, _ = self._walk(rows, decisions, np.zeros(len(rows), bool), pools)
        return np.isin(rows, made["row"][(made["what"] <= IS_ANNOUNCED) & (made["sort"] <= RULE)])

    def take_suppressed(self) -> list[Alert]:
        taken, self.suppressed = self.suppressed, []
        return taken

    def _walk(
        self, rows: Ints, decisions: Decisions, follows_gap: Flags, pools: Pools
    ) -> tuple[Array, list[int]]:
        out, counts = np.empty(changes.MOST_CHANGES * len(rows), changes.CHANGE), np.zeros(4, int)
        longest = round(self._decider.config.hold_hours * 3600 * SECOND)
        observed, decided, rules = decisions
        judged = Judged(observed, decided, follows_gap, rules.compiled, longest)
        following.follow(rows, judged, pools, out, counts)
        return out[: counts[changes.CHANGES]], counts.tolist()
