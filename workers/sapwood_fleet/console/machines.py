"""The API's machines: how each stands, and its health through time."""

import heapq
from typing import Any

from sapwood.baselines.outlook import Known, outlook
from sapwood.baselines.reasons import name_within
from sapwood.baselines.rows import Stretch
from sapwood.baselines.standing import HEALTHY, NOT_JUDGED, UNHEALTHY
from sapwood.evaluation import declaring
from sapwood.history import machine_evidence
from sapwood.history.evidence import named
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.sensors.catalog import INPUT
from sapwood_fleet import machines
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.ranking import known_now
from sapwood_fleet.console.sensors import naturally
from sapwood_fleet.operations import NotFound
from sapwood_fleet.stores.health import described

SHOWN_ROWS = 2000  # of a machine's latest, unless a time is asked for
WITHOUT_BASELINE = {"state": NOT_JUDGED, "sentence": "It has no baseline."} | dict.fromkeys(
    ("cause", "since", "health", "as_of", "abstained")
)


def _between(call: Call) -> Stretch:
    start, end = call.time("from"), call.time("until")
    return EARLIEST if start is None else start, LATEST if end is None else end


def health(services: Services, call: Call) -> Any:
    group, mirror = call.text("group", True), services.mirror
    with mirror.lock:
        if not mirror.baseline_of(group):
            raise NotFound(f"{group!r} has no baseline")
        trace = mirror.health.trace(group)
    return {"health": machine_evidence.health_points(trace.between(*_between(call)))}


def _standing(services: Services, machine: Known) -> dict[str, Any]:
    group, name = machine.baseline.group, machine.baseline.machine_class
    return {"group": group, "class": name or None} | described(
        machine, services.archive.about(group)
    )


def ranked(services: Services, call: Call) -> Any:
    """The least healthy first. Those that are not judged come before the healthy."""
    known = known_now(services.mirror, services.mirror.in_force().by_group)
    found, order = [_standing(services, each) for each in known], (UNHEALTHY, NOT_JUDGED, HEALTHY)
    found.sort(key=lambda it: (order.index(it["state"]), -(it["health"] or 0), it["group"]))
    return {"machines": found}


def without_baseline(services: Services, call: Call) -> Any:
    judged = services.mirror.in_force().by_group
    with services.mirror.lock:
        index = services.mirror.index.copy()
    groups = {each.group for each in index.sensors()} - {"", *judged}
    first = heapq.nsmallest(int(call.number("limit", 200, 10_000)), groups, naturally)
    return {"groups": first, "total": len(groups)}


def _is_renewed(known: Known) -> bool:
    """Whether it was overhauled, or had a sensor swapped, since its last row."""
    as_of = known.standing.as_of
    return bool(known.state and as_of and known.state.members["renewed_at"].max() > as_of)


def _blamed(known: Known, likeliest: str) -> list[str]:
    """The culprit first. A healthy machine has none."""
    out = sorted(known.standing.out, key=lambda each: each != likeliest)
    is_suspect = likeliest and known.standing.state == UNHEALTHY and not _is_renewed(known)
    return out or [likeliest] * bool(is_suspect)


def _dated_back(known: Known, began: int | None) -> Known:
    """A scorer knows a fault only since it has had the baseline, but the readings go back."""
    since = known.standing.out_since
    if since and began and began < since:
        return known._replace(standing=known.standing._replace(out_since=began))
    return known


def _of_baseline(services: Services, known: Known) -> dict[str, Any]:
    baseline, about = known.baseline, services.archive.about(known.baseline.group)
    with services.mirror.lock:
        notes = sorted(services.mirror.baseline_notes[baseline.id].items(), reverse=True)
    return machines.summary(baseline) | {
        "coverage": declaring.coverage(baseline.of_class or baseline, about),
        "versions": [{"version": number} | note for number, note in notes],
    }


def describe(services: Services, call: Call) -> Any:
    """Also for a group without a baseline, so that one can be declared."""
    group, mirror, (start, end) = call.text("group", True), services.mirror, _between(call)
    services.connected()
    baseline, about = services.archive.baseline(group), services.archive.about(group)
    with mirror.lock:
        trace, logbook = mirror.health.trace(group), mirror.logbook
        members = [each.names.sensor for each in mirror.index.members(group)]
        # This copy has worked out its class's time left already.
        light = baseline and mirror.baseline_of(group)
    known = known_now(mirror, {group: light})[0] if light else None
    prospect = next(iter(outlook([known] if known else [], logbook)), None)
    blamed = _blamed(known, prospect.sensor if prospect else "") if known else []
    if baseline and start == EARLIEST and len(trace.times):
        start = min(int(trace.times[-1]), end) - SHOWN_ROWS * baseline.declared.period
    recordings = services.archive.group(group, (start, end), baseline)
    sensors, drawn, began = machine_evidence.machine(
        baseline, recordings, trace, (start, end), about, [call.text("sensor"), *blamed]
    )
    unheard = sorted(set(members) - {each["sensor"] for each in sensors})
    sensors += [named(each, about) | {"furthest": None} for each in unheard]
    for each in sensors:
        is_declared = about(each["sensor"]).role == INPUT
        each |= {
            "is_input": is_declared or bool(baseline and each["sensor"] in baseline.inputs),
            "is_always_input": is_declared,
        }
    return {
        "group": group,
        "baseline": known and _of_baseline(services, known),
        "sensors": sensors,
        "trace": drawn,
        "blamed": [{"sensor": each, "name": name_within(group, each, about)} for each in blamed],
        "outlook": prospect and prospect._replace(rank=None).named(),
        "is_renewed": bool(known and _is_renewed(known)),
        "has_failed": bool(known and not prospect),
        "events": [
            {"event": each.event, "ts": format_time(each.ts), "sensor": each.sensor or None}
            for each in sorted(logbook.given, key=lambda each: -each.ts)
            if each.group == group
        ],
    } | (
        _standing(services, _dated_back(known, began if end == LATEST else None))
        if known
        else WITHOUT_BASELINE
    )
