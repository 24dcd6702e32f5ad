"""`sapwood inspect`: what Sapwood makes of files, or of the readings topic."""

import shlex
from collections import Counter
from pathlib import Path
from typing import Any

import click

from sapwood.evaluation.survey import marker_notes, survey
from sapwood.messages.recording import Recording
from sapwood_fleet import terminal
from sapwood_fleet.cli.options import FIELDS, KAFKA, PATH, as_json, with_read_options, with_settings
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.summary import FileSummary, pace, some
from sapwood_fleet.sampling import inspect_topic
from sapwood_fleet.settings import Settings

Report = dict[str, Any]


def _of_files(files: tuple[Path, ...], reading: ReadOptions) -> list[Report]:
    from sapwood_fleet.files.reader import read_files

    reports: list[Report] = []

    def note(path: Path, recording: Recording, summary: FileSummary) -> None:
        found = survey(recording)
        summary.notes += marker_notes(recording)
        found["dropped"] = [
            {"count": count, "why": why} for why, count in summary.dropped.items()
        ] + found["dropped"]
        about = {
            name: getattr(summary, name)
            for name in ("format", "time", "named_by", "left_out", "missing", "notes")
        }
        reports.append({"source": str(path)} | about | found | {"keys": None, "settings": {}})

    read_files(files, reading, note)
    return reports


def _say(report: Report) -> None:
    sensors = report["sensors"]
    names, periods = ([each[part] for each in sensors] for part in ("sensor", "period"))
    rows = {
        "Format": report["format"],
        "Time": report["time"],
        "Readings": f"{report['readings']:,}",
        "Sensors": sensors and f"{len(sensors):,} ({some(names)}){pace(periods)}",
        "Named by": " and ".join(report["named_by"]),
        **{
            f"{part.title()}s": some(
                [
                    f"{name} ({count:,})"
                    for name, count in Counter(
                        each[part] for each in sensors if each[part]
                    ).most_common()
                ]
            )
            or "none"
            for part in ("kind", "group")
        },
        "Keys": report["keys"] and report["keys"]["summary"],
        "Left out": "; ".join(f"{name} ({why})" for name, why in report["left_out"].items()),
        "Missing": some([f"{count:,} {word!r}" for word, count in report["missing"].items()]),
    }
    terminal.say(report["source"])
    lines = [
        *rows.items(),
        *(("Dropped", f"{each['count']:,}: {each['why']}") for each in report["dropped"]),
    ]
    for name, text in [*lines, *(("Note", note) for note in report["notes"])]:
        if text:
            terminal.say(f"  {name:9} {text}")
    if report["settings"]:
        pairs = (
            f"SAPWOOD_{name.upper()}={shlex.quote(str(value))}"
            for name, value in report["settings"].items()
        )
        terminal.say("That is with these settings, which every worker needs:")
        terminal.say(f"  export {' '.join(pairs)}")
    elif report["keys"] and sensors:
        terminal.say("It needs no other setting.")


@click.command()
@click.argument("files", nargs=-1, type=PATH)
@click.option(
    "--messages",
    type=click.IntRange(1, 1_000_000),
    default=20_000,
    show_default=True,
    help="How many of the topic's latest to sample.",
)
@as_json
@with_read_options
@with_settings(*KAFKA, *FIELDS)
def inspect(
    settings: Settings, files: tuple[Path, ...], messages: int, as_json: bool, reading: ReadOptions
) -> None:
    """Say what Sapwood makes of FILES, or without any of the readings topic. It writes nothing.

    With --json, one object a line for each.
    """
    for report in _of_files(files, reading) if files else [inspect_topic(settings, messages)]:
        if as_json:
            terminal.say_json(report)
        else:
            _say(report)


COMMANDS = (inspect,)
