"""A column is read as a whole: its dates, zones, numbers and units, in texts and workbooks."""

import zipfile
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from sapwood import InputError
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.spans import read_log
from tests.support.files import hours, micros, read, write_text, write_workbook
from tests.support.series import noisy

TIMES = hours("2026-03-01", 480)


@pytest.fixture
def column(tmp_path):
    def one(times, values=None, above=(), heading="time", separator=";", **options):
        values = values or [1.5] * len(times)
        rows = [*above, [heading, "level"], *zip(times, values, strict=True)]
        found, summary = read(write_text(tmp_path / "x.csv", rows, separator), **options)
        return *found["x"], "\n".join(summary.notes)

    return one


@pytest.mark.parametrize(
    ("times", "form"),
    [
        (TIMES, "%y-%m-%d %H:%M"),
        (TIMES[:200], "%d/%m/%Y %H:%M"),
        (TIMES[:200], "%m/%d/%y %H:%M"),
        (hours("1998-12-13", 30), "%d/%m/%y %H:%M"),
        (hours("1999-12-20", 30, 24), "%d.%m.%y"),
        (TIMES, "%Y%m%d%H"),
        (TIMES, "%Y-%m-%d %H.%M.%S"),
    ],
)
def test_dates_are_read_in_the_order_in_which_they_run_evenly(column, times, form):
    assert column([f"{each:{form}}" for each in times])[0] == micros(times)


@pytest.mark.parametrize(
    "times",
    [
        hours("2026-03-01", 12, 24),
        hours("2026-03-01", 20),
        [each for month in (1, 2, 3) for each in hours(f"2026-0{month}-01 08:00", 5)],
    ],
)
def test_dates_that_fit_two_orders_are_refused(column, times):
    written = [f"{each:%d/%m/%Y %H:%M}" for each in times]
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        column(written)
    assert column(written, date_order="dmy")[0] == micros(times)


def test_one_impossible_date_does_not_move_the_others(column):
    written = [f"{each:%d/%m/%y %H:%M}" for each in TIMES]
    assert column([*written, "31/02/26 00:00"])[0] == micros(TIMES)


def test_an_hour_may_have_its_own_column_and_end_at_24(tmp_path):
    rows = [[f"{each:%Y-%m-%d}", each.hour + 1, at / 7] for at, each in enumerate(TIMES)]
    found, _ = read(write_text(tmp_path / "x.csv", [["Date", "Hour", "load"], *rows]))
    assert found["x"][0] == micros(hours("2026-03-01 01:00", 480))


@pytest.mark.parametrize("is_text", [True, False])
@pytest.mark.parametrize("times", [TIMES, [each for each in TIMES if 8 <= each.hour < 16]])
def test_dates_that_a_spreadsheet_turned_are_turned_back(tmp_path, times, is_text):
    def stored(time):
        if time.day <= 12:
            return time.replace(month=time.day, day=time.month)
        return f"{time:%d/%m/%Y %H:%M}" if is_text else time

    rows = [["time", "level"], *([stored(each), 1.5] for each in times)]
    found, summary = read(write_workbook(tmp_path / "x.xlsx", {"a": rows}))
    assert found["x"][0] == micros(times) and "turned back" in summary.notes[0]


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_groups_thousands_if_only_then_the_values_hold_together(column, mark):
    values = (1000 + 20 * (noisy(480) - 50)).round().tolist()
    assert column(TIMES, [f"{each:,.0f}".replace(",", mark) for each in values])[1] == values


def test_numbers_that_fit_both_marks_are_refused_unless_the_file_tells(column):
    values = [4.023, 4.051, 3.998, 999, 4.012, 4.044]
    with pytest.raises(InputError, match=r"line 2.*--decimal"):
        column(TIMES[:6], values)
    assert column(TIMES[:6], values, decimal=".")[1] == values
    assert column(TIMES[:6], values, separator=",")[1] == values


@pytest.mark.parametrize(
    ("usual", "cell", "value"),
    [("m³", "5 mm³", 5e-9), ("m3/h", "1 l/s", 3.6), ("kW", "2 MW", 2000), ("°C", "0 °F", -160 / 9)],
)
def test_a_cell_in_another_unit_is_converted(column, usual, cell, value):
    found = column(TIMES[:3], [f"1.5 {usual}", f"2.5 {usual}", cell])[1]
    assert found == pytest.approx([1.5, 2.5, value], rel=1e-9, abs=0)


@pytest.mark.parametrize(("usual", "cell"), [("Hz", "60 rpm"), ("m", "5"), ("kW", "2 kWh")])
def test_a_cell_that_cannot_be_converted_is_refused(column, usual, cell):
    with pytest.raises(InputError, match=r"line 4.* has the unit"):
        column(TIMES[:3], [f"1.5 {usual}", f"2.5 {usual}", cell])


@pytest.mark.parametrize(
    ("above", "ahead"),
    [
        ([["Time zone", "(UTC+09:30) Darwin"]], 9.5),
        ([["# Timezone: Asia/Tokyo"]], 9),
        ([["Site", "Time Zone", "Owner"], ["Roof", "-7", "Us"]], -7),
        ([["utc_offset_seconds", "timezone"], ["32400", "Asia/Tokyo"], []], 9),
        ([["All times are UTC-03:00"]], -3),
        ([["Time zone", "Etc/GMT-10"]], 10),
        ([["Time zone", "UTC – 05:00"]], -5),
        ([["Fuso orario", "CET"]], 1),
        ([["Hourly data in AEST"]], 10),
        ([["Exported 2026-04-01 10:00 UTC+02:00"]], 0),
    ],
)
def test_a_zone_above_the_headings_is_used(column, above, ahead):
    times, _, notes = column(TIMES, above=above)
    assert times == micros(each - timedelta(hours=ahead) for each in TIMES)
    assert ("taken as UTC" in notes) == (not ahead)


@pytest.mark.parametrize(
    "stated",
    [
        {"above": [["Time zone", "Central Standard Time"]]},
        {"above": [["Time zone", "GMT Standard Time"]]},
        {"above": [["Report in Eastern Standard Time"]]},
        {"heading": "Time (IST)"},
    ],
)
def test_a_stated_zone_that_is_not_certain_is_asked_for(column, stated):
    with pytest.raises(InputError, match="--timezone"):
        column(TIMES, **stated)
    assert column(TIMES, timezone="UTC", **stated)[0] == micros(TIMES)


@pytest.mark.parametrize(
    ("zone", "letters"),
    [
        ("Asia/Singapore", "SGT"),
        ("Asia/Kolkata", "IST"),
        ("Asia/Manila", "PST"),
        ("Asia/Bangkok", "ICT"),
    ],
)
def test_the_given_zones_abbreviations_are_accepted(column, zone, letters):
    written = [f"{each:%d-%b-%y %I:%M:%S %p} {letters}" for each in TIMES]
    expected = micros(each.replace(tzinfo=ZoneInfo(zone)) for each in TIMES)
    assert column(written, timezone=zone)[0] == expected


@pytest.mark.parametrize("zone", [None, "Asia/Dubai", "Europe/Berlin"])
def test_another_zones_abbreviation_is_refused(column, zone):
    with pytest.raises(InputError, match=r"line 2.*--timezone"):
        column([f"{each} SGT" for each in TIMES], timezone=zone)


@pytest.mark.parametrize(
    "headings",
    [
        [["", "Pump 1", "", "Pump 2", ""], ["Time", "flow", "head", "flow", "head"]],
        [["Time", "Pump 1", "", "Pump 2", ""], ["", "flow", "head", "flow", "head"]],
        [["Time", "Pump 1", "Pump 1", "Pump 2", "Pump 2"], ["UTC", "flow", "head", "flow", "head"]],
        [
            ["Moment", "Pump 1", "Pump 1", "Pump 2", "Pump 2"],
            ["", "flow", "head", "flow", "head"],
            ["", "l/s", "m", "l/s", "m"],
        ],
        [
            ["Station north"],
            ["", "Pump 1", "Pump 1", "Pump 2", "Pump 2"],
            ["Time", "flow", "head", "flow", "head"],
            ["", "l/s", "m", "l/s", "m"],
        ],
    ],
)
def test_stacked_headings_are_joined(tmp_path, headings):
    rows = [*headings, *([each, 1.5, 2.5, 3.5, 4.5] for each in TIMES[:9])]
    for path in (
        write_text(tmp_path / "x.csv", rows),
        write_workbook(tmp_path / "x.xlsx", {"a": rows}),
    ):
        assert {name: own[1][0] for name, own in read(path)[0].items()} == {
            "x/Pump 1 flow": 1.5,
            "x/Pump 1 head": 2.5,
            "x/Pump 2 flow": 3.5,
            "x/Pump 2 head": 4.5,
        }


def test_a_workbook_keeps_tiny_numbers_and_an_error_costs_only_its_cell(tmp_path):
    values = (noisy(40) * 1e-12).tolist()
    rows = [["time", "vacuum"], *zip(TIMES, values, strict=False), [TIMES[40], "=1"]]
    with (
        zipfile.ZipFile(write_workbook(tmp_path / "made.xlsx", {"a": rows})) as made,
        zipfile.ZipFile(tmp_path / "x.xlsx", "w") as spoilt,
    ):
        for name in made.namelist():
            spoilt.writestr(name, made.read(name).replace(b"><f>1</f><v>0<", b' t="e"><v>#SPILL!<'))
    found, summary = read(tmp_path / "x.xlsx")
    assert found["x"][1] == pytest.approx(values, rel=1e-15, abs=0)
    assert summary.missing == {"#SPILL!": 1}


def test_an_error_in_a_workbook_names_the_sheets_own_row(tmp_path):
    rows = [["time", "level"], [datetime(2026, 3, 1), 1.5], [datetime(2026, 3, 2), "1.2.3"]]
    with pytest.raises(InputError, match="sheet 'a': line 7"):
        read(write_workbook(tmp_path / "x.xlsx", {"a": rows}, corner=(4, 2)))


def test_a_column_of_units_converts_each_row_and_leaves_markers_alone(tmp_path):
    cells = [(0, "kW"), (1.5, "kW"), (2.5, "ｋＷ"), (900, "W"), (3.5, ""), (-200, "W")]
    rows = [[time, "power", *own] for time, own in zip(TIMES, cells, strict=False)]
    path = write_text(tmp_path / "x.csv", [["time", "sensor", "value", "unit"], *rows])
    found, summary = read(path, missing=(-200,))
    assert found["power"][1] == [0, 1.5, 2.5, 0.9, 3.5] and summary.missing == {"-200": 1}


def test_a_marker_needs_no_unit(column):
    assert column(TIMES[:3], ["1.5 kW", "-200", "2.5 kW"], missing=(-200,))[1] == [1.5, 2.5]


@pytest.mark.parametrize("separator", ",\t")
def test_points_beside_hundreds_are_not_taken_for_decimals_by_custom(column, separator):
    values = [490, 495, 501, 498, "1.428", "1.431", "1.440", "1.436"]
    with pytest.raises(InputError, match=r"line 6.*--decimal"):
        column(TIMES[:8], values, separator=separator)
    assert column(TIMES[:8], values, separator=separator, decimal=",")[1][3:5] == [498, 1428]


def test_a_point_that_only_custom_makes_decimal_is_said(column):
    _, values, notes = column(TIMES[:2], ["1.500", "1.512"], separator="\t")
    assert values == [1.5, 1.512] and "--decimal" in notes
    assert "--decimal" not in column(TIMES[:2], ["1.500", "0.512"], separator="\t")[2]


@pytest.mark.parametrize("form", ["%y.%m.%d %H:%M", "%y-%b-%d %H:%M"])
def test_custom_does_not_put_a_day_of_2026_in_2001(column, form):
    with pytest.raises(InputError, match="--date-order ymd"):
        column([f"{each:{form}}" for each in TIMES[:20]])
    assert column([f"{each:%d.%m.%y %H:%M}" for each in TIMES[:20]])[0] == micros(TIMES[:20])


def test_a_log_of_some_years_is_not_read_year_first(tmp_path):
    path = write_text(tmp_path / "log.csv", [["from"], ["15/03/21"], ["15/06/23"], ["15/01/26"]])
    with pytest.raises(InputError, match="--date-order dmy"):
        read_log(path, ReadOptions())


def test_am_and_pm_may_have_their_own_column(tmp_path):
    rows = [[*f"{each:%m/%d/%Y %I:%M %p}".split(), 1.5] for each in TIMES]
    found, _ = read(write_text(tmp_path / "x.csv", [["Date", "Time", "AM/PM", "level"], *rows]))
    assert found["x"][0] == micros(TIMES)


def test_values_are_not_given_the_times_of_another_column(tmp_path):
    later = hours("2026-03-02", 480)
    rows = [[one, 1.5, other, 2.5] for one, other in zip(TIMES, later, strict=True)]
    path = write_text(tmp_path / "x.csv", [["a time", "a", "b time", "b"], *rows])
    with pytest.raises(InputError, match="'b time' has other times"):
        read(path)
    assert read(path, time_column="b time", value_column=("b",))[0]["x"][0] == micros(later)


def test_turned_dates_that_were_sorted_since_are_refused(tmp_path):
    days = hours("2026-01-05", 100, 24)
    stored = sorted(each.replace(month=each.day, day=each.month) for each in days if each.day <= 12)
    cells = [*stored, *(f"{each:%d/%m/%Y}" for each in days if each.day > 12)]
    rows = [["time", "level"], *([each, 1.5] for each in cells)]
    with pytest.raises(InputError, match="may have been exchanged"):
        read(write_workbook(tmp_path / "x.xlsx", {"a": rows}))


def test_a_heading_may_give_a_bare_offset(column):
    times = column(TIMES, heading="Time (+10:00)")[0]
    assert times == micros(each - timedelta(hours=10) for each in TIMES)


@pytest.mark.parametrize("dash", ["-", " - "])
def test_the_end_of_a_period_is_no_offset(column, dash):
    written = [f"{each:%Y-%m-%d %H:%M}{dash}{each.hour + 1:02}:00" for each in TIMES[:18]]
    assert column(written)[0] == micros(TIMES[:18])
