"""Giving a fleet the state and forests that it would have after a long run."""

import dataclasses
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.fleet.templates import GROUP, WARM
from benchmarks.fleet.workload import templates_of
from sapwood import Config, Reading, Recording
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation import backtest
from sapwood.messages.reading import Batch
from sapwood.neighbourhoods import Neighbourhood
from sapwood.relations.table import BLOCKS
from sapwood.sensors import pages
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.stores import forests, state
from tests.support.release import python_of


def _by_turns(alert):
    return ("anomaly", "normal")[int(alert.sensor) % 2]


@cache
def _warmed(corpus):
    """An engine after the templates' first readings. Simulated ones' alerts get verdicts."""
    times, values, _ = (each[:WARM] for each in templates_of(corpus))
    count = times.shape[1]
    names = [(str(at), "", f"group-{at // GROUP}") for at in range(count)]
    recording = Recording(
        "warm", names, np.tile(np.arange(count), WARM), times.ravel(), values.ravel()
    )
    return backtest.run([recording], Config(), operator=None if corpus else _by_turns)[1][0]


def _copy(load, partition):
    template, engine = _warmed(load.corpus), Engine(Config(), ModelCache("multiscale", 1))
    numbers = np.array(load.members(partition))
    originals = numbers % len(template.table)
    batch = Batch.of([Reading(sensor, 0, 0.0, *rest) for sensor, *rest in map(load.names, numbers)])
    readings, hashes, _ = engine.table.resolve(batch, load.sensors)
    for name in {"sensors", "shapes", "arrivals"} & vars(engine.table).keys():  # 0.3 has no shapes.
        getattr(engine.table, name)[: len(numbers)] = getattr(template.table, name)[originals]
    own = engine.relations.update(readings, hashes)["member"]
    members = template.relations.members[originals + 1]
    for name in ("sensor", "group"):
        members[name] = engine.relations.members[name][own]
    members["next"] += own - originals - 1
    members["partners"] += (own - originals - 1)[:, None] * (members["partners"] > 0)
    engine.relations.members[own] = members
    return engine


def seed(rig, load, silent_at=0):
    """With `silent_at`, every sensor falls silent at that moment."""
    template = _warmed(load.corpus)
    for cell in np.unique(template.table.sensors["cell"][: len(template.table)]).tolist():
        model = template.decider.models.lookup(Neighbourhood.of("", "", cell, "profile"))
        for kind in {load.names(at)[1] for at in range(max(load.kinds, GROUP))}:
            own = dataclasses.replace(model, id=Neighbourhood.of(kind, "", cell, "profile").id)
            key = forests.version_key(own.id, own.version)
            rig.fleet.send([Record(rig.topics.forests, key, own.to_bytes())])
    for partition in range(load.partitions):
        engine, checkpoint = _copy(load, partition), state.Checkpoint.at(0, service.now())
        if silent_at:
            logs = engine.table.arrivals
            logs["wait"] = 20 * 10**6
            logs["heard"] = logs["last_valid"] = silent_at - logs["wait"]

        def store(key, value, partition=partition):
            rig.fleet.send([Record(rig.topics.state, key, value, partition)])

        checkpoint.pages, checkpoint.sensors = pages.count(engine.table), len(engine.table)
        for page in range(checkpoint.pages):
            store(state.page_key(page), engine.pack_page(page))
        for block in range(BLOCKS):
            store(state.block_key(block), engine.relations.pack(block, -1))
        store(state.CHECKPOINT_KEY, checkpoint.to_bytes())


def seed_as_released(rig, load):
    """The same, by release 0.3's own code, which has all that this file imports."""
    code = (
        "import os, pickle, sys, types\n"
        "from benchmarks.fleet.seeding import seed\n"
        "from sapwood_fleet import operations, settings\n"
        "fleet = operations.Fleet(settings.load({}, os.environ))\n"
        "rig = types.SimpleNamespace(fleet=fleet, topics=fleet.topics)\n"
        "seed(rig, pickle.load(sys.stdin.buffer))"
    )
    command, root = [*python_of("0.3"), "-c", code], Path(__file__).parents[2]
    given = pickle.dumps(load)
    subprocess.run(
        command, input=given, env=rig.environment, check=True, stdout=sys.stderr, cwd=root
    )
