"""Held incidents and the rules around them, in a running fleet."""

import httpx
import orjson

from sapwood import Feedback
from tests.support.harness import drain
from tests.support.rig import PATIENCE, wait_for
from tests.support.series import noisy


def test_not_real_ends_a_held_incident_without_a_reading_and_without_redis(make_rig):
    rig = make_rig(redis="redis://127.0.0.1:1")
    scorer = rig.start("scorer")
    rig.start("evolver")
    for sensor in ("a", "b"):
        rig.send_series(sensor, [*noisy(600), *noisy(100, level=65)])
    drain(rig)
    first, second = rig.alerts()
    wait_for(lambda: "stays quiet" in rig.ask("label", first.id, "not-real")["effect"])
    [closing] = wait_for(lambda: rig.alerts(status="resolved"))
    assert (closing.id, closing.ending) == (first.id, "accepted")
    assert "(accepted)" in rig.run("alerts").stdout

    scorer.stop()
    rig.fleet.answer(Feedback(alert=second.id, label="normal"))
    scorer.start()
    wait_for(lambda: rig.alerts(id=second.id, ending="accepted"))
    assert len(rig.alerts()) == 4
    assert all("/" in each["id"] for each in rig.ask("forests", "list"))


def test_rules_warn_of_unknown_names_list_past_windows_and_report_a_blind_when(rig, tmp_path):
    scorer, url = rig.start("scorer"), rig.start("console").ready().url
    rig.send_series("boiler", noisy(50))
    wait_for(lambda: rig.fleet.sensor_index().find("boiler"))
    (tmp_path / "rules").write_text(
        "mute sensor boiler until 2020-01-01T00:00Z\nalert sensor boiler 0.. when bioler 1..\n"
    )
    assert "the nearest: 'boiler'" in rig.run("rules", "apply", tmp_path / "rules").stderr
    assert ["past" in each for each in rig.ask("rules", "list")] == [True, False]
    scorer.logged("1 rules are in force")
    rig.send_series("boiler", noisy(5), 50)
    wait_for(lambda: scorer.metric("rules_unchecked_total", cause="unknown") == 5)

    muted = httpx.post(f"{url}/api/mutes", json={"sensor": "boiler"}, timeout=PATIENCE).json()
    assert muted["rule"].startswith("mute sensor boiler until")
    (tmp_path / "rules").write_text("never sensor boiler 1..2\n")
    rig.run("rules", "apply", tmp_path / "rules")
    versions = [orjson.loads(each.value())["version"] for each in rig.read(rig.topics.rules)]
    assert versions == [3, 3, 3]
