"""An earlier release runs a fleet and stops. Today's code goes on from the same topics."""

import subprocess

import pytest

from sapwood import Feedback
from tests.support.harness import drain
from tests.support.release import RELEASES, folder_of, program_of
from tests.support.rig import wait_for
from tests.support.series import noisy, row_of

pytestmark = pytest.mark.long
TAUGHT, PINNED = "temperature/noisy-minutes", "flow/noisy-minutes"


def dip(count, seed, at, size=20):
    values = noisy(count, seed)
    values[at : at + 3] -= size
    return values


def firing_rows(rig, sensor):
    return [row_of(each) for each in rig.alerts(sensor=sensor, status="firing")]


def run_the_release(rig, release, export):
    def command(*arguments):
        subprocess.run(
            [*program_of(release), *map(str, arguments)], env=rig.environment, check=True
        )

    command("init", "--partitions", 2)
    (rig.folder / "rules").write_text("alert kind pressure 8..\n")
    command("rules", "apply", rig.folder / "rules")
    workers = [rig.start(name, program=program_of(release)) for name in ("scorer", "evolver")]
    for number in range(10):  # Enough readings for each partition to write its page.
        rig.send_series(f"labelled-{number}", dip(700, number, 600))
        rig.send_series(f"warm-{number}", noisy(5000, 10 + number), kind="flow")
    rig.send_series("unlabelled", noisy(700, 20))
    rig.send_series("open", noisy(601, 21, at_600=30), kind="flow")
    rig.send_series("shifted", noisy(602, 22, at_600=30, at_601=30), kind="flow")
    drain(rig)
    for alert in rig.alerts(kind="temperature", status="firing"):
        rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    wait_for(lambda: rig.version(PINNED) and rig.version(TAUGHT))
    wait_for(lambda: rig.fleet.model(TAUGHT, None).about["normals"] == 10)
    command("forests", "pin", PINNED)
    command("forests", "export", TAUGHT, export)
    for worker in workers:
        worker.stop()
    pages = [each.value() for each in rig.read(rig.topics.state) if each.key() == b"page/0"]
    assert pages and {each[:6] for each in pages} == {b"SAPW" + bytes([int(release[-1]), 0])}


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_is_lost_in_an_upgrade(release, make_rig, tmp_path):
    assert (folder_of(release) / "compiled").exists(), "run this through `make test-long`"
    rig = make_rig(partitions=None)
    run_the_release(rig, release, tmp_path / "exported")
    pinned, before = rig.fleet.model(PINNED, None).version, len(rig.alerts())

    rig.run("init")
    scorer = rig.start("scorer").ready()
    evolver = rig.start("evolver").ready()
    assert len(rig.alerts()) == before
    rig.send_series("warm-0", noisy(30, at_0=30), 5000, "flow")
    rig.send_series("warm-1", noisy(2000, 30), 5000, "flow")
    rig.send_series("open", noisy(100, 31), 601, "flow")
    rig.send_series("shifted", noisy(400, 39, level=80), 602, "flow")
    rig.send_series("pump", [9], kind="pressure")
    rig.send_series("labelled-0", dip(400, 32, 300), 700)
    drain(rig)
    [spike] = [
        each for each in rig.alerts(sensor="warm-0", status="firing") if row_of(each) >= 5000
    ]
    assert (row_of(spike), spike.forest) == (5000, (PINNED, pinned))
    assert [each for each in firing_rows(rig, "warm-1") if each >= 5000] == []
    for sensor, ending in (("open", "recovered"), ("shifted", "adapted")):
        opening, closing = rig.alerts(sensor=sensor)
        assert (closing.id, closing.ending) == (opening.id, ending)
    assert [each.type for each in rig.alerts(sensor="pump")] == ["rule"]
    assert firing_rows(rig, "labelled-0") == [600]

    # The old verdicts count in a version that today's evolver makes, too.
    rig.fleet.answer(Feedback(alert=spike.id, label="anomaly"))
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
    assert (rig.fleet.model(PINNED, None).version, rig.fleet.ledger().hold_of(PINNED)) == (
        pinned,
        "pinned",
    )

    rig.run("forests", "import", tmp_path / "exported", "--into", "return/noisy-minutes")
    scorer.logged("Using return/noisy-minutes version 1")
    rig.send_series("imported", dip(700, 37, 600), kind="return")
    rig.send_series("imported-fault", dip(700, 38, 600, size=80), kind="return")
    drain(rig)
    assert [firing_rows(rig, each) for each in ("imported", "imported-fault")] == [[], [600]]
    assert not scorer.metric("losses_total")
    assert "WARNING" not in evolver.log.read_text()
