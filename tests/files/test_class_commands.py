"""From a folder of like machines and a log to their outlook, on the command line."""

import csv

import numpy as np
import pytest
from click.testing import CliRunner

from sapwood_fleet import cli
from tests.support.fleets import NEW_ROWS, member
from tests.support.machine_files import time_at, write, write_machine
from tests.support.plants import pump


def run(*words):
    done = CliRunner().invoke(cli.sapwood, list(map(str, words)), catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def test_a_folder_and_a_log_give_the_outlook(tmp_path):
    (folder := tmp_path / "pumps").mkdir()
    healthy, log = [("group", "from", "until")], [("group", "from", "event")]
    for number in range(8):
        columns, _ = member(0, number)
        write_machine(folder / f"old-{number}.csv", columns)
        healthy.append((f"old-{number}", time_at(0), time_at(NEW_ROWS - 1)))
        log.append((f"old-{number}", time_at(len(columns["speed"]) - 1), "failure"))
    healthy.append(("fresh", time_at(-90), time_at(-50)))
    write_machine(folder / "fresh.csv", member(0, 100, 80)[0])
    write_machine(
        folder / "worn.csv", {name: each[:-15] for name, each in member(0, 101)[0].items()}
    )
    done = run(
        "backtest", folder, "--class", "pump", "--input", "speed",
        "--healthy", write(tmp_path / "healthy.csv", *healthy),
        "--labels", write(tmp_path / "log.csv", *log), "--outlook", tmp_path / "monday.csv",
        "--report", tmp_path / "report.html", "--since", time_at(100),
    )  # fmt: skip
    worn, fresh = csv.DictReader((tmp_path / "monday.csv").read_text("utf-8-sig").splitlines())
    assert (worn["group"], worn["rank"], worn["state"]) == ("worn", "1", "unhealthy")
    assert (fresh["group"], fresh["rank"], fresh["state"]) == ("fresh", "2", "healthy")
    assert float(worn["time_left_high"]) < float(fresh["time_left_low"])
    assert "2 machines in service" in done.output and "Logged faults: 8 caught" in done.output
    assert "not fitted on 1 member, such as fresh" in done.output
    page = (tmp_path / "report.html").read_text()
    assert page.index("Outlook") < page.index("Account") < page.index("data:image/png")


def test_failures_that_have_only_a_date_or_are_in_the_windows_are_out_of_service(tmp_path):
    (folder := tmp_path / "pumps").mkdir()
    log = [("group", "from", "event")]
    for number in range(7):
        columns, _ = member(0, number)
        write_machine(folder / f"old-{number}.csv", columns)
        log.append((f"old-{number}", time_at(len(columns["speed"]) - 1)[:10], "failure"))
    fresh = {name: np.tile(each, 8) for name, each in member(0, 100, 80)[0].items()}
    write_machine(folder / "fresh.csv", fresh)
    done = run(
        "backtest", folder, "--class", "pump", "--input", "speed", "--healthy-until",
        time_at(NEW_ROWS - 1), "--windows", write(tmp_path / "log.csv", *log[:-1]),
        "--outlook", tmp_path / "monday.csv",
    )  # fmt: skip
    rows = list(csv.DictReader((tmp_path / "monday.csv").read_text("utf-8-sig").splitlines()))
    assert [each["group"] for each in rows if each["time_left"]] == ["old-6", "fresh"]
    assert len(rows) == 2 and "up to a day too few: 6 rows" in done.output
    assert "1 machine ran out before the latest file ends, such as old-6" in done.output


def test_a_class_may_count_cycles(tmp_path):
    (folder := tmp_path / "pumps").mkdir()
    log = [("group", "cycle", "event")]
    for number in range(7):
        columns, left = member(0, number, None if number else 230)
        rows = [(at, *row) for at, row in enumerate(zip(*columns.values(), strict=True), 1)]
        write(folder / f"pump-{number}.csv", ("cycle", *columns), *rows)
        log += [(f"pump-{number}", len(rows), "failure")] * (not left)
    done = run(
        "backtest", folder, "--class", "pump", "--input", "speed", "--healthy-until", NEW_ROWS,
        "--labels", write(tmp_path / "log.csv", *log), "--outlook", tmp_path / "monday.csv",
        "--since", 100, "--until", 500,
    )  # fmt: skip
    [row] = csv.DictReader((tmp_path / "monday.csv").read_text("utf-8-sig").splitlines())
    assert float(row["time_left"]) == pytest.approx(member(0, 0, 230)[1], rel=0.3)
    assert "Logged faults: 6 caught" in done.output


def test_a_suggested_stretch_leaves_out_a_fault_and_can_be_declared(tmp_path):
    columns = pump(0)
    columns["bearing"][4500:] += 10
    path = write_machine(tmp_path / "pump.csv", columns)
    suggested = run("baseline", "suggest", "pump", path, "--input", "speed").stdout
    assert max(each["until"] for each in csv.DictReader(suggested.splitlines())) <= time_at(4500)
    (healthy := tmp_path / "healthy.csv").write_text(suggested)
    for given in (healthy, "auto"):
        assert (
            "pump/bearing" in run("backtest", path, "--healthy", given, "--input", "speed").stdout
        )
