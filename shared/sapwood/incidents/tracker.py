"""From a batch's decisions to the alerts that open and end incidents."""

from collections import Counter

import numpy as np

from sapwood.arrays import Array, Flags, Floats, Ints
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.rule_set import ALERT_RULE
from sapwood.features.observed import APART, Observed
from sapwood.incidents import following, reasons
from sapwood.incidents.alerts import AlertWriter, Occasion, Stop, silence
from sapwood.incidents.following import (
    CHANGE,
    ENDS,
    GIVES_WAY,
    IS_SPARED,
    OPENS,
    WAS_GAP,
    Judged,
    Output,
    Pools,
)
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    FEATURE_UNIT,
    ID_BYTES,
    MOST_FEATURES,
    RULE,
    SILENCE,
)
from sapwood.incidents.table import IncidentTable, allowed_in_units
from sapwood.messages.alert import Alert
from sapwood.messages.times import SECOND
from sapwood.messages.wording import duration

MOST_SPARED = 32  # that are written up between two takes; all are counted
_ALONE = bytes(ID_BYTES)
_NONE_ALLOWED = allowed_in_units(np.zeros((2, 0)))
_ENDINGS = {
    (ANOMALY, ENDS): "The readings have settled",
    (ANOMALY, GIVES_WAY): "Another fault began",
    (RULE, ENDS): "No alert rule covers the readings any more",
    (CLOCK, ENDS): "The readings' times are right again",
}


class IncidentTracker:
    """`suppressed` counts anomalies by what excused them. `spared` holds some of those that
    verdicts did, as the alerts that they would have been.

    With `gaps_are_silence`, a long gap between two readings is reported as a silence, as it
    would have been live.
    """

    def __init__(self, incidents: IncidentTable, decider: Decider, gaps_are_silence: bool) -> None:
        self.suppressed: Counter[str] = Counter()
        self.spared: list[Alert] = []
        self._incidents, self._decider = incidents, decider
        self._gaps_are_silence = gaps_are_silence

    def follow(self, decisions: Decisions, now: int) -> list[Alert]:
        """Call it before the batch's arrival is noted, as alerts show earlier readings."""
        incidents, slots = self._incidents, decisions.observed.readings.slots
        judged = self._judged(decisions)
        incidents.make_room()
        for sort, begins in (
            (ANOMALY, np.maximum(judged.severity, judged.untaught) > 1),
            (RULE, judged.ruled == ALERT_RULE),
            (CLOCK, decisions.observed.details["is_wrong"] > 0),
        ):
            if begins.any():
                incidents.claim(sort, slots[begins])
        if not len(rows := np.flatnonzero(incidents.watched[slots] | judged.follows_gap)):
            return []
        changed = tuple(pool.changed for pool in incidents.pools)
        anomalies, rules, silences, clocks = (pool.rows for pool in incidents.pools)
        pools = Pools(incidents.places[slots[rows]], anomalies, rules, silences, clocks, changed)
        changes, extents, counts = _walk(rows, decisions, judged, pools)
        self.suppressed += Counter(
            verdicts=counts[following.BY_VERDICTS], rule=counts[following.BY_RULE]
        )
        is_spared = changes["what"] == IS_SPARED
        changes = changes[~is_spared | (np.cumsum(is_spared) <= MOST_SPARED - len(self.spared))]
        return self._write(decisions, changes, extents, now) if len(changes) else []

    def would_alert(self, decisions: Decisions) -> Flags:
        """Which rows would alert, if each were its sensor's next reading. Changes nothing."""
        slots = decisions.observed.readings.slots
        rows = np.arange(len(slots))
        anomalies, rules, silences, clocks = (self._incidents.of(sort, slots) for sort in range(4))
        places = np.repeat(rows[:, None], 4, axis=1).astype(np.int32)
        pools = Pools(places, anomalies, rules, silences, clocks, (np.zeros(len(rows), bool),) * 4)
        changes, _, _ = _walk(rows, decisions, self._judged(decisions), pools)
        return np.isin(rows, changes["row"][(changes["what"] == OPENS) & (changes["sort"] <= RULE)])

    def take_spared(self) -> list[Alert]:
        taken, self.spared = self.spared, []
        return taken

    def _judged(self, decisions: Decisions) -> Judged:
        observed, severity, untaught, sharp, matched, rules = decisions
        severity, untaught = _without_bystanders(observed, severity, untaught)
        follows_gap, excuses = np.zeros(len(severity), bool), np.full(len(severity), -1)
        if self._gaps_are_silence:
            least = self._decider.config.min_silence_seconds
            follows_gap = observed.details["gap"] > np.maximum(observed.details["wait"], least)
        allowed = [_NONE_ALLOWED]
        for row, extent in self._decider.excuses(decisions):
            excuses[row] = len(allowed)
            allowed.append(allowed_in_units(np.array(extent)))
        ruled = rules.actions[matched]
        return Judged(severity, untaught, sharp, ruled, follows_gap, excuses, np.array(allowed))

    def _write(self, decisions: Decisions, changes: Array, extents: Array, now: int) -> list[Alert]:
        writer, alerts = AlertWriter(self._incidents.sensors, self._decider, decisions), []
        opened: dict[tuple[int, int], Alert] = {}  # the latest of each sort and slot
        episodes = self._incidents.episodes
        columns = (changes[name].tolist() for name in ("sort", "what", "opened", "width", "extent"))
        stored = changes["episode"].copy().view(f"V{ID_BYTES}").reshape(-1).tolist()
        occasions = writer.occasions(changes["row"].astype(np.int64))
        for at, episode, sort, what, since, width, extent in zip(
            occasions, stored, *columns, strict=True
        ):
            if what == IS_SPARED:
                self.spared.append(writer.opening(at, sort, "", None))
                continue
            if what == OPENS:
                opened[sort, at.slot] = writer.opening(
                    at, sort, self._why(decisions, at, sort), episodes
                )
            elif what == WAS_GAP:
                wait = max(at.detail.wait, self._decider.config.min_silence_seconds)
                stop = Stop(at.names, at.context, round(wait * SECOND), at.detail.period)
                opened[sort, at.slot] = silence(stop, SILENCE, episodes)
                since = opened[sort, at.slot].opened
            if what in (OPENS, WAS_GAP):
                alerts.append(opened[sort, at.slot])
            if what != OPENS:
                own = opened.pop((sort, at.slot), None)
                episode = own.episode if own else "" if episode == _ALONE else episode.hex()
                reason = (
                    _ENDINGS.get((sort, what)) or f"Reporting again after {duration(at.detail.gap)}"
                )
                reach = (extents[extent, :, :width] / FEATURE_UNIT).tolist() if width else None
                alerts.append(writer.ending(at, sort, since, reason, episode, reach))
        for sort in {sort for sort, _ in opened}:
            own_slots = [slot for other, slot in opened if other == sort]
            self._incidents.note_raised(
                sort, np.array(own_slots), [opened[sort, slot] for slot in own_slots], now
            )
        return alerts

    def _why(self, decisions: Decisions, at: Occasion, sort: int) -> str:
        """An anomaly's reading speaks for itself."""
        if sort == RULE:
            return f"Read {at.value:.12g}, which is inside the rule: {decisions.rule(at.row)}"
        return reasons.WRONG_CLOCK if sort == CLOCK else ""


def _without_bystanders(
    observed: Observed, severity: Floats, untaught: Floats
) -> tuple[Floats, Floats]:
    """A distance from the group that is only an echo, or a partner's doing, opens nothing."""
    is_bystander = (observed.details["driver"] == APART) & (observed.related["is_culprit"] == 0)
    if not is_bystander.any():
        return severity, untaught
    most = np.where(is_bystander, 1.0, np.inf)
    return np.minimum(severity, most), np.minimum(untaught, most)


def _walk(
    rows: Ints, decisions: Decisions, judged: Judged, pools: Pools
) -> tuple[Array, Array, list[int]]:
    out = Output(
        np.empty(following.MOST_CHANGES * len(rows), CHANGE),
        np.empty((2 * len(rows), 2, MOST_FEATURES), np.int16),
        np.zeros(4, np.int64),
    )
    following.follow(rows, decisions.observed, judged, pools, out)
    return out.changes[: out.counts[following.CHANGES]], out.extents, out.counts.tolist()
