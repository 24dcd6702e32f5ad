"""Messages with many measurements, times in a zone, and the learned layouts' agreement with the
parser."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Config, MessageError, Reading, Recording, backtest
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.formats import parser
from sapwood.formats.decoder import Decoder
from sapwood.formats.format import FieldNames, Source
from sapwood.messages.times import parse_time
from sapwood.messages.zones import zone_named
from sapwood.sensors.arrivals import Arrival
from tests.support.series import noisy

TS, ARRIVED = 1_767_607_200_000_000, 1_800_000_000_000_000
RENAMED = {"sensor": "id", "value": "v", "ts": "when", "kind": "meta.type"}
SPARKPLUG = {
    "timestamp": TS // 1000,
    "metrics": [
        {"name": "bdSeq", "dataType": "Int64", "value": 3},
        {"name": "pump/speed", "dataType": "Float", "value": 2.5},
        {"name": "note", "dataType": "String", "value": "7"},
    ],
}
POINT = {"timeUnixNano": str(TS * 1000), "asInt": "4"}
OTLP = {
    "resourceMetrics": [
        {
            "resource": {"attributes": [{"key": "host", "value": {"stringValue": "a"}}]},
            "scopeMetrics": [{"metrics": [{"name": "level", "gauge": {"dataPoints": [POINT]}}]}],
        }
    ]
}


def decode(messages, timezone="UTC", key=b"device", **names):
    given = [each if isinstance(each, bytes) else json.dumps(each).encode() for each in messages]
    return Decoder(FieldNames(**names), timezone).decode(given, lambda _: key, lambda _: ARRIVED)


def readings_of(decoded):
    return list(map(decoded.batch.reading, range(len(decoded.batch))))


@pytest.mark.parametrize(
    ("message", "options", "readings"),
    [
        (
            SPARKPLUG,
            {"key": b"spBv1.0/plant/DDATA/edge"},
            [("plant/edge/pump/speed", TS, 2.5, "speed", "plant/edge")],
        ),
        (OTLP, {}, [("host=a/level", TS, 4, "level", "host=a")]),
        (
            {
                "dev": "d",
                "time": TS // 1000,
                "count": 9,
                "object": {"t": 1, "in": {"p": 2}, "note": "x"},
            },
            {"sensor": "dev", "value": "object"},
            [("d/t", TS, 1, "t", "d"), ("d/in.p", TS, 2, "p", "d")],
        ),
        (
            {"sensor": "d", "value": [{"name": "t", "value": 1}, 5]},
            {},
            [("d/t", ARRIVED, 1, "t", "d"), ("d/1", ARRIVED, 5, "", "d")],
        ),
        ({"sensor": "a", "timestamp": TS // 1000, "value": 1}, {}, [("a", TS, 1)]),
        (
            {"sensor": "a", "ts": "2026-01-05T11:00:00", "value": 1},
            {"timezone": "Europe/Berlin"},
            [("a", TS, 1)],
        ),
        (
            b'pump temp=20.5,note="one\ntwo" %d' % (TS * 1000),
            {},
            [("pump/temp", TS, 20.5, "temp", "pump")],
        ),
        (
            [{"bn": "p", "bt": TS / 1e6, "bu": "Cel", "v": 1}, {"u": "%RH", "v": 2}],
            {},
            [("p", TS, 1, "Cel", "p"), ("p/%RH", TS, 2, "%RH", "p")],
        ),
        (
            [{"bn": "p", "bt": TS / 1e6, "v": 2}, {"t": -1, "v": 1}],
            {},
            [("p", TS - 10**6, 1, "", "p"), ("p", TS, 2, "", "p")],
        ),
        ([{"n": "m", "t": TS / 1e6, "v": 1, "s": 90}], {}, [("m", TS, 1), ("m/sum", TS, 90)]),
        ([{"bver": 10}, {"n": "m", "t": TS / 1e6, "v": 1}], {}, [("m", TS, 1)]),
    ],
)
def test_what_devices_send(message, options, readings):
    decoded = decode([message], **options)
    assert (readings_of(decoded), decoded.errors) == ([Reading(*each) for each in readings], [])


@pytest.mark.parametrize(
    ("message", "names", "cause"),
    [
        ({"sensor": "a", "timestamp": 1767607200, "value": 1}, {"ts": "timestmap"}, "no_time"),
        ([{"bver": 99, "n": "a", "v": 1}], {}, "newer_version"),
        ({"sensor": "a", "value": list(range(10_001))}, {}, "too_large"),
        (b'{"sensor":"a","value":%s1%s}' % (b"[" * 9, b"]" * 9), {}, "too_large"),
    ],
    ids=["an absent time", "newer SenML", "too many values", "too deep"],
)
def test_what_cannot_be_read_names_its_cause(message, names, cause):
    assert [error.cause for _, error in decode([message], **names).errors] == [cause]


def test_a_time_field_that_is_passed_over_is_said():
    decoded = decode([{"sensor": "a", "time": 17, "value": 1}] * 3)
    assert [(count, "'time'" in notice) for notice, count in decoded.notices.items()] == [(3, True)]


def local_times(seconds):
    zone = zone_named("Europe/Berlin")
    times = seconds * 10**6
    return times + zone.offsets[zone.starts.searchsorted(times, "right") - 1]


def test_the_hour_that_comes_twice_loses_no_reading():
    seconds = parse_time("2026-10-24T12:00Z") // 10**6 + 300 * np.arange(300)
    stamps = local_times(seconds).astype("datetime64[us]").astype("datetime64[s]").astype(str)
    messages = [{"sensor": "a", "ts": ts, "value": at % 7} for at, ts in enumerate(stamps)]
    engine = Engine(Config(timezone="Europe/Berlin"), ModelCache("multiscale", 1))
    observed = engine.process(decode(messages, "Europe/Berlin").batch, Arrival()).observed
    assert observed.readings.times.tolist() == (seconds * 10**6).tolist()


def test_a_daily_rhythm_follows_the_clock_change():
    seconds = parse_time("2026-09-20T00:00Z") // 10**6 + 900 * np.arange(96 * 40)
    hours = local_times(seconds) // (3600 * 10**6) % 24
    source = Recording.single(
        "s", seconds * 10**6, noisy(len(seconds)) + 60 * ((hours >= 8) & (hours < 17))
    )

    def after_the_change(timezone):
        found = backtest([source], Config(timezone=timezone)).anomalies
        return [each for each in found if each.ts > parse_time("2026-10-25T00:00Z")]

    assert after_the_change("UTC") and not after_the_change("Europe/Berlin")


def assert_agrees(messages, **names):
    source = Source(FieldNames(**names), b"device", ARRIVED)
    parsed = [each for message in messages for each in parser.parse(message, source)]
    decoded = decode(messages, **names)
    assert readings_of(decoded) == [
        each._replace(ts=ARRIVED) if each.ts is None else each
        for each in parsed
        if isinstance(each, Reading)
    ]
    assert [error.cause for _, error in decoded.errors] == [
        each.cause for each in parsed if isinstance(each, MessageError)
    ]
    assert decoded.missing == parsed.count(None)
    return decoded


words = (
    st.text("abé水", min_size=1, max_size=3)
    | st.text('a1 ,="\\/\n😀', max_size=3)
    | st.sampled_from(["12", "true", "unknown"])
)
numbers = (
    st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9, 2**65) | st.integers(0, 99)
)
values = numbers | numbers | st.booleans() | st.none() | words
times = (
    st.sampled_from([10**9, 10**12, 10**18]).flatmap(lambda low: st.integers(low, 3 * low))
    | numbers
)
iso = st.datetimes().map(lambda each: each.isoformat()) | st.just("2026-01-05T11:00:00+01:00")
flat = st.fixed_dictionaries(
    {
        "id": words | st.integers(0, 99),
        "v": values | st.fixed_dictionaries({"a": values, "b": values}),
        "when": times | iso,
    },
    optional={"meta": st.fixed_dictionaries({"type": words})},
)
metrics = st.fixed_dictionaries(
    {
        "fields": st.fixed_dictionaries({"t": values}, optional={"value": values}),
        "name": words,
        "tags": st.fixed_dictionaries({"host": words}),
        "timestamp": times,
    }
)


def encoded(documents, ascii):
    return [json.dumps(each, ensure_ascii=ascii).encode() for each in documents]


@settings(max_examples=120)
@given(st.lists(flat | st.lists(flat, max_size=2), min_size=4, max_size=12), st.booleans())
def test_renamed_json_is_read_as_the_parser_reads_it(documents, ascii):
    assert_agrees(encoded(documents, ascii), **RENAMED)


@settings(max_examples=120)
@given(
    st.lists(
        metrics | st.fixed_dictionaries({"metrics": st.lists(metrics, max_size=2)}),
        min_size=4,
        max_size=12,
    ),
    st.booleans(),
)
def test_telegrafs_json_is_read_as_the_parser_reads_it(documents, ascii):
    assert_agrees(encoded(documents, ascii))


@settings(max_examples=120)
@given(
    st.lists(
        st.tuples(words, numbers, st.sampled_from(["", "i", "u"]), times), min_size=4, max_size=12
    )
)
def test_line_protocol_is_read_as_the_parser_reads_it(rows):
    lines = [
        f'heat,at={tag} t={number}{suffix},s="x" {ts}'.encode() for tag, number, suffix, ts in rows
    ]
    assert_agrees([*lines, b"\n".join(lines)])


SEEDS = {
    "line protocol": (b"heat,at=\xc3\x96l t=1.5,n=2i,on=true 1767607200000000000", {}),
    "telegraf": (
        b'{"fields":{"t":9.5},"name":"heat","tags":{"at":"\xc3\x96l"},"timestamp":1767607200}',
        {},
    ),
    "renamed": (
        b'{"id":"\\u00d6l","v":{"a":1.5,"b":"off"},"when":"2026-01-05T10:00:00Z"}',
        RENAMED,
    ),
    "accents": (b'{"sensor":"\xc3\x96l","ts":1767607200,"value":1.5}', {}),
    "sparkplug": (json.dumps(SPARKPLUG).encode(), {}),
    "otlp": (json.dumps(OTLP).encode(), {}),
}


@pytest.mark.parametrize("name", list(SEEDS)[:4])
def test_common_shapes_stay_on_the_fast_path(name):
    message, names = SEEDS[name]
    assert assert_agrees([message, message.replace(b".5", b"7.25")] * 5, **names).plain == 0


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_messages_are_read_as_the_parser_reads_them(name):
    (seed, names), rng = SEEDS[name], np.random.default_rng(0)
    alphabet, messages = list(b'0129"{}[],:.-+eEi \\\n\0\xff\xc3TZ='), [seed]
    for _ in range(4000):
        message = bytearray(seed)
        for at in rng.integers(len(seed), size=rng.integers(1, 3)):
            message[at : at + rng.integers(3)] = bytes(
                rng.choice(alphabet, rng.integers(2)).tolist()
            )
        messages.append(bytes(message))
    assert_agrees(messages, **names)
