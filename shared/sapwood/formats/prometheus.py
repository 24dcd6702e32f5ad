"""The answer to a Prometheus query. Each set of labels is a sensor, and its instance the group."""

from collections.abc import Iterator

from sapwood.errors import MessageError
from sapwood.formats.format import Document, Parsed, Source
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.reading import Reading
from sapwood.messages.times import parse_time

NAME = "Prometheus JSON"


def series_in(document: Document) -> list[Document] | None:
    data = document.get("data", document) if isinstance(document, dict) else None
    if isinstance(data, dict) and "resultType" in data and isinstance(data.get("result"), list):
        return list(data["result"])
    return None


def recognises(document: Document, source: Source) -> bool:
    return series_in(document) is not None


def _series(series: Document) -> Iterator[Parsed]:
    labels = series.get("metric") if isinstance(series, dict) else None
    if not isinstance(labels, dict) or not isinstance(
        pairs := series.get("values", [series.get("value")]), list
    ):
        raise MessageError("not_a_reading", "a Prometheus series has a metric and its values")
    kind = parse_name(labels.get("__name__"), "kind", required=False)
    others = [f"{name}={labels[name]}" for name in sorted(labels) if name != "__name__"]
    sensor = parse_name(",".join(filter(None, [kind, *others])) or "value", "sensor")
    group = parse_name(labels.get("instance"), "group", required=False)
    for pair in pairs:
        if not (isinstance(pair, list) and len(pair) == 2):
            raise MessageError("not_a_reading", "a Prometheus sample is a time and a value")
        is_missing = pair[1] in ("NaN", "+Inf", "-Inf")  # as after a division by zero
        yield (
            None
            if is_missing
            else Reading(sensor, parse_time(pair[0]), parse_number(pair[1]), kind, group)
        )


def read(document: Document, source: Source) -> Iterator[Parsed]:
    for series in series_in(document) or ():
        try:
            yield from _series(series)
        except MessageError as error:
            yield error
