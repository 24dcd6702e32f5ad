"""Messages with a registry's schema: how it is fetched, and that plans read what decoders do."""

import io
import json
import struct
import uuid

import fastavro
import numpy as np
import pytest
from confluent_kafka import Message

from sapwood.config import Config
from sapwood_fleet.kafka import clients
from sapwood_fleet.kafka.intake import Intake
from sapwood_fleet.kafka.schemas import frames
from sapwood_fleet.kafka.schemas import registry as fetching
from sapwood_fleet.settings import Settings
from tests.support.stand_ins import Registry

TS = 1_767_225_600_000
PLAIN = {"type": "record", "name": "R", "fields": [
    {"name": "sensor", "type": "string"}, {"name": "ts", "type": "long"}, {"name": "value",
    "type": "double"},
]}  # fmt: skip
RICH = {"type": "record", "name": "Rich", "fields": [
    {"name": "id", "type": ["null", "long"]},
    {"name": "tags", "type": {"type": "map", "values": "string"}},
    {"name": "kind", "type": {"type": "enum", "name": "Kind", "symbols": ["flow", "heat"]}},
    {"name": "group", "type": ["string", "null"]},
    {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
    {"name": "data", "type": ["null", {"type": "record", "name": "Data", "fields": [
        {"name": "t", "type": ["null", "float"]}, {"name": "on", "type": "boolean"},
        {"name": "count", "type": "int"}, {"name": "note", "type": "string"},
    ]}]},
]}  # fmt: skip
PROTO = """syntax = "proto3";
import "google/protobuf/timestamp.proto";
import "google/protobuf/wrappers.proto";
import "google/api/field_behavior.proto";
import "confluent/type/decimal.proto";
import "site/place.proto";
message Plain { string sensor = 1; int64 ts = 2; double value = 3; }
message Rich {
  string sensor = 1 [(google.api.field_behavior) = REQUIRED];
  google.protobuf.Timestamp ts = 2;
  google.protobuf.DoubleValue value = 3;
  site.Place place = 4;
}
message Priced { string sensor = 1; confluent.type.Decimal value = 3; }
"""
PLACE = 'syntax = "proto3"; package site; message Place { string name = 1; repeated int32 at = 2; }'


@pytest.fixture
def registry():
    with Registry() as registry:
        registry.by_subject["site/place.proto"] = {"schemaType": "PROTOBUF", "schema": PLACE}
        yield registry


def intake_of(registry, **given):
    url = registry.url.replace("//", f"//{registry.LOGIN}@")
    settings = Settings(**{"schema_registry": url} | given)
    return Intake(settings, settings.field_names)


def decode(intake, *values, headers=None):
    messages = [Message(value=each, headers=headers, timestamp=(1, TS + 5)) for each in values]
    found = intake.decode(messages)
    readings = list(map(found.batch.reading, range(len(found.batch))))
    return readings, [(at, error.cause) for at, error in found.errors], found


def avro(schema, record):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, record)
    return out.getvalue()


def varint(number):
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def field(number, content):
    if isinstance(content, float):
        return varint(number << 3 | 1) + struct.pack("<d", content)
    is_number = isinstance(content, int)
    return varint(number << 3 | 2 * (not is_number)) + (
        varint(content) if is_number else varint(len(content)) + content
    )


READING = avro(PLAIN, {"sensor": "a", "ts": TS, "value": 1.5})


def test_json_is_not_validated_and_no_format_is_asked_for(registry):
    strict = {"properties": {"value": {"maximum": 100}}, "additionalProperties": False}
    as_json = registry.add("JSON", json.dumps(strict)) + b'{"sensor": "b", "value": 9000}'
    readings, errors, _ = decode(
        intake_of(registry), as_json, registry.add("AVRO", json.dumps(PLAIN)) + READING
    )
    assert [(each.sensor, each.value) for each in readings] == [
        ("b", 9000),
        ("a", 1.5),
    ] and not errors


def test_an_id_is_sought_in_the_context_of_its_topic(registry):
    swapped = PLAIN | {"fields": [PLAIN["fields"][at] for at in (0, 2, 1)]}
    prefix = registry.add("AVRO", json.dumps(swapped))
    registry.in_context["sapwood.readings-value", "1"] = {"schema": json.dumps(PLAIN)}
    assert decode(intake_of(registry), prefix + READING)[0][0].value == 1.5


def test_a_schema_may_be_named_in_a_header(registry):
    guid = uuid.UUID(int=7)
    registry.by_guid[str(guid)] = {"schema": json.dumps(PLAIN)}
    headers = [("__value_schema_id", b"\1" + guid.bytes)]
    assert decode(intake_of(registry), READING, headers=headers)[0][0].value == 1.5


def test_a_token_and_a_list_of_urls_are_enough(registry):
    intake = intake_of(
        registry,
        schema_registry=f"http://127.0.0.1:9, {registry.url}",
        schema_registry_options={"bearer.auth.token": registry.TOKEN},
    )
    assert decode(intake, registry.add("AVRO", json.dumps(PLAIN)) + READING)[0]


def test_a_schema_that_cannot_be_had_costs_only_its_own_messages(registry, monkeypatch):
    monkeypatch.setattr(fetching, "RETRY_SECONDS", 0)
    good, broken = (registry.add("AVRO", each) for each in (json.dumps(PLAIN), "{"))
    registry.statuses = {"7": 403, "8": 500}
    intake, strays = intake_of(registry), [b"\0\0\0\0" + bytes([id]) + b"x" for id in (7, 8, 9)]
    messages = good + READING, broken + READING, *strays, b"\0\xff\xff\xff\xffx", b"\0abcd"
    for _ in range(fetching.MOST_TRIES - 1):
        with pytest.raises(clients.RegistryAway) as waiting:
            decode(intake, *messages)
    readings, errors, found = decode(intake, *messages)
    assert waiting.value.first == 3 and len(readings) == 1 and len(errors) == 6
    assert [cause for _, cause in errors[:5]] == ["unreadable_schema"] * 3 + ["unknown_schema"] * 2
    assert "does not let this login" in str(found.errors[3][1])
    registry.is_away = True
    with pytest.raises(clients.RegistryAway):
        decode(intake, b"\0\0\0\0\x0ax")
    assert decode(intake, good + READING, b"\0abcd")[0] == readings


def test_protobuf_as_text_with_imports_unset_fields_and_decimals(registry):
    prefix = registry.add("PROTOBUF", PROTO, ["site/place.proto"])
    name, time = field(1, b"a"), field(2, field(1, TS // 1000) + field(2, 7_000_000))
    readings, errors, found = decode(
        intake_of(registry),
        prefix + b"\0" + name,
        prefix + b"\2\2" + name + time + field(3, b""),
        prefix + b"\2\2" + name + time,
        prefix
        + b"\2\4"
        + name
        + field(3, field(1, (-1234).to_bytes(2, signed=True)) + field(3, 2)),
    )
    arrived = (TS + 5) * 1000
    assert [each[1:3] for each in readings] == [
        (arrived, 0),
        ((TS + 7) * 1000, 0),
        (arrived, -12.34),
    ]
    assert found.missing == 1 and not errors


def test_confluents_spelling_of_maps_and_options(registry):
    text = """syntax = "proto3";
    package io.confluent.plant;  // option map_entry = true;
    option java_package = "a;b[";
    message Reading {
      option (confluent.message_meta) = { doc: "x" params: [ { key: "a" value: "]" } ] };
      string sensor = 1 [(confluent.field_meta) = { tags: [ "PII", "b" ] }, deprecated = true];
      repeated .io.confluent.plant.Reading.ValuesEntry values = 2 [(confluent.field_meta).doc = ""];
      string option = 3;
      message ValuesEntry {
        option map_entry = true;

        string key = 1;
        double value = 2;
      }
      message Other { string sensor = 1; double values = 2; }
    }"""
    prefix, name = registry.add("PROTOBUF", text), field(1, b"pin")
    entries = b"".join(field(2, field(1, key) + field(2, 1.5)) for key in (b"t", b"p"))
    readings, errors, _ = decode(
        intake_of(registry, value_field="values"),
        prefix + b"\0" + name + entries,
        prefix + b"\4\0\2" + name + field(2, 2.5),
    )
    found = [(each.sensor, each.value) for each in readings]
    assert found == [("pin/p", 1.5), ("pin/t", 1.5), ("pin", 2.5)] and not errors


def test_an_avro_union_of_references_that_lie_in_a_context(registry):
    swapped = PLAIN | {"name": "S", "fields": PLAIN["fields"][::-1]}
    registry.by_subject |= {
        ":.plant:R": {"schema": json.dumps(PLAIN)},
        ":.plant:S": {"schema": json.dumps(swapped)},
    }
    prefix = registry.add("AVRO", '["R", "S"]', [":.plant:R", ":.plant:S"])
    other = avro(swapped, {"sensor": "b", "ts": TS, "value": 2.5})
    readings, errors, _ = decode(
        intake_of(registry), prefix + b"\0" + READING, prefix + b"\2" + other
    )
    assert [(each.sensor, each.value) for each in readings] == [("a", 1.5), ("b", 2.5)]
    assert not errors


def test_an_avro_default_of_the_wrong_type_does_no_harm(registry):
    loose = PLAIN | {"fields": [each | {"default": None} for each in PLAIN["fields"]]}
    prefix = registry.add("AVRO", json.dumps(loose))
    assert decode(intake_of(registry), prefix + READING)[0][0].value == 1.5


@pytest.mark.parametrize(
    ("unit", "per_milli"), [("millis", 1), ("micros", 10**3), ("nanos", 10**6)]
)
@pytest.mark.parametrize(("local", "hours"), [("", 0), ("local-", 9)])
def test_only_local_avro_times_take_the_zone(registry, unit, per_milli, local, hours):
    sensor, _, value = PLAIN["fields"]
    ts = {"name": "ts", "type": {"type": "long", "logicalType": f"{local}timestamp-{unit}"}}
    prefix = registry.add("AVRO", json.dumps(PLAIN | {"fields": [sensor, ts, value]}))
    body = avro(PLAIN, {"sensor": "a", "ts": TS * per_milli, "value": 1.5})
    [reading], _, _ = decode(
        intake_of(registry, config=Config(timezone="Asia/Tokyo")), prefix + body
    )
    assert reading.ts == (TS - hours * 3_600_000) * 1000


@pytest.mark.parametrize("given", [{}, {"schema_registry": ""}], ids=["registry", "none"])
def test_the_framings_of_glue_and_apicurio_are_named(registry, given):
    for name, value, headers in (
        ("Glue", b"\3\0" + uuid.UUID(int=10).bytes + READING, None),
        ("Apicurio", b"\0" + (7).to_bytes(8) + READING, None),
        ("Apicurio", READING, [("apicurio.value.globalId", (7).to_bytes(8))]),
    ):
        readings, errors, found = decode(intake_of(registry, **given), value, headers=headers)
        assert not readings and set(errors) == {(0, "unknown_format")}
        assert name in str(found.errors[0][1])


def rich_avro(rng):
    def maybe(value):
        return value if rng.random() < 0.85 else None

    data = {
        "t": maybe(rng.normal()),
        "on": bool(rng.integers(2)),
        "count": int(rng.integers(-9, 9999)),
    }
    return avro(RICH, {
        "id": maybe(int(rng.integers(-1, 10**6))), "tags": dict.fromkeys("ab"[: rng.integers(3)],
        "x"),
        "kind": str(rng.choice(["flow", "heat"])), "group": maybe(str(rng.choice(["", "pin",
        "é"]))),
        "ts": TS + int(rng.integers(10**9)),
        "data": maybe(data | {"note": str(rng.choice(["ok"] * 9 + ["7"]))}),
    })  # fmt: skip


def rich_protobuf(rng):
    parts = [
        field(1, str(rng.choice(["a", "pin/é"])).encode()),
        field(2, field(1, TS // 1000 + int(rng.integers(10**6))) + field(2, 5000)),
        field(3, field(1, rng.normal()) if rng.random() < 0.9 else b""),
        field(4, field(1, b"hall") + field(2, b"\1\2")),
        field(9, 5),
    ]
    return b"\2\2" + b"".join(each for each in parts if rng.random() < 0.9)


@pytest.mark.parametrize(
    ("type", "make", "names"),
    [
        ("AVRO", rich_avro, {"sensor_field": "id", "value_field": "data"}),
        ("AVRO", rich_avro, {"sensor_field": "id", "value_field": "data.t"}),
        ("PROTOBUF", rich_protobuf, {"group_field": "place.name"}),
    ],
)
def test_a_plan_reads_what_the_plain_decoder_does_even_of_damage(
    registry, monkeypatch, type, make, names
):
    rng = np.random.default_rng(0)
    prefix = registry.add(
        type, *[json.dumps(RICH)] if type == "AVRO" else [PROTO, ["site/place.proto"]]
    )
    sound, damaged = [prefix + make(rng) for _ in range(1000)], []
    for message in map(bytearray, sound):
        at = rng.integers(5, len(message))
        message[at : at + rng.integers(3)] = rng.bytes(rng.integers(2))
        damaged.append(bytes(message))
    unplanned, original = [], frames.Reader.plain
    monkeypatch.setattr(
        frames.Reader, "plain", lambda it, data: unplanned.append(data) or original(it, data)
    )
    planned = intake_of(registry, **names)
    readings, errors, found = decode(planned, *sound)
    assert len(unplanned) < 300 and len(readings) > 500
    of_damaged = decode(planned, *damaged)[0]
    monkeypatch.setattr(frames, "Plan", lambda *_: None)
    plain = decode(intake_of(registry, **names), *sound)
    assert (readings, errors, found.missing) == (*plain[:2], plain[2].missing)
    # A plan does not look into the text of fields that it skips, and so may read a few more.
    expected = decode(intake_of(registry, **names), *damaged)[0]
    assert set(expected) <= set(of_damaged) and len(of_damaged) < 1.4 * len(expected)
