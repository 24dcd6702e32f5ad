"""Sampling the readings topic, to say what is in it and which settings it needs."""

import dataclasses
from collections import Counter, defaultdict
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import Message

from sapwood.errors import InputError, MessageError
from sapwood.evaluation.survey import marker_notes, survey
from sapwood.formats import flat_json, parser, sparkplug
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


class Keys(NamedTuple):
    """What a sample shows of the keys. `unkeyed` counts messages that held readings.

    If `are_by_sensor`, each sensor has one key, and no message needs another's to be understood.
    """

    sensors: int
    groups: int
    unkeyed: int
    scattered_sensors: int
    split_groups: int
    are_by_sensor: bool
    needs_rekey: bool

    @property
    def summary(self) -> str:
        if self.scattered_sensors:
            summary = f"{self.scattered_sensors:,} sensors are scattered over partitions"
        elif self.split_groups:
            summary = f"{self.split_groups:,} of {self.groups:,} groups are split over partitions"
        elif self.needs_rekey:
            summary = "they may split a sensor or group over partitions"
        else:
            summary = "they keep each sensor and group in one partition"
        return summary + f"; {self.unkeyed:,} messages have none" * bool(self.unkeyed)


class Sample(NamedTuple):
    """`names` are the settings' own, or better ones if those fail. `payloads` are the first few."""

    messages: list[Message]
    partitions: int
    payloads: list[bytes]
    names: FieldNames
    left_out: dict[str, str]
    decoded: Decoded

    def formats(self) -> Counter[str]:
        return Counter(
            "a Schema Registry frame"
            if each[0] == 0
            else parser.format_of(each, Source(self.names, b"key", 0)).NAME
            for each in self.payloads
        )

    def keys(self) -> Keys:
        known: dict[tuple[str, str, str], int] = {}
        which, sources = self.decoded.batch.number_sensors(known), self.decoded.batch.source
        places = [(each.partition(), each.key()) for each in self.messages]
        names, sensors, groups = list(known), defaultdict(set), defaultdict(set)
        for number, source in set(zip(which.tolist(), sources.tolist(), strict=True)):
            sensor, _, group = names[number]
            sensors[sensor].add(places[source])
            groups[group].add(places[source])
        groups.pop("", None)
        scattered, split = (
            sum(len({partition for partition, _ in each}) > 1 for each in found.values())
            for found in (sensors, groups)
        )
        unkeyed = sum(places[at][1] is None for at in set(sources.tolist()))
        is_steady = not unkeyed and all(len(each) == 1 for each in sensors.values())
        is_together = is_steady and all(len(each) == 1 for each in groups.values())
        return Keys(
            len(sensors), len(groups), unkeyed, scattered, split,
            are_by_sensor=is_steady and sparkplug.NAME not in self.formats(),
            needs_rekey=self.partitions > 1 and not is_together,
        )  # fmt: skip


def take_sample(fleet: Fleet, count: int) -> Sample:
    """Of the topic's latest messages."""
    with fleet.tail(fleet.topics.readings, last=count) as reader:
        messages, partitions = list(reader.catch_up()), len(reader.positions)
    settings, first = fleet.settings, messages[:LOOKED_AT]
    names, left_out = settings.field_names, dict[str, str]()
    intake = Intake(settings, names)
    payloads, decoded = intake.payloads(first), intake.decode(messages)
    is_failing = len({at for at, _ in decoded.errors}) > len(messages) / 2
    if is_failing and (better := _better_names(settings, first, payloads)):
        names, left_out = better
        decoded = Intake(settings, names).decode(messages)
    return Sample(messages, partitions, payloads, names, left_out, decoded)


def inspect_topic(settings: Settings, count: int) -> dict[str, Any]:
    fleet = Fleet(settings)
    messages, _, payloads, names, left_out, decoded = sample = take_sample(fleet, count)
    if not messages:
        raise InputError(
            f"the topic {fleet.topics.readings} is empty; --readings-topic names another"
        )
    known: dict[tuple[str, str, str], int] = {}
    batch, which = decoded.batch, decoded.batch.number_sensors(known)
    recording = Recording(fleet.topics.readings, list(known), which, batch.times, batch.values)
    found, keys = survey(recording), sample.keys()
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
    if keys.needs_rekey and not fleet.settings.rekey:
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
    formats = sample.formats()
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
        "keys": {
            name: getattr(keys, name)
            for name in ("summary", "unkeyed", "scattered_sensors", "split_groups")
        },
        "settings": needed,
    } | found
