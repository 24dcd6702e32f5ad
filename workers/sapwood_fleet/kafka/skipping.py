"""A record that cannot be used, on a topic that has no dead letters: it is counted and named."""

import logging

from confluent_kafka import Message

from sapwood_fleet import metrics

log = logging.getLogger("sapwood_fleet.skipping")


def skip(record: Message | str, error: Exception) -> None:
    """`record` may be just its topic."""
    topic = record if isinstance(record, str) else record.topic()
    where = "a record" if isinstance(record, str) else f"offset {record.offset()}"
    metrics.SKIPPED.labels(topic).inc()
    # The topic is part of the format, so that one topic's flood hides no other's line.
    log.warning(f"Skipped %s of {topic}: %s", where, error)
