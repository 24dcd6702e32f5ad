"""Many files as one machine, files that count cycles, and a logger's markers."""

import json
from unittest import mock

import numpy as np
import pytest
from click.testing import CliRunner

from sapwood_fleet.cli import sapwood
from sapwood_fleet.files.reader import ReadOptions, read_files
from sapwood_fleet.files.spans import read_log, read_spans
from tests.support.files import hours, micros, read, write_text, write_workbook
from tests.support.series import noisy

TIMES = hours("2026-01-05", 504)
POINTS = {"temp": noisy(504).round(2).tolist(), "flow": noisy(504, 1, 7).round(2).tolist()}
WHOLE = {f"boiler/{name}": (micros(TIMES), values) for name, values in POINTS.items()}
WEEKS = {"c": slice(0, 180), "b": slice(168, 337), "a": slice(336, 504)}  # They overlap.


def rows(columns, part=slice(None)):
    return [["time", *columns], *list(zip(TIMES, *columns.values(), strict=True))[part]]


def run(*arguments):
    with mock.patch("sapwood_fleet.logs.configure"):  # It would take over this process's logging.
        done = CliRunner().invoke(sapwood, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


LAYOUTS = {
    "weeks": {name: rows(POINTS, week) for name, week in WEEKS.items()},
    "points": {name: rows({"value": own}) for name, own in POINTS.items()},
    "points by heading": {f"export {name}": rows({name: own}) for name, own in POINTS.items()},
    "both": {
        f"{name}_2026-01-{5 + 7 * at:02}": rows({"value": own}, week)
        for name, own in POINTS.items()
        for at, week in enumerate(WEEKS.values())
    },
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_files_or_sheets_are_joined_in_order_and_without_doubles(tmp_path, layout):
    for name, own in LAYOUTS[layout].items():
        write_text(tmp_path / "all" / f"{name}.csv", own)
    assert read(tmp_path / "all", machine="boiler")[0] == WHOLE
    sheets = {"Notes": [["Made by", "the night shift"]]} | LAYOUTS[layout]
    found, summary = read(write_workbook(tmp_path / "boiler.xlsx", sheets))
    assert found == WHOLE and any("sheet 'Notes'" in each for each in summary.notes)


def test_a_value_that_a_later_file_corrects_is_counted(tmp_path):
    write_text(tmp_path / "a.csv", rows({"temp": [0.5] * 504}, slice(0, 101)))
    write_text(tmp_path / "b.csv", rows({"temp": POINTS["temp"]}, slice(100, 504)))
    found, summary = read(tmp_path, machine="boiler")
    assert found["boiler/temp"][1] == [0.5] * 100 + POINTS["temp"][100:]
    assert "1 of them differed" in summary.notes[-1]


def test_files_that_follow_each_other_draw_the_flags_name(tmp_path, caplog):
    for name, own in LAYOUTS["points"].items():
        write_text(tmp_path / "points" / f"{name}.csv", own)
    read(tmp_path / "points")
    assert "--machine" not in caplog.text
    for name, own in LAYOUTS["weeks"].items():
        write_text(tmp_path / "weeks" / f"{name}.csv", own)
    read(tmp_path / "weeks")
    assert "3 files, from c.csv on" in caplog.text and "--machine" in caplog.text


def test_like_files_get_one_note_of_each_kind(tmp_path, caplog):
    for number in range(12):
        own = [*rows(POINTS, slice(20 + number)), [TIMES[40], "n/a", 1.5], ["Total", 1, 2]]
        write_text(tmp_path / f"pump-{number}.csv", own)
    said = run("backtest", tmp_path)
    assert said.count("taken as UTC") == said.count("11 files like it: 2 sensors") == 1
    assert "12 'n/a'" in said
    assert caplog.text.count("skipped") == caplog.text.count("like it: skipped 12 of") == 1


@pytest.mark.parametrize("heading", ["cycle", "Cycles", "running hours", "Betriebsstunden", "n"])
def test_a_count_is_taken_as_hours_in_files_and_lists_alike(tmp_path, heading):
    counts = np.arange(40_000, 40_504).tolist()
    path = write_text(
        tmp_path / "a.csv", [[heading, "temp"], *zip(counts, POINTS["temp"], strict=True)]
    )
    options = ReadOptions(time_column="n" if heading == "n" else None)
    found, summary = read(path, time_column=options.time_column)
    times = found["a"][0]
    assert times == micros(hours("2000-01-01", 40_504)[40_000:]) and "one hour" in summary.notes[0]
    options = options.beside(read_files([path], options))
    log = write_text(tmp_path / "log.csv", [["from", "until"], [40_010, 40_020]])
    (healthy := tmp_path / "healthy.json").write_text('{"a": [[40010, 40020]]}')
    for [span] in read_log(log, options), read_spans(healthy, options):
        assert (span.start, span.end) == (times[10], times[20])


def test_a_count_may_group_its_thousands(tmp_path):
    own = [["Betriebsstunden", "temp"], *([f"1.{200 + at}", "70,5"] for at in range(30))]
    found, _ = read(write_text(tmp_path / "a.csv", own, ";"))
    assert found["a"][0] == micros(hours("2000-01-01", 1230)[1200:])


def test_machines_that_each_count_from_one_are_told_apart(tmp_path):
    own = [[unit, at + 1, 3.5, POINTS["temp"][at]] for unit in (1, 2, 3) for at in range(40 + unit)]
    found, _ = read(write_text(tmp_path / "a.csv", [["unit", "cycle", "dwell time", "T2"], *own]))
    assert [len(found[f"{unit}/T2"][0]) for unit in (1, 2, 3)] == [41, 42, 43]


def test_a_flag_counts_as_the_file_does(tmp_path):
    for heading in ("cycle", "time"):
        own = [[heading, *POINTS], *zip(range(1, 505), *POINTS.values(), strict=True)]
        said = run("backtest", write_text(tmp_path / "a.csv", own), "--healthy-until", 300)
        assert "300 " in said.partition("Incidents")[2]


def test_a_marker_is_suggested_and_then_left_out_and_counted(tmp_path):
    values = noisy(504, at_400=12).round(2)
    values[[150, 151, 152, 250, 330, 331]] = -200
    path = write_text(tmp_path / "a.csv", rows({"benzene": values.tolist()}))

    def openings(*flags):
        run("backtest", path, "--alerts", tmp_path / "alerts.jsonl", *flags)
        alerts = map(json.loads, (tmp_path / "alerts.jsonl").read_text().splitlines())
        return [each for each in alerts if each["status"] == "firing"]

    assert "--missing -200" in run("inspect", path)
    advised = [each["value"] for each in openings() if "--missing" in each["reason"]]
    assert advised and set(advised) == {-200}
    assert [each["value"] for each in openings("--missing", -200)] == [values[400]]
    report = json.loads(run("inspect", path, "--missing", -200, "--json"))
    assert report["missing"] == {"-200": 6} and "--missing" not in str(report["notes"])


def test_switches_that_are_mostly_off_stay_two_sensors(tmp_path):
    switches = {
        name: [float(at % pace == 0) for at in range(504)]
        for name, pace in (("fan", 20), ("pump", 30))
    }
    sheets = {name: rows({"value": own}) for name, own in switches.items()}
    found, _ = read(write_workbook(tmp_path / "boiler.xlsx", sheets))
    assert found == {f"boiler/{name}": (micros(TIMES), own) for name, own in switches.items()}


@pytest.mark.parametrize("form", ["{}_0{}-03-2026", "{} ({})", "{}2026030{}", "2026-03-0{1} {0}"])
def test_a_points_files_are_joined_however_their_names_give_the_period(tmp_path, form):
    points = {"TT2001a": POINTS["temp"], "TT2002a": POINTS["flow"]}
    for name, own in points.items():
        for at, week in enumerate(WEEKS.values(), 1):
            write_text(tmp_path / f"{form.format(name, at)}.csv", rows({"value": own}, week))
    found, _ = read(tmp_path, machine="boiler")
    assert found == {f"boiler/{name}": (micros(TIMES), own) for name, own in points.items()}


def test_files_that_give_a_machine_nothing_are_named(tmp_path, caplog):
    write_text(tmp_path / "a.csv", rows(POINTS))
    write_text(tmp_path / "idle.csv", rows(POINTS, slice(0)))
    write_text(tmp_path / "other.txt", rows(POINTS))
    assert read(tmp_path, machine="boiler")[0] == WHOLE
    assert "idle.csv is left out" in caplog.text and "other.txt" in caplog.text
