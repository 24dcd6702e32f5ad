"""The API's rules: listing, trying, adding and removing them."""

import time
from collections.abc import Iterable
from typing import Any

from sapwood.decision.rule import Rule, parse_rules
from sapwood.errors import InputError
from sapwood.history.evidence import drawing
from sapwood.messages.times import LATEST, SECOND
from sapwood_fleet import service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.stores.past import Wanted
from sapwood_fleet.stores.rules import Change

PREVIEWED_SENSORS, PREVIEWED_READINGS = 3, 500
SEEN_WITHIN = 20.0  # seconds


def _listed(rules: Iterable[Rule]) -> list[dict[str, str]]:
    return [{"id": rule.id, "rule": str(rule)} for rule in rules]


def _given(call: Call) -> list[Rule]:
    if not isinstance(text := call.given.get("text"), str) or not (rules := parse_rules(text)):
        raise InputError("text must hold a rule, such as: alert kind pressure 8..")
    return rules


def _change(services: Services, change: Change) -> Change:
    """Waits until the mirror has it, so that the caller's next look does too."""
    done, mirror, deadline = (
        services.connected().change_rules(change),
        services.mirror,
        time.monotonic() + SEEN_WITHIN,
    )
    while time.monotonic() < deadline:
        with mirror.lock:
            if all(each.id in mirror.rules for each in done.added) and not any(
                each.id in mirror.rules for each in done.removed
            ):
                break
        time.sleep(0.02)
    return done


def in_force(services: Services, call: Call) -> Any:
    book, now = services.mirror.rules, service.now()
    with services.mirror.lock:
        return {"rules": _listed(book.in_force(now).values()), "past": _listed(book.past(now))}


def _warnings(services: Services, rules: list[Rule]) -> dict[str, list[str]]:
    with services.mirror.lock:
        index = services.mirror.index.copy()
    return {"warnings": found} if (found := index.warnings(rules)) else {}


def add(services: Services, call: Call) -> Any:
    added = _change(services, Change(call.by, given := _given(call), [])).added
    return {"added": _listed(added)} | _warnings(services, given)


def preview(services: Services, call: Call) -> Any:
    """Which recent readings of a few sensors the first rule's range covers, whatever its span."""
    rule, mirror = _given(call)[0], services.mirror
    services.connected()
    with mirror.lock:
        covered = sorted(
            each.sensor
            for each, _ in mirror.index.states(rule.name)
            if getattr(each, rule.scope) == rule.name
        )
    covered = covered or [rule.name] * (rule.scope == "sensor")
    examples = []
    for sensor in covered[:PREVIEWED_SENSORS]:
        if found := services.archive.find(sensor, Wanted(LATEST, enough=PREVIEWED_READINGS)):
            series = found.series.only(slice(-PREVIEWED_READINGS, None))
            inside = int(((rule.low <= series.values) & (series.values <= rule.high)).sum())
            examples.append(
                {"sensor": sensor, "inside": inside, "readings": drawing(series)["readings"]}
            )
    return _listed([rule])[0] | {
        "range": [rule.low, rule.high],
        "sensors": len(covered) if examples else 0,
        "examples": examples,
    }


def remove(services: Services, call: Call) -> Any:
    _change(services, Change(call.by, [], services.connected().rules_named([call.text("id")])))
    return {"id": call.text("id")}


def mute(services: Services, call: Call) -> Any:
    end = service.now() // SECOND * SECOND + round(call.number("hours", 1, 8760) * 3600) * SECOND
    rule = Rule("mute", "sensor", call.text("sensor", True), end=end)
    _change(services, Change(call.by, [rule], []))
    return _listed([rule])[0] | _warnings(services, [rule])
