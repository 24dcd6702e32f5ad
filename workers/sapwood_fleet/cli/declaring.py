"""The flags that declare machines healthy in files, and the baselines that follow from them."""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.rows import Stretch, healthy_rows, matching
from sapwood.config import Config
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation.declaring import require_past
from sapwood.evaluation.spans import Directory, Span
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, parse_time
from sapwood.messages.zones import zone_named
from sapwood.sensors.catalog import INPUT, Entry
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import PATH
from sapwood_fleet.files.options import ReadOptions

inputs_option = click.option(
    "--input",
    "inputs",
    multiple=True,
    metavar="SENSOR",
    help="A sensor that the machine does not control, such as the wind. Repeatable.",
)
keep_all_option = click.option(
    "--keep-all",
    is_flag=True,
    help="Also fit on the healthy rows that the others call faulty.",
)


def time_given(text: str, flag: str, config: Config) -> int:
    return parse_time(text, flag, zone_named(config.timezone))


class Declaring(NamedTuple):
    healthy: Path | None
    healthy_until: str | None
    inputs: tuple[str, ...]
    keep_all: bool

    def _spans(self, reading: ReadOptions, config: Config) -> list[Span]:
        from sapwood_fleet.files.spans import read_spans

        if (self.inputs or self.keep_all) and not (self.healthy or self.healthy_until):
            flag = "--input" if self.inputs else "--keep-all"
            raise InputError(
                f"{flag} needs --healthy or --healthy-until, to say what to learn from"
            )
        spans = read_spans(self.healthy, reading, terminal.warn) if self.healthy else []
        if self.healthy_until:
            spans.append(
                Span("", EARLIEST, time_given(self.healthy_until, "--healthy-until", config))
            )
        return spans

    def _stretches(self, spans: list[Span], directory: Directory) -> dict[str, list[Stretch]]:
        """By machine. A JSON file may speak of more files than were given, as a windows file
        may."""
        found: dict[str, list[Stretch]] = defaultdict(list)
        for span in spans:
            sensors = directory.meant_by(span)
            if not sensors and (span.line or not any(directory.meant_by(each) for each in spans)):
                where = f"{self.healthy}: line {span.line}" if span.line else self.healthy
                raise InputError(f"{where}: {directory.unknown(span)}")
            for group in dict.fromkeys(directory.groups[each] or each for each in sensors):
                found[group].append((span.start, span.end))
        if self.healthy and not found:
            raise InputError(f"{self.healthy} holds no healthy stretch")
        return found

    def baselines(
        self, recordings: Sequence[Recording], reading: ReadOptions, config: Config,
        said: Mapping[str, Entry] = {},
    ) -> list[Baseline]:  # fmt: skip
        """`said` is what a catalog says, by sensor."""
        if not (spans := self._spans(reading, config)):
            self._stretches(spans, Directory([]))
            return []
        directory = Directory.of(recordings, {name: each.name for name, each in said.items()})
        types = {name: each.type for name, each in said.items()}
        titled = {each.name: name for name, each in said.items() if each.name}
        inputs = [titled.get(each, each) for each in self.inputs]
        more_inputs = [name for name, each in said.items() if each.role == INPUT]
        stretches, members = self._stretches(spans, directory), defaultdict[str, list[str]](list)
        for sensor, group in directory.groups.items():
            members[group or sensor].append(sensor)
        require_past(
            [each for own in stretches.values() for each in own], service.now(), recordings
        )
        declared = [sensor for group in stretches for sensor in members[group]]
        if unknown := [name for name in inputs if not matching(name, declared)]:
            raise InputError(
                f"--input: there is no sensor {unknown[0]!r}{nearest(unknown[0], declared)}"
            )
        return [
            Baseline.of(
                healthy_rows(
                    recordings,
                    group,
                    own,
                    [name for name in (*inputs, *more_inputs) if matching(name, members[group])],
                    types,
                    self.keep_all,
                )
            )
            for group, own in stretches.items()
        ]


def with_declaring(command: Callable[..., None]) -> Callable[..., None]:
    """Add the flags, and pass them as `declaring`."""

    @functools.wraps(command)
    def run(*others: Any, **given: Any) -> None:
        declaring = Declaring(*(given.pop(name) for name in Declaring._fields))
        command(*others, declaring=declaring, **given)

    healthy = click.option(
        "--healthy",
        type=PATH,
        help="Stretches in which machines were healthy: JSON like --windows, or a table. Each "
        "machine is then judged against those.",
    )
    until = click.option(
        "--healthy-until", metavar="TIME", help="Every machine was healthy up to this time."
    )
    return healthy(until(inputs_option(keep_all_option(run))))
