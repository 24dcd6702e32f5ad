"""Each step's say on one reading, copied from the records that decided it."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.baselines.teaching import LEAD_ROWS
from sapwood.decision import policy
from sapwood.decision.decider import Decisions
from sapwood.decision.rule_set import MAINTENANCE, RuleSet
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.features.observed import APART
from sapwood.incidents.alerts import ASKED, AlertWriter
from sapwood.incidents.anomalies import EFFECTS
from sapwood.messages.alert import FIRING, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.sensors import clock

Explanation = dict[str, Any]


class Watcher:
    """Called after each batch, it keeps the explanation of the sensor's reading nearest to `ts`."""

    def __init__(self, sensor: str, ts: int) -> None:
        self.sensor, self.ts = sensor, ts
        self.found: Explanation | None = None
        self.found_ts = 0

    def __call__(self, engine: Engine, decisions: Decisions) -> None:
        slots, times, *_ = decisions.observed.readings
        if not len(rows := np.flatnonzero(slots == engine.table.find([self.sensor])[0])):
            return
        row = int(rows[np.abs(times[rows] - self.ts).argmin()])
        if not self.found or abs(times[row] - self.ts) < abs(self.found_ts - self.ts):
            self.found, self.found_ts = _explanation(engine, decisions, row), int(times[row])

    def whole(self, alerts: Iterable[Alert], notes: list[str]) -> Explanation:
        if not self.found:
            raise InputError(f"the sensor {self.sensor!r} has no readings")
        if self.found_ts != self.ts:
            notes = [
                f"It has no reading at {format_time(self.ts)}, so this is the nearest.",
                *notes,
            ]
        return self.found | {
            "incidents": incidents_at(self.sensor, self.found_ts, alerts),
            "notes": notes,
        }

    def add_health(self, baselines: Baselines, recordings: Sequence[Recording]) -> None:
        """Afterwards, since a machine's row is judged only once it is complete."""
        if not (self.found and (baseline := baselines.of_sensor(self.sensor))):
            return
        period, at = baseline.declared.period, baseline.declared.sensors.index(self.sensor)
        between = self.found_ts - 4 * LEAD_ROWS * period, self.found_ts + 2 * period
        found = review(baseline, recordings, True, between)
        if len(found.times):
            row = min(int(found.times.searchsorted(self.found_ts)), len(found.times) - 1)
            _, low, high = (_number(each[row]) for each in found.band(baseline, at))
            self.found["baseline"] = {
                "group": baseline.group,
                "version": baseline.version,
                "health": _number(found.health[row]),
                "share": _number(found.shares(baseline)[row, at]),
                "healthy": None if low is None else [low, high],
            }


def _number(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None


def _signals(engine: Engine, decisions: Decisions, row: int) -> list[dict[str, Any]]:
    """Furthest out first. A signal that cannot be told yet is left out."""
    trace, origin = decisions.observed.traces[row], decisions.observed.details["origin"][row]
    found = []
    for lane, signal in enumerate(engine.feature_set.signals if trace["gap"] else ()):
        value, usual = float(trace["value"][lane]), float(trace["usual"][lane])
        if not math.isnan(value):
            if signal.name in ("value", "mean", "mean_5"):  # These are kept less their origin.
                value, usual = value + origin, usual + origin
            low = usual - trace["below"][lane] if signal.two_sided else math.nan
            found.append({
                "name": signal.name, "family": signal.family, "value": _number(value),
                "usual": _number(usual), "low": _number(low),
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


def _explanation(engine: Engine, decisions: Decisions, row: int) -> Explanation:
    (observed, decided, rules), writer = (
        decisions,
        AlertWriter(engine.incidents, engine.decider, decisions),
    )
    [occasion] = writer.occasions(np.array([row]))
    detail, decision, related = occasion.detail, decided[row], observed.related[row]
    would_be = writer.opening(occasion, ASKED, None)
    driver = "apart" if detail.driver == APART else engine.feature_set.signals[detail.driver].name
    return {
        "sensor": would_be.sensor,
        "name": would_be.name or None,
        "unit": would_be.unit or None,
        "ts": format_time(would_be.ts),
        "value": detail.value,
        "outcome": clock.OUTCOMES[clock.counted(observed.outcomes[[row]]).argmax()],
        "signals": _signals(engine, decisions, row),
        "near_miss": {"driver": driver, "reason": would_be.reason} if detail.is_near else None,
        "detector": {
            "name": engine.config.detector_of(would_be.kind),
            "neighbourhood": would_be.neighbourhood,
            "forest": {"id": would_be.forest[0], "version": would_be.forest[1]},
            "score": _number(decision["detector"]) if detail.is_near else None,
        },
        "group": {
            "predicted": _number(detail.value + related["shortfall"]),
            "share": _number(related["share"]),
            "is_bystander": bool(decision["is_bystander"]),
        }
        if related["is_known"]
        else None,
        "floor": {
            "recent_low": _number(detail.lowest) if detail.highest > detail.lowest else None,
            "recent_high": _number(detail.highest) if detail.highest > detail.lowest else None,
            "plain": _number(decision["plain"]) or None,
            "gross": _number(decision["gross"]) or None,
        },
        "habits": {
            "is_habit": bool(decision["is_habit"]),
            "unlike": _number(decision["unlike"]) or None,
        },
        "verdicts": {
            "score_before_feedback": _number(decision["score_before_feedback"]),
            "at_most": _number(decision["at_most"]),
            "at_least": _number(decision["at_least"]) or None,
        },
        "baseline": None,
        "rule": _rule(decision, rules),
        "score": _number(decision["score"]),
        "decided_by": policy.STEPS[decision["decided_by"]],
        "effect": EFFECTS[decision["effect"]],
    }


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
