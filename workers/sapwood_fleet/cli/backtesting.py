"""Commands that backtest files without Kafka."""

import dataclasses
import functools
import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import click

from sapwood.errors import InputError
from sapwood.evaluation import account
from sapwood.evaluation import backtest as evaluation
from sapwood.evaluation import declaring as declared
from sapwood.evaluation.faults import HEADER, faults_of, tally_of
from sapwood.evaluation.maintenance import Match, Matcher
from sapwood.evaluation.outlook_words import FEW_MACHINES, MOST_URGENT, ended_early
from sapwood.evaluation.windows import (
    Labelled,
    Tally,
    answer_from,
    known_from,
    tally,
)
from sapwood.incidents.events import Events, fold
from sapwood.incidents.listing import IncidentRow, paired
from sapwood.learning.answers import AnswerBook, Given
from sapwood.learning.labels import Label
from sapwood.messages.alert import FIRING
from sapwood.messages.feedback import Feedback
from sapwood.messages.recording import Recording
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood.sensors.clock import OUTCOMES
from sapwood.warm_up import warm_up, warm_up_breeding
from sapwood_fleet import service, spreadsheets, terminal
from sapwood_fleet.cli.annotations import Annotations
from sapwood_fleet.cli.declaring import Declaring, with_declaring
from sapwood_fleet.cli.options import (
    JUDGING,
    PATH,
    as_json,
    files,
    with_read_options,
    with_settings,
)
from sapwood_fleet.cli.outlook import outlook_lines, period_given, period_options, say_outlook
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_rules
from sapwood_fleet.settings import Settings

COMPARED = "evolutionary,extended,online,asd,asd-adwin,half-space"  # by default
MUCH = 0.1  # of the readings

windows = click.option(
    "--windows", type=PATH, help="Known faults to score against: a maintenance log, or NAB's JSON."
)


def _score(result: evaluation.Backtest, labelled: Mapping[str, Labelled]) -> Tally:
    anomalies = result.anomalies
    return sum((tally(each, anomalies) for each in labelled.values()), Tally())


def _summary(
    recordings: Sequence[Recording],
    result: evaluation.Backtest,
    labelled: Mapping[str, Labelled],
    events: Events,
) -> list[str]:
    firing = Counter(each.type for each in result.alerts if each.status == FIRING)
    counts = result.counts
    sensors = len({names[0] for each in recordings for names in each.sensors})
    kinds = ", ".join(f"{count:,} {type}" for type, count in sorted(firing.items())) or "none"
    lines = [f"Readings: {sum(map(len, recordings)):,}. Sensors: {sensors:,}. Incidents: {kinds}."]
    if (count := len(set(events.of.values()))) < firing.total():
        lines.append(f"They make {counted(count, 'episode')}.")
    if untidy := [
        f"{counts[name]:,} {name.replace('_', ' ')}" for name in OUTCOMES[1:] if counts[name]
    ]:
        lines.append(f"Not learned from: {', '.join(untidy)}.")
        if (
            share := 1 - (counts["accepted"] + counts["absurd"]) / sum(map(len, recordings))
        ) > MUCH:
            lines.append(
                f"WARNING: that is {share:.0%} of the readings. If several sensors were taken "
                f"for one, "
                "name their column with --sensor-column; `sapwood inspect` shows what was "
                "understood."
            )
    if counts["verdicts"]:
        asked = f", and answered {counts['questions']:,} questions" if counts["questions"] else ""
        lines.append(f"The simulated operator gave {counts['verdicts']:,} verdicts{asked}.")
    lines += [
        f"Suppressed by {cause}: {count:,}."
        for cause in ("rule", "verdicts")
        if (count := counts[f"suppressed_by_{cause}"])
    ]
    if endings := Counter(each.ending for each in result.alerts if each.ending):
        endings["still open"] = firing.total() - endings.total()
        said = ", ".join(f"{count:,} {ending}" for ending, count in (+endings).items())
        lines.append(f"How they ended: {said}.")
    lines += [f"WARNING: {each}" for each in result.warnings]
    if labelled:
        total = _score(result, labelled)
        score = "" if total.score is None else f"NAB score (standard profile): {total.score:.1f}. "
        lines.append(
            f"{score}Windows found: {total.found} of {total.windows}. False alerts: "
            f"{total.false_alerts}."
        )
    return lines


def _taught(matches: list[Match], known: Annotations, result: evaluation.Backtest) -> list[str]:
    lines = [
        f"Label on {each.subject.sensor} at {format_time(each.subject.ts)}: "
        f"{result.effects[each.target]}."
        for each in {label.target: label for label in known.labels}.values()
    ]
    lines += [
        each.sentence(result.effects[verdict.target] for verdict, _ in each.verdicts)
        for each in matches
    ]
    if matches:
        lines.append(
            "The log was known from the start of this run, so its faults were learned, not "
            "foreseen. To see whether they would have been caught, give it as --windows alone."
        )
    return lines


def _write_csv(file: IO[str], result: evaluation.Backtest, labels: list[Label]) -> None:
    book = AnswerBook()
    for each in labels:
        book.add(
            Given(
                each.given,
                Feedback(
                    label=each.label,
                    alert=each.target,
                    by=each.by,
                    weight=each.weight,
                    note=each.note,
                ),
            )
        )
    rows = (book.row(each).cells() for each in paired(result.alerts))
    file.writelines(spreadsheets.lines(IncidentRow._fields, rows))


@click.command()
@files
@click.option(
    "--alerts",
    type=click.Path(path_type=Path, allow_dash=True),
    help="Write the alerts here as JSON Lines; - is standard output.",
)
@click.option(
    "--report", type=PATH, help="Write an HTML page that plots each series with its alerts."
)
@period_options
@click.option("--csv", type=PATH, help="Write a row for each incident here.")
@click.option("--outlook", type=PATH, help="Write the machines by urgency here, as CSV.")
@click.option(
    "--class",
    "machine_class",
    metavar="NAME",
    default="",
    help="Judge all machines by one baseline.",
)
@click.option("--sensors", type=PATH, help="A catalog, as for `sapwood sensors import`.")
@windows
@click.option(
    "--feedback", is_flag=True, help="Let a simulated operator answer each alert from the windows."
)
@click.option(
    "--questions",
    is_flag=True,
    help="With --feedback: answer up to two questions for each alert too.",
)
@click.option("--rules", type=PATH, help="A rules file to apply.")
@click.option(
    "--labels", type=PATH, help="A maintenance log, or labels from `sapwood review`, to start from."
)
@with_declaring
@with_read_options
@with_settings(*JUDGING)
def backtest(
    settings: Settings,
    files: tuple[Path, ...],
    alerts: Path | None,
    report: Path | None,
    since: str | None,
    until: str | None,
    csv: Path | None,
    outlook: Path | None,
    machine_class: str,
    sensors: Path | None,
    windows: Path | None,
    feedback: bool,
    questions: bool,
    rules: Path | None,
    labels: Path | None,
    declaring: Declaring,
    reading: ReadOptions,
) -> None:
    """Run the engine on FILES, or folders of them, without Kafka.

    CSV, TSV, JSON Lines, messages, Parquet and xlsx are read, gzipped or not.
    """
    if feedback and not windows:
        raise InputError("--feedback needs --windows, from which the simulated operator answers")
    if questions and not feedback:
        raise InputError("--questions needs --feedback, whose operator answers them")
    if (outlook or machine_class) and not (declaring.healthy or declaring.healthy_until):
        flag = "--outlook" if outlook else "--class"
        raise InputError(f"{flag} needs --healthy or --healthy-until, to say what to learn from")
    recordings, config = read_and_say(files, reading), settings.config
    period = period_given(since, until, config, reading.beside(recordings).is_counted)
    known = Annotations(recordings, reading, sensors, windows, labels, machine_class)
    baselines = declaring.baselines(recordings, reading, config, known.said, known.catalog)
    in_force = evaluation.in_force_for(recordings, baselines, known.catalog)
    run = functools.partial(
        evaluation.run,
        recordings,
        config,
        read_rules(rules) if rules else [],
        baselines=baselines,
        catalog=known.catalog,
        events=known.events,
    )
    inputs = {
        each.resolve()
        for each in (*files, sensors, windows, rules, labels, declaring.healthy)
        if each
    }
    outputs = [each for each in (alerts, report, csv, outlook) if each]
    if clash := [each for each in outputs if each.resolve() in inputs]:
        raise InputError(f"{clash[0]} is an input, and would be overwritten")
    if len({each.resolve() for each in outputs}) < len(outputs):
        raise InputError("--alerts, --report, --csv and --outlook each need a file of their own")
    to_stdout = str(alerts) == "-"
    with ExitStack() as opened:
        out = alerts and (
            sys.stdout.buffer if to_stdout else opened.enter_context(alerts.open("wb"))
        )
        html = report and opened.enter_context(report.open("w", encoding="utf-8"))
        # The mark tells a spreadsheet that it is UTF-8.
        table = csv and opened.enter_context(csv.open("w", encoding="utf-8-sig", newline=""))
        ranking = outlook and opened.enter_context(
            outlook.open("w", encoding="utf-8-sig", newline="")
        )
        length, matches = sum(map(len, recordings)) * (1 + bool(known.log)), []
        with click.progressbar(
            length=length, label="Scoring", file=sys.stderr, update_min_steps=2000
        ) as bar:
            if known.log:
                untaught = paired(run(progress=bar.update)[0].alerts)
                matcher = Matcher(
                    known.directory,
                    untaught,
                    lambda *_: recordings,
                    in_force,
                    known.catalog,
                    config,
                    "log",
                )
                matches = list(map(matcher.match, known.log))
            given = known.labels + [
                label for each in matches for label in each.labels(service.now())
            ]
            result, _ = run(
                functools.partial(answer_from, known.labelled) if feedback else None,
                given,
                bar.update,
                known=functools.partial(known_from, known.labelled) if questions else None,
            )
        result.warnings += known.warnings
        result.warnings += declared.by_kind(
            line for each in baselines for line in declared.warnings(each, recordings, config)
        )
        if not reading.beside(recordings).is_counted:
            result.warnings += ended_early(result.outlook)
        events = fold(result.alerts, evaluation.described(recordings, known.catalog))
        is_fleet = len(in_force.by_group) > FEW_MACHINES
        if out:
            out.writelines(each.to_json() + b"\n" for each in result.alerts)
        elif not is_fleet:
            firing = [each for each in result.alerts if each.status == FIRING]
            terminal.say_episodes(
                firing, events, lambda alert: f"{alert.type:7} {alert.severity:8}"
            )
        summary = _summary(
            recordings, result, known.labelled if known.has_nab_windows else {}, events
        ) + _taught(matches, known, result)
        for each in in_force.classes.values() if is_fleet else ():
            summary.append(declared.coverage(each, known.about))
        for each in () if is_fleet else in_force.by_group.values():
            summary += declared.outcome(each, recordings, result, known.about)
        for line in summary:
            terminal.say(line, err=to_stdout)
        incidents = paired(result.alerts)
        faults = (
            faults_of(known.faults, recordings, incidents, known.directory) if known.faults else []
        )
        found = [each for each in faults if period.has(each.span.start)]
        accounts = account.accounts(
            period, result.machines, incidents, faults, result.logbook, bool(faults)
        )
        if found and not known.has_nab_windows:  # Those have been counted.
            terminal.say(tally_of(found), err=to_stdout)
        if shown := [each for each in found if not (is_fleet and each.incidents)]:
            rows = ([cell or None for cell in each.cells()] for each in shown)
            terminal.table(HEADER, rows, to_stdout)
        if since or until:
            terminal.say(account.summary(accounts, period), err=to_stdout)
        if is_fleet:
            say_outlook(result.outlook, MOST_URGENT, to_stdout)
            terminal.say("--outlook writes all of it, and --csv every incident.", err=to_stdout)
        if ranking:
            ranking.writelines(outlook_lines(result.outlook))
        if table:
            _write_csv(table, result, given)
        if html:
            from sapwood_fleet.reports.backtest import Report

            judged = list(in_force.by_group.values())
            page = Report(
                recordings, result, events, config, judged, known.about, known.directory, period
            )
            html.write(page.html(summary, found, accounts, bool(faults)))


@click.command()
@files
@click.option("--detectors", default=COMPARED, show_default=True, help="Which to run.")
@windows
@as_json
@with_read_options
@with_settings("sensitivity", "features", "grouping")
def compare(
    settings: Settings,
    files: tuple[Path, ...],
    detectors: str,
    windows: Path | None,
    as_json: bool,
    reading: ReadOptions,
) -> None:
    """Backtest FILES with several detectors, and tabulate quality, time and memory.

    Without --windows, quality is each detector's agreement with the first one's alerts.
    """
    configs = [
        dataclasses.replace(settings.config, detector=name.strip(), kind_detector={})
        for name in detectors.split(",")
    ]
    recordings = read_and_say(files, reading)
    labelled = Annotations(recordings, reading, windows=windows).labelled
    rows, first = [], None
    for config in configs:
        warm_up(config)
        warm_up_breeding(config)
        started = time.perf_counter()
        result = evaluation.backtest(recordings, config)
        seconds = time.perf_counter() - started
        tracemalloc.start()  # In a run of its own, since tracing is slow.
        evaluation.backtest(recordings, config)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ids = {each.id for each in result.anomalies}
        first = ids if first is None else first
        row: dict[str, object] = {
            "detector": config.detector,
            "alerts": len(ids),
            "agreement": round(len(ids & first) / len(ids | first), 2) if ids | first else 1.0,
        }
        if labelled:
            total = _score(result, labelled)
            row |= {
                "nab_score": total.score and round(total.score, 1),
                "windows_found": total.found,
                "false_alerts": total.false_alerts,
            }
        rows.append(row | {"seconds": round(seconds, 2), "peak_mb": round(peak / 1e6, 1)})
    if as_json:
        terminal.say_json(rows)
    else:
        terminal.table(list(rows[0]), (list(each.values()) for each in rows))


COMMANDS = (backtest, compare)
