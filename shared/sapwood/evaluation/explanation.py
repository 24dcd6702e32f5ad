"""Each step's say on one reading, copied from the records that decided it."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sapwood.arrays import Array
from sapwood.decision import policy
from sapwood.decision.decider import Decisions
from sapwood.decision.rule_set import ALERT_RULE, MAINTENANCE, RuleSet
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.evaluation.explanation_words import Explanation, summary
from sapwood.features.observed import APART, Detail
from sapwood.incidents import rule_reasons
from sapwood.incidents.anomalies import EFFECTS
from sapwood.incidents.occasions import Occasion
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.times import format_time
from sapwood.sensors import clock

_OF_METER = {"value": "rate", "mean": "mean_rate", "mean_5": "mean_rate_5"}
_SCORES = {
    policy.DETECTOR: "detector", policy.PLAIN: "plain", policy.RECORD: "record",
    policy.SHAPE: "odd_shape",
    policy.RUNS: "habit", policy.GROSS: "gross", policy.BASELINE: "baseline",
    policy.PRECEDENT: "precedent", policy.VERDICTS: "at_least", policy.ONGOING: "ongoing",
}  # fmt: skip


class Watcher:
    """Called after each batch, it keeps the explanation of the sensor's reading nearest to `ts`."""

    def __init__(self, sensor: str, ts: int) -> None:
        self.sensor, self.ts = sensor, ts
        self.found: Explanation | None = None
        self.found_ts = 0

    def __call__(self, engine: Engine, decisions: Decisions) -> None:
        times, count = decisions.rows["ts"], len(decisions.observed.details)
        own = np.flatnonzero(decisions.slots == engine.table.find([self.sensor])[0])
        if len(rows := own[own < count]):
            row = int(rows[np.abs(times[rows] - self.ts).argmin()])
            if not self.found or abs(times[row] - self.ts) < abs(self.found_ts - self.ts):
                self.found, self.found_ts = _explanation(engine, decisions, row), int(times[row])
        # A machine's row is judged only once it is complete, perhaps in a later batch.
        for row in own[(own >= count) & (times[own] == self.found_ts)][:1] if self.found else ():
            [at] = engine.tracker.occasions.of(decisions, np.array([row]))
            self.found = _with_row(self.found or {}, engine, decisions, at)

    def whole(self, alerts: Iterable[Alert], notes: list[str]) -> Explanation:
        if not self.found:
            raise InputError(f"the sensor {self.sensor!r} has no readings")
        if self.found_ts != self.ts:
            notes = [
                f"It has no reading at {format_time(self.ts)}, so this is the nearest.",
                *notes,
            ]
        return self.found | {
            "summary": summary(self.found),
            "incidents": incidents_at(self.sensor, self.found_ts, alerts),
            "notes": notes,
        }


def _number(value: float | Array) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None


def _name(signal: str, detail: Detail) -> str:
    """A meter's signals are of its rise in one period, and not of its total."""
    return _OF_METER.get(signal, signal) if detail.is_meter else signal


def _signals(engine: Engine, decisions: Decisions, row: int) -> list[dict[str, Any]]:
    """Furthest out first. A signal that cannot be told yet is left out."""
    trace, detail = decisions.observed.traces[row], decisions.observed.detail(row)
    found = []
    for lane, signal in enumerate(engine.feature_set.signals if trace["gap"] else ()):
        value, usual = float(trace["value"][lane]), float(trace["usual"][lane])
        if not math.isnan(value):
            if signal.name in ("value", "mean", "mean_5"):  # These are kept less their origin.
                value, usual = value + detail.origin, usual + detail.origin
            low = usual - trace["below"][lane] if signal.two_sided else math.nan
            found.append({
                "name": _name(signal.name, detail), "family": signal.family,
                "value": _number(value), "usual": _number(usual), "low": _number(low),
                "high": _number(usual + trace["above"][lane]),
                "share": round(float(trace["share"][lane]), 3),
            })  # fmt: skip
    return sorted(found, key=lambda each: -abs(each["share"]))


def _rule(decision: Array, rules: RuleSet) -> str | None:
    """The one that comes first in the rules' order."""
    if decision["action"] and decision["window"] != MAINTENANCE:
        return str(rules.rules[decision["rule"]])
    if decision["window"] or decision["tolerance"]:
        return str(rules.rules[decision["withheld_by"]])
    return None


def _on_course(decision: Array, rules: RuleSet, detail: Detail) -> str | None:
    """Why a `within` rule covers a reading that is outside its range."""
    if decision["action"] != ALERT_RULE or decision["window"] == MAINTENANCE:
        return None
    rule = rules.rules[decision["rule"]]
    is_inside = rule.low <= detail.value <= rule.high
    return None if is_inside else rule_reasons.on_course(rule, detail, int(decision["ts"]))


def _explanation(engine: Engine, decisions: Decisions, row: int) -> Explanation:
    observed, rules = decisions.observed, decisions.rules
    [at] = engine.tracker.occasions.of(decisions, np.array([row]))
    detail, decision, related = at.detail, at.decision, observed.related[row]
    reason = engine.tracker.occasions.reason(decisions, at) if detail.is_near else ""
    lane = observed.details["driver"][row]  # the forest's; `detail` may have a precedent's
    driver = "apart" if lane == APART else _name(engine.feature_set.signals[lane].name, detail)
    return {
        "sensor": at.names.sensor,
        "name": at.about.name or None,
        "unit": at.about.unit or None,
        "ts": format_time(at.ts),
        "value": detail.value,
        "outcome": clock.OUTCOMES[clock.counted(observed.outcomes[[row]]).argmax()],
        "signals": _signals(engine, decisions, row),
        "near_miss": {"driver": driver, "reason": reason} if detail.is_near else None,
        "detector": {
            "name": engine.config.detector_of(at.names.kind),
            "neighbourhood": at.judge[0],
            "forest": {"id": at.judge[1][0], "version": at.judge[1][1]},
            "score": _number(decision["detector"]) if detail.is_near else None,
            "is_spared": bool(decision["ongoing"]),
        },
        "group": {
            "predicted": _number(detail.value + related["shortfall"]),
            "share": _number(related["share"]),
            "is_bystander": bool(decision["is_bystander"] and decision["signal"] == APART),
        }
        if related["is_known"]
        else None,
        "floor": {
            "recent_low": _number(detail.lowest) if detail.highest > detail.lowest else None,
            "recent_high": _number(detail.highest) if detail.highest > detail.lowest else None,
            "plain": _number(decision["plain"]) or None,
            "record": _number(decision["record"]) or None,
            "odd_shape": _number(decision["odd_shape"]) or None,
            "gross": _number(decision["gross"]) or None,
        },
        "habits": {"unlike": _number(decision["habit"]) or None},
        "verdicts": {
            "score_before_feedback": _number(decision["score_before_feedback"]),
            "at_most": _number(decision["at_most"]),
            "at_least": _number(decision["at_least"]) or None,
        },
        "baseline": None,
        "awaits_row": bool(decision["awaits_row"]),
        "rule": _rule(decision, rules),
        "on_course": _on_course(decision, rules, detail),
    } | _decision(decision, reason, _decider(decision))


def _decider(decision: Array) -> str:
    """The step whose score stands. The policy names only the first to pass 1."""
    by = int(decision["decided_by"])
    if decision["score"] > 1:
        by = min(_SCORES, key=lambda step: abs(decision[_SCORES[step]] - decision["score"]))
    return str(policy.STEPS[by])


def _decision(decision: Array, reason: str, decided_by: str) -> Explanation:
    return {
        "precedents": {
            "score": _number(decision["precedent"]) or None,
            "answer": (None, "real", "not-real")[decision["answer"]],
            "recurs": bool(decision["recurs"]),
        },
        "score": _number(decision["score"]),
        "decided_by": decided_by,
        "excused_by": policy.STEPS[decision["excused_by"]] if decision["excused_by"] else None,
        "effect": EFFECTS[decision["effect"]],
        "reason": reason if decision["score"] > 1 else None,
    }


def _with_row(own: Explanation, engine: Engine, decisions: Decisions, at: Occasion) -> Explanation:
    assert at.baseline
    (baseline, found, _), healthy, decision = at.baseline, at.grounds.expected, at.decision
    machine = {
        "group": baseline.group,
        "version": baseline.version,
        "health": _number(found["health"]),
        "share": _number(found["share"]),
        "healthy": healthy and list(map(_number, healthy)),
        "is_predicted": bool(decision["is_predicted"] and decision["detector"] > 1),
    }
    reason = engine.tracker.occasions.reason(decisions, at) if decision["is_off"] else ""
    by = _decider(decision)
    # A row takes over its reading's whole score.
    if by in ("detector", "record") and decision["score"] > 1:
        by = own["decided_by"]
    return own | {"baseline": machine, "awaits_row": False} | _decision(decision, reason, by)


def incidents_at(sensor: str, ts: int, alerts: Iterable[Alert]) -> list[dict[str, Any]]:
    """The sensor's incidents that were open at a time, or that opened or ended then."""
    own = [each for each in alerts if each.sensor == sensor]
    ends = {each.id: each for each in own if each.status != FIRING}
    return [
        {
            "id": each.id,
            "type": each.type,
            "opened": format_time(each.ts),
            "ended": format_time(ends[each.id].ts) if each.id in ends else None,
            "ending": ends[each.id].ending if each.id in ends else None,
            "reason": each.reason,
        }
        for each in own
        if each.status == FIRING
        and each.ts <= ts
        and not (each.id in ends and ends[each.id].ts < ts)
    ]
