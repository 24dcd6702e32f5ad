"""An earlier release runs a fleet and stops. Today's code goes on from the same topics."""

import subprocess

import numpy as np
import pytest

from sapwood import Feedback
from sapwood.messages.times import format_time
from tests.support.harness import drain
from tests.support.release import RELEASES, folder_of, program_of
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy, row_of
from tests.support.stand_ins import Webhook
from tests.support.turbine import machine, turbine, write_wide

pytestmark = pytest.mark.long
TAUGHT, PINNED, TAUGHT_AND_PINNED = (
    f"{kind}/noisy-minutes" for kind in ("temperature", "flow", "level")
)


def dip(count, seed, at, size=20):
    values = noisy(count, seed)
    values[at : at + 3] -= size
    return values


def firing_rows(rig, sensor):
    return [row_of(each) for each in rig.alerts(sensor=sensor, status="firing")]


def alerts_on_dips(rig, name, kind, sizes=(20, 80)):
    """For each size, whether a dip alerts on a new sensor."""
    for size in sizes:
        rig.send_series(f"{name}{size}", dip(700, 37, 600, size), kind=kind)
    drain(rig)
    return [600 in firing_rows(rig, f"{name}{size}") for size in sizes]


def open_incidents(rig):
    ended = {each.id for each in rig.alerts(status="resolved")}
    return [each for each in rig.alerts(status="firing") if each.id not in ended]


def assert_recovered_once(rig, opening):
    """Its return to normal is no new incident either."""
    found = [(each.id, each.status, each.ending) for each in rig.alerts(sensor=opening.sensor)]
    assert found == [(opening.id, "firing", ""), (opening.id, "resolved", "recovered")]


class Release:
    def __init__(self, rig, name):
        assert (folder_of(name) / "compiled").exists(), "run this through `make test-long`"
        self.rig, self.program = rig, program_of(name)
        self.run("init", "--partitions", 2)

    def start(self):
        self.scorer, self.evolver = (
            self.rig.start(each, program=self.program) for each in ("scorer", "evolver")
        )

    def run(self, *arguments):
        subprocess.run([*self.program, *map(str, arguments)], env=self.rig.environment, check=True)

    def stop(self):
        self.scorer.stop()
        self.evolver.stop()


def say_not_real(rig, prefix):
    """On the alerts at reading 600 of those sensors. Returns once the evolver has stored that."""
    alerts = [each for each in rig.alerts(status="firing") if each.sensor.startswith(prefix)]
    assert [row_of(each) for each in alerts] == [600] * 10
    rig.fleet.answer(*(Feedback(alert=each.id, label="normal") for each in alerts))
    ids = {each.id for each in alerts}
    wait_for(lambda: ids <= {each.target for each in rig.fleet.ledger().label.values()})


def run_the_release(rig, name, export):
    release = Release(rig, name)
    (rig.folder / "rules").write_text("alert kind pressure 8..\n")
    release.run("rules", "apply", rig.folder / "rules")
    release.start()
    for number in range(10):  # Enough readings for each partition to write its page.
        rig.send_series(f"labelled-{number}", dip(700, number, 600))
        rig.send_series(f"warm-{number}", noisy(5000, 10 + number), kind="flow")
        rig.send_series(f"before-pin-{number}", dip(700, number, 600), kind="level")
        rig.send_series(f"after-pin-{number}", dip(700, number, 600, size=-20), kind="level")
    rig.send_series("unlabelled", noisy(700, 20))
    rig.send_series("open", noisy(601, 21, at_600=30), kind="flow")
    rig.send_series("shifted", noisy(602, 22, at_600=30, at_601=30), kind="flow")
    rig.send_series("over", [5, 9], kind="pressure")
    drain(rig)
    say_not_real(rig, "labelled")
    say_not_real(rig, "before-pin")
    wait_for(lambda: rig.version(PINNED))
    for each in (TAUGHT, TAUGHT_AND_PINNED):
        rig.model_in_use(each, normals=10)
    for each in (PINNED, TAUGHT_AND_PINNED):
        release.run("forests", "pin", each)
    say_not_real(rig, "after-pin")
    release.run("forests", "export", TAUGHT, export)
    release.stop()
    pages = [each.value() for each in rig.read(rig.topics.state) if each.key() == b"page/0"]
    assert pages and {each[:6] for each in pages} == {b"SAPW" + bytes([1 + (name != "0.1"), 0])}


def check_sensors_incidents_and_rules(rig, opened):
    rig.send_series("warm-0", noisy(30, at_0=30), 5000, "flow")
    rig.send_series("warm-1", noisy(2000, 30), 5000, "flow")
    rig.send_series("open", noisy(100, 31), 601, "flow")
    rig.send_series("shifted", noisy(20, 39, level=80), 602, "flow")
    rig.send_series("over", [9, *[5] * 20], 2, "pressure")
    rig.send_series("pump", [9], kind="pressure")
    drain(rig)
    assert firing_rows(rig, "warm-0")[-1] == 5000
    assert [each for each in firing_rows(rig, "warm-1") if each >= 5000] == []
    assert [each.type for each in rig.alerts(sensor="pump")] == ["rule"]
    assert [each.status for each in rig.alerts(sensor="shifted")] == ["firing"]
    rig.send_series("shifted", noisy(400, 40), 622, "flow")
    drain(rig)
    for opening in opened:
        assert_recovered_once(rig, opening)


def check_verdicts(rig, scorer):
    rig.send_series("labelled-0", dip(400, 32, 300), 700)
    drain(rig)
    assert firing_rows(rig, "labelled-0") == [600]

    # The old verdicts count beside a new one, too.
    rig.send_series("fault", noisy(700, 33, at_600=60))
    rig.fleet.answer(
        Feedback(alert=wait_for(lambda: rig.alerts(sensor="fault"))[0].id, label="anomaly")
    )
    remade = rig.model_in_use(TAUGHT, scorer, anomalies=1)
    rig.send_series("labelled-1", dip(400, 34, 300), 700)
    rig.send_series("unlabelled", dip(400, 35, 300), 700)
    rig.send_series("labelled-2", dip(400, 36, 300, size=80), 700)
    drain(rig)
    assert remade.about["normals"] == 10
    assert [firing_rows(rig, each) for each in ("labelled-1", "unlabelled")] == [[600], []]
    assert firing_rows(rig, "labelled-2") == [600, 1000]


def check_pins(rig, versions):
    """A pinned forest has the verdicts from before its pin, and none from after it."""
    assert alerts_on_dips(rig, "pinned", "level", (20, 80, -20)) == [False, True, True]
    assert rig.alerts(sensor="warm-0", status="firing")[-1].forest == (PINNED, versions[PINNED])
    listed = {each["id"]: each for each in rig.ask("forests", "list")}
    for name, normals in ((PINNED, 0), (TAUGHT_AND_PINNED, 10)):
        found = [listed[name][each] for each in ("version", "held", "anomalies", "normals")]
        assert found == [versions[name], "pinned", 0, normals]


def check_history(rig, scorer, old_version, export):
    history = rig.ask("forests", "show", TAUGHT)["history"]
    assert {each["version"]: each["normals"] for each in history}[old_version] == 10
    rig.ask("forests", "rollback", TAUGHT, "--version", old_version)
    rig.model_in_use(TAUGHT, scorer, anomalies=0, normals=10)
    assert alerts_on_dips(rig, "rolled-back", "temperature") == [False, True]
    rig.ask("forests", "import", export, "--into", "return/noisy-minutes")
    rig.model_in_use("return/noisy-minutes", scorer, normals=10)
    assert alerts_on_dips(rig, "imported", "return") == [False, True]


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_is_lost_in_an_upgrade(release, make_rig, tmp_path):
    rig = make_rig(partitions=None)
    run_the_release(rig, release, tmp_path / "exported")
    versions = {each["id"]: each["version"] for each in rig.ask("forests", "list")}
    before, opened = len(rig.alerts()), open_incidents(rig)
    assert {each.sensor for each in opened} == {"open", "shifted", "over"}

    # Scorers go first. A forest of 0.2 does not carry its verdicts, and needs the evolver.
    rig.run("init")
    scorer, needs_evolver = rig.start("scorer").ready(), release == "0.2"
    assert len(rig.alerts()) == before
    assert alerts_on_dips(rig, "meanwhile", "level") == [needs_evolver, True]
    assert ("without its 10 verdicts" in scorer.log.read_text()) == needs_evolver
    evolver = rig.start("evolver").ready()
    versions[TAUGHT_AND_PINNED] += needs_evolver
    scorer.logged(f"Using {TAUGHT_AND_PINNED} version {versions[TAUGHT_AND_PINNED]}\n")
    scorer.logged(f"Using {TAUGHT} version {versions[TAUGHT] + (release != '0.3')}\n")

    check_sensors_incidents_and_rules(rig, opened)
    spike = rig.alerts(sensor="warm-0", status="firing")[-1]
    rig.fleet.answer(Feedback(alert=spike.id, label="anomaly"))  # The pin must keep it out.
    check_verdicts(rig, scorer)
    check_pins(rig, versions)
    check_history(rig, scorer, versions[TAUGHT], tmp_path / "exported")
    assert not scorer.metric("losses_total")
    assert "WARNING" not in evolver.log.read_text()

    # An old version, exported today, takes its verdicts to a fleet that never had them.
    rig.ask("forests", "export", TAUGHT, tmp_path / "again", "--version", versions[TAUGHT])
    scorer.stop(), evolver.stop()
    other = make_rig(partitions=1)
    scorer, _ = other.start("scorer"), other.start("evolver").ready()
    other.ask("forests", "import", tmp_path / "again")
    other.model_in_use(TAUGHT, scorer, normals=10)
    assert alerts_on_dips(other, "elsewhere", "temperature") == [False, True]


def test_a_catalog_a_baseline_and_its_open_incident_outlast_an_upgrade(make_rig, tmp_path):
    rig, columns = make_rig(partitions=None), turbine(0)
    for start in (2200, 2450):
        columns["bearing"][start : start + 100] += 5
    source, file = machine(columns), write_wide(tmp_path / "t1.csv", columns)

    def send(start, end):
        rig.send(source.readings(4 * start, 4 * end))
        drain(rig)

    release = Release(rig, "0.3")
    release.start()
    (tmp_path / "tags.csv").write_text("sensor,name,unit\nt1/bearing,Main bearing,°C\n")
    release.run("sensors", "import", tmp_path / "tags.csv")
    stretch = "--from", format_time(time_of(0)), "--until", format_time(time_of(1999))
    release.evolver.ready()
    release.run("baseline", "set", "t1", file, *stretch, "--input", "wind")
    release.scorer.logged("the catalog's version 1").logged("Using the baseline of t1 version 1")
    send(0, 2250)
    release.stop()
    [opening] = rig.alerts()
    assert (opening.sensor, opening.basis, opening.status) == ("t1/bearing", "baseline", "firing")

    rig.run("init")
    scorer, evolver = rig.start("scorer").ready(), rig.start("evolver").ready()
    send(2250, 2300)
    assert rig.alerts() == [opening]
    send(2300, 2450)
    assert_recovered_once(rig, opening)
    assert len(rig.alerts()) == 2

    send(2450, 2500)
    [again] = open_incidents(rig)
    assert (again.sensor, again.basis) == ("t1/bearing", "baseline")
    assert (again.name, again.unit) == ("Main bearing", "°C")
    assert [(each["group"], each["inputs"]) for each in rig.ask("baseline", "list")] == [
        ("t1", ["t1/wind"])
    ]
    assert not scorer.metric("losses_total")
    assert "WARNING" not in evolver.log.read_text()


def pump(count, seed):
    """It runs for six readings in every hundred."""
    return noisy(count, seed) + 200 * (np.arange(count) % 100 >= 94)


def test_learned_habits_become_recurring_incidents_and_people_are_told_once(make_rig):
    rig, pumps = make_rig(partitions=None), [f"pump-{number}" for number in range(8)]
    release = Release(rig, "0.3")
    release.start()
    for seed, name in enumerate(pumps):
        rig.send_series(name, pump(4050, seed), kind="pump")
    rig.send_series("steady", noisy(4050, 8), kind="pump")
    drain(rig)
    release.stop()
    assert open_incidents(rig) == []

    rig.run("init")
    scorer = rig.start("scorer")
    wait_for(lambda: len(rig.alerts(basis="recurring")) >= len(pumps))
    scorer.stop()
    scorer.start()
    rig.send_series(pumps[0], pump(4250, 0)[4050:], 4050, "pump")
    drain(rig)
    opened = {each.sensor: each for each in open_incidents(rig)}
    assert sorted(each.sensor for each in rig.alerts(basis="recurring")) == sorted(opened) == pumps
    assert rig.fleet.repeats()[opened[pumps[0]].id].count == opened[pumps[0]].repeats + 2

    with Webhook() as chat:
        notifier = rig.start("notifier", "--notify", "json" + chat.url[4:])
        wait_for(lambda: chat.received and rig.read(rig.topics.progress))
        notifier.stop()
    assert [each["title"] for each in chat.received] == [
        "Sapwood: Recurring: 8 sensors have habits that nobody has yet called harmless"
    ]
    rig.start("evolver")
    rig.fleet.answer(Feedback(alert=opened[pumps[0]].id, label="normal"))
    wait_for(lambda: not open_incidents(rig))
