"""The account of a period of the fleet, from its topics."""

from collections.abc import Sequence

from sapwood.baselines.outlook import outlook
from sapwood.evaluation import account
from sapwood.evaluation.account import Period
from sapwood.evaluation.faults import Fault, failures_in, faults_of, stretch_of
from sapwood.evaluation.spans import Span
from sapwood.learning.answers import AnswerBook
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet import service
from sapwood_fleet.kafka import tail
from sapwood_fleet.logbook import FleetLog
from sapwood_fleet.reports import page


def _marked(log: FleetLog, answers: AnswerBook, known: Sequence[Span]) -> list[Span]:
    """The faults that people say it missed, unless a row of a log has them already."""
    covered = [(set(log.directory.meant_by(each)), *stretch_of(each)) for each in known]
    return [
        Span(mark.sensor, mark.ts, mark.ts, mark.note)
        for sensor in log.directory.groups
        for mark in answers.marks(sensor)
        if mark.ts is not None
        if not any(sensor in own and start <= mark.ts <= end for own, start, end in covered)
    ]


def _faults(log: FleetLog, answers: AnswerBook, given: Sequence[Span]) -> list[Fault]:
    rows = [each for each in given if each.is_fault]
    in_rows = {
        (log.directory.groups[sensor] or sensor, each.start)
        for each in rows
        for sensor in log.directory.meant_by(each)[: bool(each.event)]
    }
    rows += [it for it in failures_in(log.machines.logbook) if (it.name, it.start) not in in_rows]
    return faults_of(rows + _marked(log, answers, rows), None, log.incidents, log.directory)


def _caveats(log: FleetLog, period: Period, given: Sequence[Span]) -> list[str]:
    fleet, index, said = log.machines.fleet, log.machines.index, []
    firsts = tail.starts(fleet.client, tail.partitions_of(fleet.client, fleet.topics.alerts))
    oldest = min(
        (each.ts for pair in log.incidents for each in pair if each), default=service.now()
    )
    if any(firsts.values()) and period.ends[0] < oldest:
        said.append(
            f"Alerts from before {format_time(oldest // SECOND * SECOND)} may have expired. "
            "They are not counted, and a fault that they caught counts as missed."
        )
    if index.unwatched(service.now()):
        said.append(
            "A scorer has stopped or is far behind, so the latest readings are not in this."
        )
    unknown = (each for each in given if not log.directory.meant_by(each))
    return said + [
        f"Line {each.line} of the log is not used: {log.directory.unknown(each)}"
        for each in unknown
    ]


def period_page(log: FleetLog, period: Period, given: Sequence[Span] = ()) -> tuple[str, list[str]]:
    """The page, and its summary. `given` is a maintenance log, which is taken to be complete."""
    machines, answers = log.machines, log.machines.fleet.answers()
    known, faults = machines.known(machines.in_force.by_group), _faults(log, answers, given)
    rows = account.accounts(
        period, known, log.incidents, faults, machines.logbook, bool(given), answers.answer
    )
    caveats = _caveats(log, period, given)
    now = format_time(service.now() // SECOND * SECOND)
    parts = (
        *map(page.paragraph, caveats),
        *page.outlook_part(outlook(known.values(), machines.logbook), f"Outlook at {now}"),
        *page.account_part(rows, period, bool(given)),
        *page.faults_part([each for each in faults if period.has(each.span.start)]),
    )
    return page.page("Sapwood report", parts), [account.summary(rows, period), *caveats]
