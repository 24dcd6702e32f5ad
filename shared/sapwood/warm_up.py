"""Running every kernel once, so that compiling or loading them is over before real work starts."""

from typing import Any

import numba
import numpy as np

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.findings import FINDING, Findings
from sapwood.baselines.modes import count_moved, misfit_without
from sapwood.baselines.predictor import PREDICTOR, predictions
from sapwood.baselines.review import review
from sapwood.baselines.watching import Feed, close_row
from sapwood.config import Config
from sapwood.decision.answers import Answers
from sapwood.decision.detector import Senders
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.policy import DECISION
from sapwood.decision.reach import Reach
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.features.observed import Observed
from sapwood.forests.forest import SWEEP_FROM
from sapwood.formats import plans
from sapwood.formats.decoder import decode
from sapwood.formats.format import FieldNames, Source
from sapwood.history.segments import Recorder
from sapwood.incidents.outages import OutageCheck
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.samples import FIRST_GROWTH, Sample
from sapwood.learning.stored_models import open_model
from sapwood.messages import rendering
from sapwood.messages.reading import Reading
from sapwood.messages.recording import Recording
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors import on_change
from sapwood.sensors.arrivals import Arrival


def warm_up_engine(config: Config) -> tuple[Engine, Observed]:
    """For the console, which loads the other kernels only if a page needs them."""
    engine = Engine(config, ModelCache(config.features, 1))
    engine.decider.rules = RuleSet([Rule("mute", "sensor", "other")])
    rows, names = np.arange(50), [("sensor", "", "group")]
    spiked = Recording("", names, 0 * rows, rows * 10**6, 1000.0 * (rows == 40))
    return engine, engine.process(spiked.batch(0, len(rows)), Arrival()).observed


def warm_up(config: Config) -> None:
    """For a scorer."""
    engine, observed = warm_up_engine(config)
    messages = [Reading("sensor", 60 * 10**6, 0.0, "", "group").to_json(), b"layout value=1"]
    engine.process(decode(messages, FieldNames(), lambda at: None, lambda at: 0).batch, Arrival())
    engine.table.note_pace(observed.readings, observed.outcomes, observed.readings.times)
    on_change.wait_before(engine.table, observed.readings, observed.outcomes, 1, 0)
    OutageCheck(engine.table, observed.readings, 0).confirm(1, 0, 0)
    Recorder(engine.table.registry).add(observed.readings, observed.details)
    engine.decider.rules.after_windows(engine.table, np.zeros(1, np.int64), np.zeros(1, np.int64))
    machines, decisions = engine.machines.table, np.zeros(0, DECISION)
    machines.watch(Feed(np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0)), decisions)
    found = Findings(np.zeros(0, FINDING), decisions, 0, np.zeros(1, np.int64))
    close_row.compile(tuple(map(numba.typeof, (machines.arrays, 0, machines.room, 0, found))))  # type: ignore[attr-defined]
    kernels: list[Any] = [count_moved, misfit_without]
    for each in kernels:
        each.compile(tuple(map(numba.typeof, (machines.arrays, 0, machines.room, 0))))
    predictions(np.zeros(1, PREDICTOR)[0], np.zeros((1, 1), np.float32))
    engine.take_answers(Answers(1))
    engine.table.context(int(engine.table.find(["sensor"])[0]))
    rendering.objects(("name",), np.zeros((1, 1)))
    plans.warm_up(Source(FieldNames(), None, 0))
    model = engine.decider.models.fallback
    rows = np.zeros((SWEEP_FROM, len(model.columns)), np.float32)
    senders = Senders.of([""] * len(rows), [None] * len(rows))
    model.score(rows, senders, 1.0)
    Reach.of(rows, rows, rows, rows[:, 0], senders.hashes, 1).tally(rows, senders)


def _machine() -> tuple[Recording, Baseline]:
    sensors, rows = [(name, "", "machine") for name in "ab"], np.arange(200)
    recording = Recording("", sensors, rows % 2, rows // 2 * 10**6, np.sin(rows // 2))
    return recording, Baseline.fit(recording, [(0, 10**9)], ["a"])


def warm_up_baselines() -> None:
    """For fitting them. Scorers only judge, which `warm_up` covers."""
    recording, baseline = _machine()
    review(baseline, [recording], is_traced=True)


def warm_up_breeding(config: Config) -> None:
    """For an evolver."""
    names, breeder = FEATURE_SETS[config.features].features, Breeder(config)
    rows = np.random.default_rng(0).normal(0, 0.1, (FIRST_GROWTH, len(names))).astype(np.float32)
    for kind in ("", *config.kind_detector):
        neighbourhood = Neighbourhood.of(kind, "", 0, config.grouping).id
        breeder.add_sample(Sample(neighbourhood, names, rows, []))
        subject = Subject(
            "sensor",
            0,
            neighbourhood,
            dict.fromkeys(names, 1.0),
            [1.0] * len(names),
            [1.0] * len(names),
        )
        breeder.add_label(Label(neighbourhood, "", "anomaly", 1.0, 0, subject))
    for model in breeder.step(0).models:
        open_model(model.to_bytes())
