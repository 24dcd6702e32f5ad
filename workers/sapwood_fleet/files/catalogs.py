"""A catalog as people keep it: a tag list in a CSV file or a workbook."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from sapwood.decision.known_names import nearest
from sapwood.errors import InputError, MessageError
from sapwood.messages.fields import parse_name, shown
from sapwood.messages.wording import counted
from sapwood.sensors.catalog import CHOICES, HEADINGS, Catalog, Entry
from sapwood_fleet.files import sheets
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.spreadsheets import unguarded

MOST_NAMED = 10  # rows that match nothing
_HEADINGS = {
    "sensor": "sensor tag tagname sensorid tagid point pointname pattern column signal id",
    "name": "name displayname sensorname description title label bezeichnung beschreibung",
    "unit": "unit units uom engunit engunits engineeringunits unitofmeasurement einheit",
    "kind": "kind",
    "type": "type",
    "role": "role",
    "severity": "severity",
    "machine_class": "class machineclass assetclass",
}


class CatalogFile(NamedTuple):
    path: Path
    catalog: Catalog
    lines: dict[str, int]  # by each row's sensor
    notes: list[str]  # on how the file was read

    def warnings(self, sensors: Collection[tuple[str, str, str]]) -> list[str]:
        unmatched = self.catalog.unmatched(sensors)
        names = {
            each for name, _, group in sensors for each in (name, name.removeprefix(group + "/"))
        }
        said = self.notes + [
            f"line {self.lines[each.sensor]}: {each.sensor!r} matches no sensor"
            + nearest(each.sensor, names if len(names) <= 20_000 else ())
            for each in unmatched[:MOST_NAMED]
        ]
        if unmatched[MOST_NAMED:]:
            said.append(f"nor do {counted(len(unmatched) - MOST_NAMED, 'more row')}")
        return [f"{self.path.name}: {each}" for each in said]


def _entry(row: dict[str, str]) -> Entry:
    cells = {
        name: parse_name(unguarded(" ".join(text.splitlines())), name, False)
        for name, text in row.items()
        if text
    }
    if "sensor" not in cells:
        raise InputError("it names no sensor")
    for name in CHOICES.keys() & cells.keys():
        cells[name] = cells[name].lower()
        if cells[name] not in CHOICES[name]:
            choices = ", ".join(CHOICES[name])
            raise InputError(f"the {name} is {shown(row[name])}; use {choices}, or leave it empty")
    return Entry(**cells)


def _read(path: Path, options: ReadOptions) -> CatalogFile:
    notes: list[str] = []
    rows, unused, *_ = sheets.read_sheet(path, _HEADINGS, "sensor", options, notes)
    notes += [f"these columns are not used: {', '.join(unused)}"] * bool(unused)
    if len(rows[0][1]) == 1:
        raise InputError(f"it needs one of the columns {', '.join(HEADINGS[1:])}")
    entries, lines = dict[str, Entry](), dict[str, int]()
    for line, row in rows:
        try:
            entry = _entry(row)
            if entries.setdefault(entry.sensor, entry) != entry:
                raise InputError(f"line {lines[entry.sensor]} says otherwise of {entry.sensor!r}")
        except (InputError, MessageError) as error:
            raise InputError(f"line {line}: {error}") from None
        lines.setdefault(entry.sensor, line)
    return CatalogFile(path, Catalog(entries.values()), lines, notes)


def read_catalog(path: Path, options: ReadOptions) -> CatalogFile:
    """Whole, or raises InputError with the line and the cause."""
    try:
        return _read(path, options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
