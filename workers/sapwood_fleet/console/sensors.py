"""The API's sensors: how the fleet stands, finding one, and its page."""

import heapq
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from sapwood.decision.rule import SCOPES, WINDOWS
from sapwood.decision.rule_set import RuleSet
from sapwood.errors import InputError
from sapwood.evaluation.explanation import Watcher
from sapwood.evaluation.explanation_words import steps
from sapwood.history.evidence import drawing, named
from sapwood.messages.times import EARLIEST, LATEST, format_time, parse_time
from sapwood.messages.wording import comparable
from sapwood.sensors.registry import Names
from sapwood.spec.next_reading import NextReading
from sapwood_fleet import explaining, service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.entries import Filter
from sapwood_fleet.console.rules import listed_rules
from sapwood_fleet.stores.past import Wanted
from sapwood_fleet.stores.sensor_index import REPORTING, STALE, STATES, UNWATCHED

MOST_LISTED = 300  # groups or kinds at once; those in trouble come first
INCIDENTS_EXPLAINED = 5  # the latest before a reading
STANDINGS = (*STATES, STALE, UNWATCHED)
COUNTED = (*STANDINGS, "behind", "current", "muted")


def _marks(services: Services, containing: str = "") -> Iterator[tuple[Names, tuple[str, ...]]]:
    """Each sensor's names, and those of COUNTED that hold for it, its state first."""
    mirror, now = services.mirror, service.now()
    with mirror.lock:
        rules, index = mirror.rules.in_force(now).values(), mirror.index.copy()
    mutes = [
        each
        for each in rules
        if each.action in ("never", *WINDOWS) and each.range == ".." and not each.when
    ]
    sensors, groups, kinds = (
        {each.name for each in mutes if each.scope == scope and each.start <= now < each.end}
        for scope in SCOPES
    )
    for names, state, is_behind in index.standings(now, containing):
        is_muted = names.sensor in sensors or names.group in groups or names.kind in kinds
        timeliness = ("behind" if is_behind else "current",) * (state == STATES[REPORTING])
        yield names, (state, *timeliness, *("muted",) * is_muted)


def naturally(name: str) -> str:
    """So that pump-2 comes before pump-10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold())


def _listed(counts: dict[str, Counter[str]], offset: int, limit: int) -> list[dict[str, Any]]:
    def rank(name: str) -> tuple[int, str]:
        return -sum(counts[name][each] for each in ("incident", "silent", STALE)), naturally(name)

    worst = heapq.nsmallest(offset + limit, counts, rank)[offset:]
    return [{"name": name} | {each: counts[name][each] for each in COUNTED} for name in worst]


def overview(services: Services, call: Call) -> Any:
    alike = Counter((names.group, names.kind, marks) for names, marks in _marks(services))
    groups, kinds, whole = (defaultdict[str, Counter[str]](Counter) for _ in range(3))
    for (group, kind, marks), count in alike.items():
        for counts in (groups[group], kinds[kind], whole[""]):
            counts.update(dict.fromkeys(marks, count))
    return {
        "has_roster": services.mirror.has_index,
        "total": {each: whole[""][each] for each in COUNTED},
        "groups": _listed(
            groups, call.offset(), max(1, int(call.number("limit", MOST_LISTED, 10_000)))
        ),
        "group_count": len(groups),
        "kinds": _listed(kinds, 0, len(kinds)),
    }


def search(services: Services, call: Call) -> Any:
    """Each word of `q` must be in the sensor's name, its group's, or the catalog's."""
    words, group, kind, wanted = (
        comparable(call.text("q")).split(),
        call.text("group"),
        call.text("kind"),
        call.text("state"),
    )
    catalog, offset, without = services.mirror.catalog, call.offset(), call.text("without")
    if without not in ("", "group", "kind"):
        raise InputError("without must be group or kind")
    if wanted not in ("", *COUNTED):
        raise InputError(f"state must be one of {', '.join(COUNTED)}")

    def is_sought(names: Names) -> bool:
        text = comparable(
            f"{names.sensor} {names.group} {catalog.about(names.sensor, names.group).name}"
        )
        return all(each in text for each in words)

    found = [
        (names, marks)
        for names, marks in _marks(services, group or kind)
        if group in ("", names.group)
        and kind in ("", names.kind)
        and wanted in ("", *marks)
        and not (without and getattr(names, without))
        and (not words or is_sought(names))
    ]
    first = heapq.nsmallest(
        offset + max(1, int(call.number("limit", 200, 10_000))),
        found,
        lambda pair: naturally(pair[0].sensor),
    )
    listed = [
        names._asdict()
        | named(names.sensor, services.archive.about(names.group))
        | _standing(marks)
        for names, marks in first[offset:]
    ]
    return {"sensors": listed, "total": len(found)}


def _standing(marks: tuple[str, ...]) -> dict[str, Any]:
    return {
        "state": marks[0] if marks else None,
        "behind": "behind" in marks,
        "muted": "muted" in marks,
    }


def readings(services: Services, call: Call) -> Any:
    """The latest `limit`, or with `from` that whole span, thinned."""
    services.connected()
    limit, start, end = (
        max(1, int(call.number("limit", 1000, 10_000))),
        call.time("from"),
        call.time("until"),
    )
    end = LATEST if end is None else end
    found = services.archive.find(
        call.text("sensor", True), Wanted(end if start is None else start, end, end, limit)
    )
    if not found:
        return {"readings": [], "usual": [], "rises": None}
    series = found.series.between(EARLIEST if start is None else start, end)
    return (
        drawing(series.only(slice(-limit, None)), most=2 * limit)
        if start is None
        else drawing(series)
    )


def describe(services: Services, call: Call) -> Any:
    name, mirror, now = call.text("name", True), services.mirror, service.now()
    services.connected()
    engine = services.archive.engine_of(name)
    own = engine.table.registry.names(engine.table.find([name])[0])._asdict()
    with mirror.lock:
        names = set(own.values()).union(*(it.names for it in mirror.index.members(own["group"])))
        rules = [each for each in mirror.rules.in_force(now).values() if each.name in names]
    engine.decider.rules = RuleSet(rules)
    probe, about = NextReading(engine, name, now=now), services.archive.about(own["group"])
    with mirror.lock:
        neighbours = sorted(
            set(mirror.members.get(probe.neighbourhood.id, [])) - {name}, key=naturally
        )
    marks = next((marks for names, marks in _marks(services, name) if names.sensor == name), ())
    return (
        own
        | named(name, engine.descriptions.about)
        | _standing(marks)
        | {
            "neighbourhood": probe.neighbourhood.id,
            "forest": {"id": probe.judged_by.id, "version": probe.judged_by.version},
            "has_baseline": probe.row is not None,
            "neighbours": neighbours,
            "neighbour_names": [about(each).name or each for each in neighbours],
            "next": {
                "ts": format_time(probe.ts),
                "last_ts": format_time(engine.table.context(engine.table.find([name])[0])[-1][0]),
                "last_value": probe.last_value,
                "alerts": probe.ranges(),
                "limits": probe.limits,
                "has_open_incident": probe.has_open_incident,
            },
            "rules": listed_rules(each for each in rules if own[each.scope] == each.name),
        }
    )


def explanation(services: Services, call: Call) -> Any:
    """As `sapwood explain --json`, with each step in words."""
    sensor, ts, mirror = (
        call.text("sensor", True),
        parse_time(call.text("ts", True)),
        services.mirror,
    )
    fleet, watcher = services.connected(), Watcher(sensor, ts)
    with mirror.lock:
        entries = mirror.inbox.latest(Filter(sensor=sensor, until=ts + 1), INCIDENTS_EXPLAINED)
    alerts = [
        alert
        for each in entries
        for alert in map(services.archive.alert, (each.firing, each.resolved))
        if alert
    ]
    found = watcher.whole(alerts, explaining.replay(fleet, watcher, alerts))
    return found | {"steps": list(steps(found))}
