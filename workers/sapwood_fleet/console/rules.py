"""The API's rules: listing, trying, adding and removing them."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sapwood.decision.rule import Rule, parse_rules
from sapwood.errors import InputError
from sapwood.evaluation.backtest import backtest
from sapwood.history.evidence import drawing, named
from sapwood.incidents.listing import paired
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time
from sapwood.messages.wording import duration
from sapwood_fleet import service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.stores.past import Wanted
from sapwood_fleet.stores.rules import Change

PREVIEWED_SENSORS, PREVIEWED_READINGS = 3, 500
LEAD_READINGS = 1500  # before those, from which the sensor learns what is usual
# A course takes two days to learn, and a few refills.
COURSE_READINGS, COURSE_SPAN = 30_000, 14 * 86_400 * SECOND
LONGEST_MUTE_HOURS = 100 * 8766


def listed_rules(rules: Iterable[Rule]) -> list[dict[str, Any]]:
    return [
        {
            "id": rule.id, "rule": str(rule), "action": rule.action, "scope": rule.scope,
            "name": rule.name,
            "from": format_time(rule.start) if rule.start > EARLIEST else None,
            "until": format_time(rule.end) if rule.end < LATEST else None,
            "range": [rule.low, rule.high], "amount": rule.amount or None, "when": rule.when,
            "seconds": rule.duration // SECOND or None, "severity": rule.severity or None,
            "within_seconds": rule.within // SECOND or None,
        }
        for rule in rules
    ]  # fmt: skip


def timeless(rule: Rule) -> Rule:
    return dataclasses.replace(rule, start=EARLIEST, end=LATEST - (rule.action == "maintenance"))


def _given(call: Call) -> list[Rule]:
    if not isinstance(text := call.given.get("text"), str) or not (rules := parse_rules(text)):
        raise InputError("text must hold a rule, such as: alert kind pressure 8..")
    return rules


def _change(services: Services, change: Change) -> Change:
    done, mirror = services.connected().change_rules(change), services.mirror
    mirror.wait_until(
        lambda: (
            all(each.id in mirror.rules for each in done.added)
            and not any(each.id in mirror.rules for each in done.removed)
        )
    )
    return done


def in_force(services: Services, call: Call) -> Any:
    book, now = services.mirror.rules, service.now()
    with services.mirror.lock:
        return {
            "rules": listed_rules(book.in_force(now).values()),
            "past": listed_rules(book.past(now)),
        }


def _warnings(services: Services, rules: list[Rule]) -> dict[str, list[str]]:
    with services.mirror.lock:
        index = services.mirror.index.copy()
    return {"warnings": found} if (found := index.warnings(rules)) else {}


def add(services: Services, call: Call) -> Any:
    added = _change(services, Change(call.by, given := _given(call), [])).added
    return {"added": listed_rules(added)} | _warnings(services, given)


def _example(services: Services, rule: Rule, sensor: str) -> dict[str, Any] | None:
    """The sensor's recent readings, and when they alert without the rule and with it."""
    partners = set(rule.when[:1]) if rule.when else None
    lead = COURSE_READINGS if rule.within else LEAD_READINGS
    found = services.archive.find(
        sensor, Wanted(LATEST, enough=lead + PREVIEWED_READINGS), partners
    )
    if not found:
        return None
    series = found.series.only(slice(-PREVIEWED_READINGS, None))
    parts = {sensor: found.series} | {
        name: found.others[name] for name in found.others.keys() & (partners or ())
    }
    which = np.repeat(np.arange(len(parts)), [len(each.times) for each in parts.values()])
    times, values = (np.concatenate([each[at] for each in parts.values()]) for at in (0, 1))
    names = [(name, found.names.kind * (name == sensor), found.names.group) for name in parts]
    recording = Recording(sensor, names, which, times, values).only(np.lexsort((-which, times)))

    def alerting(*rules: Rule) -> tuple[list[list[str | None]], list[str]]:
        result = backtest([recording], services.fleet.settings.config, rules=rules)
        spans = [
            [format_time(opening.opened), format_time(closing.ts) if closing else None]
            for opening, closing in paired(result.alerts)
            if opening.sensor == sensor and not (closing and closing.ts < series.times[0])
        ]
        return spans, result.warnings

    (before, _), (after, warnings) = alerting(), alerting(timeless(rule))
    if rule.within and (span := int(np.ptp(found.series.times))) < COURSE_SPAN:
        warnings.append(
            f"This replay has only {duration(span / SECOND)} of readings. A course is known after "
            "two days, and refills once they have been seen, so the fleet may judge otherwise."
        )
    return named(sensor, services.archive.about(found.names.group)) | {
        "inside": int(((rule.low <= series.values) & (series.values <= rule.high)).sum()),
        "readings": drawing(series)["readings"],
        "without": before,
        "with": after,
        "warnings": warnings,
    }


def preview(services: Services, call: Call) -> Any:
    """What the first rule would have done to a few sensors' recent readings, whatever its span."""
    rule, mirror = _given(call)[0], services.mirror
    services.connected()
    with mirror.lock:
        index = mirror.index.copy()
    covered = sorted(
        each.sensor for each, _ in index.states(rule.name) if getattr(each, rule.scope) == rule.name
    )
    covered = covered or [rule.name] * (rule.scope == "sensor")
    examples = [
        found for each in covered[:PREVIEWED_SENSORS] if (found := _example(services, rule, each))
    ]
    return (
        listed_rules([rule])[0]
        | {"sensors": len(covered) if examples else 0, "examples": examples}
        | _warnings(services, [rule])
    )


def remove(services: Services, call: Call) -> Any:
    _change(services, Change(call.by, [], services.connected().rules_named([call.text("id")])))
    return {"id": call.text("id")}


def mute(services: Services, call: Call) -> Any:
    now, seconds = service.now(), math.ceil(call.number("hours", 1, LONGEST_MUTE_HOURS) * 3600)
    if (end := call.time("until") or (now // SECOND + seconds) * SECOND) <= now:
        raise InputError("that time has passed")
    rule = Rule("mute", "sensor", call.text("sensor", True), end=end)
    _change(services, Change(call.by, [rule], []))
    return listed_rules([rule])[0] | _warnings(services, [rule])
