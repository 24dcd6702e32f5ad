"""`sapwood review`: Wu's static loop at the terminal."""

from pathlib import Path

import click

from sapwood.evaluation.review import Review
from sapwood.learning.labels import Label
from sapwood.messages.times import SECOND, format_time
from sapwood.messages.wording import counted
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import JUDGING, PATH, by, files, with_read_options, with_settings
from sapwood_fleet.cli.reading import read_and_say
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_labels
from sapwood_fleet.settings import Settings

PLOTTED = 150  # readings either side of a point under review


@click.command()
@files
@click.option(
    "--labels",
    type=PATH,
    default="labels.jsonl",
    show_default=True,
    help="Where labels are saved, and taken up again.",
)
@by
@with_read_options
@with_settings(*JUDGING)
def review(
    settings: Settings, files: tuple[Path, ...], labels: Path, by: str, reading: ReadOptions
) -> None:
    """Label the most anomalous points of FILES, one by one. Each answer ranks the rest again."""
    session = Review(read_and_say(files, reading), settings.config)
    for label in read_labels(labels) if labels.exists() else ():
        session.learn(label)
    with labels.open("ab", buffering=0) as saved:
        while candidate := session.most_anomalous(service.now()):
            subject = candidate.subject
            around = slice(max(0, candidate.row - PLOTTED), candidate.row + PLOTTED)
            hours = (candidate.times[around] - subject.ts) / (3600 * SECOND)
            terminal.plot(
                hours,
                candidate.values[around],
                "hours from the point marked X",
                (0, candidate.values[candidate.row]),
            )
            terminal.say(f"{format_time(subject.ts)} {subject.sensor}: {candidate.reason}")
            try:
                answer = click.prompt(
                    "Real (r or y), not real, skip or quit",
                    type=click.Choice(["r", "y", "n", "s", "q"], case_sensitive=False),
                )
            except click.Abort:
                break
            if answer == "q":
                break
            session.skip(candidate.target)
            if answer != "s":
                label = Label(
                    candidate.target,
                    by,
                    "normal" if answer == "n" else "anomaly",
                    1.0,
                    service.now(),
                    subject,
                )
                saved.write(label.to_bytes() + b"\n")
                session.learn(label)
    terminal.say(f"{labels} holds {counted(len(read_labels(labels)), 'label')}.")
    terminal.say(f"To give them to a fleet: sapwood forests import {labels}")


COMMANDS = (review,)
