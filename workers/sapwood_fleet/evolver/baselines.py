"""The evolver's work on baselines. It runs beside the loop, so that no verdict waits for a fit."""

import dataclasses
import logging
import threading
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from sapwood import envelope
from sapwood.baselines import teaching
from sapwood.baselines.baseline import CLASS_PREFIX, Baseline, is_baseline, title_of
from sapwood.baselines.course import Failures
from sapwood.baselines.published import Baselines
from sapwood.baselines.rows import HealthyRows, Stretch
from sapwood.baselines.teaching import Answered
from sapwood.errors import FormatError, InputError
from sapwood.learning import baseline_verdicts
from sapwood.learning.labels import LabelStore
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet import metrics
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.kafka import clients
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import catalogs, ledger
from sapwood_fleet.stores.commands import ADD, ADOPT, FAILURES, REMOVE, BaselineChange, Command
from sapwood_fleet.stores.past import read_index, recording_of

log = logging.getLogger(__name__)

LONGEST_PAUSE = 300 * SECOND  # between looks at a mode that goes on
LISTED_WITHIN = 60 * SECOND  # A verdict can overtake its machine's entry in the roster.


class Done(NamedTuple):
    """`baseline` is None if nothing is to be published. A verdict `waits` for a mode to go on."""

    baseline: Baseline | None
    said: str
    waits: bool = False


def _changed(change: BaselineChange, data: bytes, faults: list[Stretch], reason: str) -> Done:
    """`data` is the current version, if there is one. A class keeps its failures in any case."""
    current = None
    with suppress(FormatError):
        current = Baseline.from_bytes(data)
    if change.action == FAILURES:
        if not current:
            raise InputError(f"{title_of(change.name)} was removed meanwhile")
        sensors, failures = Failures.from_bytes(change.data)
        made = current.with_failures(failures, sensors)
        is_same = [each[:2] for each in made.failures] == [each[:2] for each in current.failures]
        return Done(None if is_same else made, reason)
    if change.action == ADOPT:
        made = Baseline.from_bytes(change.data)
    else:
        rows = HealthyRows.from_bytes(change.data)
        if change.action == ADD:
            if not current or current.declared.sensors != rows.declared.sensors:
                raise InputError(f"{title_of(change.name)} was changed meanwhile; try again")
            rows = HealthyRows.from_bytes(current.sample).joined(rows)
        made = teaching.refitted(rows, current.adjustments if current else [], faults)
    if made.id != change.name:
        raise InputError(f"that is {title_of(made.id)}, and not {title_of(change.name)}")
    return Done(
        made.with_failures(current.failures, current.declared.sensors) if current else made, reason
    )


class BaselineWork:
    """A task waits in the ledger until what follows from it is committed, so it is done once.

    A machine's tasks are done in order, and so are those of all the classes, since only a look at
    the roster tells which class a verdict is for.

    One thread fits, and another learns from verdicts.
    """

    def __init__(
        self, settings: Settings, client: AdminClient, labels: LabelStore, outbox: Outbox,
        stop: threading.Event,
    ) -> None:  # fmt: skip
        self._settings, self._client, self._stop = settings, client, stop
        self._labels, self._outbox = labels, outbox
        self._sensors: dict[str, list[str]] = {}  # of each machine's own baseline, by its name
        self._owners: dict[str, str] = {}  # the other way
        self._classes: set[str] = set()
        self._tasks: dict[str, Command | str] = {}  # a change, or a verdict's target
        self._waiting: dict[str, tuple[int, int]] = {}  # by task: since when, and its next try
        self._said: dict[str, str] = {}  # of a task that waits
        self._running: dict[str, tuple[str, Command | Answered, Future[Done]]] = {}  # by line
        self._fitter, self._teacher = ThreadPoolExecutor(1, "fit"), ThreadPoolExecutor(1, "teach")

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks.keys() - self._waiting.keys())

    def close(self) -> None:
        for pool in (self._fitter, self._teacher):
            pool.shutdown(wait=False, cancel_futures=True)

    def resume(self, stored: ledger.Ledger) -> None:
        self._tasks = dict(stored.task)
        for name, data in self._outbox.current.items():
            if is_baseline(name):
                with suppress(FormatError, LookupError):
                    self._note_sensors(
                        name, envelope.meta_of(data, "baseline")["declared"]["sensors"]
                    )

    def _note_sensors(self, name: str, sensors: list[str]) -> None:
        if name.startswith(CLASS_PREFIX):
            (self._classes.add if sensors else self._classes.discard)(name)
            return
        for sensor in self._sensors.pop(name, ()):
            self._owners.pop(sensor, None)
        self._sensors |= {name: sensors} if sensors else {}
        self._owners |= dict.fromkeys(sensors, name)
        metrics.BASELINES.set(len(self._sensors))

    def request(self, command: Command) -> None:
        self._tasks[name := f"change/{command.id}"] = command
        self._outbox.note(ledger.key(ledger.TASK, name), command.to_bytes())

    def on_answered(self, targets: Iterable[str]) -> list[str]:
        """Gives those that no baseline will learn from."""
        others = []
        for target in targets:
            answered = baseline_verdicts.answered(self._labels, target)
            if answered and (answered.sensor in self._owners or self._classes):
                self._tasks[name := f"verdict/{target}"] = target
                self._waiting.pop(name, None)
                self._outbox.note(ledger.key(ledger.TASK, name), ledger.note(target))
            else:
                others.append(target)
        return others

    def step(self, now: int) -> list[str]:
        """Gives the targets that have turned out to be of no class's member."""
        others = []
        for line, (name, task, job) in list(self._running.items()):
            if job.done():
                del self._running[line]
                others += self._finish(name, task, job, now)
        for name, waiting in list(self._tasks.items()):
            if self._waiting.get(name, (0, 0))[1] <= now:
                self._start(name, waiting, now)
        return others

    def _start(self, name: str, waiting: Command | str, now: int) -> None:
        current, work = self._outbox.current, partial(Done, None, "")
        task = (
            waiting
            if isinstance(waiting, Command)
            else baseline_verdicts.answered(self._labels, waiting)
        )
        if isinstance(task, Command) and (change := task.baseline):
            line, pool = CLASS_PREFIX if change.is_class else change.name, self._fitter
            if line not in self._running and change.action != REMOVE:
                data, faults = current.get(change.name, b""), self._real_faults(change)
                work = partial(_changed, change, data, faults, task.reason)
        elif isinstance(task, Answered):
            line, pool = self._owners.get(task.sensor, CLASS_PREFIX), self._teacher
            names = self._classes if line == CLASS_PREFIX else [line]
            may_wait = now - self._waiting.get(name, (now, 0))[0] < LISTED_WITHIN
            work = partial(self._taught, [current[each] for each in names], task, may_wait)
        else:
            return self._drop(name)
        if line not in self._running:
            self._running[line] = name, task, pool.submit(work)
        return None

    def _real_faults(self, change: BaselineChange) -> list[Stretch]:
        with suppress(FormatError, LookupError, TypeError):
            declared = envelope.meta_of(change.data, "sample of healthy rows")
            return baseline_verdicts.real_faults(
                self._labels, set(declared["sensors"]), declared["period"]
            )
        return []

    def _taught(self, candidates: list[bytes], answered: Answered, may_wait: bool) -> Done:
        """It says nothing if none of the `candidates` judges the sensor."""
        settings, client, stop = self._settings, self._client, self._stop
        index, published = (
            read_index(settings, client, stop),
            [*map(Baseline.from_bytes, candidates)],
        )
        place = index.find(answered.sensor)
        if not place and may_wait and not answered.was_missed:
            return Done(None, "It waits for its machine's readings", True)
        places = index.members(place.names.group or place.names.sensor) if place else []
        has_classes = any(each.is_class for each in published)
        catalog = catalogs.latest(catalogs.kept(settings, client, stop)) if has_classes else None
        in_force = Baselines(published, catalog, [each.names for each in places])
        if not (before := in_force.of_sensor(answered.sensor)):
            return Done(None, "")
        needed = answered.needs(before)
        recordings = [recording_of(settings, client, index, places, needed, stop)] if places else []
        after, effect, waits = teaching.teach(before, answered, recordings)
        return Done(None if after is before else after, effect, waits)

    def _drop(self, name: str) -> None:
        del self._tasks[name]
        self._said.pop(name, None)
        self._waiting.pop(name, None)
        self._outbox.note(ledger.key(ledger.TASK, name), None)

    def _finish(
        self, name: str, task: Command | Answered, job: Future[Done], now: int
    ) -> list[str]:
        refusal = ""
        try:
            made, said, waits = job.result()
        except KafkaException as error:
            log.warning("A verdict waits for its readings: %s", clients.explain(error))
            return []
        except (InputError, FormatError) as error:
            made, said, waits = None, f"The baseline stays as it was: {error}", False
            refusal = str(error)
            log.warning("%s", said)
        if made:
            self._publish(made, said, now)
        if isinstance(task, Command):
            assert task.baseline
            if task.baseline.action == REMOVE:
                self._outbox.retire(task.baseline.name)
                self._note_sensors(task.baseline.name, [])
                log.info("Removed %s", title_of(task.baseline.name))
            self._outbox.answer(task, self._outbox.versions.get(task.baseline.name), refusal)
            self._drop(name)
            return []
        if said and not (waits and self._said.get(name) == said):
            self._outbox.note_effect(task.target, said)
        if waits:
            first, _ = self._waiting.get(name, (now, 0))
            self._waiting[name] = first, now + min(max(now - first, SECOND), LONGEST_PAUSE)
            self._said[name] = said
        elif task == baseline_verdicts.answered(self._labels, task.target):
            self._drop(name)  # One that has changed meanwhile is learned from again.
        return [] if said else [task.target]

    def _publish(self, made: Baseline, reason: str, now: int) -> None:
        version = self._outbox.versions.get(made.id, 0) + 1
        about = {"reason": reason, "made": format_time(now)}
        self._outbox.publish(dataclasses.replace(made, version=version, about=about))
        self._note_sensors(made.id, made.declared.sensors)
        log.info("Publishing %s version %d: %s", title_of(made.id), version, reason)
