"""Other programs' exports: two sensors with 60 readings each, however the file lays them out."""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from sapwood import InputError
from sapwood_fleet.files.reader import ReadOptions, read_files
from tests.support.rig import run_cli
from tests.support.series import noisy

TIMES = [datetime(2026, 10, 24, 23, tzinfo=UTC) + timedelta(minutes=5 * at) for at in range(60)]
WARM, HIGH = noisy(60, 0, 21).round(2).tolist(), noisy(60, 1, 1000).round(1).tolist()
ROWS = [(at, f"{ts:%Y-%m-%d %H:%M:%S}", WARM[at], HIGH[at]) for at, ts in enumerate(TIMES)]


def wide(header, form):
    return (
        header + "\n" + "".join(form.format(at=at, ts=ts, t=t, p=p) + "\n" for at, ts, t, p in ROWS)
    )


def long(header, form, names=("hall", "attic"), in_turns=True):
    lines = [
        [form.format(ts=row[1], name=name, value=row[2 + at], table=at) for row in ROWS]
        for at, name in enumerate(names)
    ]
    return "\n".join([header, *np.ravel(lines, "F" if in_turns else "C")]) + "\n"


def messages(make):
    return "".join(json.dumps(make(at, ts, t, p)) + "\n" for at, ts, t, p in ROWS)


EXPORTS = {
    "names in any column": (long("time,location,value", "{ts},{name},{value}"), ("hall", "attic")),
    "numbers for names": (
        long("time,unit_no,value", "{ts},{name},{value}", ("17", "23")),
        ("17", "23"),
    ),
    "one after another": (
        long("entity_id,state,last_changed", "{name},{value},{ts}", in_turns=False),
        ("hall", "attic"),
    ),
    "annotations": (
        long(
            "#group,false,false,false,true\n#datatype,string,long,dateTime,double,string\n"
            ",result,table,_time,_value,_field",
            ",,{table},{ts},{value},{name}",
            in_turns=False,
        ),
        ("hall", "attic"),
    ),
    "a logger": (
        wide(
            '"TOA5","Field","CR1000","1234","Std.05","met.CR1","4321","Min5"\n'
            '"TIMESTAMP","RECORD","T","P"\n"TS","RN","Deg C","hPa"\n"","","Avg","Avg"',
            '"{ts}",{at},{t},{p}',
        ),
        ("x/T", "x/P"),
    ),
    "units in cells": (wide("Time,T,P", "{ts},{t} °C,{p} hPa"), ("x/T", "x/P")),
    "a row of units": (wide("Time,T,P\n,°C,hPa", "{ts},{t},{p}"), ("x/T", "x/P")),
    "flags and row numbers": (
        wide("#,Time,T,T_quality,P", "{at},{ts},{t},192,{p}"),
        ("x/T", "x/P"),
    ),
    "nested": (
        messages(
            lambda at, ts, t, p: {
                "time": ts,
                "deviceInfo": {"deviceName": "n"},
                "fCnt": at,
                "object": {"t": t, "p": p},
            }
        ),
        ("n/t", "n/p"),
    ),
    "telegraf": (
        messages(lambda _, ts, t, p: {"name": "c", "fields": {"t": t, "p": p}, "timestamp": ts}),
        ("c/t", "c/p"),
    ),
}


def read(tmp_path, content, **options):
    """Each sensor's times and values, and what was understood."""
    (tmp_path / "x.csv").write_text(content)
    summary = []
    [recording] = read_files(
        [tmp_path / "x.csv"], ReadOptions(**options), lambda *all: summary.append(all[2])
    )
    return {
        names[0]: (times.tolist(), values.tolist()) for names, times, values in recording.series()
    }, summary[0]


def expected(names):
    times = [round(each.timestamp()) * 10**6 for each in TIMES]
    return dict(zip(names, ((times, WARM), (times, HIGH)), strict=True))


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_gives_its_two_sensors(tmp_path, name):
    content, names = EXPORTS[name]
    assert read(tmp_path, content)[0] == expected(names)


def test_a_name_may_take_several_columns(tmp_path):
    rows = [
        f"{ts},{room},{what},{t}" for _, ts, t, _ in ROWS for room in "ab" for what in ("t", "p")
    ]
    assert set(read(tmp_path, "\n".join(["time,room,metric,value", *rows]))[0]) == {
        "a/t",
        "a/p",
        "b/t",
        "b/p",
    }


def test_meters_and_switches_remain_sensors_and_what_is_left_out_is_said(tmp_path):
    rows = [f"{ts},{at},{500 + at},{at // 7 % 2},fine" for at, ts, _, _ in ROWS]
    found, summary = read(tmp_path, "\n".join(["time,record,energy_kwh,pump,note", *rows]))
    assert set(found) == {"x/energy_kwh", "x/pump"} and set(summary.left_out) == {"record", "note"}


@pytest.mark.parametrize("word", ["unavailable", "I/O Timeout", "NAN"])
def test_a_state_word_is_a_missing_reading_and_is_counted(tmp_path, word):
    found, summary = read(
        tmp_path, EXPORTS["names in any column"][0].replace(f",{HIGH[9]}\n", f",{word}\n", 1)
    )
    assert (len(found["attic"][0]), summary.missing) == (59, {word: 1})


def test_a_name_that_is_spelled_otherwise_once_is_the_same_sensor(tmp_path):
    content, names = EXPORTS["names in any column"]
    found, summary = read(tmp_path, content.replace(",attic,", ",Attic.,", 1))
    assert found == expected(names) and "'Attic.' is taken for 'attic' in 1 row" in summary.notes


def test_local_times_are_resolved_for_each_sensor(tmp_path):
    content = EXPORTS["one after another"][0]
    for ts, (_, text, _, _) in zip(TIMES, ROWS, strict=True):
        content = content.replace(
            text, f"{ts.astimezone(ZoneInfo('Europe/Amsterdam')):%Y-%m-%dT%H:%M:%S}"
        )
    assert read(tmp_path, content, timezone="Europe/Amsterdam")[0] == expected(("hall", "attic"))


def test_a_header_may_name_the_zone(tmp_path):
    found, _ = read(tmp_path, wide('"Date Time, GMT+02:00",T,P', "{ts},{t},{p}"))
    assert found["x/T"][0][0] == round(TIMES[0].timestamp() - 7200) * 10**6


def test_an_ambiguous_name_is_refused_with_its_flag(tmp_path):
    rows = [
        f"{ts},{'ab'[turn]},{'xy'[(turn + at) % 2]},{t}" for at, ts, t, _ in ROWS for turn in (0, 1)
    ]
    content = "\n".join(["time,left,right,value", *rows])
    with pytest.raises(InputError, match="--sensor-column"):
        read(tmp_path, content)
    assert set(read(tmp_path, content, sensor_column=("right",))[0]) == {"x", "y"}


def test_inspect_says_what_it_makes_of_a_file(tmp_path):
    (tmp_path / "x.dat").write_text(EXPORTS["a logger"][0])
    report = json.loads(run_cli("inspect", tmp_path / "x.dat", "--json").stdout)
    assert [(each["sensor"], each["period"]) for each in report["sensors"]] == [
        ("x/T", 300),
        ("x/P", 300),
    ]
    assert list(report["left_out"]) == ["RECORD"]


def test_a_run_that_learns_from_little_of_its_file_warns_loudly(tmp_path):
    (tmp_path / "x.csv").write_text(wide("time,value", "{ts},{t}\n{ts},{t}"))
    assert "WARNING: that is 50% of the readings" in run_cli("backtest", tmp_path / "x.csv").stdout


def test_damaged_exports_are_read_or_refused_with_a_cause(tmp_path):
    rng, outcomes = np.random.default_rng(0), set()
    for content, _ in EXPORTS.values():
        for _ in range(25):
            damaged = list(content[:1500])
            for at in rng.integers(len(damaged) // rng.choice([1, 8]), size=3):
                damaged[at] = rng.choice(["", ",", '"', "\n", "x", "9", "{", "#", "-", "é"])
            try:
                outcomes.add(bool(read(tmp_path, "".join(damaged))[0]))
            except InputError as error:
                outcomes.add("x.csv: " in str(error) and "refused")
    assert outcomes == {True, "refused"}
