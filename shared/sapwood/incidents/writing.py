"""Turning the changes that a batch made to incidents into alerts, in order."""

from typing import Any, NamedTuple

import numpy as np

from sapwood.arrays import Array
from sapwood.decision import policy
from sapwood.decision.decider import Decisions
from sapwood.decision.rule_set import NEVER_RULE
from sapwood.incidents import changes, reasons, rule_reasons, severity
from sapwood.incidents.alerts import CAUSES, TYPES, Stop, fields_of, silence
from sapwood.incidents.changes import Output
from sapwood.incidents.occasions import Occasion, Occasions
from sapwood.incidents.outages import OutageCheck
from sapwood.incidents.records import (
    ANOMALY,
    CLOCK,
    FEATURE_UNIT,
    PRECEDENTS,
    RULE,
    SILENCE,
    episode_of,
)
from sapwood.incidents.table import IncidentTable
from sapwood.jit import interpreted
from sapwood.messages.alert import (
    ACCEPTED,
    ADAPTED,
    CRITICAL,
    FIRING,
    RECOVERED,
    RESOLVED,
    RETIRED,
    SEVERITIES,
    SUPERSEDED,
    WARNING,
    Alert,
    alert_id,
)
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import duration
from sapwood.sensors.arrivals import CONTEXT
from sapwood.sensors.on_change import shows_it, wait_before

WORTH_RENDERING = 16  # alerts


class Change(NamedTuple):
    """A row of `changes.CHANGE` in Python's own types, with its incident's record."""

    row: int
    sort: int
    what: int
    opened: int
    episode: Array
    severity: int
    rule: int
    record: Any
    strength: float  # These two are of its reading's decision.
    out_since: int


class AlertWriter:
    """For one batch. `suppressed` are the alerts that there would have been but for verdicts."""

    def __init__(
        self, incidents: IncidentTable, occasions: Occasions, decisions: Decisions,
        least_silence: float, outages: OutageCheck | None,
    ) -> None:  # fmt: skip
        self.alerts: list[Alert] = []
        self.suppressed: list[Alert] = []
        self._incidents, self._occasions, self._decisions = incidents, occasions, decisions
        self._least_silence, self._outages = least_silence, outages
        self._opened: dict[tuple[int, int], Alert] = {}  # the latest of each sort and slot

    def write(self, out: Output, now: int, is_for_sending: bool) -> None:
        made = out.changes
        needs_lists = np.isin(made["what"], (changes.IS_ANNOUNCED, changes.WAS_GAP)).any()
        renders = is_for_sending and len(made) >= WORTH_RENDERING and not needs_lists
        occasions = self._occasions.of(self._decisions, made["row"].astype(int), renders)
        decided = self._decisions.rows[["strength", "out_since"]][made["row"]].tolist()
        listed = made[[*Change._fields[:-3], "copy"]].tolist()
        for at, (*fields, copy), own in zip(occasions, listed, decided, strict=True):
            copies = out.precedents if fields[1] in PRECEDENTS else out.anomalies
            change = Change._make((*fields, copies[copy], *own))
            if change.what == changes.IS_SUPPRESSED:
                self.suppressed.append(self._opening(at, change))
            elif change.what <= changes.IS_ANNOUNCED:
                self._open(at, change.sort, self._opening(at, change))
            elif change.what != changes.WAS_GAP or self._open_gap(at):
                self._end(at, change)
        for sort in {sort for sort, _ in self._opened}:
            slots = [slot for other, slot in self._opened if other == sort]
            alerts = [self._opened[sort, slot] for slot in slots]
            self._incidents.note_raised(sort, np.array(slots), alerts, now)

    def _open(self, at: Occasion, sort: int, alert: Alert) -> None:
        self._opened[sort, at.slot] = alert
        self.alerts.append(alert)

    def _opening(self, at: Occasion, change: Change) -> Alert:
        sort, (sensor, _, group), it = change.sort, at.names, at.decision
        fields = fields_of(sort, change.record, self._incidents.signals, False)
        urgency = SEVERITIES[interpreted(severity.grade)(change.strength)]
        if sort == RULE:
            rule = self._decisions.rules.rules[it["rule"]]
            reason = rule_reasons.covered(rule, at.detail, at.ts)
            urgency, fields["score"] = rule.severity or at.about.severity or CRITICAL, 1.0
        elif sort == CLOCK:
            reason, urgency, fields["score"] = reasons.WRONG_CLOCK, WARNING, 1.0
        elif change.what == changes.IS_ANNOUNCED and not at.baseline:
            reason = self._announcement(at, change.record)
        else:
            reason = self._occasions.reason(self._decisions, at)
            reason += reasons.recurring(change.record) if sort in PRECEDENTS else ""
            reason = reason if at.baseline else reasons.with_marker_advice(reason, at.detail)
        fields["episode"] = id = alert_id(sensor, TYPES[sort], at.ts)
        if change.what != changes.IS_SUPPRESSED:
            fields["episode"] = self._incidents.episodes.join(
                CAUSES[sort], group, id, at.ts, at.period, change.out_since
            )
        fields["severity"] = urgency if sort == RULE else at.about.severity or urgency
        return at.alert(sort, FIRING, at.ts, reason=reason, **fields)

    def _announcement(self, at: Occasion, record: Array) -> str:
        """The sensor may be used to the fault by now, so a verdict learns from its extent."""
        low, high = (record["extent"][:, : record["width"]] / FEATURE_UNIT).tolist()
        furthest = [max(pair, key=abs) for pair in zip(low, high, strict=True)]
        at.features = dict(zip(at.features, furthest, strict=False)) or at.features
        at.score = round(float(record["score"] / (1 + record["score"])), 4)
        is_unlike = record["excused_by"] in (policy.VERDICTS, policy.RECURRING, policy.ANSWER)
        is_unlike &= at.decision["answer"] != policy.REAL
        return (
            f"{reasons.still(at.detail, at.decision, record)}. This began at "
            f"{format_time(int(record['began']))}"
            f"{', and is now larger or longer than the events that it was like' * int(is_unlike)}."
        )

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
        if self._outages and not self._outages.confirm(at.row, last, at.ts):
            self._incidents.suppressed["shared_gap"] += 1
            return False
        [opens] = self._decisions.rules.after_windows(
            self._incidents.sensors, np.array([at.slot]), np.array([last + wait])
        ).tolist()
        if opens > last + wait and opens >= at.ts:
            self._incidents.suppressed["rule"] += 1
            return False
        stop = Stop(at.names, at.context, opens - last, at.detail.period, at.about)
        self._open(at, SILENCE, silence(stop, SILENCE, self._incidents.episodes))
        return True

    def _end(self, at: Occasion, change: Change) -> None:
        own = self._opened.pop((change.sort, at.slot), None)
        opened, episode, urgency = (
            (own.opened, own.episode, own.severity)
            if own
            else (change.opened, episode_of(change.episode), severity.restored(change.severity))
        )
        ending, reason = self._ending(at, change)
        fields = fields_of(change.sort, change.record, self._incidents.signals, True)
        fields |= {"episode": episode, "severity": urgency, "ending": ending, "reason": reason}
        self.alerts.append(at.alert(change.sort, RESOLVED, opened, **fields))

    def _ending(self, at: Occasion, change: Change) -> tuple[str, str]:
        it, record = at.decision, change.record
        if change.what == changes.IS_SUPERSEDED:
            return SUPERSEDED, "A worse or another fault began"
        if change.what == changes.IS_ACCEPTED:
            return ACCEPTED, reasons.NOT_REAL_ELSEWHERE
        if change.what == changes.ADAPTS and it["has_new_type"] and record["never_adapts"]:
            return RETIRED, f"{reasons.still(at.detail, it, record)}, so its old range is void."
        if change.what == changes.ADAPTS:
            return ADAPTED, f"{reasons.still(at.detail, it, record)}. This is now taken as normal."
        if at.baseline:
            return RECOVERED, reasons.healthy_again(float(it["baseline"]))
        if change.sort == ANOMALY:
            return RECOVERED, reasons.back(at.detail, it)
        if change.sort in PRECEDENTS:
            return RECOVERED, reasons.stopped_recurring(record, at.ts)
        if change.sort == CLOCK:
            return RECOVERED, "The readings' times are right again"
        if change.sort != RULE:
            return RECOVERED, f"Reporting again after {duration(at.detail.gap)}"
        rules = self._decisions.rules
        rule = rules.by_key.get(change.rule)
        if change.rule and not rule:
            return RETIRED, "Its rule was removed"
        is_inside = rule and rule.low <= at.value <= rule.high
        is_on_course = rule and not is_inside and rule_reasons.is_on_course(rule, at.detail)
        if rule and (is_inside or is_on_course):
            if at.ts >= rule.end:
                still = "in its range" if is_inside else "on course for its range"
                return RETIRED, f"Its rule's time is over, and the readings are still {still}"
            if it["action"] == NEVER_RULE:
                return RETIRED, f"Another rule outranks it: {rules.rules[it['rule']]}"
        elif rule and rule.within:
            return RECOVERED, rule_reasons.off_course(rule, at.detail)
        return RECOVERED, "No alert rule covers the readings any more"
