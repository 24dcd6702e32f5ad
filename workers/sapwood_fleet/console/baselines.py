"""The API's baselines: suggesting, trying, declaring, rolling back and removing them."""

from typing import Any

from sapwood.baselines import rows, teaching
from sapwood.baselines.baseline import Baseline, name_of, name_of_class
from sapwood.baselines.reasons import name_within
from sapwood.baselines.review import review
from sapwood.baselines.rows import Stretch
from sapwood.errors import InputError
from sapwood.evaluation import declaring, suggesting
from sapwood.history import machine_evidence
from sapwood.learning.baseline_verdicts import real_faults
from sapwood.learning.labels import LabelStore
from sapwood.messages.fields import parse_name
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood_fleet import machines
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.declaring import Declarer


def _inputs(call: Call) -> list[str]:
    if not isinstance(inputs := call.given.get("inputs", []), list):
        raise InputError("inputs must be a list of sensors")
    return [parse_name(each, "inputs") for each in inputs]


def _stretches(call: Call) -> list[Stretch]:
    given = call.given.get("stretches", [call.given])
    is_listed = isinstance(given, list) and all(isinstance(each, dict) for each in given)
    found = [Call(each, "").period("from", "until") for each in given] if is_listed else []
    whole = [(start, end) for start, end in found if start is not None and end is not None]
    if not whole or len(whole) < len(found):
        raise InputError("a baseline needs from and until, or stretches that each have those")
    return whole


def _spans(stretches: list[Stretch]) -> list[dict[str, str]]:
    return [{"from": format_time(a), "until": format_time(b)} for a, b in stretches]


def suggest(services: Services, call: Call) -> Any:
    """As `sapwood baseline suggest`. It declares nothing."""
    group, inputs, own = call.text("group", True), _inputs(call), services.machines()
    recordings = own.readings(group, (EARLIEST, LATEST))
    about = services.archive.about(group)
    types = {names[0]: about(names[0]).type for each in recordings for names in each.sensors}
    found = []
    for each in suggesting.suggest(recordings, group, inputs, types):
        fitted = Baseline.of(rows.healthy_rows(recordings, group, each.stretches, inputs, types))
        said = suggesting.described(each, fitted)
        found.append({"stretches": _spans(each.stretches), "share": each.share, "said": said})
    return {"suggestions": found}


def _as_evolver_would_fit(services: Services, healthy: rows.HealthyRows) -> Baseline:
    """With the verdicts of the baseline that it replaces, and without confirmed faults."""
    declared, labels = healthy.declared, LabelStore((), 1)
    for label in services.fleet.ledger().label.values():
        labels.put(label)
    current = services.archive.baseline(declared.group)
    kept = current.adjustments if current and not current.of_class else []
    faults = real_faults(labels, set(declared.sensors), declared.period)
    return teaching.refitted(healthy, kept, faults)


def preview(services: Services, call: Call) -> Any:
    """What would have alerted since, under a baseline that is not saved."""
    group, declarer = call.text("group", True), Declarer(services.machines())
    healthy, recordings, left_out = declarer.healthy_rows(group, _stretches(call), _inputs(call))
    made, about = _as_evolver_would_fit(services, healthy), services.archive.about(group)
    found = review(made, recordings)
    faults = [
        f"The stretch seems to hold a fault of {name_within(group, sensor, about)}, from "
        f"{format_time(start)} until {format_time(end)}. Those rows are left out."
        for sensor, start, end in sorted(made.faulty, key=lambda each: each.start - each.end)
    ][: declaring.MOST_NAMED]
    faults += [
        f"The rows from {format_time(start)} until {format_time(end)} are left out, as a fault in "
        "them was confirmed."
        for start, end in rows.merged(healthy.declared.stretches, made.declared.stretches)
    ]
    others = declaring.warnings(made, recordings, services.fleet.settings.config)
    return {
        "coverage": declaring.coverage(made, about),
        "faulty": machines.summary(made)["faulty"],
        "kept_verdicts": len({each.target for each in made.adjustments}),
        "warnings": faults + others + left_out,
        "health": machine_evidence.health_points(found.trace_of_health),
        "incidents": [
            [format_time(a), format_time(b) if b < LATEST else None] for a, b in found.incidents
        ],
    }


def _once_seen(services: Services, made: Baseline) -> dict[str, Any]:
    services.mirror.wait_until(lambda: made.version in services.mirror.baselines.get(made.id, ()))
    return machines.summary(made)


def declare(services: Services, call: Call) -> Any:
    made, warnings = Declarer(services.machines()).declare(
        call.text("group", True), _stretches(call), _inputs(call), [], call.by
    )
    return _once_seen(services, made) | {"warnings": warnings}


def _name(call: Call) -> str:
    group, machine_class = call.text("group"), call.text("class")
    if bool(group) == bool(machine_class):
        raise InputError("give either group or class")
    return name_of(group) if group else name_of_class(machine_class)


def roll_back(services: Services, call: Call) -> Any:
    own = services.machines()
    earlier = own.version(_name(call), int(call.number("version", 0, 1e15)))
    reason = f"rolled back to version {earlier.version} by {call.by}"
    return _once_seen(services, own.adopt(earlier, reason))


def remove(services: Services, call: Call) -> Any:
    removed = services.machines().remove(name := _name(call), call.by)
    services.mirror.wait_until(lambda: not services.mirror.baselines.get(name))
    return {"class" if removed.is_class else "group": removed.group}
