"""SenML in JSON (RFC 8428). The base name is the group, and the unit is the kind."""

from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, FieldNames, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number, shown
from sapwood.messages.reading import Reading
from sapwood.messages.times import SECOND, parse_time

BASE_FIELDS = ("bn", "bt", "bu", "bv", "bs")
RELATIVE_BELOW = 2**28  # seconds


def recognises(document: Document, source: Source) -> bool:
    first = document[0] if isinstance(document, list) and document else None
    return (
        isinstance(first, dict)
        and source.names == FieldNames()
        and "sensor" not in first
        and not {"bn", "n", "bt"}.isdisjoint(first)
    )


def _resolve(
    record: dict[str, object], base: dict[str, object], arrived: int
) -> Iterator[Reading | None]:
    if unknown := [name for name in record if name.endswith("_")]:
        raise MessageError(
            "not_a_reading", f"the SenML field {shown(unknown[0])} must be understood"
        )
    field = next((name for name in ("v", "vb", "s") if name in record), None)
    if field is None or record[field] is None:
        yield from [None] if field else []
        return
    value = parse_number(record[field], field) + parse_number(base.get("b" + field, 0), "b" + field)
    seconds = parse_number(base.get("bt", 0), "bt") + parse_number(record.get("t", 0), "t")
    ts = parse_time(seconds + arrived / SECOND if seconds < RELATIVE_BELOW else seconds, "t")
    group = parse_name(base.get("bn"), "bn", required=False)
    sensor = parse_name(group + parse_name(record.get("n"), "n", required=False), "sensor")
    kind = parse_name(record.get("u", base.get("bu")), "u", required=False)
    yield Reading(sensor, ts, parse_number(value), kind, group)


def read(document: Document, source: Source) -> Iterator[Parsed]:
    base: dict[str, object] = {}
    for record in document:
        try:
            if not isinstance(record, dict):
                raise MessageError(
                    "not_a_reading", f"a SenML record is an object, not {shown(record)}"
                )
            base |= {name: record[name] for name in BASE_FIELDS if name in record}
            yield from _resolve(record, base, source.arrived)
        except MessageError as error:
            yield error
