"""Explaining a reading of the fleet. Scorers keep no evidence of a reading that does not alert, so
its group's past goes through the same engine again, and is checked against the alerts topic."""

import threading
from contextlib import closing, suppress

import numpy as np

from sapwood.baselines.published import Baselines
from sapwood.decision.answers import Answers
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.policy import NOT_REAL
from sapwood.decision.rule import SCOPES
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.evaluation.explanation import Watcher
from sapwood.messages.alert import ANOMALY, BASELINE, FIRING, RECURRING, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.registry import name_hashes
from sapwood_fleet import service
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet, NotFound
from sapwood_fleet.stores.alerts import read_alert
from sapwood_fleet.stores.past import LATER, MOST_SEGMENTS, Past, Wanted, as_recording, read_index

ENOUGH_READINGS = 10_000  # A sensor's records fade over about so many.
AT_ONCE = 10_000


def _from_history(fleet: Fleet, sensor: str, ts: int) -> Recording | None:
    """The sensor's past and its group's, if the history topic has it."""
    index = read_index(fleet.settings, fleet.client, threading.Event())
    if not (place := index.find(sensor)):
        return None
    group = place.names.group
    members = {each for each, _ in index.states(group) if each.group == group} if group else set()
    names = sorted(members | {place.names})
    notes = [each for each in index.segments[place.partition].values() if not each.is_coarse]
    with closing(Past(fleet.settings, fleet.client)) as past:
        rows = past.rows(place, notes, Wanted(ts, ts + LATER, ts, ENOUGH_READINGS), MOST_SEGMENTS)
    found = as_recording(rows, names)
    return found if (found.times[found.which == names.index(place.names)] <= ts).any() else None


def _from_readings(fleet: Fleet, sensor: str, ts: int) -> Recording:
    if not (found := look_back(fleet.settings, fleet.client, sensor, ts, ENOUGH_READINGS)):
        raise NotFound(f"no readings of {sensor!r}: the name is wrong, or they have expired")
    names = sensor, found.latest.kind, found.latest.group
    return Recording(
        sensor, [names], np.zeros(len(found.times), np.int32), found.times, found.values
    )


def _engine(fleet: Fleet, opening: Alert | None) -> tuple[Engine, str]:
    """With the forest that an alert names, while that is kept, or else with today's."""
    config, forests = fleet.settings.config, "today's forests"
    engine = Engine(config, ModelCache(config.features, config.max_neighbourhoods))
    engine.decider.rules, engine.is_traced = RuleSet(fleet.rules().applying(service.now())), True
    engine.descriptions.take(fleet.catalog())
    for model in fleet.current_models():
        engine.decider.models.put(model)
    engine.machines.baselines = Baselines(Machines(fleet).current(), engine.descriptions.catalog)
    if opening and opening.basis == BASELINE:
        with suppress(NotFound):
            named = Machines(fleet).version(*opening.forest)
            engine.machines.baselines = engine.machines.baselines.with_version(named)
            forests = "the baseline that its alert names"
    elif opening:
        with suppress(NotFound):
            starter = engine.decider.models.fallback
            engine.decider.model = fleet.model(*opening.forest) if opening.forest[1] else starter
            forests = "the forest that its alert names"
    return engine, forests


def _answers_before(answers: Answers, sensor: str, ts: int, has_alerted: bool) -> Answers:
    """Those that the scorer can have had. A backlog is scored long after its readings' times, so
    a later answer is left out only if it is on that event or after it, or evidently came late."""
    rows = answers.rows
    came_late = (rows["sensor"] == name_hashes([sensor])[0]) & (rows["opened"] >= ts)
    came_late |= (rows["answer"] == NOT_REAL) & has_alerted
    return Answers(answers.version, rows[(rows["given"] <= ts) | ~came_late])


def alerts_of(fleet: Fleet, sensor: str) -> list[Alert]:
    with fleet.tail(fleet.topics.alerts) as reader:
        own = (each for each in reader.catch_up() if each.key() == sensor.encode())
        return list(filter(None, map(read_alert, own)))


def replay(fleet: Fleet, watcher: Watcher, published: list[Alert]) -> list[str]:
    """Beside the sensor's alerts as they were published. Says how far to trust the replay."""
    sensor = watcher.sensor
    recording = _from_history(fleet, sensor, watcher.ts) or _from_readings(
        fleet, sensor, watcher.ts
    )
    openings = {
        each.ts: each for each in published if (each.type, each.status) == (ANOMALY, FIRING)
    }
    [(names, own)] = (each[:2] for each in recording.series() if each[0][0] == sensor)
    ts = int(own[np.abs(own - watcher.ts).argmin()])
    engine, forests = _engine(fleet, openings.get(ts))
    engine.take_answers(_answers_before(fleet.precedents(), sensor, ts, ts in openings))
    for start in range(0, len(recording), AT_ONCE):
        watcher(
            engine, engine.process(recording.batch(start, start + AT_ONCE), Arrival()).decisions
        )
    notes = [
        f"This is a replay of {np.count_nonzero(own <= ts):,} of its readings from "
        f"{format_time(int(own[0]))} on, with {forests} and today's rules. If the scorer knew it "
        "before then, its figures were a little different."
    ]
    named = set(zip(SCOPES, (sensor, names[2], names[1]), strict=True))
    if any(each.within and (each.scope, each.name) in named for each in engine.decider.rules.rules):
        notes.append(
            "Its course is learned from the replay alone, which takes two days and a few refills. "
            "The incidents show what the fleet made of its rule with 'within'."
        )
    is_change = ts in openings and openings[ts].basis != RECURRING
    if watcher.found and (watcher.found["effect"] == "opened") != is_change:
        did = "opened an anomaly" if is_change else "opened no anomaly"
        notes.append(f"WARNING: the replay differs from the fleet, which {did} on this reading.")
    return notes
