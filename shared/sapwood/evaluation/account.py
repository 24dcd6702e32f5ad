"""The account of a period: for each machine, what was raised, what was caught and missed, and for
how long nothing watched it."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from sapwood.baselines import lapses
from sapwood.baselines.logged import FAILURE, Logbook
from sapwood.baselines.outlook import Known
from sapwood.baselines.rows import Stretch, merged
from sapwood.baselines.standing import OLD, SILENT, UNCOVERED, WAITING, old_after
from sapwood.baselines.time_left import HOUR
from sapwood.evaluation.faults import Fault
from sapwood.incidents.listing import Incident
from sapwood.learning.answers import NOT_REAL, REAL
from sapwood.messages.alert import RETIRED, SILENCE, SUPERSEDED, Alert
from sapwood.messages.times import EARLIEST, LATEST, SECOND, format_time
from sapwood.messages.wording import counted, duration

SENSOR_SILENT = "sensor_silent"
CAUSES = {
    OLD: "it had no readings",
    SILENT: "over half of its sensors were silent",
    UNCOVERED: "an input was far out of range",
    WAITING: "before its baseline's first row on record",
    SENSOR_SILENT: "a sensor was silent",
}
HEADER = (
    "Machine", "Incidents", "Faults caught", "How early", "Missed", "False alarms", "Unsettled",
    "Hours not watched",
)  # fmt: skip


class Period(NamedTuple):
    """Without one of its ends, it goes as far as each machine's rows."""

    since: int | None = None
    until: int | None = None

    @property
    def ends(self) -> Stretch:
        start = EARLIEST if self.since is None else self.since
        return start, LATEST if self.until is None else self.until

    def has(self, ts: int) -> bool:
        start, end = self.ends
        return start <= ts < end

    def __str__(self) -> str:
        since = "the start" if self.since is None else format_time(self.since // SECOND * SECOND)
        until = "the end" if self.until is None else format_time(self.until // SECOND * SECOND)
        return f"from {since} until {until}"


@dataclass
class Account:
    """`leads` say how early each logged fault was caught. An incident is `unsettled` if nothing
    says yet whether it was right. `unwatched` is by cause. Times are microseconds."""

    group: str
    incidents: int = 0
    leads: list[int] = field(default_factory=list)
    missed: int = 0
    false_alarms: int = 0
    unsettled: int = 0
    unwatched: Counter[str] = field(default_factory=Counter)

    @property
    def how_early(self) -> str:
        if not self.leads:
            return ""
        lead = median(self.leads) / SECOND
        said = f"{duration(abs(lead))} {'before' if lead > 0 else 'after'}" if lead else "at once"
        return said + " (median)" * (len(self.leads) > 1)

    @property
    def hours_unwatched(self) -> str:
        causes = (+self.unwatched).most_common()
        return "; ".join(f"{time / HOUR:,.1f}: {CAUSES[cause]}" for cause, time in causes)

    def cells(self) -> tuple[object, ...]:
        """By HEADER."""
        return (
            self.group, self.incidents, len(self.leads), self.how_early, self.missed,
            self.false_alarms, self.unsettled, self.hours_unwatched or "0",
        )  # fmt: skip


def _unwatched(machine: Known, period: Period, logbook: Logbook) -> Counter[str]:
    """A machine that has failed needs no watching until it reports again."""
    (start, end), state, times = period.ends, machine.state, Counter[str]()
    if not state or not state.machine["judged_ts"][0]:
        return Counter({WAITING: (end - start) * (None not in period)})
    patience = old_after(machine.baseline)
    found = state.lapses(patience, period.until)
    ends = np.full(len(found), end)
    for failed in logbook.times(machine.baseline.group, FAILURE):
        is_its_own = (found["start"] - patience <= failed) & (failed < found["end"])
        ends[is_its_own & (found["cause"] == lapses.OLD)] = min(failed, end)
    for cause, time in zip(found["cause"], lapses.time_between(found, start, ends), strict=True):
        if cause != lapses.WAITING or period.since is not None:
            times[lapses.CAUSES[cause]] += int(time)
    return times


def _silent_for(silences: Iterable[Incident], period: Period) -> int:
    start, end = period.ends
    spells = [
        (
            max(opening.opened, start),
            min(closing.ts if closing else period.until or opening.ts, end),
        )
        for opening, closing in silences
    ]
    return sum(b - a for a, b in merged([(a, b) for a, b in spells if a < b]))


def _machine_of(alert: Alert) -> str:
    return alert.group or alert.sensor


def accounts(
    period: Period, machines: Mapping[str, Known], incidents: Sequence[Incident],
    faults: Sequence[Fault], logbook: Logbook, is_log_whole: bool,
    answer: Callable[[str], str] = lambda alert_id: "",
) -> list[Account]:  # fmt: skip
    """For the machines that have a baseline, and any other with an incident or a logged fault.

    A false alarm was called not real. If the log `is_whole`, so is an incident that ended by itself
    and met no logged fault. Those that missed a fault come first, and then the noisiest.
    """
    found = {group: Account(group) for group in machines}
    for group, machine in machines.items():
        found[group].unwatched = _unwatched(machine, period, logbook)
    for fault in (each for each in faults if period.has(each.span.start)):
        alerted = [_machine_of(opening) for opening, _ in fault.incidents]
        group = [*alerted, *fault.machines][0]
        own = found.setdefault(group, Account(group))
        own.leads += [fault.lead] if fault.incidents else []
        own.missed += fault.has_readings and not fault.incidents
    borne_out = {opening.id for fault in faults for opening, _ in fault.incidents}
    silences: dict[str, list[Incident]] = defaultdict(list)
    for opening, closing in incidents:
        group, said = _machine_of(opening), answer(opening.id)
        if opening.type == SILENCE and group not in machines:
            silences[group].append((opening, closing))
        if period.has(opening.opened):
            own = found.setdefault(group, Account(group))
            own.incidents += 1
            if said == REAL or opening.id in borne_out or (opening.type == SILENCE and not said):
                continue
            has_passed = bool(
                is_log_whole and closing and closing.ending not in (RETIRED, SUPERSEDED)
            )
            own.false_alarms += (is_false := said == NOT_REAL or has_passed)
            own.unsettled += not is_false
    for group, spells in silences.items():
        if time := _silent_for(spells, period):
            found.setdefault(group, Account(group)).unwatched[SENSOR_SILENT] = time
    return sorted(
        found.values(), key=lambda it: (-it.missed, -it.false_alarms, -it.incidents, it.group)
    )


def total_of(rows: Sequence[Account]) -> Account:
    total = Account("All")
    for each in rows:
        total.incidents += each.incidents
        total.leads += each.leads
        total.missed += each.missed
        total.false_alarms += each.false_alarms
        total.unsettled += each.unsettled
        total.unwatched += each.unwatched
    return total


def summary(rows: Sequence[Account], period: Period) -> str:
    total = total_of(rows)
    early = f", {total.how_early}" * bool(total.leads)
    faults = f"Logged faults: {len(total.leads):,} caught{early}; {total.missed:,} missed."
    return (
        f"{counted(len(rows), 'machine')} had {counted(total.incidents, 'incident')} {period}: "
        f"{counted(total.false_alarms, 'false alarm')}, and {total.unsettled:,} unsettled. "
        f"{faults if total.leads or total.missed else 'No fault was logged.'} "
        f"Hours not watched: {total.unwatched.total() / HOUR:,.1f}."
    )


def account_columns(rows: Sequence[Account]) -> dict[str, Any]:
    """For a frame."""
    counts = ("incidents", "missed", "false_alarms", "unsettled")
    early = [median(each.leads) / HOUR if each.leads else math.nan for each in rows]
    return (
        {"group": [each.group for each in rows]}
        | {name: np.array([getattr(each, name) for each in rows], int) for name in counts}
        | {"caught": np.array([len(each.leads) for each in rows], int)}
        | {"hours_early": np.array(early, float)}
        | {
            f"hours_{cause}": np.array([each.unwatched[cause] / HOUR for each in rows], float)
            for cause in CAUSES
        }
    )
