"""Working out the field settings from a sample of JSON messages in some shape of their own."""

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sapwood.errors import MessageError
from sapwood.formats import flat_json
from sapwood.formats.format import FROM_KEY, Document, FieldNames
from sapwood.messages.fields import parse_number
from sapwood.messages.times import parse_time

_NAME_LIKE = re.compile(
    r"sensor|device|entity|station|node|meter|tag|serial|asset|name$|id$|eui$", re.IGNORECASE
)
_PAYLOADS = (
    "value",
    "state",
    "object",
    "decoded_payload",
    "measurements",
    "values",
    "readings",
    "fields",
    "data",
    "payload",
    "Body",
    "body",
)


class Guess(NamedTuple):
    """`left_out` has the paths of numbers that are taken for no measurement, with why."""

    names: FieldNames
    left_out: dict[str, str]


def _columns(documents: list[Document]) -> dict[str, dict[int, object]]:
    """Each path's content, by the number of its document."""
    columns: dict[str, dict[int, object]] = defaultdict(dict)

    def walk(value: Document, path: str, at: int, level: int) -> None:
        if not isinstance(value, dict | list):
            columns[path][at] = value
        elif level < flat_json.MOST_LEVELS:
            for name, item in value.items() if isinstance(value, dict) else enumerate(value[:200]):
                walk(item, f"{path}.{name}" if path else str(name), at, level + 1)

    for at, document in enumerate(documents):
        walk(document, "", at, 0)
    return columns


def _is_time(path: str, column: dict[int, object]) -> bool:
    first = next(iter(column.values()))
    if not (isinstance(first, str) and "-" in first) and not re.search(
        "time|date|^ts$|_at$|^t$", path.lower().rpartition(".")[2]
    ):
        return False
    with suppress(MessageError):
        return parse_time(first) in flat_json.PLAUSIBLE
    return False


def _numbers(column: dict[int, object], with_text: bool) -> dict[int, float]:
    numbers: dict[int, float] = {}
    for at, each in column.items():
        with suppress(MessageError):
            numbers |= {at: parse_number(each)} if with_text or not isinstance(each, str) else {}
    return numbers if 2 * len(numbers) > len(column) else {}


def _counts_messages(numbers: dict[int, float], devices: dict[int, object]) -> bool:
    series = defaultdict(list)
    for at, number in numbers.items():
        series[devices.get(at)].append(number)
    steps = np.concatenate([np.diff(each) for each in series.values()])
    return len(steps) > 2 and (steps == 1).mean() > 0.7 and (steps == 0).mean() < 0.1


def _device(
    columns: dict[str, dict[int, object]], count: int, times: dict[int, object]
) -> str | None:
    """A field that is always there and repeats, and that keeps readings at one time apart."""

    def rank(path: str) -> tuple[bool | int, ...]:
        column, leaf = columns[path], path.lower().rpartition(".")[2]
        clashes = len(column) - len({(each, times.get(at, at)) for at, each in column.items()})
        is_own = bool(re.search("sensor|dev|entity", path.lower()))
        return (
            clashes > count // 20,
            not is_own,
            -len(set(column.values())),
            not leaf.endswith("name"),
            path.count("."),
        )

    candidates = [
        path
        for path, column in columns.items()
        if len(column) >= 0.95 * count
        and _NAME_LIKE.search(path.rpartition(".")[2])
        and not re.search(r"\.\d+(\.|$)", path)
        and all(isinstance(each, str) or type(each) is int for each in column.values())
        and (
            count < 4
            or len(set(column.values())) <= count / 2
            or re.search("sensor|dev", path.lower())
        )
    ]
    return min(candidates, key=rank, default=None)


def _roots(paths: list[str]) -> list[str]:
    """The fields or objects to name, among the paths of the measurements."""
    for wanted in _PAYLOADS:
        found = (
            parts[: parts.index(wanted) + 1]
            for path in paths
            if wanted in (parts := path.split("."))
        )
        if roots := [".".join(each) for each in found if not any(map(str.isdecimal, each))]:
            return roots[:1]
    return list(dict.fromkeys(path.partition(".")[0] for path in paths))


def guess(documents: list[Document], given: FieldNames) -> Guess | None:
    """Settings that were `given` stay. None if the documents hold no measurement."""
    usual, columns, count = FieldNames(), _columns(documents), len(documents)
    timed = sorted(
        (path for path in columns if _is_time(path, columns[path])),
        key=lambda path: path.count("."),
    )
    ts = (
        given.ts
        if given.ts != usual.ts
        else flat_json.time_name(dict.fromkeys(timed)) or next(iter(timed), usual.ts)
    )
    others = {path: column for path, column in columns.items() if path not in timed}
    sensor = (
        given.sensor
        if given.sensor != usual.sensor or usual.sensor in columns
        else _device(others, count, columns.get(ts, {})) or FROM_KEY
    )
    measured, left_out = [], {}
    for path, column in others.items():
        numbers = _numbers(column, path.rpartition(".")[2] in _PAYLOADS)
        if numbers and path != sensor:
            if _counts_messages(numbers, columns.get(sensor, {})):
                left_out[path] = "it counts the messages"
            else:
                measured.append(path)
    if not measured:
        return None
    roots = given.value.split(",") if given.value != usual.value else _roots(measured)
    inner = [
        path
        for path in timed
        if path.rpartition(".")[0] in roots and len(columns[path]) >= 0.95 * count
    ]
    ts = (
        inner[0] if inner and given.ts == usual.ts else ts
    )  # The reading's, and not its envelope's.
    left_out |= {
        path: "it lies outside the measurements"
        for path in measured
        if not any(path == root or path.startswith(f"{root}.") for root in roots)
    }
    return Guess(replace(given, sensor=sensor, ts=ts, value=",".join(roots)), left_out)
