"""From a batch's decisions to the alerts that open and end incidents."""

from collections import Counter

import numpy as np

from sapwood.arrays import Array, Flags, Ints
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.incidents import following
from sapwood.incidents.alerts import AlertWriter, Stop, alert_of, silence
from sapwood.incidents.following import ENDS, IS_SUPERSEDED, IS_SUPPRESSED, OPENS, WAS_GAP, Pools
from sapwood.incidents.records import ANOMALY, CLOCK, RULE, SILENCE, episode_of, extent_of
from sapwood.incidents.table import IncidentTable
from sapwood.messages.alert import RESOLVED, Alert
from sapwood.messages.times import SECOND
from sapwood.messages.wording import duration

MOST_WRITTEN = 32  # suppressed anomalies that are written up between two takes; all are counted
_ENDINGS = {
    (ANOMALY, ENDS): "The readings have settled",
    (ANOMALY, IS_SUPERSEDED): "Another fault began",
    (RULE, ENDS): "No alert rule covers the readings any more",
    (CLOCK, ENDS): "The readings' times are right again",
}


class IncidentTracker:
    """`counts` has the anomalies that were suppressed, by cause. `suppressed` holds some of those
    that verdicts suppressed, as the alerts that they would have been.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live.
    """

    def __init__(self, incidents: IncidentTable, decider: Decider, gaps_are_silence: bool) -> None:
        self.counts: Counter[str] = Counter()
        self.suppressed: list[Alert] = []
        self._incidents, self._decider = incidents, decider
        self._least_silence = decider.config.min_silence_seconds if gaps_are_silence else np.inf

    def follow(self, decisions: Decisions, now: int) -> list[Alert]:
        """Call it before the batch's arrival is noted, as alerts show earlier readings."""
        incidents, (observed, decided, _) = self._incidents, decisions
        slots, details = observed.readings.slots, observed.details
        incidents.make_room()
        for sort, begins in (
            (ANOMALY, np.maximum(decided["score"], decided["score_before_feedback"]) > 1),
            (RULE, decided["action"] == ALERT_RULE),
            (CLOCK, details["is_wrong"] > 0),
        ):
            incidents.claim(sort, slots[begins])
        follows_gap = details["gap"] > np.maximum(details["wait"], self._least_silence)
        if not len(rows := np.flatnonzero(incidents.watched[slots] | follows_gap)):
            return []
        anomalies, rules, silences, clocks = (pool.rows for pool in incidents.pools)
        changed = tuple(pool.changed for pool in incidents.pools)
        pools = Pools(incidents.places[slots[rows]], anomalies, rules, silences, clocks, changed)
        changes, counts = _walk(rows, decisions, follows_gap, pools)
        self.counts += Counter(
            verdicts=counts[following.BY_VERDICTS], rule=counts[following.BY_RULE]
        )
        is_suppressed = changes["what"] == IS_SUPPRESSED
        room = MOST_WRITTEN - len(self.suppressed)
        changes = changes[~is_suppressed | (np.cumsum(is_suppressed) <= room)]
        return self._write(decisions, changes, now) if len(changes) else []

    def would_alert(self, decisions: Decisions) -> Flags:
        """Which rows would alert, if each were its sensor's next reading. Changes nothing."""
        rows, slots = np.arange(len(decisions.rows)), decisions.observed.readings.slots
        anomalies, rules, silences, clocks = (self._incidents.of(sort, slots) for sort in range(4))
        places = np.repeat(rows[:, None], 4, axis=1).astype(np.int32)
        pools = Pools(places, anomalies, rules, silences, clocks, (np.zeros(len(rows), bool),) * 4)
        changes, _ = _walk(rows, decisions, np.zeros(len(rows), bool), pools)
        return np.isin(rows, changes["row"][(changes["what"] == OPENS) & (changes["sort"] <= RULE)])

    def take_suppressed(self) -> list[Alert]:
        taken, self.suppressed = self.suppressed, []
        return taken

    def _write(self, decisions: Decisions, changes: Array, now: int) -> list[Alert]:
        writer, alerts = AlertWriter(self._incidents.sensors, self._decider, decisions), []
        opened: dict[tuple[int, int], Alert] = {}  # the latest of each sort and slot
        episodes, occasions = self._incidents.episodes, writer.occasions(changes["row"].astype(int))
        for at, (_, sort, what, width, since, episode, extent) in zip(
            occasions, changes.tolist(), strict=True
        ):
            if what == IS_SUPPRESSED:
                self.suppressed.append(writer.opening(at, sort, None))
            elif what == OPENS:
                opened[sort, at.slot] = writer.opening(at, sort, episodes)
                alerts.append(opened[sort, at.slot])
            else:
                own = opened.pop((sort, at.slot), None)
                if what == WAS_GAP:
                    wait = round(max(at.detail.wait, self._least_silence) * SECOND)
                    own = silence(
                        Stop(at.names, at.context, wait, at.detail.period), SILENCE, episodes
                    )
                    alerts.append(own)
                reason = (
                    _ENDINGS.get((sort, what)) or f"Reporting again after {duration(at.detail.gap)}"
                )
                since, episode = (own.opened, own.episode) if own else (since, episode_of(episode))
                alerts.append(
                    alert_of(
                        at,
                        sort,
                        RESOLVED,
                        since,
                        reason,
                        episode,
                        at.score,
                        extent_of(extent, width),
                    )
                )
        for sort in {sort for sort, _ in opened}:
            slots = [slot for other, slot in opened if other == sort]
            self._incidents.note_raised(
                sort, np.array(slots), [opened[sort, slot] for slot in slots], now
            )
        return alerts


def _walk(
    rows: Ints, decisions: Decisions, follows_gap: Flags, pools: Pools
) -> tuple[Array, list[int]]:
    changes, counts = (
        np.empty(following.MOST_CHANGES * len(rows), following.CHANGE),
        np.zeros(3, int),
    )
    following.follow(rows, decisions.observed, decisions.rows, follows_gap, pools, changes, counts)
    return changes[: counts[following.CHANGES]], counts.tolist()
