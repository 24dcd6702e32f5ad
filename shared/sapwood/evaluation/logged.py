"""A log's failures, overhauls and replacements in a backtest, each taking effect at its time."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from sapwood.baselines.course import Failure
from sapwood.baselines.logged import FAILURE, REPLACED, Logbook, LoggedEvent
from sapwood.engine import Engine
from sapwood.errors import InputError
from sapwood.evaluation.spans import Directory, Span
from sapwood.messages.alert import Alert
from sapwood.messages.recording import Recording


def event_of(span: Span, directory: Directory) -> LoggedEvent:
    """A machine fails as a row begins, and is mended as it ends. Raises InputError."""
    if not (sensors := directory.meant_by(span)) or not span.name:
        raise InputError(directory.unknown(span) if span.name else "it names no machine")
    machines = {each: directory.groups[each] or each for each in sensors}
    if len(set(machines.values())) > 1:
        raise InputError(f"{span.name!r} is of several machines; give its group too")
    if span.event == REPLACED and len(sensors) > 1:
        raise InputError(f"it must name the sensor of {span.name!r} that was replaced")
    ts, sensor = span.start if span.event == FAILURE else span.end, sensors[0]
    return LoggedEvent(span.event, machines[sensor], ts, sensor * (span.event == REPLACED))


class EventSchedule:
    """`failures` collects the courses that ended in one, by class."""

    def __init__(self, logbook: Logbook, recordings: Sequence[Recording]) -> None:
        self._logbook = logbook
        self.failures: dict[str, list[Failure]] = defaultdict(list)
        self._due: dict[int, list[tuple[int, LoggedEvent]]] = defaultdict(list)
        homes: dict[str, list[int]] = defaultdict(list)
        for at, each in enumerate(recordings):
            for group in {own or sensor for sensor, _, own in each.sensors if len(each)}:
                homes[group].append(at)
        for event in sorted(logbook.given, key=lambda each: each.order):
            if not event.is_sound or event.group not in homes:
                raise InputError(f"there is no such event or machine: {event.event}, {event.group}")
            begun = [at for at in homes[event.group] if recordings[at].times[0] <= event.ts]
            home = max(begun or homes[event.group][:1], key=lambda at: recordings[at].times[0])
            # A failure follows the readings of its own time, and those are of the mended machine.
            is_later = recordings[home].times > event.ts - (event.event != FAILURE)
            self._due[home].append((int(np.append(is_later, True).argmax()), event))

    def pieces(self, at: int, start: int, end: int) -> Iterator[tuple[int, int]]:
        """Of a recording's readings, so that none spans an event."""
        cuts = sorted({start, end, *(cut for cut, _ in self._due.get(at, ()) if start < cut < end)})
        return itertools.pairwise(cuts)

    def apply(self, at: int, reached: int, engine: Engine) -> list[Alert]:
        """The events of a recording that come before its reading `reached`."""
        ended, due = [], self._due.get(at, [])
        self._due[at] = [each for each in due if each[0] > reached]
        for event in (event for cut, event in due if cut <= reached):
            if event.event != FAILURE:
                ended += engine.renew([event])
            else:
                self._keep_course(event, engine)
        return ended

    def _keep_course(self, event: LoggedEvent, engine: Engine) -> None:
        table = engine.machines.table
        if (number := table.numbers.get(event.group)) is not None:
            state = table.state(number)
            life = state.course.between(self._logbook.new_since(event.group, event.ts), event.ts)
            failure = Failure(event.group, event.ts, life.bounded())
            self.failures[state.machine_class].append(failure)
