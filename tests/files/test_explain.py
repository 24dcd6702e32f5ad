"""`sapwood explain` says what the backtest did, whether a reading alerts or not."""

import numpy as np
import orjson
import pytest
from click.testing import CliRunner

from sapwood import Config, InputError, backtest
from sapwood.evaluation.backtest import run as run_backtest
from sapwood.evaluation.explanation import Watcher
from sapwood.evaluation.explanation_words import steps
from sapwood.messages.times import format_time
from sapwood_fleet import cli
from tests.support.rig import time_of
from tests.support.series import label_on, noisy, recording, write_csv

VALUES = noisy(1300, at_1000=-20, at_1001=-20).round(2)


@pytest.fixture
def explain(tmp_path):
    def run(ts, *more, sensor="boiler", as_json=True):
        words = ["explain", write_csv(tmp_path / "boiler.csv", VALUES), "--sensor", sensor]
        words += ["--ts", format_time(ts), *more, *["--json"] * as_json]
        done = CliRunner().invoke(cli.sapwood, list(map(str, words)), catch_exceptions=False)
        return orjson.loads(done.stdout) if as_json else done.stdout

    return run


def test_an_alert_is_explained_by_its_own_evidence(explain):
    alert, found = backtest([recording(VALUES, "boiler")]).anomalies[-1], explain(time_of(1000))
    assert (found["effect"], found["value"], found["notes"]) == ("opened", alert.value, [])
    assert found["score"] / (1 + found["score"]) == pytest.approx(alert.score, abs=1e-4)
    assert found["near_miss"]["reason"] == alert.reason and found["floor"]["plain"] > 1
    assert [each["id"] for each in found["incidents"]] == [alert.id]
    [value] = (each for each in found["signals"] if each["name"] == "value")
    assert value["value"] == pytest.approx(alert.value) and value["share"] < -1
    assert value["value"] < value["low"] < 47 < value["usual"] < 53 < value["high"]
    assert alert.reason in explain(time_of(1000), as_json=False)


def test_readings_that_raise_no_alert_say_why(explain):
    assert explain(time_of(1001))["effect"] == "continued"
    quiet = time_of(500 + int(np.abs(VALUES[500:900] - 50).argmin()))
    ordinary = explain(quiet)
    assert (ordinary["effect"], ordinary["near_miss"], ordinary["incidents"]) == ("none", None, [])
    assert ordinary["signals"] and "not scored" in explain(quiet, as_json=False)
    assert "warming up" in explain(time_of(2), as_json=False)


def test_the_verdict_or_the_rule_that_decided_is_named(explain, tmp_path):
    (tmp_path / "labels").write_bytes(
        label_on(recording(VALUES, "boiler"), 1000, "normal").to_bytes()
    )
    found = explain(time_of(1000), "--labels", tmp_path / "labels")
    assert (found["effect"], found["excused_by"]) == ("suppressed", "answer")
    assert found["precedents"]["answer"] == "not-real" and '"not real"' in found["summary"]
    (tmp_path / "rules").write_text("never sensor boiler ..40\n")
    found = explain(time_of(1000), "--rules", tmp_path / "rules")
    assert (found["effect"], found["rule"]) == ("ruled", "never sensor boiler ..40")


def test_a_wrong_time_or_sensor_is_said(explain):
    found = explain(time_of(1000) + 10**6)
    assert found["ts"] == format_time(time_of(1000)) and "nearest" in found["notes"][0]
    with pytest.raises(InputError, match="no sensor 'kettle'; the first is 'boiler'"):
        explain(time_of(1000), sensor="kettle")


def explained(values, row):
    watcher = Watcher("s", time_of(row))
    result, _ = run_backtest([recording(values, "s")], Config(), watch=watcher)
    return watcher.whole(result.alerts, [])


def test_the_step_with_the_highest_score_decided():
    found = explained(noisy(2100, at_1000=-20, at_1500=-20, at_2000=-40).round(2), 2000)
    assert found["score"] == found["precedents"]["score"] > found["detector"]["score"] > 1
    assert found["decided_by"] == "precedent" and "A precedent decided" in found["summary"]


def test_a_meters_rate_is_not_called_its_value():
    found = explained(np.cumsum(noisy(900)).round(2), 800)
    signals = {each["name"]: each for each in found["signals"]}
    assert "value" not in signals
    assert signals["rate"]["value"] == pytest.approx(noisy(900)[800], abs=0.02)


@pytest.mark.parametrize("row", [3020, 3216, 3648, 3990])
def test_a_long_freeze_is_not_called_a_missing_cycle(row):
    values = (noisy(4000) / 20 + 5 * np.sin(np.arange(4000) * 2 * np.pi / 144)).round(2)
    values[3000:] = values[3000]
    evidence = dict(steps(explained(values, row)))["Evidence"]
    assert evidence == f"Frozen at {values[3000]:g} for {row - 2999} readings"


def test_a_baseline_takes_the_place_of_the_group(tmp_path):
    load = noisy(3000) + 10 * np.sin(np.arange(3000) / 20)
    heat = load + noisy(3000, 1) / 4 + 5 * (np.arange(3000) >= 2000)
    rows = [f"{format_time(time_of(at))},{load[at]:.2f},{heat[at]:.2f}" for at in range(3000)]
    (tmp_path / "pump.csv").write_text("\n".join(["time,load,heat", *rows]))
    words = ["explain", str(tmp_path / "pump.csv"), "--sensor", "pump/heat", "--input", "load"]
    words += ["--ts", format_time(time_of(2900)), "--healthy-until", format_time(time_of(1800))]
    said = CliRunner().invoke(cli.sapwood, words, catch_exceptions=False).stdout
    assert "decided by: baseline" in said and "\nBaseline " in said and "\nGroup " not in said


def test_a_reading_on_course_for_a_rules_range_is_told_when_it_will_get_there(tmp_path):
    (rules := tmp_path / "rules").write_text("alert sensor tank ..10 within 48h")
    tank = write_csv(tmp_path / "tank.csv", np.linspace(90, 20, 7 * 288))
    words = ["explain", tank, "--sensor", "tank", "--ts", format_time(time_of(2000))]
    said = CliRunner().invoke(cli.sapwood, list(map(str, [*words, "--rules", rules]))).stdout
    assert "on course to reach 10 in about 25" in said and "lies inside" not in said
