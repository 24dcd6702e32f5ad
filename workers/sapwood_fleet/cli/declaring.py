"""The flags that declare machines healthy in files, and the baselines that follow from them."""

import functools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.classes import class_in, class_rows, sensors_by_machine
from sapwood.baselines.rows import HealthyRows, Stretch, healthy_rows, matching
from sapwood.config import Config
from sapwood.decision.known_names import nearest
from sapwood.errors import InputError
from sapwood.evaluation.declaring import require_past, unfitted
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


def stretches_by_machine(
    spans: Sequence[Span], directory: Directory, source: Path | None
) -> dict[str, list[Stretch]]:
    """A JSON file may speak of more files than were given, as a windows file may."""
    found: dict[str, list[Stretch]] = defaultdict(list)
    for span in spans:
        sensors = directory.meant_by(span)
        if not sensors and (span.line or not any(directory.meant_by(each) for each in spans)):
            where = f"{source}: line {span.line}" if span.line else source
            raise InputError(f"{where}: {directory.unknown(span)}")
        for group in dict.fromkeys(directory.groups[each] or each for each in sensors):
            found[group].append((span.start, span.end))
    if source and not found:
        raise InputError(f"{source} holds no healthy stretch")
    return found


class _Fitting:
    """`inputs` and `types` are of all machines. `refusals` say why some have no baseline."""

    def __init__(
        self, recordings: Sequence[Recording], inputs: list[str], types: Mapping[str, str],
        keep_all: bool,
    ) -> None:  # fmt: skip
        self._recordings, self._inputs, self._types = recordings, inputs, types
        self._keep_all, self.refusals = keep_all, dict[str, str]()
        self.sensors = sensors_by_machine(names for each in recordings for names in each.sensors)

    def _inputs_of(self, *groups: str) -> list[str]:
        sensors = {each for group in groups for each in self.sensors[group].values()}
        return [each for name in self._inputs for each in matching(name, sensors)]

    def suggested(self, group: str, until: int) -> list[Stretch]:
        sensors = set(self.sensors[group].values())
        own = (it for it in self._recordings if sensors & {names[0] for names in it.sensors})
        earlier = [each.only(each.times <= until) for each in own]
        try:
            return suggest(earlier, group, self._inputs_of(group), self._types)[0].stretches
        except InputError as error:
            self.refusals[group] = str(error)
            return []

    def _fitted(self, title: str, rows: Callable[..., HealthyRows], *given: Any) -> list[Baseline]:
        try:
            return [Baseline.of(rows(self._recordings, *given, self._types, self._keep_all))]
        except InputError as error:
            self.refusals[title] = str(error)
            return []

    def baselines(self, healthy: Mapping[str, list[Stretch]], catalog: Catalog) -> list[Baseline]:
        classes: dict[str, list[str]] = defaultdict(list)
        for group, sensors in self.sensors.items():
            classes[class_in(catalog, group, sensors.values())].append(group)
        found = []
        for group in (each for each in classes.pop("", ()) if each in healthy):
            found += self._fitted(
                group, healthy_rows, group, healthy[group], self._inputs_of(group)
            )
        for name, members in classes.items():
            own = {group: healthy[group] for group in members if group in healthy}
            title = f"The class {name}"
            for made in self._fitted(title, class_rows, name, own, self._inputs_of(*own)):
                found.append(made)
                # The class judges those in which no healthy stretch was found.
                refused = [group for group in members if self.refusals.pop(group, "")]
                for warning in unfitted(made, [*own, *refused]):
                    terminal.warn(warning)
        return found


def _say_chosen(stretches: Mapping[str, list[Stretch]]) -> None:
    for group, own in list(stretches.items())[:MOST_SAID]:
        spans = "; ".join(f"{format_time(a)} until {format_time(b)}" for a, b in own[:MOST_SAID])
        more = f"; and {len(own) - MOST_SAID:,} more" * (len(own) > MOST_SAID)
        terminal.say(f"Taken as healthy for {group}: {spans}{more}.", err=True)
    if stretches:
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

    def baselines(
        self, recordings: Sequence[Recording], reading: ReadOptions, config: Config,
        said: Mapping[str, Entry] = {}, catalog: Catalog | None = None,
    ) -> list[Baseline]:  # fmt: skip
        """`said` is what the `catalog` and the files say, by sensor. A machine that cannot be
        fitted is named, and stops no other."""
        if not (spans := self._spans(reading.beside(recordings), config)):
            stretches_by_machine(spans, Directory([]), self.healthy)
            return []
        directory = Directory.of(recordings, {name: each.name for name, each in said.items()})
        types = {name: each.type for name, each in said.items()}
        titled = {each.name: name for name, each in said.items() if each.name}
        inputs = [titled.get(each, each) for each in self.inputs]
        more_inputs = [name for name, each in said.items() if each.role == INPUT]
        fitting = _Fitting(recordings, inputs + more_inputs, types, self.keep_all)
        stretches = stretches_by_machine(spans, directory, self.healthy)
        declared = [sensor for group in stretches for sensor in fitting.sensors[group].values()]
        if unknown := [name for name in inputs if not matching(name, declared)]:
            raise InputError(
                f"--input: there is no sensor {unknown[0]!r}{nearest(unknown[0], declared)}"
            )
        if self.is_auto:
            until = self._until(reading.beside(recordings), config)
            stretches = {it: own for it in stretches if (own := fitting.suggested(it, until))}
            _say_chosen(stretches)
        else:
            require_past(
                [it for own in stretches.values() for it in own], service.now(), recordings
            )
        found = fitting.baselines(stretches, catalog or Catalog())
        if fitting.refusals and not found:
            raise InputError(next(iter(fitting.refusals.values())))
        for title, cause in fitting.refusals.items():
            terminal.warn(f"{title} has no baseline, and is judged by its own past: {cause}")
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
