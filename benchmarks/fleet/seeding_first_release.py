"""What `seeding.seed` does, in the first release's own code. It runs with that on its path."""

import dataclasses
import os
import pickle
import sys

import numpy as np
from sapwood.engine.sensor_table import SensorTable

from sapwood import Config, Reading, Recording
from sapwood.evaluation import backtest
from sapwood.messages.reading import Batch
from sapwood.neighbourhoods import Neighbourhood
from sapwood_fleet import forest_store, service, settings
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.operations import Fleet
from sapwood_fleet.scorer import checkpoint

times, values, partitions, has_verdicts = pickle.load(sys.stdin.buffer)
fleet, count = Fleet(settings.load({}, os.environ)), times.shape[1]
sensors, which = [(str(at), "", "") for at in range(count)], np.arange(times.size) % count
_, [warm] = backtest.run(
    [Recording("warm", sensors, which, times.ravel(), values.ravel())],
    Config(),
    operator=lambda alert: ("anomaly", "normal")[int(alert.sensor) % 2] if has_verdicts else None,
)
for cell in np.unique(warm.table.sensors["cell"][:count]).tolist():
    for kind in {kind for _, _, kind, _ in partitions[0]}:
        name = Neighbourhood.of(kind, "", cell, "profile").id
        model = dataclasses.replace(warm.judge.bench(0, cell).model, id=name)
        key = forest_store.version_key(name, model.version)
        fleet.send([Record(fleet.topics.forests, key, model.to_bytes())])
for partition, members in enumerate(partitions):
    table, originals = SensorTable("multiscale"), [each[0] % count for each in members]
    table.resolve(Batch.of([Reading(each[1], 0, 0.0, *each[2:]) for each in members]), len(members))
    for name in ("sensors", "traces"):
        getattr(table, name)[: len(members)] = getattr(warm.table, name)[originals]
    stored = {checkpoint.page_key(page): table.snapshot(page) for page in range(table.pages)}
    mark = checkpoint.Checkpoint.at(0, service.now())
    mark.pages, mark.sensors = table.pages, len(table)
    stored[checkpoint.CHECKPOINT_KEY] = mark.to_bytes()
    fleet.send(Record(fleet.topics.state, *pair, partition) for pair in stored.items())
