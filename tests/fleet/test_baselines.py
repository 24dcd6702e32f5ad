"""Baselines in a running fleet."""

from collections import Counter

import httpx
import orjson

from sapwood import Feedback
from sapwood.messages.times import format_time
from tests.support.harness import drain
from tests.support.rig import PATIENCE, run_cli, time_of, wait_for
from tests.support.turbine import machine, turbine, write_wide

STRETCH = "--from", format_time(time_of(0)), "--until", format_time(time_of(1999))


def faulty(seed):
    columns = turbine(seed)
    for start, size in ((2200, 5), (2500, 5), (2800, 14)):
        columns["bearing"][start : start + 100] += size
    return columns


def test_the_fleet_alerts_as_backtest_does_across_a_restart(rig, tmp_path):
    file = write_wide(tmp_path / "t1.csv", faulty(0))
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    url = rig.start("console").ready().url
    assert (
        "Published version 1"
        in rig.run("baseline", "set", "t1", file, *STRETCH, "--input", "wind").stdout
    )
    scorer.logged("Using the baseline of t1 version 1")
    lines = file.read_text().splitlines()
    (tmp_path / "parts").mkdir()
    for part in (lines[1:2251], lines[2251:]):
        (tmp_path / "parts" / "t1.csv").write_text("\n".join([lines[0], *part]))
        rig.run("replay", tmp_path / "parts")
        drain(rig)
        if part[-1] != lines[-1]:
            faulty_now = f"{url}/api/sensors?state=incident"
            wait_for(lambda at=faulty_now: httpx.get(at, timeout=PATIENCE).json()["total"] == 1)
        scorer.stop()
        scorer.start()
    offline = run_cli(
        "backtest", file, "--healthy-until", STRETCH[-1], "--input", "wind", "--alerts", "-"
    )
    expected = [
        each
        for each in map(orjson.loads, offline.stdout.splitlines())
        if each["basis"] == "baseline"
    ]
    found = sorted(rig.alerts(basis="baseline"), key=lambda each: each.ts)
    assert [orjson.loads(each.to_json()) for each in found] == expected
    # The speed strays by chance during the second fault, whose open incident does not hide that.
    assert Counter(each.sensor for each in found) == {"t1/bearing": 6, "t1/speed": 2}

    def get(path, **given):
        return httpx.get(f"{url}/api/{path}", params=given, timeout=PATIENCE)

    wait_for(lambda: get("machines").json()["machines"][0]["as_of"] == format_time(time_of(2999)))
    wait_for(lambda: get("sensors", group="t1").json()["total"] == 4)
    health = get("health", group="t1", **{"from": time_of(2220), "until": time_of(2280)}).json()[
        "health"
    ]
    assert len(health) == 61 and all(score is None or score > 1 for _, score in health)
    assert get("health", group="t2").status_code == 404
    drawn = get(f"incidents/{found[0].id}/evidence").json()
    [band] = (each[2:] for each in drawn["usual"] if each[0] == format_time(found[0].ts))
    assert drawn["usual_from"] == "its baseline" and abs(band[1] - found[0].expected[1]) < 1e-6
    older = get("machine", group="t1", **{"from": time_of(1000), "until": time_of(1099)}).json()
    assert len(older["trace"]) == 100
    drawn = get("machine", group="t1").json()["sensors"]
    assert {each["sensor"] for each in drawn if each["furthest"] and each["furthest"] > 2} >= {
        "t1/bearing"
    }
    assert wait_for(lambda: scorer.ready().metric("machines", state="healthy")) == 1
    assert (
        "the machine's health is"
        in rig.run("explain", "--sensor", "t1/bearing", "--ts", found[0].ts).stdout
    )


def test_from_history_through_a_verdict_and_a_rollback_to_removal(rig, tmp_path):
    source, scorer = machine(faulty(1)), rig.start("scorer")
    rig.start("evolver")

    def send(start, end):
        rig.send(source.readings(4 * start, 4 * end))
        drain(rig)
        found = sorted(rig.alerts(basis="baseline"), key=lambda each: (each.opened, each.ending))
        return [(each.status, each.ending) for each in found]

    send(0, 2000)
    wait_for(lambda: len(rig.fleet.sensor_index().members("t1")) == 4)
    assert "the nearest: 't1'" in rig.run("baseline", "set", "T1", *STRETCH, code=2).stderr
    assert rig.ask("baseline", "set", "t1", *STRETCH, "--input", "wind")["rows"] == 2000
    scorer.logged("Using the baseline of t1 version 1")
    assert send(2000, 2260) == [("firing", "")]
    assert rig.ask("baseline", "show", "t1")["state"] == "unhealthy"
    rig.fleet.answer(Feedback(alert=rig.alerts(basis="baseline")[0].id, label="normal"))
    scorer.logged("Using the baseline of t1 version 2")
    assert send(2260, 2850) == [("firing", ""), ("resolved", "accepted"), ("firing", "")]
    assert "not real, and healthy" in rig.run("baseline", "show", "t1").stdout

    assert rig.ask("baseline", "rollback", "t1")["verdicts"] == []
    rig.run("baseline", "export", "t1", tmp_path / "exported")
    assert rig.ask("baseline", "import", tmp_path / "exported", "--into", "t2")["inputs"] == [
        "t2/wind"
    ]
    scorer.logged("Using the baseline of t1 version 3")
    assert len(send(2850, 2860)) == 3
    rig.run("baseline", "remove", "t1")
    wait_for(lambda: rig.alerts(basis="baseline", ending="retired"))
    assert [each["group"] for each in rig.ask("baseline", "list")] == ["t2"]


def test_a_list_of_stretches_declares_those_of_its_group(rig, tmp_path):
    file, listed = write_wide(tmp_path / "t1.csv", turbine(0)), tmp_path / "healthy.csv"
    rig.start("evolver")
    listed.write_text(
        "group,from,until\nt1,2026-01-01 00:00,2026-01-03 00:00\n"
        "t1.csv,2026-01-05 00:00,2026-01-06 00:00\nbearing,2026-01-06 00:00,2026-01-08 00:00\n"
        "t2,2026-01-09 00:00,2026-01-10 00:00\n"
    )
    said = rig.run("baseline", "set", "t1", file, "--healthy", listed).stdout
    assert "1,442 healthy rows" in said
    for wrong, cause in ((("--healthy", listed), "no stretch of 't3'"), ((), "give --from")):
        assert cause in rig.run("baseline", "set", "t3", *wrong, code=2).stderr


def test_a_group_that_is_spread_over_partitions_is_refused(rig):
    rig.start("scorer")
    for reading in machine({f"s{at}": turbine(at, 1)["wind"] for at in range(12)}).readings(0, 12):
        rig.send_raw(rig.topics.readings, reading.to_json(), key=reading.sensor.encode())
    wait_for(lambda: len(rig.fleet.sensor_index().members("t1")) == 12)
    assert "is spread over" in rig.run("baseline", "set", "t1", *STRETCH, code=2).stderr
    assert rig.read(rig.topics.commands) == []
