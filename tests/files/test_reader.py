"""Users' files give the same readings as a clean one, or a message that names the cause."""

import gzip
import json
from datetime import datetime, timedelta

import polars as pl
import pytest

from sapwood import InputError
from sapwood_fleet.files.reader import ReadOptions, read_files

TIMES = [datetime(2026, 1, 12, 22, 30) + timedelta(hours=at) for at in range(4)]
VALUES = [71.5, -2.25, 1234.5, 0.0]
EXPECTED = [
    (round((each - datetime(1970, 1, 1)).total_seconds()) * 10**6, value)
    for each, value in zip(TIMES, VALUES, strict=True)
]


def text(
    header="timestamp,value", time="%Y-%m-%d %H:%M:%S", line="{},{}", number=str, order=1, shift=0
):
    rows = [
        line.format((ts + timedelta(hours=shift)).strftime(time), number(value))
        for ts, value in zip(TIMES, VALUES, strict=True)
    ]
    return "\n".join([header, *rows[::order]]) + "\n"


def read(tmp_path, content, name="boiler.csv", **options):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    [recording] = read_files([tmp_path / name], ReadOptions(**options))
    return {
        names: list(zip(times.tolist(), values.tolist(), strict=True))
        for names, times, values in recording.series()
    }


VARIANTS = {
    "clean": text(),
    "utf-16": text().encode("utf-16"),
    "bom and crlf": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "code page": text("Zeit,Vorlauf °C").encode("cp1252"),
    "cyrillic": text("время,давление").encode("cp1251"),
    "old line ends": text().replace("\n", "\r"),
    "aligned, with decimal commas": text(
        "Local time           value",
        line="{}   {}",
        number=lambda each: str(each).replace(".", ","),
    ),
    "compact": text(time="%Y%m%d%H%M"),
    "a weekday and a year at the end": text(time="%a %b %d %H:%M:%S UTC %Y"),
    "a clock under any heading": text("Dia;Instante;Value", "%d/%m/%Y;%H:%M", "{};{}"),
    "gzip": gzip.compress(text().encode()),
    "tabs": text(" TimeStamp \tVALUE", line="{}\t{}"),
    "decimal comma": text(
        "Datum;Wert",
        "%d.%m.%Y %H:%M",
        "{};{}",
        lambda each: f"{each:,.2f}".translate(str.maketrans(",.", ".,")),
    ),
    "month first": text(time="%m/%d/%Y %I:%M %p"),
    "month names": text(time='"%d %b %Y, %H:%M"'),
    "zone": text(time="%Y-%m-%dT%H:%M:%S+02:00", shift=2),
    "date and time apart": text("Date,Time,Value", "%Y/%m/%d,%H:%M"),
    "newest first": text(order=-1),
    "title and blanks": text("Export of boiler 7\n\ntimestamp,value")
    + ",\n\n2026-01-14 00:00:00,\n2026-01-15 00:00:00,N/A\n",
    "text column": text("timestamp,note,value", line='{},"fine, thanks",{}'),
    "no header": text().partition("\n")[2],
    "epoch": "ts,value\n" + "".join(f"{ts // 1000},{value}\n" for ts, value in EXPECTED),
    "json lines": "".join(
        json.dumps({"ts": ts.isoformat(), "value": value}) + "\n"
        for ts, value in zip(TIMES, VALUES, strict=True)
    ),
}


@pytest.mark.parametrize("name", VARIANTS)
def test_a_variant_reads_as_the_clean_file(tmp_path, name):
    assert read(tmp_path, VARIANTS[name]) == {("boiler", "", ""): EXPECTED}


@pytest.mark.parametrize("write", ["write_parquet", "write_excel"])
def test_binary_formats(tmp_path, write):
    getattr(pl.DataFrame({"timestamp": TIMES, "value": VALUES}), write)(tmp_path / "made.xlsx")
    assert read(tmp_path, (tmp_path / "made.xlsx").read_bytes()) == {("boiler", "", ""): EXPECTED}


def test_wide_and_long_files_name_their_sensors(tmp_path):
    assert list(read(tmp_path, text("time,in,out", line="{},{},1"))) == [
        ("boiler/in", "", "boiler"),
        ("boiler/out", "", "boiler"),
    ]
    assert read(
        tmp_path, text("ts,value,sensor,kind,group,quality", line="{},{},007,flow,pin,1")
    ) == {("007", "flow", "pin"): EXPECTED}


def test_a_zone_flag_and_the_hour_that_comes_twice(tmp_path):
    rows = "ts,value\n" + "".join(
        f"2026-10-25 {clock},1\n"
        for clock in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
    )
    [found] = read(tmp_path, rows, timezone="Europe/Amsterdam").values()
    assert [ts - found[0][0] for ts, _ in found] == [at * 1800 * 10**6 for at in range(6)]


@pytest.mark.parametrize(
    ("content", "cause", "flag"),
    [
        (
            "ts,value\n01/02/2026 10:00,1\n01/02/2026 11:00,2\n",
            "line 2.*--date-order",
            {"date_order": "dmy"},
        ),
        ("ts;value\n2026-01-01 10:00;1,234\n", "line 2.*--decimal", {"decimal": ","}),
        ("a,b\n1767607200,1\n", "--time-column", {"time_column": "a"}),
        (text() + "2026-01-14 00:00:00,1.2.3\n", "line 6.*'1.2.3'", None),
        (text() + "2026-13-45 00:00:00,1\n", "line 6", None),
        (text() + "2026-01-14 00:00:00,1,5\n", "line 6 has more cells", None),
        (b"\xef\xbb\xbf" + text().encode() + b"\xe9", "line 6 .*--encoding", None),
        ("", "empty", None),
        (gzip.compress(text().encode())[:-9], "cut short", None),
    ],
    ids=lambda each: each if isinstance(each, str) and "\n" not in each else "",
)
def test_what_cannot_be_told_is_named_with_the_flag_that_settles_it(tmp_path, content, cause, flag):
    with pytest.raises(InputError, match=f"boiler.csv: .*{cause}"):
        read(tmp_path, content)
    assert flag is None or read(tmp_path, content, **flag)
