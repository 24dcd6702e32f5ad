"""The API's sensors: how the fleet stands, finding one, and its page."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any

from sapwood.decision.rule import SCOPES, WINDOWS
from sapwood.decision.rule_set import RuleSet
from sapwood.history.evidence import drawing
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.sensors.registry import Names
from sapwood.spec.next_reading import NextReading
from sapwood_fleet import service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.stores.past import Wanted
from sapwood_fleet.stores.sensor_index import STATES

MOST_LISTED = 300  # groups or kinds; those in trouble come first
COUNTED = (*STATES, "muted")


def _standing(services: Services, containing: str = "") -> Iterator[tuple[Names, str, bool]]:
    """Each sensor's names, its state, and whether a rule mutes all its values just now."""
    mirror, now = services.mirror, service.now()
    with mirror.lock:
        rules, blocks = mirror.rules.in_force(now).values(), mirror.index.copy()
    mutes = [
        each
        for each in rules
        if each.action in ("never", *WINDOWS) and each.range == ".." and not each.when
    ]
    sensors, groups, kinds = (
        {each.name for each in mutes if each.scope == scope and each.start <= now < each.end}
        for scope in SCOPES
    )
    for names, state in blocks.states(containing):
        yield (
            names,
            STATES[state],
            names.sensor in sensors or names.group in groups or names.kind in kinds,
        )


def _listed(counts: dict[str, Counter[str]]) -> list[dict[str, Any]]:
    worst = heapq.nsmallest(
        MOST_LISTED, counts, lambda name: (-counts[name]["incident"] - counts[name]["silent"], name)
    )
    return [{"name": name} | {each: counts[name][each] for each in COUNTED} for name in worst]


def overview(services: Services, call: Call) -> Any:
    alike = Counter(
        (names.group, names.kind, state, is_muted) for names, state, is_muted in _standing(services)
    )
    groups, kinds, whole = (defaultdict[str, Counter[str]](Counter) for _ in range(3))
    for (group, kind, state, is_muted), count in alike.items():
        for counts in (groups[group], kinds[kind], whole[""]):
            counts[state] += count
            counts["muted"] += count * is_muted
    return {
        "has_roster": services.mirror.has_index,
        "total": {each: whole[""][each] for each in COUNTED},
        "groups": _listed(groups),
        "group_count": len(groups),
        "kinds": _listed(kinds),
    }


def search(services: Services, call: Call) -> Any:
    sought, group, kind, wanted = (
        call.text("q").casefold(),
        call.text("group"),
        call.text("kind"),
        call.text("state"),
    )
    found = [
        (names, state, is_muted)
        for names, state, is_muted in _standing(services, group or kind)
        if sought in names.sensor.casefold()
        and group in ("", names.group)
        and kind in ("", names.kind)
        and wanted in ("", state, "muted" * is_muted)
    ]
    first = heapq.nsmallest(max(1, int(call.number("limit", 200, 10_000))), found)
    return {
        "sensors": [
            names._asdict() | {"state": state, "muted": is_muted}
            for names, state, is_muted in first
        ],
        "total": len(found),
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
        rules = [each for each in mirror.rules.applying(now) if own[each.scope] == each.name]
    engine.decider.rules = RuleSet(rules)
    probe = NextReading(engine, name)
    with mirror.lock:
        members, in_force = (
            mirror.members.get(probe.neighbourhood.id, []),
            mirror.rules.in_force(now),
        )
    return own | {
        "neighbourhood": probe.neighbourhood.id,
        "forest": {"id": probe.judged_by.id, "version": probe.judged_by.version},
        "neighbours": sorted(set(members) - {name}),
        "next": {
            "ts": format_time(probe.ts),
            "last_value": probe.last_value,
            "alerts": probe.ranges(),
        },
        "rules": [{"id": each.id, "rule": str(each)} for each in rules if each.id in in_force],
    }
