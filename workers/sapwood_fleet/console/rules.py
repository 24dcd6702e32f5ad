"""The API's rules: listing, trying, adding and removing them."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sapwood.decision.known_names import KnownNames
from sapwood.decision.rule import WINDOWS, Rule, parse_rules
from sapwood.decision.rule_set import RuleSet
from sapwood.errors import InputError
from sapwood.history.evidence import drawing, named
from sapwood.history.series import Series
from sapwood.incidents.listing import paired
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time
from sapwood.messages.wording import duration
from sapwood.sensors.arrivals import Arrival
from sapwood.spec.next_reading import timeless
from sapwood_fleet import service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.operations import NotFound
from sapwood_fleet.stores.rules import Change

PREVIEWED_SENSORS, PREVIEWED_READINGS = 3, 500
LEAD_READINGS = 1500  # before those, from which the sensor learns what is usual
# A course takes two days to learn, and a few refills.
COURSE_READINGS, COURSE_SPAN = 30_000, 14 * 86_400 * SECOND
AT_ONCE = 10_000  # readings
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


def _known(services: Services) -> KnownNames:
    with services.mirror.lock:
        index = services.mirror.index.copy()
    return KnownNames.of(index.sensors())


def _with_titles(services: Services, known: KnownNames, rules: Sequence[Rule]) -> KnownNames:
    """The catalog is looked through only for a name that is no sensor's own."""
    if not any(problem for each in rules for problem in known.problems(each)):
        return known
    said = services.mirror.catalog.of((sensor, *rest) for sensor, rest in known.sensor.items())
    return known._replace(titles={sensor: it.name for sensor, it in said.items() if it.name})


def _given(services: Services, call: Call) -> tuple[list[Rule], KnownNames]:
    """A sensor may be called as the catalog calls it."""
    if not isinstance(text := call.given.get("text"), str) or not (rules := parse_rules(text)):
        raise InputError("text must hold a rule, such as: alert kind pressure 8..")
    known = _with_titles(services, _known(services), rules)
    return list(map(known.resolved, rules)), known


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
        rules, past = list(book.in_force(now).values()), book.past(now)
    # Without the roster, nothing says which names are known.
    known = _known(services) if rules and services.mirror.has_index else None
    return {
        "rules": [
            listed | {"problems": list(known.problems(rule)) if known else []}
            for listed, rule in zip(listed_rules(rules), rules, strict=True)
        ],
        "past": listed_rules(past),
    }


def _warnings(known: KnownNames, rules: Sequence[Rule], *more: str) -> dict[str, list[str]]:
    over = [
        f"Its time was over at {format_time(each.end)}, so it covers only older readings that "
        "have yet to arrive"
        for each in rules
        if each.end <= service.now()
    ]
    return {"warnings": found} if (found := [*known.warnings(rules), *over, *more]) else {}


def add(services: Services, call: Call) -> Any:
    given, known = _given(services, call)
    added = _change(services, Change(call.by, given, [])).added
    return {"added": listed_rules(added)} | _warnings(known, given)


def _incidents(
    services: Services, recording: Recording, rules: Sequence[Rule], since: int
) -> tuple[list[list[str | None]], list[str]]:
    """Of its first sensor, as the fleet would judge it today under these rules. Also gives
    warnings of the rules that could not always be checked."""
    sensor, _, group = recording.sensors[0]
    engine, alerts = services.archive.new_engine(recording.sensors), []
    engine.decider.rules = RuleSet(rules)
    engine.take_baselines(services.archive.baselines_of(group or sensor))
    for start in range(0, len(recording), AT_ONCE):
        alerts += engine.process(recording.batch(start, start + AT_ONCE), Arrival()).alerts
    spans = [
        [format_time(opening.opened), format_time(closing.ts) if closing else None]
        for opening, closing in paired(alerts)
        if opening.sensor == sensor and not (closing and closing.ts < since)
    ]
    return spans, [each.sentence(count) for each, count in engine.decider.unchecked.items()]


def _example(services: Services, rule: Rule, sensor: str) -> dict[str, Any]:
    """The sensor's recent readings, and when they alert without the rule and with it.

    Raises NotFound.
    """
    lead = COURSE_READINGS if rule.within else LEAD_READINGS
    recording = services.archive.recording_around(sensor, lead + PREVIEWED_READINGS)
    own = recording.only(recording.which == 0)
    if not len(own):
        raise NotFound(f"there are no recent readings of the sensor {sensor!r}")
    unknown = np.full(len(own), np.nan)
    series = Series(own.times, own.values, unknown, unknown).only(slice(-PREVIEWED_READINGS, None))
    with services.mirror.lock:
        others = [it for it in services.mirror.rules.applying(service.now()) if it.id != rule.id]
    (before, _), (after, warnings) = (
        _incidents(services, recording, rules, int(series.times[0]))
        for rules in (others, [*others, timeless(rule)])
    )
    if rule.within and (span := int(np.ptp(own.times))) < COURSE_SPAN:
        warnings.append(
            f"This replay has only {duration(span / SECOND)} of readings. A course is known after "
            "two days, and refills once they have been seen, so the fleet may judge otherwise."
        )
    return named(sensor, services.archive.about(recording.sensors[0][2])) | {
        "inside": int(((rule.low <= series.values) & (series.values <= rule.high)).sum()),
        "readings": drawing(series)["readings"],
        "without": before,
        "with": after,
        "warnings": warnings,
    }


def preview(services: Services, call: Call) -> Any:
    """What the first rule would have done to a few sensors' recent readings, whatever its span."""
    (rule, *_), known = _given(services, call)
    services.connected()
    covered = sorted(
        sensor
        for sensor, (kind, group) in known.sensor.items()
        if {"sensor": sensor, "kind": kind, "group": group}[rule.scope] == rule.name
    )
    examples, unlisted = [], [rule.name] * (rule.scope == "sensor")
    for sensor in (covered[call.offset() :] if covered else unlisted)[:PREVIEWED_SENSORS]:
        with suppress(NotFound):
            examples.append(_example(services, rule, sensor))
    return (
        listed_rules([rule])[0]
        | {"sensors": len(covered) or len(examples), "examples": examples}
        | _warnings(known, [rule])
    )


def remove(services: Services, call: Call) -> Any:
    _change(services, Change(call.by, [], services.connected().rules_named([call.text("id")])))
    return {"id": call.text("id")}


def _outlasting(services: Services, known: KnownNames, rule: Rule) -> list[str]:
    """What to say of another rule that keeps the sensor muted when this one ends."""
    kind, group = known.sensor.get(rule.name, (None, None))
    own = {"sensor": rule.name, "kind": kind, "group": group}
    with services.mirror.lock:
        rules = services.mirror.rules.in_force(service.now()).values()
    ends = [
        each.end
        for each in rules
        if each.action in WINDOWS
        and own[each.scope] == each.name
        and each.start <= rule.end < each.end
    ]
    if not ends:
        return []
    until = f"until {format_time(max(ends))}" if max(ends) < LATEST else "with no end"
    return [f"An earlier rule keeps it muted {until}. Remove that one to end the mute sooner"]


def mute(services: Services, call: Call) -> Any:
    now, seconds = service.now(), math.ceil(call.number("hours", 1, LONGEST_MUTE_HOURS) * 3600)
    if (end := call.time("until") or (now // SECOND + seconds) * SECOND) <= now:
        raise InputError("that time has passed")
    rule, known = Rule("mute", "sensor", call.text("sensor", True), end=end), _known(services)
    _change(services, Change(call.by, [rule], []))
    return listed_rules([rule])[0] | _warnings(known, [rule], *_outlasting(services, known, rule))
