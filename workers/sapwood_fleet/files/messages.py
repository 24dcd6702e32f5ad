"""A file of messages, one a line, which the scorer's own decoders read."""

from collections import Counter
from contextlib import suppress

import numpy as np
import orjson

from sapwood.errors import InputError
from sapwood.formats import flat_json, line_protocol, parser, prometheus, tag_lists
from sapwood.formats.decoder import Decoder
from sapwood.formats.format import FROM_KEY, Document, FieldNames, Source
from sapwood.formats.guessing import guess
from sapwood.messages.fields import load_json
from sapwood.messages.reading import Reading
from sapwood.messages.recording import Recording
from sapwood.messages.times import LOCAL_TIME
from sapwood.messages.zones import settle_repeated_hour, zone_named
from sapwood_fleet.files import tables, zones
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.order import arrival_order
from sapwood_fleet.files.summary import FileSummary

SAMPLE = 2000
AT_ONCE = 20_000


def _split(data: bytes) -> list[bytes]:
    if not tables.is_json(data):
        return line_protocol.whole_lines(data)
    with suppress(orjson.JSONDecodeError):
        whole = load_json(data)
        if series := prometheus.series_in(whole):  # Together they may be too large for one message.
            return [orjson.dumps({"resultType": "", "result": [each]}) for each in series]
        is_list = (
            isinstance(whole, list)
            and parser.format_of(orjson.dumps(whole[:1]), Source(FieldNames(), None, 0)).NAME
            != "SenML"
        )
        return list(map(orjson.dumps, whole if is_list else [whole]))
    return [line for line in data.split(b"\n") if line.strip()]


def _is_nested(document: Document, path: str) -> bool:
    content = flat_json.find(document, path, None)
    return isinstance(content, dict | list) or (content is not None and path not in document)


def _own_names(
    messages: list[bytes], options: ReadOptions, summary: FileSummary
) -> FieldNames | None:
    """The fields of JSON in a shape of its own, or None if it reads well as a table."""
    documents: list[Document] = []
    for message in messages[:SAMPLE]:
        with suppress(orjson.JSONDecodeError):
            documents.append(parser.opened(load_json(message)))
    documents = [each for each in documents if isinstance(each, dict)]
    usual = FieldNames()
    given = FieldNames(
        next(iter(options.sensor_column), usual.sensor), options.time_column or usual.ts,
        ",".join(options.value_column) or usual.value, options.kind_column or usual.kind,
        options.group_column or usual.group,
    )  # fmt: skip
    if not (documents and (found := guess(documents, given))):
        return None
    names = found.names
    paths = (names.sensor, names.ts, *names.value.split(","))
    is_nested = any(_is_nested(each, path) for each in documents[:50] for path in paths)
    # A table would lose what the messages say of how their sensors report.
    if not (is_nested or all(each.get("on_change") is True for each in documents)):
        return None
    summary.left_out, summary.time = found.left_out, names.ts
    summary.named_by = [] if names.sensor == FROM_KEY else [names.sensor]
    return names


def read(data: bytes, stem: str, options: ReadOptions, summary: FileSummary) -> Recording | None:
    """None if the file is a table."""
    source, names = Source(FieldNames(), stem.encode(), 0), FieldNames()
    head = (
        data[:200_000]
        if tables.is_json(data)
        else next(iter(line_protocol.whole_lines(data[:10_000])), b"")
    )
    if not tables.is_json(data) and not any(
        isinstance(each, Reading) for each in parser.parse(head, source)
    ):
        return None
    messages = _split(data)
    summary.format = parser.format_of(messages[0], source).NAME if messages else flat_json.NAME
    if summary.format == tag_lists.NAME and (options.sensor_column or options.value_column):
        summary.format = flat_json.NAME
    if summary.format == flat_json.NAME:
        if not (own := _own_names(messages, options, summary)):
            summary.format = "a table"
            return None
        names = own
    summary.rows = len(messages)
    if not options.timezone and LOCAL_TIME.search(head):
        summary.notes.append(zones.TAKEN_AS_UTC)
    return _decode(messages, names, stem, options.timezone or "UTC", summary)


def _decode(
    messages: list[bytes], names: FieldNames, stem: str, timezone: str, summary: FileSummary
) -> Recording:
    decoder, sensors = Decoder(names, timezone), dict[tuple[str, str, str], int]()
    parts, causes, first_of, missing = [], Counter[str](), dict[str, str](), 0
    skipped, is_on_change, units = 0, False, dict[str, str]()
    for start in range(0, len(messages), AT_ONCE):
        decoded = decoder.decode(
            messages[start : start + AT_ONCE], lambda _: stem.encode(), lambda _: 0
        )
        batch, missing = decoded.batch, missing + decoded.missing
        skipped, is_on_change = skipped + decoded.skipped, is_on_change or bool(decoded.on_change)
        failures = {at: (error.cause, str(error)) for at, error in decoded.errors}
        failures |= dict.fromkeys(
            batch.source[batch.on_arrival].tolist(),
            ("no_time", "there is no time; name its field with --time-column"),
        )
        for at, (cause, why) in sorted(failures.items()):
            causes[cause] += 1
            first_of.setdefault(cause, f"message {start + at + 1}: {why}")
        summary.notes += [f"In some messages, {each}" for each in decoded.notices if start == 0]
        batch, met = batch[~batch.on_arrival], len(sensors)
        parts.append((which := batch.number_sensors(sensors), batch.times, batch.values))
        numbers, firsts = np.unique(which, return_index=True)
        for at in np.unique(batch.source[firsts[numbers >= met]]).tolist():
            units.update(decoded.units_in(at))
    if not sensors:
        raise InputError(next(iter(first_of.values()), "it holds no readings"))
    summary.dropped = {first_of[cause]: count for cause, count in causes.items()}
    summary.notes += [f"{skipped:,} messages are commands or events"] * bool(skipped)
    summary.missing = {"null": missing} if missing else {}
    which, times, values = map(np.concatenate, zip(*parts, strict=True))
    if zone := zone_named(timezone):
        times = settle_repeated_hour(times, which, zone.repeated_after(times))
    order = arrival_order(which, times)
    rows = which[order], times[order], values[order]
    return Recording(stem, list(sensors), *rows, is_on_change=is_on_change, units=units)
