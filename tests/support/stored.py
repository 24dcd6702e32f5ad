"""One small instance of each stored format. Run as a module, it writes missing fixtures.

A fixture is never written again: a new format version adds a file, and the old one must still open.
"""

import functools
import re
import struct
import zlib
from pathlib import Path

import msgspec
import numpy as np

import sapwood
from sapwood import version_1
from sapwood.baselines.adjustments import Adjustment, Allowance
from sapwood.baselines.course import Course, Failure, Failures
from sapwood.baselines.logged import Logbook, LoggedEvent
from sapwood.baselines.published import Baselines
from sapwood.baselines.review import review
from sapwood.baselines.rows import HealthyRows
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.table import MachineTable
from sapwood.baselines.trace import Trace
from sapwood.columns import align
from sapwood.decision.answers import Answers
from sapwood.decision.detector import Senders
from sapwood.decision.isolation import Isolation
from sapwood.decision.model import Model
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.policy import NOT_REAL
from sapwood.decision.reach import Reach
from sapwood.decision.starter import RATES, Starter, open_starter
from sapwood.engine import Engine
from sapwood.formats.devices import Device, Metric
from sapwood.history import segments
from sapwood.incidents.departures import Notice
from sapwood.learning.labels import Label, LabelStore, Subject
from sapwood.learning.precedents import AnsweredPrecedents
from sapwood.learning.samples import Sample, StoredSample
from sapwood.learning.stored_models import open_model
from sapwood.messages.brief import Peers
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import Catalog
from sapwood.sensors.catalog import Entry as Described
from sapwood.upgrading import journals
from sapwood.upgrading.incident_records import Incident
from sapwood_fleet.scorer.indexer import Indexer
from sapwood_fleet.stores import ledger, progress
from sapwood_fleet.stores.commands import BaselineChange, Command
from sapwood_fleet.stores.health import Repeats
from sapwood_fleet.stores.rules import Change
from sapwood_fleet.stores.sensor_index import IndexBlock, Pulse, SegmentNote
from sapwood_fleet.stores.state import Checkpoint
from tests.support.rig import time_of
from tests.support.series import recording, together

FOLDER = Path(__file__).parents[1] / "fixtures"
NAMES = version_1.FEATURES["multiscale"]
ROWS = np.sin(np.arange(100 * 12, dtype=np.float32) ** 2).reshape(100, 12).round(2)
SERIES = recording([50 + (at * 7 % 5) + 90 * (at == 330) for at in range(340)], "pin/é", "heat")
GROUP = together(*(ROWS[:, 0].repeat(4) * size + ROWS[:, size].repeat(4) / 9 for size in (1, 2, 3)))
LABEL = Label(
    "abc",
    "night-shift",
    "normal",
    1.0,
    5,
    Subject("s", 4, "_/noisy-minutes", dict.fromkeys(NAMES, 1.0), [0.0] * 12, [2.0] * 12),
)
SENDERS = Senders(np.arange(100, dtype=np.uint64), np.ones((100, 3)))
NEWER_RULES = "alert sensor a ..1 within 2d when b 6.. for 30m\nmute group g\ntolerate kind h 2.5"
SWAP = LoggedEvent("replaced", "pin", 7, "pin/é")
COURSE = Course(np.array([1, 4]), np.array([3, 8]), np.ones(2, "f4"), ROWS[:2, :2].astype("f2"))
SMALL = {"n_estimators": 3, "random_state": 0}
DETECTORS = (
    sapwood.IsolationForest(max_samples=8, extension_level=1, **SMALL),
    sapwood.EvolutionaryForest(max_samples=8, **SMALL),
    sapwood.LocationForests(max_samples=8, **SMALL),
    sapwood.OnlineIsolationForest(window_size=16, split_at=4, **SMALL),
    sapwood.IForestASD(window_size=16, trigger="adwin", **SMALL),
    sapwood.HalfSpaceTrees(window_size=16, height=4, **SMALL),
)


def sealed(data):
    """With a right checksum, so that the checks behind it are reached."""
    return bytes(data[:-4]) + struct.pack("<I", zlib.crc32(data[:-4]))


def from_the_future(name):
    """A fixture that claims to be of version 99."""
    data = (FOLDER / f"{name}.bin").read_bytes()
    of_notifier = "open", "waiting", "held", "digest", "reminded"
    if name.startswith((*of_notifier, "device", "pulse", "repeats")):
        return re.sub(rb'"version":\d+', b'"version":99', data)
    if data[:4] == b"SAPW":
        return sealed(data[:4] + b"\x63" + data[5:])
    return re.sub(rb'":\d+,', b'":99,', data, count=1)


def new_engine():
    return Engine(sapwood.Config(), ModelCache("multiscale", 1))


def baseline():
    fitted = sapwood.Baseline.fit(GROUP, [(time_of(0), time_of(99))], ["a"])
    fitted.adjustments.append(
        Adjustment("abc", False, 1, 2, [], [Allowance("pin/b", (0, 9, 0, 0), 32)])
    )
    return fitted


def use_baseline(data):
    found = sapwood.Baseline.from_bytes(data)
    return (
        found.inputs,
        len(found.sample),
        review(found, [GROUP]).health[::20].astype(float).round(3).tolist(),
    )


def use_machine(data):
    table, state = MachineTable(), MachineState.from_bytes(data)
    table.put(sapwood.Baseline.from_bytes((FOLDER / "baseline-1.bin").read_bytes()), state)
    return state.group, table.state(0).recent.times.tolist(), state.members["value"].tolist()


def answers_on(alert):
    labels = LabelStore(NAMES, 180)
    labels.put(Label(alert.id, "me", "normal", 1.0, 5, Subject.of(alert)))
    return AnsweredPrecedents(labels, sapwood.Config()).after([alert.id])


def use_answers(data):
    rows = Answers.from_bytes(data).rows
    listed = [rows[name].tolist() for name in ("sensor", "opened", "given")]
    return [*listed, (rows["answer"] == NOT_REAL).astype(int).tolist()]


def make():
    forest = sapwood.IsolationForest(max_samples=16, **SMALL).fit(ROWS).freeze()
    engine, starter = new_engine(), Starter("multiscale", NAMES, forest, RATES[::-1], "credit")
    taught = sapwood.IsolationForest(max_samples=8, **SMALL).fit(np.resize(ROWS, (90, 13))).freeze()
    isolation, votes = Isolation(forest, 4.0, 0.5), np.array([-1.0, 2.0, -0.5])
    model = Model(
        id="_/noisy-minutes", version=3, features="multiscale", columns=NAMES, starter=starter,
        isolation=isolation, evolved=isolation._replace(median=5.0), verdict_forest=taught,
        reach=Reach.of(ROWS[1:4], ROWS[1:4] - 1, ROWS[1:4] + 1, votes, SENDERS.hashes[1:4], 12),
    )  # fmt: skip
    engine.process(SERIES.batch(0, 300), Arrival(1, 0, 299))
    snapshot = engine.pack_page(0)
    result, recorder = (
        engine.process(SERIES.batch(300, 340), Arrival()),
        segments.Recorder(engine.table.registry),
    )
    recorder.add(result.observed.readings, result.observed.details)
    grouped = new_engine()
    grouped.machines.baselines, watched = (
        Baselines([declared := baseline()]),
        grouped.machines.table,
    )
    grouped.process(GROUP.batch(0, 600), Arrival())
    return {
        "forest-1": forest.to_bytes(),
        "starter-1": starter.to_bytes(),
        "isolation-1": isolation.to_bytes(),
        "model-3": model.to_bytes(),
        "snapshot-3": snapshot,
        "alert-1": result.alerts[0].to_json(),
        "journal-3": engine.journal.take()[1],
        "groups-1": grouped.relations.pack(int(grouped.relations.sizes.argmax()), 599),
        "shard-1": segments.pack_shard(recorder.take()[0].split()[segments.shard_of("pin/é", "")]),
        "sheet-1": Indexer(0, engine).blocks(0)[b"sheet/0/0"],
        "segment-1": msgspec.json.encode(
            SegmentNote(1, 2, 3, [*range(segments.SHARDS)], 4, 5, 6, 7, False, 8)
        ),
        "positions-1": progress.pack_positions({("topic", 0): 7}),
        "open-1": progress.OpenIncident("{}", Peers(1, 2, 3, 4), "event", "label").to_bytes(),
        "waiting-1": progress.Waiting(
            [progress.Parcel("{}", "e", "s", (1, 2, 3), True)]
        ).to_bytes(),
        "held-2": progress.Held("{}", Peers(1, 2, 3, 4), 5).to_bytes(),
        "digest-1": progress.Digest(1, 2, 3, 4, ["line"]).to_bytes(),
        "reminded-1": progress.Reminded(5).to_bytes(),
        "notice-1": Notice(3, np.array([7], "<u8"), np.array([9])).to_bytes(),
        "device-1": Device("g/e", 1, 2, (Metric("t", "4", "3"),)).to_bytes(),
        "catalog-2": Catalog(
            [Described("pin/*", "Süd", "°C", "heat", "gauge", "input", "info")], 2, "me"
        ).to_bytes(),
        "repeats-1": Repeats(5, 7).to_bytes(),
        "pulse-1": msgspec.json.encode(Pulse(7)),
        "checkpoint-3": Checkpoint(9, 8, 7, 6, 5, 4, 3, 2, 1, 10, 11, 12, 1, 13).to_bytes(),
        "label-1": LABEL.to_bytes(),
        "sample-1": StoredSample(
            Sample("_/noisy-minutes", NAMES, ROWS[:3], ["s"]), "multiscale", 9
        ).to_bytes(),
        "note-1": ledger.note([["topic", 0, 7]]),
        "rules-3": Change("me", sapwood.parse_rules(NEWER_RULES), []).record("topic").value,
        "baseline-2": declared.to_bytes(),
        "healthy-1": declared.sample,
        "machine-2": watched.state(0).to_bytes(),
        "trace-1": watched.traces()["pin"].to_bytes(),
        "command-3": Command(
            model=model,
            baseline=BaselineChange("remove", "pin", is_class=True),
            id="00",
            events=[SWAP],
        ).to_bytes(),
        "logbook-1": Logbook({SWAP: 9}, 2).to_bytes(),
        "failures-1": Failures(["a", "b"], [Failure("pin", 9, COURSE)]).to_bytes(),
        "accepted-2": answers_on(result.alerts[0]).to_bytes(),
    } | {f"{type(each).__name__}-1": each.fit(ROWS[:40]).to_bytes() for each in DETECTORS}


def use_snapshot(data):
    engine = new_engine()
    engine.load_page(data)
    engine.table.registry.reindex()
    alerts = engine.process(SERIES.batch(300, 340), Arrival()).alerts
    return (
        tuple(engine.table.registry.names(0)),
        int(engine.table.sensors["readings"][0]),
        [each.ts for each in alerts],
    )


def use_journal(data):
    engine = new_engine()
    engine.load_page((FOLDER / "snapshot-2.bin").read_bytes())
    engine.table.registry.reindex()
    journals.load(engine, [journals.open_entry(data)])
    alerts = engine.process(
        recording([50] * 400, "pin/é", "heat").batch(340, 400), Arrival()
    ).alerts
    return [
        (each.status, each.opened, each.episode, len(each.extent[0]))
        for each in alerts[:1]
        if each.extent
    ]


def use_groups(data):
    engine = new_engine()
    block = engine.relations.load(data)
    counts = engine.relations.members["count"][1:4].tolist()
    engine.process(GROUP.batch(600, 1200), Arrival())
    return int(engine.relations.offsets[block]), counts, int(engine.relations.sizes.sum())


def use_model(data):
    model = open_model(data)
    rows = align(ROWS, NAMES, model.columns, 0)
    scores = np.minimum(np.broadcast_arrays(*model.score(rows, SENDERS, 1.0)[:4]), 99)
    found = model.id, model.version, np.round(scores, 5).tolist()
    if model.old_format == 1:  # It carries one "not real", on a row of ones.
        ones = align(np.ones_like(ROWS), NAMES, model.columns, 0)
        return *found, bool(model.score(ones, SENDERS, 1.0).at_most[0] < 1)
    return found


def use_sample(data):
    sample = StoredSample.from_bytes(data).sample
    return sample.neighbourhood, sample.rows.tolist(), sample.members


def use_detector(kind, data):
    detector = kind.from_bytes(data)
    scores = detector.anomaly_score(ROWS).round(5).tolist()
    if isinstance(detector, sapwood.StreamingDetector):
        detector.partial_fit(ROWS)
    return scores


USES = {
    "forest": lambda data: sapwood.Forest.from_bytes(data).score(ROWS).round(5).tolist(),
    "starter": lambda data: open_starter(data).score(ROWS).round(5).tolist(),
    "isolation": lambda data: Isolation.from_bytes(data).log_odds(ROWS, 1.0).round(5).tolist(),
    "model": use_model,
    "snapshot": use_snapshot,
    "alert": lambda data: sapwood.Alert.from_json(data).to_dict(),
    "journal": use_journal,
    "groups": use_groups,
    "shard": lambda data: segments.open_shard(data)[["ts", "value"]].tolist(),
    "sheet": lambda data: (
        list(map(tuple, IndexBlock.from_bytes(data).sensors)),
        IndexBlock.from_bytes(data).states.tolist(),
    ),
    "segment": lambda data: msgspec.to_builtins(SegmentNote.from_bytes(data)),
    "positions": lambda data: list(progress.open_positions(data).items()),
    "open": lambda data: msgspec.to_builtins(progress.OpenIncident.from_bytes(data)),
    "waiting": lambda data: msgspec.to_builtins(progress.Waiting.from_bytes(data)),
    "held": lambda data: msgspec.to_builtins(progress.Held.from_bytes(data)),
    "digest": lambda data: msgspec.to_builtins(progress.Digest.from_bytes(data)),
    "reminded": lambda data: msgspec.to_builtins(progress.Reminded.from_bytes(data)),
    "notice": lambda data: [np.asarray(each).tolist() for each in Notice.from_bytes(data)],
    "device": lambda data: msgspec.to_builtins(Device.from_bytes(data)),
    "catalog": lambda data: list(Catalog.from_bytes(data).about("pin/a")),
    "repeats": lambda data: msgspec.to_builtins(Repeats.from_bytes(data)),
    "pulse": lambda data: Pulse.from_bytes(data).read_until,
    "incident": Incident.from_bytes,
    "checkpoint": Checkpoint.from_bytes,
    "baseline": use_baseline,
    "healthy": lambda data: HealthyRows.from_bytes(data).levels.round(4).tolist(),
    "machine": use_machine,
    "trace": lambda data: [each.tolist() for each in Trace.from_bytes(data)],
    "accepted": use_answers,
    "logbook": lambda data: [[*event, at] for event, at in Logbook.from_bytes(data).given.items()],
    "failures": lambda data: [
        (group, ts, [each.tolist() for each in course])
        for group, ts, course in Failures.from_bytes(data).failures
    ],
    "label": Label.from_bytes,
    "sample": use_sample,
    "note": functools.partial(ledger.read_note, ledger.Positions),
    "command": lambda data: (
        Command.from_bytes(data).labels,
        Command.from_bytes(data).model.version,
    ),
    "rules": lambda data: list(map(str, Change.from_bytes(data).added)),
} | {type(each).__name__: functools.partial(use_detector, type(each)) for each in DETECTORS}


if __name__ == "__main__":
    import orjson

    for name, data in make().items():
        if not (FOLDER / f"{name}.bin").exists():
            (FOLDER / f"{name}.bin").write_bytes(data)
            (FOLDER / f"{name}.json").write_bytes(orjson.dumps(USES[name.split("-")[0]](data)))
