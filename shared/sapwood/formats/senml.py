"""SenML in JSON (RFC 8428). The base name is the group, and the unit is the kind."""

from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, FieldNames, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number, shown
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, parse_time

NAME = "SenML"
VERSION = 10
BASE_FIELDS = ("bn", "bt", "bu", "bv", "bs")
RELATIVE_BELOW = 2**28  # seconds


def recognises(document: Document, source: Source) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return (
        isinstance(first, dict)
        and source.names == FieldNames()
        and "sensor" not in first
        and not {"n", "bver", *BASE_FIELDS}.isdisjoint(first)
    )


def _resolve(
    record: Document, base: dict[str, object], arrived: int
) -> Iterator[tuple[Reading | None, bool]]:
    """The record's value and its sum, and which of the two each is."""
    if unknown := [name for name in record if name.endswith("_")]:
        raise MessageError(
            "not_a_reading", f"the SenML field {shown(unknown[0])} must be understood"
        )
    for field in ("v" if "v" in record else "vb", "s"):
        if field not in record:
            continue
        if record[field] is None:
            yield None, False
            continue
        value = parse_number(record[field], field) + parse_number(
            base.get("b" + field, 0), "b" + field
        )
        seconds = parse_number(base.get("bt", 0), "bt") + parse_number(record.get("t", 0), "t")
        ts = parse_time(seconds + arrived / SECOND if seconds < RELATIVE_BELOW else seconds, "t")
        group = parse_name(base.get("bn"), "bn", required=False)
        sensor = parse_name(group + parse_name(record.get("n"), "n", required=False), "sensor")
        kind = parse_name(record.get("u", base.get("bu")), "u", required=False)
        if "n" not in record and base.get("bu") not in (None, kind):
            sensor = parse_name(f"{sensor}/{kind}", "sensor")
        yield Reading(sensor, ts, parse_number(value), kind, group), field == "s"


def _with_distinct_names(found: list[tuple[Reading, bool]]) -> Iterator[Reading]:
    """Of several quantities under one name, the first value keeps it."""
    units: dict[str, str] = {}
    for reading, _ in (pair for pair in found if not pair[1]):
        units.setdefault(reading.sensor, reading.kind)
    for reading, is_sum in found:
        sensor, unit = reading.sensor, units.get(reading.sensor)
        if unit and reading.kind and reading.kind != unit:
            sensor += f"/{reading.kind}"
        if is_sum and unit is not None:
            sensor += "/sum"
        yield reading._replace(sensor=parse_name(sensor, "sensor"))


def _oldest_first(readings: list[Reading]) -> list[Reading]:
    """Each sensor's readings in order of time, in the places that the sensor had."""
    queues: dict[str, list[Reading]] = {}
    for reading in sorted(readings, key=lambda each: each.ts or 0)[::-1]:
        queues.setdefault(reading.sensor, []).append(reading)
    return [queues[each.sensor].pop() for each in readings]


def read(document: Document, source: Source) -> Iterator[Parsed]:
    base: dict[str, object] = {}
    found = []
    for record in document:
        if isinstance(record, dict) and parse_number(record.get("bver", VERSION), "bver") > VERSION:
            raise MessageError(
                "newer_version",
                f"this is SenML version {shown(record['bver'])}, and only {VERSION} is known",
            )
        try:
            if not isinstance(record, dict):
                raise MessageError(
                    "not_a_reading", f"a SenML record is an object, not {shown(record)}"
                )
            base |= {name: record[name] for name in BASE_FIELDS if name in record}
            for reading, is_sum in _resolve(record, base, source.arrived):
                found += [(reading, is_sum)] if reading else []
                yield from [] if reading else [None]
        except MessageError as error:
            yield error
    for reading in _oldest_first(list(_with_distinct_names(found))):
        source.note_unit(reading.sensor, reading.kind)
        yield reading
