"""What real gateways send: Sparkplug B, OpenTelemetry, ChirpStack, and lists of tags."""

import base64
import json
import math
import struct

import numpy as np
from google.protobuf import json_format
from opentelemetry.proto.metrics.v1 import metrics_pb2

from sapwood import Recording, backtest
from sapwood.formats.decoder import Decoder
from sapwood.formats.devices import Devices
from sapwood.formats.format import FieldNames
from sapwood.sensors.arrivals import Arrival
from tests.support.seeds import on_seeds
from tests.support.stored import new_engine

MS = 1_767_225_600_000


def decode(*keyed, **names):
    values = [each if isinstance(each, bytes) else json.dumps(each).encode() for _, each in keyed]
    found = Decoder(FieldNames(**names)).decode(
        values, lambda at: keyed[at][0].encode(), lambda at: at
    )
    assert not found.errors
    return [found.batch.reading(row)[:3] for row in range(len(found.batch))], found


def test_sparkplug_has_signs_aliases_commands_and_deaths():
    birth = {
        "timestamp": MS,
        "metrics": [{"name": "t", "alias": 4, "datatype": 3, "intValue": 4294967291}],
    }
    data = {"timestamp": MS + 1, "metrics": [{"alias": 4, "intValue": 4294967290}]}
    readings, found = decode(
        ("spBv1.0/g/DBIRTH/e/d", birth),
        ("spBv1.0/g/DDATA/e/d", data),
        ("spBv1.0/g/DCMD/e/d", data),
        ("spBv1.0/g/DDEATH/e/d", {"timestamp": MS}),
    )
    assert readings == [("g/e/d/t", MS * 1000, -5), ("g/e/d/t", MS * 1000 + 1000, -6)]
    assert found.skipped == 2 and found.devices["g/e/d"].died == 3 and found.on_change == [0, 1]


def test_sparkplug_as_protobuf():
    signed = b"\x0a\x01t\x20\x01\x50\xfb\x01"
    single = b"\x0a\x01f\x20\x09\x65" + struct.pack("<f", 20.1)
    stamp = bytes([MS >> 7 * at & 127 | 128 * (at < 5) for at in range(6)])
    payload = (
        b"\x08" + stamp + b"".join(b"\x12" + bytes([len(each)]) + each for each in (signed, single))
    )
    readings, found = decode(
        ("spBv1.0/g/NDATA/e", payload), ("spBv1.0/g/NDEATH/e", b"\x08" + stamp)
    )
    assert readings == [("g/e/t", MS * 1000, -5), ("g/e/f", MS * 1000, 20.1)] and found.skipped == 1


def test_opentelemetry_in_both_forms_tells_processes_apart_and_knows_no_value():
    data = metrics_pb2.MetricsData()
    for pid in (10, 11):
        resource = data.resource_metrics.add()
        resource.resource.attributes.add(key="host.name").value.string_value = "a"
        resource.resource.attributes.add(key="process.pid").value.int_value = pid
        points = resource.scope_metrics.add().metrics.add(name="load").gauge.data_points
        points.add(time_unix_nano=MS * 10**6, as_int=-pid)
        points.add(time_unix_nano=MS * 10**6, as_double=math.nan)
        points.add(time_unix_nano=MS * 10**6, as_double=0, flags=1)
    for message in (data.SerializeToString(), json_format.MessageToDict(data)):
        readings, found = decode(("", message))
        assert readings == [
            (f"host.name=a,process.pid={pid}/load", MS * 1000, -pid) for pid in (10, 11)
        ]
        assert found.missing == 4


def test_chirpstacks_other_events_are_skipped_and_counted():
    about = {"time": MS, "deviceInfo": {"deviceName": "n"}}
    events = (
        {"data": "AQ==", "object": {"t": 1}},
        {"margin": 7, "batteryLevel": 80},
        {"devAddr": "1"},
    )
    readings, found = decode(
        *(("", about | each) for each in events), sensor="deviceInfo.deviceName", value="object"
    )
    assert readings == [("n/t", MS * 1000, 1)] and found.skipped == 2


def test_lists_are_read_by_name_with_their_own_times_and_qualities():
    def tags(*given):
        return "", {
            "timestamp": MS,
            "dev": "d",
            "values": [{"id": id, "v": 2, "q": q, "t": MS - 9} for id, q in given],
        }

    messages = tags(("a", True), ("b", True)), tags(("b", True), ("a", False))
    early = (MS - 9) * 1000
    assert decode(*messages)[0] == [("a", early, 2), ("b", early, 2), ("b", early, 2)]
    assert [each[0] for each in decode(*messages, sensor="dev", value="values")[0]] == [
        "d/a",
        "d/b",
        "d/b",
    ]
    pairs = {"sensor": "s", "value": [[MS, 1], [MS + 1000, "2"]]}
    assert decode(("", pairs))[0] == [("s", MS * 1000, 1), ("s", MS * 1000 + 10**6, 2)]


def test_a_body_may_be_json_in_base64():
    message = {"id": "p", "ts": MS, "Body": base64.b64encode(b'{"t": 4}').decode()}
    assert (
        decode(("", message), ("", message), sensor="id", value="Body")[0]
        == [("p/t", MS * 1000, 4)] * 2
    )


@on_seeds(0.9)
def test_a_sensor_that_shows_that_it_reports_on_change_is_silent_only_with_its_group(seed):
    rng, rows, last = np.random.default_rng(seed), [], math.inf
    for at, level in enumerate(rng.normal(0, 0.2, 3000).cumsum()):
        rows += [(0, at, rng.normal())] * (at < 2700) + [(2, at, 1.0)]
        if abs(level - last) > 0.5 and (at < 1500 or 2400 < at < 2700):
            rows.append((1, at, last := level))
    which, times, values = map(np.array, zip(*rows, strict=True))
    sensors = [("talks", "", "g"), ("changes", "", "g"), ("other", "", "")]
    found = backtest([Recording("r", sensors, which, times * 60 * 10**6, values)]).alerts
    late = [each for each in found if each.type == "silence" and each.ts > 1000 * 60 * 10**6]
    assert sorted((each.sensor, each.status) for each in late) == [
        ("changes", "firing"),
        ("talks", "firing"),
    ]


def test_home_assistant_is_quiet_until_an_entity_or_its_source_is_gone():
    engine, second = new_engine(), 10**6
    decoder = Decoder(FieldNames(sensor="entity_id", value="state"), devices=(devices := Devices()))

    def send(at, **states):
        now = MS * 1000 + at * second
        sent = [
            json.dumps({"entity_id": name, "state": state, "last_changed": now}).encode()
            for name, state in states.items()
        ]
        found = decoder.decode(sent, lambda _: None, lambda _: now)
        engine.process(found.batch, Arrival(now, now), on_change=found.readings_on_change())
        alerts = engine.silences.sweep_dead_devices(devices.dead, now) + engine.silences.sweep(
            now, 0
        )
        return sorted(each.sensor for each in alerts)

    assert not any(send(at, door=str(at % 2), lamp=str(at), power=str(at)) for at in range(10))
    assert not any(send(at, power=str(at)) for at in range(10, 300))
    assert send(300, power="1", lamp="unavailable") == [] and send(311, power="2") == ["lamp"]
    assert send(315) == [] and send(400) == ["door", "power"]
