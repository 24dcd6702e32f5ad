"""A list of the tags that have changed, each with its value, and perhaps its quality and time.

OPC gateways such as Kepware send these. The tags' names are whole, and the key is their group.
"""

from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats import flat_json
from sapwood.formats.format import Document, FieldNames, Flag, Parsed, Source
from sapwood.messages.fields import parse_name
from sapwood.messages.reading import Reading

NAME = "JSON lists of tags"
_DEVICES = (
    "device",
    "deviceid",
    "device_id",
    "devicename",
    "gateway",
    "machine",
    "asset",
    "source",
)


def _tags(document: Document) -> list[Document]:
    lists = (each for each in document.values() if isinstance(each, list) and each)
    return next((each for each in lists if flat_json.tag_of(each[0])), [])


def recognises(document: Document, source: Source) -> bool:
    is_unnamed = isinstance(document, dict) and source.names == FieldNames()
    is_unnamed = is_unnamed and not (document.keys() & {"sensor", "value", "metrics"})
    return is_unnamed and (bool(_tags(document)) or document.get("values") == [])


def read(document: Document, source: Source) -> Iterator[Parsed]:
    named = (each for name, each in document.items() if name.lower() in _DEVICES)
    device = parse_name(
        next((each for each in named if isinstance(each, str | int)), ""), "group", False
    )
    ts, notice = flat_json.time_of(document, source)
    yield Flag.ON_CHANGE if (tags := _tags(document)) else Flag.SKIPPED
    base = Reading(device, ts, 0.0, "", device or parse_name(source.key_text, "group", False))
    for tag in tags:
        try:
            yield from flat_json.measurements({"": [tag]}, base, source)
        except MessageError as error:
            yield error
    yield from [notice] if notice else []
