"""The flags that declare machines healthy in files, and the baselines that follow from them."""

import functools
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import click

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.classes import class_rows, members_by
from sapwood.baselines.rows import Stretch, healthy_rows, matching
from sapwood.config import Config
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation.declaring import require_past
from sapwood.evaluation.spans import Directory, Span
from sapwood.evaluation.suggesting import suggest
from sapwood.messages.recording import Recording
from sapwood.messages.times import EARLIEST, LATEST, count_as_time, format_time, parse_time
from sapwood.messages.zones import zone_named
from sapwood.sensors.catalog import INPUT, Catalog, Entry
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.options import PATH
from sapwood_fleet.files.options import ReadOptions

AUTO, MOST_SAID = "auto", 5
_NO_BASELINE = " has no baseline, and is judged by its own past: "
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


def time_given(text: str, flag: str, config: Config, is_counted: bool | None = None) -> int:
    return parse_time(count_as_time(text, is_counted), flag, zone_named(config.timezone))


@contextmanager
def _noting(refusals: list[str], name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        refusals.append(f"{name}{_NO_BASELINE}{error}")


def _say_chosen(stretches: Mapping[str, list[Stretch]]) -> None:
    for group, own in list(stretches.items())[:MOST_SAID]:
        spans = "; ".join(f"{format_time(a)} until {format_time(b)}" for a, b in own[:MOST_SAID])
        more = f"; and {len(own) - MOST_SAID:,} more" * (len(own) > MOST_SAID)
        terminal.say(f"Taken as healthy for {group}: {spans}{more}.", err=True)
    terminal.say("Nobody has confirmed that. `sapwood baseline suggest` says more.", err=True)


class Declaring(NamedTuple):
    healthy: Path | None
    healthy_until: str | None
    inputs: tuple[str, ...]
    keep_all: bool

    @property
    def is_auto(self) -> bool:
        return str(self.healthy) == AUTO

    def _until(self, reading: ReadOptions, config: Config) -> int:
        until = self.healthy_until
        return time_given(until, "--healthy-until", config, reading.is_counted) if until else LATEST

    def _spans(self, reading: ReadOptions, config: Config) -> list[Span]:
        from sapwood_fleet.files.spans import read_spans

        if (self.inputs or self.keep_all) and not (self.healthy or self.healthy_until):
            flag = "--input" if self.inputs else "--keep-all"
            raise InputError(
                f"{flag} needs --healthy or --healthy-until, to say what to learn from"
            )
        if self.is_auto:  # With --healthy-until, it looks only at the time before that.
            return [Span("", EARLIEST, self._until(reading, config))]
        spans = read_spans(self.healthy, reading, terminal.warn) if self.healthy else []
        if self.healthy_until:
            spans.append(Span("", EARLIEST, self._until(reading, config)))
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
        said: Mapping[str, Entry] = {}, catalog: Catalog | None = None,
    ) -> list[Baseline]:  # fmt: skip
        """`said` is what the `catalog` and the files say, by sensor. A machine that cannot be
        fitted is named, and stops no other."""
        if not (spans := self._spans(reading.beside(recordings), config)):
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
        if not self.is_auto:
            every = [each for own in stretches.values() for each in own]
            require_past(every, service.now(), recordings)
        declared = [sensor for group in stretches for sensor in members[group]]
        if unknown := [name for name in inputs if not matching(name, declared)]:
            raise InputError(
                f"--input: there is no sensor {unknown[0]!r}{nearest(unknown[0], declared)}"
            )
        inputs += more_inputs
        found, refusals = [], list[str]()
        for group in list(stretches) if self.is_auto else ():
            [(_, until)], given = (
                stretches.pop(group),
                [each for each in inputs if matching(each, members[group])],
            )
            earlier = [
                each.only(each.times <= until)
                for each in recordings
                if set(members[group]) & {own[0] for own in each.sensors}
            ]
            with _noting(refusals, group):
                stretches[group] = suggest(earlier, group, given, types)[0].stretches
        if self.is_auto and stretches:
            _say_chosen(stretches)
        sensors = [names for each in recordings for names in each.sensors]
        classes: dict[str, dict[str, Mapping[str, str]]] = defaultdict(dict)
        for group, (name, short) in members_by(catalog or Catalog(), sensors).items():
            classes[name][group] = short
        for name, own in classes.items():
            names = {sensor: short for each in own.values() for short, sensor in each.items()}
            healthy = {group: stretches.pop(group) for group in own.keys() & stretches.keys()}
            given = [names[each] for name in inputs for each in matching(name, names)]
            kinds = {names[sensor]: type for sensor, type in types.items() if sensor in names}
            with _noting(refusals, f"The class {name}"):
                found.append(
                    Baseline.of(class_rows(recordings, name, healthy, given, kinds, self.keep_all))
                )
        for group, spells in stretches.items():
            given = [name for name in inputs if matching(name, members[group])]
            with _noting(refusals, group):
                found.append(
                    Baseline.of(
                        healthy_rows(recordings, group, spells, given, types, self.keep_all)
                    )
                )
        if refusals and not found:
            raise InputError(refusals[0].partition(_NO_BASELINE)[2])
        for each in refusals:
            terminal.warn(each)
        return found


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
        "machine is then judged against those. `auto` takes the best of `baseline suggest`.",
    )
    until = click.option(
        "--healthy-until", metavar="TIME", help="Every machine was healthy up to this time."
    )
    return healthy(until(inputs_option(keep_all_option(run))))
