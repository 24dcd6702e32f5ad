"""Making one machine of a file or a sheet for each week, for each point, or for both."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sapwood.arrays import Floats, Ints
from sapwood.errors import InputError
from sapwood.messages.recording import Recording
from sapwood_fleet.files import notes, units
from sapwood_fleet.files.summary import FileSummary

_PERIOD = re.compile(  # A date, a week, or the number that a browser gives to a download.
    r"(?i)[\W_]*(?<![^\W_])((\d\d[.-]\d\d[.-])?(19|20)\d\d[\d_.-]*|(week|wk|kw|w)[\W_]?\d\d?)"
    r"|(19|20)\d\d-?\d\d-?\d\d[\d_.-]*| ?\(\d+\)$"
)


class Part(NamedTuple):
    """A file or a sheet. `headings` has each sensor's column, unless the rows name the sensors."""

    recording: Recording
    summary: FileSummary
    headings: list[str]
    sheet: str = ""


class Piece(NamedTuple):
    """The readings that one part has of one sensor."""

    source: str
    is_whole_part: bool
    kind: str
    group: str  # if the rows name it
    unit: str
    times: Ints
    values: Floats


def _clash(pieces: list[Piece]) -> bool:
    """Whether some of them give other readings for the same time, and so are other sensors."""
    for one, other in pairwise(sorted(pieces, key=lambda each: each.times.min())):
        is_shared = other.times < one.times.max()
        is_double = np.isin(other.times + 1j * other.values, one.times + 1j * one.values)
        # Two switches that are mostly off agree on that, and are two all the same.
        at_rest = np.unique(other.values[is_double], return_counts=True)[1].max(initial=0)
        if (is_shared & ~is_double).sum() > (min(len(one.times), len(other.times)) - at_rest) / 4:
            return True
    return False


def _told_apart(heading: str, pieces: list[Piece]) -> dict[str, list[Piece]]:
    """By name. That is the heading, unless it takes the files' names to tell sensors apart."""
    if not _clash(pieces):
        return {heading: pieces}
    for keeps_period in (False, True):
        found = defaultdict(list)
        for each in pieces:
            source = each.source if keeps_period else _PERIOD.sub("", each.source).strip("_- ")
            found[source if each.is_whole_part else f"{source}/{heading}"].append(each)
        if all(name[:1] not in "/" and not _clash(own) for name, own in found.items()):
            return found
    raise InputError(f"two files of one name give {heading!r} for the same time; rename one")


def _merged(name: str, pieces: list[Piece]) -> tuple[Ints, Floats, int]:
    """Where several have a time, the one that starts last counts. Also counts the values that
    were overruled so."""
    unit, pieces = pieces[0].unit, sorted(pieces, key=lambda each: each.times.min())
    scaled = []
    for each in pieces:
        own = units.converted(each.values, each.unit or unit, unit or each.unit)
        if own is None:
            raise InputError(f"{each.source} has {name!r} in {each.unit}, and another in {unit}")
        scaled.append(own)
    order = np.argsort(times := np.concatenate([each.times for each in pieces]), kind="stable")
    owners = np.repeat(np.arange(len(pieces)), [len(each.times) for each in pieces])[order]
    times, values = times[order], np.concatenate(scaled)[order]
    last = times.searchsorted(times, "right") - 1
    is_kept = owners == owners[last]
    return times[is_kept], values[is_kept], int((~is_kept & (values != values[last])).sum())


def join(machine: str, parts: list[Part], keeps_groups: bool = False) -> Part:
    """The sensors get the group `machine`. Those that rows name keep their names."""
    by_heading = defaultdict[tuple[str, str], list[Piece]](list)
    for recording, _, headings, sheet in parts:
        for at, ((sensor, kind, group), times, values) in enumerate(recording.series()):
            source, unit = sheet or recording.name, recording.units.get(sensor, "")
            piece = Piece(
                source, len(headings) == 1, kind, group * (not headings), unit, times, values
            )
            key = (f"{machine}/", headings[at]) if headings else ("", sensor)
            by_heading[key] += [piece] * bool(len(times))
    sensors = [
        (prefix + name, own)
        for (prefix, heading), pieces in by_heading.items()
        for name, own in _told_apart(heading, pieces).items()
        if own
    ]
    if not sensors or len(dict(sensors)) < len(sensors):
        why = (
            "a file is named like another's column; rename it" if sensors else "it has no readings"
        )
        raise InputError(f"{machine}: {why}")
    each_times, each_values, overruled = zip(*(_merged(*each) for each in sensors), strict=True)
    which = np.repeat(np.arange(len(sensors), dtype=np.int32), list(map(len, each_times)))
    order = np.argsort(times := np.concatenate(each_times), kind="stable")
    recording = Recording(
        machine,
        [(name, own[0].kind, (keeps_groups and own[0].group) or machine) for name, own in sensors],
        which[order],
        times[order],
        np.concatenate(each_values)[order],
        units={name: own[0].unit for name, own in sensors if own[0].unit},
        is_on_change=all(each.recording.is_on_change for each in parts),
        is_counted=any(each.recording.is_counted for each in parts),
    )
    summary = notes.summed(
        {f"{each.recording.name} {each.sheet}".strip(): each.summary for each in parts}
    )
    summary.notes.append(f"{len(parts):,} files or sheets are joined as the machine {machine!r}")
    if doubles := sum(len(each.recording) for each in parts) - len(recording):
        summary.notes.append(
            f"{doubles:,} readings came twice, and count once; {sum(overruled):,} of them "
            "differed, and there the later file counts"
        )
    return Part(recording, summary, [])


def doubts(found: dict[Path, Part]) -> Iterator[str]:
    """Of files that are read apart. Raises InputError if two would pass for one sensor."""
    by_name, by_headings = defaultdict(list), defaultdict(list)
    for file, (recording, _, headings, _) in found.items():
        if len(recording):
            span = int(recording.times.min()), int(recording.times.max()), file
            by_name[recording.name].append((*span, set(recording.sensors)))
            by_headings[frozenset(headings or (each[0] for each in recording.sensors))].append(span)
    for own in by_name.values():
        for (_, end, file, names), (start, _, other, others) in pairwise(sorted(own)):
            if start <= end and names & others:
                raise InputError(
                    f"{file} and {other} would be the same sensor at the same time; rename one"
                )
    for spans in map(sorted, by_headings.values()):
        longest = max(end - start for start, end, _ in spans)
        gaps = [start - end for (_, end, _), (start, _, _) in pairwise(spans)]
        is_apart = len({found[file].recording.sensors[0] for *_, file in spans}) > 1
        if is_apart and min(gaps) >= -longest / 4 and np.median(gaps) <= longest:
            yield (
                f"{len(spans):,} files, from {spans[0][2].name} on, have the same columns and "
                "follow each other in time, yet each is read as a machine of its own. If they are "
                "one, give --machine NAME"
            )
