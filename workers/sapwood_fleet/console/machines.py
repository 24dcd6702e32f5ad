"""The API's machines: their health through time, and declaring what is healthy."""

from collections.abc import Mapping
from typing import Any

from sapwood.baselines import outlook
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.outlook import Known
from sapwood.baselines.review import review
from sapwood.baselines.rows import Stretch
from sapwood.baselines.standing import HEALTHY, NOT_JUDGED, UNHEALTHY
from sapwood.errors import InputError
from sapwood.evaluation import declaring
from sapwood.history import machine_evidence
from sapwood.messages.fields import parse_name
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood.sensors.catalog import INPUT
from sapwood_fleet import machines, service
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.declaring import Declarer
from sapwood_fleet.machines import Machines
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


def _known(services: Services, baselines: Mapping[str, Baseline]) -> list[Known]:
    mirror, now = services.mirror, service.now()
    with mirror.lock:
        index, book = mirror.index.copy(), mirror.health.copy()
    causes = index.unjudged(baselines, now)
    return [book.known(each, now, causes[group]) for group, each in baselines.items()]


def _standing(services: Services, machine: Known) -> dict[str, Any]:
    group, name = machine.baseline.group, machine.baseline.machine_class
    return {"group": group, "class": name or None} | described(
        machine, services.archive.about(group)
    )


def by_urgency(services: Services, call: Call) -> Any:
    known = _known(services, services.mirror.in_force().by_group)
    return {"machines": [each.named() for each in outlook.outlook(known, services.mirror.logbook)]}


def ranked(services: Services, call: Call) -> Any:
    """The least healthy first. Those that are not judged come before the healthy."""
    known = _known(services, services.mirror.in_force().by_group)
    found, order = [_standing(services, each) for each in known], (UNHEALTHY, NOT_JUDGED, HEALTHY)
    found.sort(key=lambda it: (order.index(it["state"]), -(it["health"] or 0), it["group"]))
    return {"machines": found}


def _declarer(services: Services) -> Declarer:
    with services.mirror.lock:
        return Declarer(Machines(services.connected(), services.mirror.index.copy()))


def describe(services: Services, call: Call) -> Any:
    """Also for a group without a baseline, so that one can be declared."""
    group, mirror, (start, end) = call.text("group", True), services.mirror, _between(call)
    services.connected()
    baseline = services.archive.baseline(group)
    with mirror.lock:
        trace = mirror.health.trace(group)
    standing = (
        _standing(services, *_known(services, {group: baseline})) if baseline else WITHOUT_BASELINE
    )
    if baseline and start == EARLIEST and len(trace.times):
        start = min(int(trace.times[-1]), end) - SHOWN_ROWS * baseline.declared.period
    recordings, about = (
        services.archive.group(group, (start, end), baseline),
        services.archive.about(group),
    )
    sensors, drawn = machine_evidence.machine(baseline, recordings, trace, (start, end), about)
    for each in sensors:
        is_declared = about(each["sensor"]).role == INPUT
        each |= {
            "is_input": is_declared or bool(baseline and each["sensor"] in baseline.inputs),
            "is_always_input": is_declared,
        }
    return {
        "group": group,
        "baseline": baseline
        and machines.summary(baseline)
        | {"coverage": declaring.coverage(baseline.of_class or baseline, about)},
        "sensors": sensors,
        "trace": drawn,
    } | standing


def _declared(call: Call) -> tuple[str, list[Stretch], list[str]]:
    start, end, inputs = call.time("from"), call.time("until"), call.given.get("inputs", [])
    if start is None or end is None or not isinstance(inputs, list):
        raise InputError("a baseline needs a group, from, until, and perhaps a list of inputs")
    return call.text("group", True), [(start, end)], [parse_name(each, "inputs") for each in inputs]


def preview(services: Services, call: Call) -> Any:
    """What would have alerted since, under a baseline that is not saved."""
    group, stretches, inputs = _declared(call)
    rows, recordings, left_out = _declarer(services).healthy_rows(group, stretches, inputs)
    made = Baseline.of(rows)
    found = review(made, recordings)
    return {
        "coverage": declaring.coverage(made, services.archive.about(group)),
        "faulty": machines.summary(made)["faulty"],
        "warnings": declaring.warnings(made, recordings, services.fleet.settings.config) + left_out,
        "health": machine_evidence.health_points(found.trace_of_health),
        "incidents": [
            [format_time(a), format_time(b) if b < LATEST else None] for a, b in found.incidents
        ],
    }


def declare(services: Services, call: Call) -> Any:
    made, warnings = _declarer(services).declare(*_declared(call), [], call.by)
    services.mirror.wait_until(lambda: made.version in services.mirror.baselines.get(made.id, ()))
    return machines.summary(made) | {"warnings": warnings}
