"""Sampling the readings topic, to say what is in it and which settings it needs."""

import dataclasses
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any

import numpy as np
from confluent_kafka import Message

from sapwood.errors import InputError, MessageError
from sapwood.evaluation.survey import marker_notes, survey
from sapwood.formats import flat_json, parser
from sapwood.formats.decoder import Decoded
from sapwood.formats.format import FROM_KEY, FieldNames, Source
from sapwood.formats.guessing import Guess, guess
from sapwood.messages.recording import Recording
from sapwood.messages.times import LOCAL_TIME
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings

LOOKED_AT = 2000  # messages, for their format and fields


def _better_names(
    settings: Settings, messages: list[Message], payloads: list[bytes]
) -> tuple[FieldNames, dict[str, str]] | None:
    documents = []
    for payload in payloads:
        with suppress(MessageError):
            documents.append(parser.first_document(payload, Source(FieldNames(), None, 0)))
    documents = [each for each in documents if isinstance(each, dict)]
    choices = (
        [guess(documents, given) for given in (settings.field_names, FieldNames())]
        if documents
        else []
    )
    choices.append(
        None if documents else Guess(dataclasses.replace(settings.field_names, sensor=FROM_KEY), {})
    )
    for names, left_out in filter(None, choices):
        if (
            len({at for at, _ in Intake(settings, names).decode(messages).errors})
            < len(messages) / 2
        ):
            return names, left_out
    return None


def _keys(messages: list[Message], decoded: Decoded, recording: Recording) -> dict[str, Any]:
    partitions = np.array([each.partition() for each in messages])[decoded.batch.source]
    sensors, groups = defaultdict(set), defaultdict(set)
    for which, partition in set(zip(recording.which.tolist(), partitions.tolist(), strict=True)):
        sensor, _, group = recording.sensors[which]
        sensors[sensor].add(partition)
        groups[group].add(partition)
    groups.pop("", None)
    scattered, split = (
        sum(len(each) > 1 for each in found.values()) for found in (sensors, groups)
    )
    unkeyed = sum(each.key() is None for each in messages)
    if scattered:
        summary = (
            f"{scattered:,} sensors are scattered over partitions, and cannot be judged "
            f"without rekey"
        )
    elif split:
        summary = (
            f"{split:,} of {len(groups):,} groups are split over partitions; key by group, "
            f"or set rekey, to judge each as a whole"
        )
    else:
        summary = "they keep each sensor and group in one partition"
    summary += f"; {unkeyed:,} messages have none" if unkeyed else ""
    return {
        "summary": summary,
        "unkeyed": unkeyed,
        "scattered_sensors": scattered,
        "split_groups": split,
    }


def inspect_topic(settings: Settings, count: int) -> dict[str, Any]:
    fleet = Fleet(settings)
    with fleet.tail(fleet.topics.readings, last=count) as reader:
        messages, partitions = list(reader.catch_up()), len(reader.positions)
    if not messages:
        raise InputError(
            f"the topic {fleet.topics.readings} is empty; --readings-topic names another"
        )
    names, left_out, intake = (
        settings.field_names,
        dict[str, str](),
        Intake(settings, settings.field_names),
    )
    sample = messages[:LOOKED_AT]
    payloads, decoded = intake.payloads(sample), intake.decode(messages)
    is_failing = len({at for at, _ in decoded.errors}) > len(messages) / 2
    if is_failing and (better := _better_names(settings, sample, payloads)):
        names, left_out = better
        decoded = Intake(settings, names).decode(messages)
    known: dict[tuple[str, str, str], int] = {}
    batch, which = decoded.batch, decoded.batch.number_sensors(known)
    recording = Recording(fleet.topics.readings, list(known), which, batch.times, batch.values)
    found, keys = survey(recording), _keys(messages, decoded, recording)
    causes, examples = (
        Counter(error.cause for _, error in decoded.errors),
        {error.cause: error for _, error in decoded.errors},
    )
    found["dropped"][:0] = [
        {"count": count, "why": f"{cause}: {examples[cause]}"}
        for cause, count in causes.most_common()
    ]
    needed: dict[str, object] = {
        f"{part}_field": path
        for part, path in dataclasses.asdict(names).items()
        if path != getattr(settings.field_names, part)
    }
    if not settings.rekey and (keys["scattered_sensors"] or (keys["unkeyed"] and partitions > 1)):
        needed["rekey"] = "true"
    if "schema_registry" in causes:
        needed["schema_registry"] = "URL"
    notes = [*decoded.notices, *marker_notes(recording)]
    notes += [f"{decoded.skipped:,} messages are commands or events, and hold no reading"] * bool(
        decoded.skipped
    )
    if settings.config.timezone == "UTC" and any(map(LOCAL_TIME.search, payloads[:20])):
        notes.append(
            "some times name no zone, and are taken as UTC; set timezone if they are local"
        )
    formats = Counter(
        "a Schema Registry frame"
        if each[0] == 0
        else parser.format_of(each, Source(names, b"key", 0)).NAME
        for each in payloads
    )
    return {
        "source": f"{fleet.topics.readings}, its latest {len(messages):,} messages",
        "format": ", ".join(name for name, _ in formats.most_common()),
        "time": "Kafka's" if batch.on_arrival.sum() > len(batch) / 2 else "the readings' own",
        "named_by": [names.sensor] if flat_json.NAME in formats and known else [],
        "left_out": left_out,
        "missing": {"null or a marker" if settings.config.missing else "null": decoded.missing}
        if decoded.missing
        else {},
        "notes": notes,
        "keys": keys,
        "settings": needed,
    } | found
