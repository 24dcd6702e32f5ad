"""What someone knows of the files that they backtest: a catalog, known faults, and labels."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from sapwood.baselines.logged import LoggedEvent
from sapwood.errors import InputError
from sapwood.evaluation import faults
from sapwood.evaluation.logged import event_of
from sapwood.evaluation.spans import Directory, Span, spans_in
from sapwood.evaluation.windows import Labelled, match_windows
from sapwood.learning.labels import Label
from sapwood.messages.recording import Recording
from sapwood.sensors.catalog import NOTHING, Catalog, Entry
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.small_files import read_labels


class Annotations:
    """`said` has what the catalog and the files say of each sensor. `log` is given as labels,
    but for its `events`, which the windows may have too.
    """

    def __init__(
        self, recordings: Sequence[Recording], reading: ReadOptions, sensors: Path | None = None,
        windows: Path | None = None, labels: Path | None = None, machine_class: str = "",
    ) -> None:  # fmt: skip
        from sapwood_fleet.files.catalogs import read_catalog
        from sapwood_fleet.files.spans import is_json, read_log, read_windows

        reading = reading.beside(recordings)
        self._recordings, self.catalog, self.warnings = recordings, Catalog(), list[str]()
        names = [names for each in recordings for names in each.sensors]
        if sensors:
            given = read_catalog(sensors, reading)
            self.catalog, self.warnings = given.catalog, given.warnings(names)
        if machine_class:  # It outranks the catalog's.
            entries = {
                name: each._replace(machine_class="") for name, each in self.catalog.entries.items()
            }
            entries["*"] = entries.get("*", Entry("*"))._replace(machine_class=machine_class)
            self.catalog = Catalog(entries.values())
        self.said = self.catalog.of(names)
        for sensor, unit in (pair for each in recordings for pair in each.units.items()):
            self.said[sensor] = self.about(sensor).over(Entry(sensor, unit=unit))
        self.labels: list[Label] = []
        self.log: list[Span] = []
        if labels and is_json(labels, reading):
            self.labels = read_labels(labels)
        elif labels:
            self.log = read_log(labels, reading, self.warnings.append)
        self.labelled: dict[str, Labelled] = {}
        self.has_nab_windows = bool(windows and is_json(windows, reading))
        self.faults = [each for each in self.log if each.is_fault]
        self.events: list[LoggedEvent] = []
        self._take_events(self.log)
        self.log = [each for each in self.log if not each.event]
        if windows and self.has_nab_windows:
            self.labelled = match_windows(document := read_windows(windows, reading), recordings)
            self.faults = [each for each in spans_in(document) if each.name in self.labelled]
        elif windows:
            listed = read_log(windows, reading, self.warnings.append)
            self._take_faults(windows, [each for each in listed if each.is_fault])
            self._take_events(
                [it for it in listed if not it.is_fault or self.directory.meant_by(it)]
            )

    def _take_events(self, spans: list[Span]) -> None:
        """They are no verdicts, so a log that is only scored against has them too."""
        for span in (each for each in spans if each.event):
            try:
                self.events.append(event_of(span, self.directory))
            except InputError as error:
                self.warnings.append(f"Line {span.line} of the log is not used: {error}")

    def _take_faults(self, path: Path, spans: list[Span]) -> None:
        unmatched = [
            f"{path.name}: line {each.line}: {self.directory.unknown(each)}"
            for each in spans
            if not self.directory.meant_by(each)
        ]
        if len(unmatched) == len(spans):
            raise InputError(unmatched[0] if unmatched else f"{path} lists no fault")
        self.faults, self.warnings = spans, self.warnings + unmatched
        self.labelled = faults.labelled_by(spans, self._recordings, self.directory)

    def about(self, sensor: str) -> Entry:
        return self.said.get(sensor, NOTHING)

    @cached_property
    def directory(self) -> Directory:
        return Directory.of(self._recordings, {name: each.name for name, each in self.said.items()})
