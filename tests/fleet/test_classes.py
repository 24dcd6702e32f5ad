"""A class of like machines in a running fleet: its outlook, its log and its account."""

import csv

import httpx
import numpy as np

from sapwood import Feedback, LoggedEvent, backtest
from sapwood.baselines.baseline import name_of_class
from sapwood.messages.times import format_time
from sapwood_fleet import service
from sapwood_fleet.machines import Machines
from tests.support.fleets import NEW_ROWS, failed, member
from tests.support.harness import drain
from tests.support.machine_files import time_at, write, write_machine
from tests.support.plants import at, group_of
from tests.support.rig import PATIENCE, wait_for


def send(rig, *sources, part=slice(None)):
    for each in sources:
        rig.send(list(each.readings(0, len(each)))[part])
    drain(rig)


def started(rig, tmp_path):
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    catalog = write(tmp_path / "catalog.csv", ("sensor", "class"), ("new-*", "pump"))
    rig.ask("sensors", "import", catalog)
    return scorer


def test_the_outlook_equals_a_backtests_with_failures_from_files_and_from_the_fleet(rig, tmp_path):
    scorer, url = started(rig, tmp_path), rig.start("console").url
    (folder := tmp_path / "pumps").mkdir()
    healthy, log = [("group", "from", "until")], [("group", "from", "event")]
    for number in range(6):
        write_machine(folder / f"old-{number}.csv", columns := member(0, number)[0])
        healthy.append((f"old-{number}", time_at(0), time_at(NEW_ROWS - 1)))
        log.append((f"old-{number}", time_at(len(columns["speed"]) - 1), "failure"))
    made = rig.ask(
        "baseline", "set", "--class", "pump", folder, "--input", "speed",
        "--healthy", write(tmp_path / "healthy.csv", *healthy),
        "--log", write(tmp_path / "log.csv", *log),
    )  # fmt: skip
    assert (made["class"], made["failures"], made["version"]) == ("pump", 6, 2)
    scorer.logged("Using the class pump version 2")

    sources = [
        group_of(member(0, 100 + number, rows)[0], f"new-{number}")
        for number, rows in enumerate((None, 80, 170, 245))
    ]
    now = service.now() // 10**6 * 10**6
    for each in sources:
        each.times += now - each.times[-1]
    send(rig, *sources, part=slice(333))
    scorer.stop()
    scorer.start()
    send(rig, *sources, part=slice(333, None))
    wait_for(lambda: len(rig.fleet.sensor_index().sensors()) == 20)
    failure = write(tmp_path / "failure.csv", log[0], ("new-0", format_time(now), "failure"))
    assert "teaches the class pump" in rig.ask("label", "--log", failure)["effects"]["event"]
    assert rig.ask("label", "--log", failure)["effects"] == {"event": "It was logged already"}
    own = Machines(rig.fleet)
    assert (own.logbook.version, own.version(name_of_class("pump")).version) == (2, 3)

    pumps = own.version(name_of_class("pump"), 2)
    expected = backtest(sources, baselines=[pumps], events=[LoggedEvent("failure", "new-0", now)])
    rows = [each.named() for each in expected.outlook]
    assert [each["group"] for each in rows] == ["new-3", "new-2", "new-1"]
    assert all(each["time_left"] for each in rows)
    assert rig.ask("outlook", "--as-recorded") == rows
    wait_for(lambda: rig.ask("outlook") == rows)
    wait_for(lambda: httpx.get(f"{url}/api/outlook", timeout=PATIENCE).json()["machines"] == rows)
    printed = csv.DictReader(rig.run("outlook", "--csv").stdout.lstrip("\ufeff").splitlines())
    assert [float(each["time_left"]) for each in printed] == [each["time_left"] for each in rows]
    found = sorted(rig.alerts(basis="baseline"), key=lambda each: (each.ts, each.sensor))
    assert found == [each for each in expected.alerts if each.basis == "baseline"] != []
    due = sum(each["time_left"] <= 24 for each in rows)
    wait_for(
        lambda: (scorer.metric("machines"), scorer.metric("machines_due", within="1d")) == (3, due)
    )
    drawn = httpx.get(f"{url}/api/incidents/{found[0].id}/evidence", timeout=PATIENCE).json()
    assert drawn["usual_from"] == "its baseline"
    assert rig.ask("baseline", "show", "new-3")["class"] == "pump"

    said = rig.run(
        "report", "--since", format_time(now - 10**12), page := tmp_path / "r.html"
    ).stdout
    assert "Logged faults: 1 caught" in said and "before; 0 missed" in said
    assert page.read_text().index("new-3") < page.read_text().index("Account")


def test_a_verdict_teaches_the_class_and_an_overhaul_takes_effect_once(rig, tmp_path):
    scorer, (_, pumps, _) = started(rig, tmp_path), failed(0)
    (tmp_path / "class").write_bytes(pumps.to_bytes())
    rig.ask("baseline", "import", tmp_path / "class")
    scorer.logged("Using the class pump version 1")

    def flushed(number):
        columns, _ = member(0, 100 + number, 100)
        columns["flow"] -= 15 * (abs(np.arange(100) - 60) < 5)
        return group_of(columns, f"new-{number}")

    send(rig, flushed(0))
    [first] = rig.alerts(basis="baseline", status="firing")
    rig.fleet.answer(Feedback(alert=first.id, label="normal"))
    scorer.logged("Using the class pump version 2")
    send(rig, flushed(1))
    assert rig.alerts(basis="baseline", status="firing") == [first]

    (worn, _), (mended, _) = member(0, 102), member(0, 103, 100)
    mended["bearing"][60:] += 8
    source = group_of({name: np.append(worn[name], mended[name]) for name in worn}, "new-2")
    life = len(worn["speed"])
    send(rig, source, part=slice(5 * life))
    wait_for(lambda: len(rig.fleet.sensor_index().members("new-2")) == 5)
    log = write(
        tmp_path / "log.csv", ("group", "from", "event"), ("new-2", time_at(life), "overhaul"),
        ("new-1", "2200-01-01 10:00", "overhaul"), ("neu-2", time_at(life), "failure"),
    )  # fmt: skip
    effects = [each["effects"]["event"] for each in rig.ask_lines("label", "--log", log)]
    assert effects[0].startswith("It is logged") and effects[1:] == ["It is not logged"] * 2

    def still_open():
        own = rig.alerts(group="new-2", type="anomaly")
        ended = {each.id for each in own if each.ending}
        return [(each.sensor, each.ts > at(life)) for each in own if each.id not in ended]

    wait_for(lambda: rig.alerts(ending="retired") and not still_open())
    send(rig, source, part=slice(5 * life, 5 * (life + 80)))
    scorer.stop()
    scorer.start()
    send(rig, source, part=slice(5 * (life + 80), None))
    assert still_open() == [("new-2/bearing", True)]
    assert Machines(rig.fleet).health.states["new-2"].course.rows.sum() == 100

    rig.ask("baseline", "remove", "--class", "pump")
    wait_for(lambda: not still_open() and rig.ask("outlook") == [])
