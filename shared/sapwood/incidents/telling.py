"""Turning the changes that a batch made to incidents into alerts, in order."""

from typing import NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.decision.decider import Decider, Decisions
from sapwood.decision.rule_set import NEVER_RULE
from sapwood.incidents import changes, reasons, severity
from sapwood.incidents.alerts import AlertWriter, Occasion, Stop, alert_of, silence
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    RULE,
    SILENCE,
    episode_of,
    excursion_of,
    extent_of,
)
from sapwood.incidents.table import IncidentTable
from sapwood.incidents.witnesses import Witnesses
from sapwood.messages.alert import ADAPTED, RECOVERED, RESOLVED, RETIRED, SUPERSEDED, Alert
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import duration
from sapwood.sensors.arrivals import CONTEXT
from sapwood.sensors.on_change import shows_it, wait_before

WORTH_RENDERING = 16  # alerts


class Change(NamedTuple):
    """A row of `changes.CHANGE`, in Python's own types."""

    row: int
    sort: int
    what: int
    opened: int
    episode: Array
    severity: int
    rule: int
    width: int
    extent: Array
    began: int
    score: float
    usual: float
    reach: float
    symptom: int
    is_meter: bool
    excursion: Array
    readings: int

    def still(self, at: Occasion) -> str:
        return reasons.still(at.detail, self.usual, self.reach, self.symptom, self.is_meter)


class Teller:
    """For one batch. `suppressed` are the alerts that there would have been but for verdicts."""

    def __init__(
        self, incidents: IncidentTable, decider: Decider, decisions: Decisions, least_silence: float
    ) -> None:
        self.alerts: list[Alert] = []
        self.suppressed: list[Alert] = []
        self.witnesses: Witnesses | None = None
        self._incidents, self._decisions, self._least_silence = incidents, decisions, least_silence
        self._writer = AlertWriter(incidents, decider, decisions)
        self._opened: dict[tuple[int, int], Alert] = {}  # the latest of each sort and slot

    def tell(self, made: Array, now: int, is_for_sending: bool) -> None:
        needs_lists = np.isin(made["what"], (changes.IS_ANNOUNCED, changes.WAS_GAP)).any()
        renders = is_for_sending and len(made) >= WORTH_RENDERING and not needs_lists
        occasions = self._writer.occasions(made["row"].astype(int), renders)
        for at, change in zip(occasions, map(Change._make, made.tolist()), strict=True):
            if change.what == changes.IS_SUPPRESSED:
                self.suppressed.append(self._writer.opening(at, change.sort, None))
            elif change.what <= changes.IS_ANNOUNCED:
                self._open(at, change)
            elif change.what != changes.WAS_GAP or self._open_gap(at):
                self._end(at, change)
        for sort in {sort for sort, _ in self._opened}:
            slots = [slot for other, slot in self._opened if other == sort]
            alerts = [self._opened[sort, slot] for slot in slots]
            self._incidents.note_raised(sort, np.array(slots), alerts, now)

    def _open(self, at: Occasion, change: Change) -> None:
        reason = ""
        if change.what == changes.IS_ANNOUNCED:
            # The sensor may be used to the fault by now, so a verdict learns from its extent.
            low, high = extent_of(change.extent, change.width) or ([], [])
            furthest = [max(pair, key=abs) for pair in zip(low, high, strict=True)]
            at = at._replace(
                features=dict(zip(at.features, furthest, strict=False)) or at.features,
                score=round(change.score / (1 + change.score), 4),
            )
            reason = f"{change.still(at)}. This began at {format_time(change.began)}."
        alert = self._writer.opening(at, change.sort, self._incidents.episodes, reason)
        self._opened[change.sort, at.slot] = alert
        self.alerts.append(alert)

    def _open_gap(self, at: Occasion) -> bool:
        """False if a mute or a maintenance window covers the gap, or it is no silence."""
        last, wait = at.context[-1][0], round(max(at.detail.wait, self._least_silence) * SECOND)
        is_full = len(at.context) == CONTEXT and len(self._incidents.sensors) > 1
        if self._incidents.sensors.arrivals["is_on_change"][at.slot] or (
            is_full and shows_it(np.array([at.context]))[0]
        ):
            observed, gap = self._decisions.observed, at.ts - last
            table = self._incidents.sensors
            wait = max(wait, wait_before(table, observed.readings, observed.outcomes, at.row, gap))
            if wait >= gap:
                return False
        if self.witnesses and not self.witnesses.confirm(at.row, last, at.ts):
            self._incidents.suppressed["shared_gap"] += 1
            return False
        [opens] = self._decisions.rules.after_windows(
            self._incidents.sensors, np.array([at.slot]), np.array([last + wait])
        ).tolist()
        if opens > last + wait and opens >= at.ts:
            self._incidents.suppressed["rule"] += 1
            return False
        stop = Stop(at.names, at.context, opens - last, at.detail.period, at.about)
        self._opened[SILENCE, at.slot] = silence(stop, SILENCE, self._incidents.episodes)
        self.alerts.append(self._opened[SILENCE, at.slot])
        return True

    def _end(self, at: Occasion, change: Change) -> None:
        own = self._opened.pop((change.sort, at.slot), None)
        opened, episode, urgency = (
            (own.opened, own.episode, own.severity)
            if own
            else (change.opened, episode_of(change.episode), severity.restored(change.severity))
        )
        (ending, reason), extent = self._ending(at, change), extent_of(change.extent, change.width)
        self.alerts.append(
            alert_of(
                at,
                change.sort,
                RESOLVED,
                opened,
                reason,
                episode,
                urgency,
                at.score,
                extent,
                ending,
                excursion_of(change.excursion, change.readings),
            )
        )

    def _ending(self, at: Occasion, change: Change) -> tuple[str, str]:
        if change.what == changes.IS_SUPERSEDED:
            return SUPERSEDED, "Another fault began"
        if change.what == changes.ADAPTS:
            return ADAPTED, f"{change.still(at)}. This is now taken as normal."
        if change.sort == ANOMALY:
            return RECOVERED, reasons.back(at.detail, change.usual, change.reach)
        if change.sort == CLOCK:
            return RECOVERED, "The readings' times are right again"
        if change.sort != RULE:
            return RECOVERED, f"Reporting again after {duration(at.detail.gap)}"
        _, decided, rules = self._decisions
        rule = rules.by_key.get(change.rule)
        if change.rule and not rule:
            return RETIRED, "Its rule was removed"
        if rule and rule.low <= at.detail.value <= rule.high:
            if at.ts >= rule.end:
                return RETIRED, "Its rule's time is over, and the readings are still in its range"
            if decided["action"][at.row] == NEVER_RULE:
                return RETIRED, f"Another rule outranks it: {rules.rules[decided['rule'][at.row]]}"
        return RECOVERED, "No alert rule covers the readings any more"
