"""The evolver's work on baselines. It runs beside the loop, so that no verdict waits for a fit."""

import dataclasses
import logging
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient

from sapwood import envelope
from sapwood.baselines import teaching
from sapwood.baselines.baseline import Baseline, group_of, name_of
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
from sapwood_fleet.stores import ledger
from sapwood_fleet.stores.commands import ADD, ADOPT, REMOVE, BaselineChange, Command
from sapwood_fleet.stores.past import read_index, recording_of

log = logging.getLogger(__name__)

LONGEST_PAUSE = 300 * SECOND  # between looks at a mode that goes on


class Done(NamedTuple):
    """`baseline` is None if nothing is to be published. A verdict `waits` for a mode to go on."""

    baseline: Baseline | None
    said: str
    waits: bool = False


def _changed(change: BaselineChange, data: bytes, faults: list[Stretch], reason: str) -> Done:
    """`data` is the current version, if there is one."""
    if change.action == ADOPT:
        return Done(Baseline.from_bytes(change.data), reason)
    rows, current = HealthyRows.from_bytes(change.data), None
    with suppress(FormatError):
        current = Baseline.from_bytes(data)
    if change.action == ADD:
        if not current or current.declared.sensors != rows.declared.sensors:
            raise InputError(f"the baseline of {change.group} was changed meanwhile; try again")
        rows = HealthyRows.from_bytes(current.sample).joined(rows)
    return Done(teaching.refitted(rows, current.adjustments if current else [], faults), reason)


class BaselineWork:
    """A task waits in the ledger until what follows from it is committed, so it is done once.

    Each group's tasks are done in order. One thread fits, and another learns from verdicts.
    """

    def __init__(
        self, settings: Settings, client: AdminClient, labels: LabelStore, outbox: Outbox,
        stop: threading.Event,
    ) -> None:  # fmt: skip
        self._settings, self._client, self._stop = settings, client, stop
        self._labels, self._outbox = labels, outbox
        self._sensors: dict[str, list[str]] = {}  # by group
        self._group_of: dict[str, str] = {}
        self._tasks: dict[str, Command | str] = {}  # a change, or a verdict's target
        self._waiting: dict[str, tuple[int, int]] = {}  # by task: since when, and its next try
        self._running: dict[str, tuple[str, Command | Answered, Future[Done]]] = {}  # by group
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
            if group := group_of(name):
                with suppress(FormatError, LookupError):
                    self._note_sensors(
                        group, envelope.meta_of(data, "baseline")["declared"]["sensors"]
                    )

    def _note_sensors(self, group: str, sensors: list[str]) -> None:
        for sensor in self._sensors.pop(group, ()):
            self._group_of.pop(sensor, None)
        self._sensors |= {group: sensors} if sensors else {}
        self._group_of |= dict.fromkeys(sensors, group)
        metrics.BASELINES.set(len(self._sensors))

    def request(self, command: Command) -> None:
        self._tasks[name := f"change/{command.id}"] = command
        self._outbox.note(ledger.key(ledger.TASK, name), command.to_bytes())

    def on_answered(self, targets: Iterable[str]) -> list[str]:
        """Gives those that no baseline will learn from."""
        others = []
        for target in targets:
            answered = baseline_verdicts.answered(self._labels, target)
            if answered and answered.sensor in self._group_of:
                self._tasks[name := f"verdict/{target}"] = target
                self._waiting.pop(name, None)
                self._outbox.note(ledger.key(ledger.TASK, name), ledger.note(target))
            else:
                others.append(target)
        return others

    def step(self, now: int) -> None:
        for group, (name, task, job) in list(self._running.items()):
            if job.done():
                del self._running[group]
                self._finish(group, name, task, job, now)
        for name, waiting in list(self._tasks.items()):
            if self._waiting.get(name, (0, 0))[1] <= now:
                self._start(name, waiting)

    def _start(self, name: str, waiting: Command | str) -> None:
        task = (
            waiting
            if isinstance(waiting, Command)
            else baseline_verdicts.answered(self._labels, waiting)
        )
        change = task.baseline if isinstance(task, Command) else None
        group = (
            change.group
            if change
            else self._group_of.get(task.sensor)
            if isinstance(task, Answered)
            else None
        )
        if not (task and group):
            return self._drop(name)
        if group in self._running:
            return None
        data = self._outbox.current.get(name_of(group), b"")
        work: Callable[[], Done] = partial(Done, None, "")
        if isinstance(task, Answered):
            work = partial(self._taught, data, task)
        elif change and change.action != REMOVE:
            work = partial(_changed, change, data, self._real_faults(change), task.reason)
        self._running[group] = name, task, (self._fitter if change else self._teacher).submit(work)
        return None

    def _real_faults(self, change: BaselineChange) -> list[Stretch]:
        with suppress(FormatError, LookupError, TypeError):
            declared = envelope.meta_of(change.data, "sample of healthy rows")
            return baseline_verdicts.real_faults(
                self._labels, set(declared["sensors"]), declared["period"]
            )
        return []

    def _taught(self, data: bytes, answered: Answered) -> Done:
        before, index = (
            Baseline.from_bytes(data),
            read_index(self._settings, self._client, self._stop),
        )
        places = index.members(before.group)
        recordings = (
            [
                recording_of(
                    self._settings, self._client, index, places, answered.needs(before), self._stop
                )
            ]
            if places
            else []
        )
        after, effect, waits = teaching.teach(before, answered, recordings)
        return Done(None if after is before else after, effect, waits)

    def _drop(self, name: str) -> None:
        del self._tasks[name]
        self._waiting.pop(name, None)
        self._outbox.note(ledger.key(ledger.TASK, name), None)

    def _finish(
        self, group: str, name: str, task: Command | Answered, job: Future[Done], now: int
    ) -> None:
        published, refusal = name_of(group), ""
        try:
            made, said, waits = job.result()
        except KafkaException as error:
            return log.warning(
                "A verdict on %s waits for its readings: %s", group, clients.explain(error)
            )
        except (InputError, FormatError) as error:
            made, said, waits = None, f"The baseline stays as it was: {error}", False
            refusal = str(error)
        if waits and isinstance(task, Answered):
            first, _ = self._waiting.get(name, (now, 0))
            if name not in self._waiting:
                self._outbox.note_effect(task.target, said)
            self._waiting[name] = first, now + min(max(now - first, SECOND), LONGEST_PAUSE)
            return None
        if made:
            version, about = (
                self._outbox.versions.get(published, 0) + 1,
                {"reason": said, "made": format_time(now)},
            )
            self._outbox.publish(dataclasses.replace(made, version=version, about=about))
            self._note_sensors(group, made.declared.sensors)
        elif isinstance(task, Command) and task.baseline and task.baseline.action == REMOVE:
            self._outbox.retire(published)
            self._note_sensors(group, [])
        log.log(
            logging.WARNING if refusal else logging.INFO,
            "The baseline of %s: %s",
            group,
            said or "removed",
        )
        if isinstance(task, Command):
            self._outbox.answer(task, self._outbox.versions.get(published), refusal)
        else:
            self._outbox.note_effect(task.target, said)
        # A verdict that has changed meanwhile is learned from again.
        if isinstance(task, Command) or task == baseline_verdicts.answered(
            self._labels, task.target
        ):
            self._drop(name)
        return None
