"""Exports that hold more than readings. Each has one spike, on the sensor `temp`, at row 150."""

import base64
import json
from datetime import UTC, datetime, timedelta

import pytest

from sapwood import backtest
from sapwood_fleet.files.reader import ReadOptions, read_files
from tests.support.series import noisy

START = datetime(2026, 1, 13, tzinfo=UTC)
ROWS = [
    (START + timedelta(minutes=10 * at), round(a, 2), round(b, 2))
    for at, (a, b) in enumerate(
        zip(noisy(200, at_150=40).tolist(), noisy(200, 1).tolist(), strict=True)
    )
]
LONG = [
    (time, name, value)
    for time, *values in ROWS
    for name, value in zip(("temp", "flow"), values, strict=True)
]


def lines(head, rows, foot=""):
    return "\n".join([head, *rows, foot])


def epoch(time):
    return int(time.timestamp())


EXPORTS = {
    "a logger's own rows": lines(
        "VarName;TimeString;VarValue;Validity;Time_ms",
        [f"{name};{time:%d.%m.%Y %H:%M:%S};{value};1;"
        f"{epoch(time) / 0.0864 + 25569e6}".replace(".", ",").replace(",", ".", 2) for time, name,
        value in LONG],
        "temp;15.01.2026 00:00:00;0;0;1\n$RT_OFF$;15.01.2026 00:00:00;0;2;1\n$RT_COUNT$;402;;;",
    ),
    "widths, a station and a zone": lines(
        "# made 2026\nagency\tsite_no\tdatetime\ttz_cd\ttemp\ttemp_cd\tflow\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n",
        [f"X\t0142\t{time - timedelta(hours=5):%Y-%m-%d %H:%M}\tEST\t{a}\tP\t"
         f"{'***' if a < 48 else b}" for time, a, b in ROWS],
    ),
    "a footer and placeholders": lines(
        "time,temp,flow,elapsed time,validity",
        [f"{epoch(time)},{a},{-9999 if a < 48 else b},{epoch(time) % 10**6 / 7},"
        f"1" for time, a, b in ROWS],
        "200,,,,\nExported 2026-01-15 by station 4, page 1, of 1, end, of, file",
    ),
    "a column for each type": lines(
        "tagid,intvalue,floatvalue,stringvalue,datevalue,dataintegrity,t_stamp",
        [f"{'7,,' + str(value) if name == 'temp' else f'8,{round(value * 100)},'},,,192,"
        f"{epoch(time)}000" for time, name, value in LONG],
        f"7,,0,,,8,{epoch(START) + 200_000}000\n9,,,note,,192,{epoch(START)}000",
    ),
    "spaces and a time in parts": lines(
        "#YY  MM DD hh mm   temp  WVHT   flow\n#yr  mo dy hr mn   degC     m   m3/s",
        [f"{time:%Y %m %d %H %M} {a:6}    MM "
        f"{'MM' if a < 48 else b:>6}" for time, a, b in reversed(ROWS)],
    ),
    "spaces and a whole time": lines(
        "Local time             temp    flow", [f"{time:%Y-%m-%d %H:%M:%S}  {a:6}  "
        f"{b:6}" for time, a, b in ROWS]
    ),
    "a day of the year": lines(
        "year;doy;hhmm;temp;flow", [f"{time:%Y;%j};{time.hour * 100 + time.minute};{a};"
        f"{b}" for time, a, b in ROWS]
    ),
    "lists of tags": "\n".join(
        json.dumps({"timestamp": epoch(time) + 9, "values": [{"id": name, "v": value, "q": True,
        "t": epoch(time)}]})
        for time, name, value in LONG
    ),
    "pairs": json.dumps({"data": {"resultType": "matrix", "result": [
        {"metric": {"at": own}, "values": [[epoch(time), str(value)] for time, name,
        value in LONG if name == own]}
        for own in ("temp", "flow")
    ]}}),
    "base64": "\n".join(
        json.dumps({"EnqueuedTimeUtc": time.isoformat(), "System": {"deviceId": "p"},
                    "Body": base64.b64encode(json.dumps({"temp": a, "flow": b}).encode()).decode()})
        for time, a, b in ROWS
    ),
}  # fmt: skip


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", EXPORTS)
def test_it_gives_two_sensors_and_the_one_spike(tmp_path, name, encoding):
    (path := tmp_path / "a.txt").write_text(EXPORTS[name], encoding)
    [recording] = read_files([path], ReadOptions())
    assert len(set(recording.which.tolist())) == 2
    [alert] = (each for each in backtest([recording]).alerts if each.status == "firing")
    assert alert.sensor.endswith(("temp", "7")) and alert.ts == epoch(ROWS[150][0]) * 10**6


def test_rows_that_are_no_data_are_counted(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text(EXPORTS["a logger's own rows"])
    read_files([path], ReadOptions())
    assert "skipped 2 of 403 rows" in caplog.text and "'Validity' calls them bad" in caplog.text


def test_a_result_that_cannot_be_right_draws_a_warning(tmp_path, caplog):
    (path := tmp_path / "a.csv").write_text(EXPORTS["a logger's own rows"])
    read_files([path], ReadOptions(time_column="Time_ms"))
    assert "WARNING" in caplog.text and "the year 3428" in caplog.text
    path.write_text(lines("ts,sensor,value", [f"{epoch(time)},s{a}{b},1" for time, a, b in ROWS]))
    read_files([path], ReadOptions())
    assert "200 sensors, most with one or two readings" in caplog.text
