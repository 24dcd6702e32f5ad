"""Every shape of message, and the kernel's agreement with the general parser."""

import json
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sapwood import Feedback, MessageError, Reading
from sapwood.formats import parser
from sapwood.formats.decoder import decode
from sapwood.formats.format import FieldNames, Source

TS, ARRIVED = 1_767_607_200_000_000, 1_800_000_000_000_000


def decoded(*messages, **names):
    result = decode(messages, FieldNames(**names), lambda at: b"the-key", lambda at: ARRIVED)
    return [result.batch.reading(row) for row in range(len(result.batch))], [
        error.cause for _, error in result.errors
    ]


@pytest.mark.parametrize(
    "ts",
    [
        '"2026-01-05T10:00:00Z"',
        '"2026-01-05 11:00:00+01:00"',
        '"2026-01-05T10:00"',
        "1767607200",
        "1767607200.0",
        '"1767607200"',
        "1767607200000",
        "1767607200000000",
        "1767607200000000000",
    ],
)
def test_every_spelling_of_a_time(ts):
    assert decoded(b'{"sensor":"a","value":1,"ts":%s}' % ts.encode()) == ([Reading("a", TS, 1)], [])


@pytest.mark.parametrize(
    ("message", "readings"),
    [
        (b'\xef\xbb\xbf{"sensor": 17, "value": "2.5"}', [("17", ARRIVED, 2.5)]),
        (
            b'{"sensor":"a","value":true}\r\n{"sensor":"b","value":null}\n{"sensor":"\xc3\xa9","value":0}',
            [("a", ARRIVED, 1), ("é", ARRIVED, 0)],
        ),
        (b'{\n "sensor": "a",\n "value": 1,\n "more": {"x": 1}\n}', [("a", ARRIVED, 1)]),
        (
            b'{"name":"cpu","tags":{"host":"h"},"fields":{"idle":9,"note":"hi"},"timestamp":1767607200}',
            [("cpu,host=h/idle", TS, 9, "idle", "cpu,host=h")],
        ),
        (
            b'{"metrics":[{"name":"t","fields":{"value":2},"timestamp":1767607200000}]}',
            [("t/value", TS, 2, "t", "t")],
        ),
        (
            b'my\\ cpu,z=1,a=x\\,y n=3i,s="a, b=1",on=T 1767607200000000000\n# note',
            [
                ("my cpu,a=x,y,z=1/n", TS, 3, "n", "my cpu,a=x,y,z=1"),
                ("my cpu,a=x,y,z=1/on", TS, 1, "on", "my cpu,a=x,y,z=1"),
            ],
        ),
        (
            b'[{"bn":"d/","bt":1767607200,"bu":"Cel","bv":20,"n":"a","v":1},{"n":"b","t":-1,"u":"%","vb":true}]',
            [("d/a", TS, 21, "Cel", "d/"), ("d/b", TS - 10**6, 1, "%", "d/")],
        ),
        (b'[{"n":"a","t":-5,"v":1},{"n":"a","vs":"text"}]', [("a", ARRIVED - 5 * 10**6, 1)]),
        (None, []),
    ],
)
def test_what_sensors_send(message, readings):
    assert decoded(message) == ([Reading(*each) for each in readings], [])


def test_settings_name_the_fields():
    assert decoded(b'{"d":{"v":[4,5]},"when":1767607200}', sensor="@key", value="d.v.1", ts="when")[
        0
    ] == [Reading("the-key", TS, 5)]
    assert decoded(b"21.5", sensor="@key")[0] == [Reading("the-key", ARRIVED, 21.5)]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (b"", "empty"),
        (b"{oops", "not_json"),
        (b"hello world", "unknown_format"),
        (b"\xff\xfe", "unknown_format"),
        (b'{"value":1}', "no_sensor"),
        (b'{"sensor":"a"}', "no_value"),
        (b'{"sensor":"a","value":"NaN"}', "bad_value"),
        (b'{"sensor":"a","value":1,"ts":"soon"}', "bad_time"),
        (b'{"sensor":"a","value":1,"ts":1e300}', "bad_time"),
        (b'{"sensor":[],"value":1}', "bad_name"),
        (b'{"sensor":"%s","value":1}' % (b"x" * 513), "name_too_long"),
        (b"\0\0\0\0\x07avro", "schema_registry"),
        (b"[" * 100_000, "not_json"),
        (b" " * 5_000_000, "too_large"),
        (b'[{"n":"a","v":1,"x_":1}]', "not_a_reading"),
        (b"a," + b"b=c," * 500_000, "unknown_format"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_bad_message_names_its_cause_and_costs_no_other(message, cause):
    good = b'{"sensor":"a","value":1}'
    assert decoded(good, message, good) == ([Reading("a", ARRIVED, 1)] * 2, [cause])


def test_one_bad_reading_in_an_array_costs_only_itself():
    readings, causes = decoded(
        b'[{"sensor":"a","value":1},{"sensor":"b","value":"x"},7,{"sensor":"c","value":3}]'
    )
    assert [each.sensor for each in readings] == ["a", "c"] and causes == [
        "bad_value",
        "not_a_reading",
    ]


@pytest.mark.parametrize(
    "message",
    [
        b"[]",
        b'{"alert":"a"}',
        b'{"label":"normal"}',
        b'{"alert":"a","label":"normal","weight":-1}',
        b'{"alert":"a","label":[]}',
    ],
)
def test_bad_feedback_is_refused(message):
    with pytest.raises(MessageError):
        Feedback.from_json(message)


def assert_agrees(messages):
    parsed = [
        each
        for message in messages
        for each in parser.parse(message, Source(FieldNames(), b"the-key", ARRIVED))
    ]
    readings = [
        each._replace(ts=ARRIVED) if each.ts is None else each
        for each in parsed
        if isinstance(each, Reading)
    ]
    assert decoded(*messages) == (
        readings,
        [each.cause for each in parsed if isinstance(each, MessageError)],
    )


zones = st.sampled_from([None, UTC, timezone(timedelta(minutes=-330))])
times = st.datetimes(datetime(1960, 1, 1), datetime(2110, 1, 1), timezones=zones).map(
    datetime.isoformat
)
numbers = (
    st.floats(allow_nan=False, allow_infinity=False) | st.floats(0, 2e13) | st.integers(-9, 2**65)
)
names = st.text("ab/ ", max_size=4) | st.text(max_size=3)
records = st.fixed_dictionaries(
    {"sensor": names, "value": numbers},
    optional={"ts": times | numbers, "kind": names, "group": names, "unit": names | numbers},
)


@settings(max_examples=300)
@given(st.lists(records | st.lists(records, max_size=3), max_size=4), st.sampled_from([None, 1]))
def test_the_kernel_and_orjson_agree(documents, indent):
    assert_agrees([json.dumps(each, indent=indent).encode() for each in documents])


def test_they_agree_on_every_digit_of_many_floats():
    values = (
        np.random.default_rng(0).random(50_000) * 10.0 ** np.resize(range(-5, 9), 50_000)
    ).tolist()
    messages = [b'{"sensor":"a","value":%r}' % each for each in values]
    assert (
        decode(messages, FieldNames(), lambda at: None, lambda at: 0).batch.values.tolist()
        == values
    )


@pytest.mark.parametrize(
    "seed",
    [
        b'[{"sensor":"ab","ts":"2024-02-29T23:59:59.25+01:00","value":-1.5e2,"kind":"k"}, '
        b'{"sensor":"c","value":0,"ts":1767607200}]',
        b'cpu,host=a idle=1.5,n=2i,s="x" 1767607200000000000',
        b'[{"bn":"d","bt":1767607200,"n":"a","v":1},{"n":"b","t":1,"s":2}]',
        b'{"name":"c","tags":{"h":"a"},"fields":{"i":9},"timestamp":1767607200}',
    ],
)
def test_they_agree_on_damaged_messages(seed):
    rng, alphabet, messages = np.random.default_rng(0), b'0129"{}[],:.-+eE \\\n\0\xffTZ=', []
    for _ in range(6000):
        message = bytearray(seed)
        for at in rng.integers(len(seed), size=rng.integers(1, 3)):
            message[at : at + rng.integers(3)] = bytes(
                rng.choice(list(alphabet), rng.integers(2)).tolist()
            )
        messages.append(
            bytes(message[: rng.integers(len(seed))] if rng.random() < 0.1 else message)
        )
    assert_agrees(messages)
