"""Baselines in a running fleet."""

from collections import Counter

import httpx
import orjson

from sapwood import Baseline, Feedback, backtest
from sapwood.messages.times import format_time
from sapwood_fleet import service
from tests.support import plants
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
    assert Counter(each.sensor for each in found) == {"t1/bearing": 6}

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
    assert wait_for(lambda: scorer.ready().metric("machines_not_judged", cause="old")) == 1
    assert scorer.metric("machines", state="abstaining") == scorer.metric("machines") == 1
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


def test_a_group_that_is_spread_over_partitions_is_refused_or_says_so(rig, tmp_path):
    columns = {f"s{at}": turbine(at, 100)["wind"] for at in range(11)} | turbine(0, 100)
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    rig.ask("baseline", "set", "t1", write_wide(tmp_path / "t1.csv", columns), *STRETCH)
    scorer.logged("Using the baseline of t1 version 1")
    for reading in machine(columns).readings(0, 60):
        rig.send_raw(rig.topics.readings, reading.to_json(), key=reading.sensor.encode())
    wait_for(lambda: len(rig.fleet.sensor_index().members("t1")) == 15)
    assert "is spread over" in rig.run("baseline", "set", "t1", *STRETCH, code=2).stderr
    assert len(rig.read(rig.topics.commands)) == 1
    [found] = rig.ask("baseline", "list")
    assert (found["state"], found["cause"]) == ("not_judged", "spread")
    assert "key them by group" in found["sentence"]
    wait_for(lambda: scorer.metric("machines_not_judged", cause="spread"))
    assert not scorer.metric("machines", state="healthy")


def test_a_live_machine_from_its_faulty_rows_through_an_incident_to_retirement(rig):
    columns, scorer, _ = turbine(0, 2100), rig.start("scorer"), rig.start("evolver")
    columns["bearing"][500:510] += 8
    columns["bearing"][2050:] += 8
    source, shift = machine(columns), (service.now() // 10**6 * 10**6) - time_of(2099)
    source.times += shift
    stretch = "--from", time_of(0) + shift, "--until", time_of(2099) + shift

    def shown(**wanted):
        return wait_for(
            lambda: wanted.items() <= (found := rig.ask("baseline", "show", "t1")).items() and found
        )

    rig.send(source.readings(0, 8000))
    drain(rig)
    wait_for(lambda: len(rig.fleet.sensor_index().members("t1")) == 4)
    refused = rig.run("baseline", "set", "t1", *stretch[:3], time_of(2200) + shift, code=2)
    assert "ends in the future" in refused.stderr
    [faulty] = rig.ask("baseline", "set", "t1", *stretch, "--input", "wind")["faulty"]
    assert shown(state="not_judged", cause="waiting")["faulty"] == [faulty]
    put_back = "--from", faulty["from"], "--until", faulty["until"]
    assert rig.ask("baseline", "add", "t1", *put_back)["faulty"] == []
    rig.ask("baseline", "set", "t1", *stretch[:3], time_of(1999) + shift, "--input", "wind")
    scorer.logged("Using the baseline of t1 version 3")

    rig.send(source.readings(8000, 8400))
    assert shown(state="unhealthy", as_of=format_time(stretch[-1]))["out"] == ["t1/bearing"]
    assert rig.ask("spec", "--sensor", "t1/speed")["baseline"]["limits"]
    kept = rig.ask("baseline", "set", "t1", *stretch, "--input", "wind", "--keep-all")
    assert kept["faulty"] == [] and 2030 < kept["rows"] <= 2050
    assert "t1/bearing has an open incident" in " ".join(kept["warnings"])

    rig.fleet.retire(["t1/bearing"])
    assert shown(state="healthy")["silent"] == ["t1/bearing"]
    wait_for(lambda: scorer.metric("machines", state="healthy") == 1)
    rig.fleet.retire([f"t1/{name}" for name in columns])
    shown(state="not_judged", cause="retired")


def declared_pump(rig, tmp_path, columns):
    """Gives a scorer that has its baseline, and the baseline."""
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    healthy = [(plants.at(0), plants.at(7 * plants.DAY - 1))]
    baseline = Baseline.fit(plants.group_of(columns), healthy, plants.INPUTS)
    (tmp_path / "baseline").write_bytes(baseline.to_bytes())
    rig.ask("baseline", "import", tmp_path / "baseline")
    return scorer.logged("Using the baseline of plant version 1"), baseline


def test_a_stop_that_is_answered_while_it_lasts_is_learned_when_it_has_ended(rig, tmp_path):
    day, (speed, _) = plants.DAY, plants.weather(0, 12)
    speed[8 * day : 9 * day] = speed[11 * day : 11 * day + day // 2] = 0
    scorer, _ = declared_pump(rig, tmp_path, columns := plants.pump(0, 12, speed, lag=4))
    source = plants.group_of(columns)

    def send(start, end):
        rig.send(source.readings(len(columns) * start, len(columns) * end))
        drain(rig)
        return rig.alerts(type="anomaly", status="firing")

    [stop] = send(0, 8 * day + 40)
    assert "plant has stopped" in stop.reason
    wait_for(lambda: len(rig.fleet.sensor_index().members("plant")) == len(columns))
    rig.fleet.answer(Feedback(alert=stop.id, label="normal"))
    wait_for(lambda: "once it has ended" in rig.fleet.ledger().effect.get(stop.id, ""))
    found = rig.ask("baseline", "show", "plant")
    assert (found["version"], found["mode_since"]) == (1, format_time(stop.ts))
    send(8 * day + 40, 10 * day)
    scorer.logged("Using the baseline of plant version 2")
    assert send(10 * day, 12 * day) == [stop]


def test_a_late_sensor_gives_the_same_alerts_across_a_restart(rig, tmp_path):
    columns, fault = plants.pump(0, 9), 8 * plants.DAY
    columns["bearing"][fault : fault + 60] += 6
    scorer, baseline = declared_pump(rig, tmp_path, columns)
    source = plants.late("bearing", 5)(plants.group_of(columns))
    middle = len(columns) * (fault + 3)  # The fault's first readings are still on their way.
    for part in ((0, middle), (middle, len(source))):
        rig.send(source.readings(*part))
        drain(rig)
        if part[0] == 0:
            scorer.stop()
            scorer.start()
    expected = [
        it for it in backtest([source], baselines=[baseline]).alerts if it.basis == "baseline"
    ]
    found = sorted(rig.alerts(basis="baseline"), key=lambda each: each.ts)
    assert [each.to_json() for each in found] == [each.to_json() for each in expected]
    assert {each.sensor for each in found} == {"plant/bearing"}
