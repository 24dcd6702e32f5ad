"""A tag list, a maintenance log and healthy stretches, as people save them."""

import csv
import datetime
import re

import numpy as np
import pytest
import xlsxwriter

from sapwood import InputError
from sapwood.evaluation.spans import Directory
from sapwood_fleet.files.catalogs import read_catalog
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.files.spans import read_log, read_spans
from tests.support.rig import run_cli, time_of
from tests.support.series import write_csv
from tests.support.turbine import turbine, write_wide

TAGS = [
    ["sensor", "name", "unit", "role", "severity"],
    ["wind", "Wind, at the hub", "m/s", "input", ""],
    ["bearing", "=Lager Süd", "°C", "", "critical"],
]
LOG = [
    ["sensor", "from", "until", "note"],
    ["bearing", "2026-01-09 16:20", "2026-01-10 00:35", "@Überhitzt; changed, at last"],
    ["t1", "2026-01-13 06:00", "2026-01-13 08:00", ""],
]


def save(path, rows, delimiter=",", encoding="utf-8"):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    return path


def save_workbook(path, rows):
    with xlsxwriter.Workbook(path := path.with_suffix(".xlsx")) as book:
        sheet = book.add_worksheet()
        for at, row in enumerate([["Plant north"], [], *rows]):
            for column, cell in enumerate(row):
                sheet.write_string(at, column + 1, cell)
    return path


HABITS = {
    "semicolons": lambda path, rows: save(path, rows, ";", "cp1252"),
    "unicode text": lambda path, rows: save(path, rows, "\t", "utf-16"),
    "byte order mark": lambda path, rows: save(path, rows, encoding="utf-8-sig"),
    "capitals": lambda path, rows: save(
        path, [[f" {each.upper()} " for each in rows[0]], *rows[1:]]
    ),
    "title": lambda path, rows: save(path, [["Plant north, 2026"], [], *rows]),
    "empty rows": lambda path, rows: save(path, [rows[0], [], rows[1], [""] * 4, rows[2], [], []]),
    "columns reversed": lambda path, rows: save(path, [each[::-1] for each in rows]),
    "workbook": save_workbook,
}


def without_lines(spans):
    return [each._replace(line=0) for each in spans]


@pytest.mark.parametrize("habit", HABITS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(habit, tmp_path):
    clean, messy, options = tmp_path / "clean.csv", tmp_path / "messy.csv", ReadOptions()
    assert (
        read_catalog(HABITS[habit](messy, TAGS), options).catalog.entries
        == read_catalog(save(clean, TAGS), options).catalog.entries
    )
    for read in (read_log, read_spans):
        assert without_lines(read(HABITS[habit](messy, LOG), options)) == without_lines(
            read(save(clean, LOG), options)
        )


@pytest.mark.parametrize(
    "times",
    [
        ("13.01.2026 06:00", "13.01.2026 14:00"),
        ("1/13/2026 6:00 AM", "1/13/2026 2:00 PM"),
        ("13 Jan 2026 06:00", "2026-01-13 14:00:00"),
        ("2026-01-13T07:00+01:00", "2026/01/13 14:00"),
    ],
)
def test_dates_are_spelled_in_many_ways(times, tmp_path):
    [span] = read_log(save(tmp_path / "log.csv", [LOG[0], ["a", *times, ""]]), ReadOptions())
    assert (span.start, span.end) == (time_of(12 * 288 + 72), time_of(12 * 288 + 168))


@pytest.mark.parametrize(
    ("read", "rows", "cause"),
    [
        (read_catalog, [*TAGS, ["x", "", "", "", "urgent"]], "line 4: the severity is .urgent"),
        (read_catalog, [*TAGS, ["wind", "Other", "", "", ""]], "line 4: line 2 says otherwise"),
        (read_catalog, [*TAGS, ["", "Nameless", "", "", ""]], "line 4: it names no sensor"),
        (read_catalog, [["colour", "name"], ["red", "x"]], "sensor"),
        (read_log, [*LOG, ["a", "2026-01-13 06:00", "2026-01-12 06:00", ""]], "line 4 ends before"),
        (read_spans, [*LOG, ["a", "2026-01-13 06:00", "", ""]], "line 4 needs an `until`"),
        (read_log, [*LOG, ["a", "last week", "", ""]], "line 4.*last week"),
        (read_log, [LOG[0], ["a", "13/01/26", "13/01/26", ""]], "--date-order ymd"),
        (read_log, [LOG[0], ["a", "03/04/2026", "05/04/2026", ""]], "--date-order"),
    ],
)
def test_a_bad_file_is_refused_whole_with_its_cause(read, rows, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(save(tmp_path / "bad.csv", rows), ReadOptions())


@pytest.mark.parametrize(
    "rows",
    [
        [
            ["Start date", "Start time", "End date", "End time"],
            ["13.01.2026", "6:00", "13.01.2026", "14:00"],
        ],
        [["Date", "Start", "End"], ["2026-01-13", "6:00 AM", "2:00 PM"]],
    ],
)
def test_a_date_and_its_time_may_have_a_column_each(rows, tmp_path):
    [span] = read_log(save(tmp_path / "log.csv", rows), ReadOptions())
    assert (span.start, span.end) == (time_of(12 * 288 + 72), time_of(12 * 288 + 168))


def test_a_workbooks_cells_of_dates_and_times_read_like_text(tmp_path):
    day = datetime.date(2026, 1, 13)
    for heads, cells, expected in (
        (["from", "until"], [day, day], (time_of(12 * 288), time_of(13 * 288) - 1)),
        (
            ["date", "from", "until"],
            [day, datetime.time(6), datetime.time(14)],
            (time_of(12 * 288 + 72), time_of(12 * 288 + 168)),
        ),
    ):
        options = {"default_date_format": "dd.mm.yy hh:mm", "date_1904": True}
        with xlsxwriter.Workbook(path := tmp_path / "log.xlsx", options) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, heads)
            sheet.write_row(1, 0, cells)
        [span] = read_log(path, ReadOptions())
        assert (span.start, span.end) == expected


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([["Turbine ID", "from", "until"], LOG[1][:3]], "not used: Turbine ID; .* all sensors"),
        (
            [["sensor", "from", "Completed"], LOG[1][:3]],
            "not used: Completed\n.*without an `until`",
        ),
        ([*LOG, ["a", "2026-01-13 06:00", "", "still open"]], "1 row, from line 4"),
        ([*LOG, LOG[1]], "line 4 repeats line 2"),
        (LOG, "taken as UTC"),
    ],
)
def test_what_a_list_leaves_out_or_guesses_is_said(rows, said, tmp_path):
    warnings = []
    read_log(save(tmp_path / "log.csv", rows), ReadOptions(), warnings.append)
    assert re.search(said, "\n".join(warnings))


def test_a_log_takes_its_zone_from_the_heading_of_its_start(tmp_path):
    rows = [["from (UTC+01:00)", "Est. cost"], ["2026-01-13 07:00", "5"]]
    [span] = read_log(save(tmp_path / "log.csv", rows), ReadOptions(), lambda _: None)
    assert span.start == time_of(12 * 288 + 72)


def test_a_quote_that_is_never_closed_swallows_no_rows(tmp_path):
    (log := tmp_path / "log.csv").write_text('from,note\n2026-01-13,"hot\n2026-01-14,cold\n')
    with pytest.raises(InputError, match="line 2 opens a quote"):
        read_log(log, ReadOptions())


def test_a_logs_merged_cells_hold_for_each_row_and_its_turned_dates_are_refused(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "a.xlsx", {"default_date_format": "d/m/y"}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["sensor", "from"])
        sheet.merge_range("A2:A3", "bearing")
        sheet.write_column("B2", [datetime.date(2026, 5, 1), "13/01/2026"])
    with pytest.raises(InputError, match=r"line 2.*exchanged"):
        read_log(path, ReadOptions())
    assert [each.name for each in read_log(path, ReadOptions(date_order="dmy"))] == ["bearing"] * 2


def test_a_row_with_a_group_and_a_sensor_is_about_that_groups_sensor(tmp_path):
    rows = [["group", *LOG[0]], *([group, *LOG[1]] for group in ("t2", "t3", "t4"))]
    directory = Directory([("t1/bearing", "", "t1"), ("t2/bearing", "", "t2"), ("t3/x", "", "t3")])
    known, lacking, unknown = read_log(save(tmp_path / "log.csv", rows), ReadOptions())
    assert directory.meant_by(known) == ["t2/bearing"]
    assert directory.meant_by(lacking) == directory.meant_by(unknown) == []
    assert directory.unknown(lacking) == "'t3' has no sensor 'bearing'"
    assert "no sensor or group 't4'" in directory.unknown(unknown)


@pytest.fixture
def plant(tmp_path):
    columns = turbine(0, 4000)
    columns["bearing"][2500:2600] += 6
    return (
        write_wide(tmp_path / "t1.csv", columns),
        *("--healthy-until", "2026-01-07"),
        *("--sensors", save(tmp_path / "tags.csv", [*TAGS, ["bearings", "x", "", "", ""]])),
        *("--csv", tmp_path / "incidents.csv"),
    )


def incidents_in(folder):
    with (folder / "incidents.csv").open(encoding="utf-8-sig", newline="") as file:
        return [each for each in csv.DictReader(file) if each["sensor"] == "t1/bearing"]


def test_a_backtest_says_which_known_faults_it_would_have_caught(plant, tmp_path):
    log = save(tmp_path / "log.csv", [*LOG, ["t2", *LOG[2][1:]]])
    said = run_cli("backtest", *plant, "--windows", log, "--report", tmp_path / "r.html").stdout
    assert "line 4: 'bearings' matches no sensor" in said
    assert "line 4: there is no sensor or group 't2'" in said
    found, missed = said.partition("Known faults: 1 found, 1 missed.")[2].splitlines()[-2:]
    assert "found" in found and "=Lager Süd" in found and "missed" in missed
    [incident] = incidents_in(tmp_path)
    assert (incident["name"], incident["severity"]) == ("'=Lager Süd", "critical")
    assert incident["ending"] == "recovered" and "Wind, at the hub" in incident["reason"]
    assert float(incident["usual_low"]) < float(incident["usual_high"]) < float(incident["value"])
    assert re.fullmatch(r"2026-01-09 16:\d\d:00", incident["opened"])
    report = (tmp_path / "r.html").read_text()
    assert report.index("Überhitzt") < report.index("data:image/png")


def test_a_log_as_labels_says_what_each_row_taught(plant, tmp_path):
    said = run_cli("backtest", *plant, "--labels", save(tmp_path / "log.csv", LOG)).stdout
    assert "Line 2: =Lager Süd had 1 incident then, now called real" in said
    assert "Line 3: t1 had no incident then, so its strangest reading is marked as missed" in said
    assert ("real", f"'{LOG[1][3]}") in [
        (each["verdict"], each["note"]) for each in incidents_in(tmp_path)
    ]


def test_a_log_marks_the_reading_that_is_strangest_for_the_declared_type(tmp_path):
    rises = 1 + 0.1 * np.random.default_rng(0).random(1500)
    file = write_csv(tmp_path / "tank.csv", np.cumsum(rises))
    log = save(tmp_path / "log.csv", [LOG[0], ["tank", "2026-01-05 00:00", "2026-01-05 12:00", ""]])

    def marked(sort):
        tags = save(tmp_path / "tags.csv", [["sensor", "type"], ["tank", sort]])
        said = run_cli("backtest", file, "--labels", log, "--sensors", tags).stdout
        return re.search(r"marked as missed: tank at (\S+)", said)[1]

    assert marked("gauge") != marked("meter")


def test_a_backtest_lists_the_rows_that_its_fit_left_out_unless_it_keeps_all(tmp_path):
    columns = turbine(0, 2200)
    columns["bearing"][500:560] += 8
    given = "backtest", write_wide(tmp_path / "t1.csv", columns), "--healthy-until"
    said = run_cli(*given, "2026-01-07", "--report", tmp_path / "r.html").stdout
    assert "call faulty: bearing from 2026-01-02T17:30" in said and "healthy at the end" in said
    assert "Left out of the fit" in (tmp_path / "r.html").read_text()
    assert "call faulty" not in run_cli(*given, "2026-01-07", "--keep-all").stdout
    assert "ends in the future" in run_cli(*given, "2200-01-01", code=2).stderr
