"""The whole loop without Kafka: engines and a breeder, on recordings."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sapwood.baselines import outlook
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.logged import Logbook, LoggedEvent
from sapwood.baselines.published import Baselines
from sapwood.baselines.teaching import teach
from sapwood.baselines.time_left import is_telling
from sapwood.config import Config
from sapwood.decision.decider import Decisions
from sapwood.decision.known_names import KnownNames
from sapwood.decision.model_cache import ModelCache
from sapwood.decision.policy import ANSWER, VERDICTS
from sapwood.decision.rule import Rule
from sapwood.decision.rule_set import RuleSet
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.evaluation.logged import EventSchedule
from sapwood.evaluation.operator import Consulting, Known, Operator
from sapwood.evaluation.result import Backtest as Backtest
from sapwood.evaluation.result import Scores
from sapwood.learning import baseline_verdicts
from sapwood.learning.breeder import Breeder, Recipe
from sapwood.learning.effects import effect_of
from sapwood.learning.labels import Label
from sapwood.learning.precedents import AnsweredPrecedents
from sapwood.messages.alert import RESOLVED, STOPPED, Alert
from sapwood.messages.recording import Recording, interleave
from sapwood.messages.times import LATEST, microseconds
from sapwood.messages.wording import counted
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import Catalog, Entry
from sapwood.sensors.clock import OUTCOMES

ROUND = 128  # readings; verdicts and samples reach the breeder after each round


def backtest(
    recordings: Sequence[Recording] | Any,
    config: Config | None = None,
    *,
    rules: Iterable[Rule] = (),
    operator: Operator | None = None,
    labels: Iterable[Label] = (),
    progress: Callable[[int], object] = lambda readings: None,
    baselines: Iterable[Baseline] = (),
    keep_scores: bool = False,
    events: Iterable[LoggedEvent] = (),
) -> Backtest:
    """Give the alerts that a fleet would have raised, had the recordings arrived live.

    `recordings` may be one pandas or Polars frame, wide or long, whose scores are then kept.
    `operator` sees each anomaly as it opens, and answers "anomaly", "normal" or None.
    `labels` are known from the start. `progress` is told of each step's count of readings.
    A class among the `baselines` judges every machine that has none of its own. Each of `events`
    takes effect at its time.
    """
    config, backend, scores = config or Config(), "", list[Scores]()
    if isinstance(recordings, Recording):
        recordings = [recordings]
    elif not isinstance(recordings, Sequence) and hasattr(recordings, "head"):
        from sapwood.messages.frames import backend_of

        backend, keep_scores = backend_of(recordings), True
        recordings = [Recording.from_frame(recordings, timezone=config.timezone)]
    if not all(isinstance(each, Recording) for each in recordings):
        raise InputError("give a list of recordings, or one frame; Recording.from_frame makes one")

    def keep(engine: Engine, decisions: Decisions) -> None:
        readings, found = decisions.observed.readings, decisions.rows
        slots, places = np.unique(decisions.slots, return_inverse=True)
        names = np.array([each.sensor for each in engine.table.registry.names_of(slots)], object)
        values = readings.values
        if len(decisions.findings):  # A reading that awaits its row is scored with that.
            values = np.append(values, decisions.findings["value"])
        is_quiet = np.isin(found["excused_by"], (VERDICTS, ANSWER))
        score = np.where(is_quiet, np.minimum(found["score"], 1), found["score"])
        own = (found["awaits_row"] == 0) & (found["is_held_over"] == 0)
        scores.append(Scores(names[places][own], found["ts"][own], values[own], score[own]))

    watch, baselines = keep if keep_scores else None, list(baselines)
    result, _ = run(
        recordings, config, rules, operator, labels, progress, baselines=baselines, watch=watch,
        events=[each._replace(ts=int(microseconds(each.ts))) for each in events],
    )  # fmt: skip
    for said in _unheard(baselines, recordings):
        result.warnings.append(said)
        warnings.warn(said, stacklevel=2)
    sensors = [names for each in recordings for names in each.sensors]
    return replace(result, _scores=scores, _sensors=sensors, _backend=backend)


def _unheard(baselines: Iterable[Baseline], recordings: Sequence[Recording]) -> list[str]:
    heard = {(sensor, own or sensor) for each in recordings for sensor, _, own in each.sensors}
    return [
        f"The baseline of {each.group} has no readings of {len(absent)} of its "
        f"{len(each.declared.sensors)} sensors, such as {absent[0]!r}."
        for each in baselines
        if not each.is_class
        if (absent := [name for name in each.declared.sensors if (name, each.group) not in heard])
    ]


def run(
    recordings: Sequence[Recording],
    config: Config,
    rules: Iterable[Rule] = (),
    operator: Operator | None = None,
    labels: Iterable[Label] = (),
    progress: Callable[[int], object] = lambda readings: None,
    *,
    baselines: Iterable[Baseline] = (),
    known: Known | None = None,
    recipe: Recipe | None = None,
    watch: Callable[[Engine, Decisions], None] | None = None,
    catalog: Catalog | None = None,
    events: Iterable[LoggedEvent] = (),
) -> tuple[Backtest, list[Engine]]:
    """A backtest, and the engine of each recording as it was left.

    With `known`, the operator answers questions too, each after the time that it gives.
    `watch` sees each batch's decisions, traced.
    """
    cleaned = [each.without_markers(config.missing) for each in recordings]
    recordings = [each for each, _ in cleaned]
    cache = ModelCache(
        config.features, config.max_neighbourhoods, recipe.starter if recipe else None
    )
    breeder = Breeder(config, recipe)
    declared, logbook = (
        in_force_for(recordings, baselines, catalog),
        Logbook(dict.fromkeys(events, 0)),
    )
    schedule = EventSchedule(logbook, recordings)
    precedents = AnsweredPrecedents(breeder.labels, config)
    consulting = Consulting(operator, known, breeder, declared) if operator else None
    homes = {names[0]: at for at, each in enumerate(recordings) for names in each.sensors}
    reached = [0] * len(recordings)
    result, rule_set = Backtest(logbook=logbook), RuleSet(rules)
    result.counts.update(missing=sum(sum(counts.values()) for _, counts in cleaned))
    engines = _engines_for(recordings, config, cache)
    for engine in engines:
        engine.decider.rules, engine.is_traced = rule_set, bool(watch)
        engine.machines.baselines = declared
        engine.descriptions.take(catalog or Catalog())
        engine.relations.is_on &= not recipe or recipe.relations
    given = {label.target: breeder.add_label(label) for label in labels}

    waiting: set[str] = set()  # verdicts on a mode that goes on

    def publish(now: int) -> None:
        for model in breeder.step(now).models:
            result.counts["versions"] += cache.put(model)

    def learn() -> None:
        """Pass the new verdicts on to the baselines and the precedents."""
        if not (targets := breeder.take_answered()) and not waiting:
            return
        in_force, answers = engines[0].machines.baselines, precedents.after(targets)
        result.effects |= {each: effect_of(breeder, each) for each in targets if each in given}
        for target in sorted({*targets, *waiting}):
            waiting.discard(target)
            answered = baseline_verdicts.answered(breeder.labels, target)
            if answered and (before := in_force.of_sensor(answered.sensor)):
                now = LATEST if target in given else reached[homes[answered.sensor]]
                after, result.effects[target], waits = teach(before, answered, recordings, now)
                waiting.update([target] * waits)
                if after is not before:
                    in_force = in_force.with_version(replace(after, version=before.version + 1))
        for engine in dict.fromkeys(engines):
            engine.machines.baselines = in_force
            result.alerts += (ended := engine.take_answers(answers))
            if consulting:
                consulting.take(ended, [])

    publish(0)
    if engines:
        learn()
    has_starter_only = {config.detector, *config.kind_detector.values()} == {Config().detector}
    is_fixed = has_starter_only and not (operator or given or watch)  # No round changes a score.
    for pieces in interleave(recordings, ROUND, is_fixed):
        for at, start, end in ((own[0], *part) for own in pieces for part in schedule.pieces(*own)):
            result.alerts += schedule.apply(at, start, engines[at])
            batch = recordings[at].batch(start, end)
            on_change = batch if recordings[at].is_on_change else None
            units = partial(recordings[at].units_of, start) if recordings[at].units else None
            alerts, refused, decisions = engines[at].process(
                batch, Arrival(), on_change=on_change, units=units
            )
            if refused:
                raise InputError(f"{recordings[at].name}: {refused[0][1]}")
            result.alerts += alerts
            if watch:
                watch(engines[at], decisions)
            for sample in engines[at].sampler.take():
                breeder.add_sample(sample)
            if consulting:
                consulting.take(alerts, engines[at].questions.take())
            reached[at] = int(recordings[at].times[end - 1])
            progress(end - start)
        if consulting:
            consulting.ask(lambda question: reached[homes[question.sensor]])
        learn()
        publish(min(reached[at] for at, _, _ in pieces))
    result.counts.update(consulting.counts if consulting else {})

    for at, engine in enumerate(engines):
        result.alerts += schedule.apply(at, len(recordings[at]), engine)
    in_force = engines[0].machines.baselines if engines else declared
    for name, own in in_force.classes.items():
        taught = own.with_failures(schedule.failures[name], own.declared.sensors)
        in_force = in_force.with_version(taught)
        if untold := [each.group for each in schedule.failures[name] if not is_telling(each)]:
            result.warnings.append(
                f"The class {name} learns no time left from {counted(len(untold), 'failure')}, "
                f"such as that of {untold[0]}, with too few readings up to then."
            )
    for engine in dict.fromkeys(engines):
        ends = [
            int(each.times[-3:].min())
            for each, own in zip(recordings, engines, strict=True)
            if own is engine and len(each)
        ]
        result.alerts += engine.silences.finish(max(ends, default=0))
        engine.take_baselines(in_force)
        result.health |= engine.machines.table.traces()
        for each in engine.known_machines(max(ends, default=0)):
            group = each.baseline.group
            result.machines[group] = each._replace(trace=result.health[group])
        result.counts.update(dict(zip(OUTCOMES, engine.outcomes.tolist(), strict=True)))
        result.counts.update(
            {f"suppressed_by_{cause}": count for cause, count in engine.tracker.counts.items()}
        )
    result.outlook = outlook.outlook(result.machines.values(), logbook)
    unchecked = sum((each.decider.unchecked for each in set(engines)), Counter())
    result.warnings += sorted(each.sentence(count) for each, count in unchecked.items())
    causes = sum((each.silences.unwatched(needs_live=False) for each in set(engines)), Counter())
    result.warnings += [
        f"{counted(count, 'sensor')} cannot be watched for silence, as {cause}."
        for cause, count in sorted(causes.items())
    ]
    known_names = KnownNames.of(described(recordings, catalog or Catalog()))
    result.warnings += known_names.warnings(rule_set.rules)
    result.alerts = _one_silence_an_outage(result.alerts, recordings)
    result.alerts.sort(key=lambda alert: (alert.ts, alert.sensor))
    return result, engines


def in_force_for(
    recordings: Sequence[Recording], baselines: Iterable[Baseline], catalog: Catalog | None
) -> Baselines:
    """If the catalog names no classes, a single class has every machine."""
    baselines, catalog = list(baselines), catalog or Catalog()
    classes = [each.group for each in baselines if each.is_class]
    if classes[1:] and not catalog.classes:
        raise InputError("several classes need a catalog, whose column `class` names their members")
    if classes and not catalog.classes:
        catalog = Catalog([Entry("*", machine_class=classes[0])])
    return Baselines(baselines, catalog, [names for each in recordings for names in each.sensors])


def described(recordings: Sequence[Recording], catalog: Catalog) -> list[tuple[str, str, str]]:
    """Their sensors, each with the kind that it is judged as."""
    return [
        (sensor, catalog.about(sensor, group).kind or kind, group)
        for each in recordings
        for sensor, kind, group in each.sensors
    ]


def _one_silence_an_outage(alerts: list[Alert], recordings: Sequence[Recording]) -> list[Alert]:
    """A backlog that comes unordered leaves gaps for a moment, which live would be no silences."""
    resumed: dict[str, int] = {}
    again: dict[str, list[Alert]] = {}
    for alert in (each for each in alerts if (each.cause, each.status) == (STOPPED, RESOLVED)):
        if any(ts == resumed.get(alert.sensor) for ts, _ in alert.context):
            again.setdefault(alert.sensor, []).append(alert)
        resumed[alert.sensor] = alert.ts
    filled = {
        alert.id
        for recording in (recordings if again else ())
        for (sensor, _, _), times, _ in recording.series()
        for alert in again.get(sensor, ())
        if ((alert.context[-1][0] < times) & (times < alert.ts - 1000)).any()
    }
    return [each for each in alerts if each.cause != STOPPED or each.id not in filled]


def _engines_for(
    recordings: Sequence[Recording], config: Config, cache: ModelCache
) -> list[Engine]:
    """An engine for each recording, so that the end of one file is no silence by another's clock.

    Recordings that share a sensor, such as one file a month, share an engine.
    """
    engines: list[Engine] = []
    homes: dict[str, Engine] = {}
    for recording in recordings:
        names = [sensor for sensor, _, _ in recording.sensors]
        engine = next((homes[name] for name in names if name in homes), None)
        engines.append(engine or Engine(config, cache, gaps_are_silence=True))
        homes |= dict.fromkeys(names, engines[-1])
    return engines
