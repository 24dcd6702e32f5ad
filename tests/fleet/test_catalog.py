"""The catalog and a maintenance log in a fleet, and incidents out of it."""

import csv
import io

import httpx
import orjson

from sapwood import Reading
from sapwood.messages.times import format_time
from tests.support.alerts import ended, publish, recent
from tests.support.harness import drain
from tests.support.rig import PATIENCE, time_of, wait_for
from tests.support.series import noisy
from tests.support.stand_ins import Webhook


def send(rig, name, first=0, **added):
    values = noisy(700, len(name), **added).tolist()
    rig.send(
        Reading(name, time_of(first + at), value, "", name.partition("/")[0])
        for at, value in enumerate(values)
    )
    drain(rig)


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff"))))


def test_a_catalog_is_versioned_and_outlasts_a_takeover(rig, tmp_path):
    scorer, tags = rig.start("scorer"), tmp_path / "tags.csv"
    send(rig, "pin/xmeas_9")
    wait_for(lambda: rig.ask("sensors", "list"))
    tags.write_text("Tag;Name;Unit;Kind\nxmeas_9;=Boiler 2;°C;heat\nxmeas_10;Gone;;\n")
    saved = rig.ask("sensors", "import", tags)
    assert saved["version"] == 1 and "line 3: 'xmeas_10' matches no" in saved["warnings"][0]
    scorer.logged("the catalog's version 1")
    send(rig, "pin/xmeas_9", 700, at_600=30)
    scorer.stop()
    scorer.start()
    send(rig, "pin/xmeas_9", 1400, at_600=-30)
    assert [(each.name, each.unit, each.kind) for each in rig.alerts()] == [
        ("=Boiler 2", "°C", "heat")
    ] * 4
    assert [each["sensor"] for each in rig.ask("sensors", "list", "*BOILER*")] == ["pin/xmeas_9"]

    tags.write_text("sensor,type\na,gauge\nb,dial\n")
    assert "line 3" in rig.run("sensors", "import", tags, code=2).stderr
    tags.write_text("sensor,type\na,gauge\n")
    assert rig.ask("sensors", "import", tags)["rows"] == 3
    tags.write_text(rig.run("sensors", "export", "--version", 1).stdout)
    assert rig.ask("sensors", "import", tags, "--replace")["version"] == 3
    assert rig.fleet.catalog().about("xmeas_9").name == "=Boiler 2"
    assert len(rig.fleet.catalog()) == 2


def test_a_messages_unit_is_kept(rig):
    rig.start("scorer")
    values = noisy(700, at_600=30).tolist()
    senml = (
        [{"n": "t", "u": "Cel", "t": time_of(at) / 1e6, "v": v}] for at, v in enumerate(values)
    )
    rig.send_raw(rig.topics.readings, *map(orjson.dumps, senml))
    [alert, *_] = wait_for(rig.alerts)
    assert alert.unit == "°C" and "°C" in alert.reason


def test_a_log_becomes_verdicts_and_incidents_go_out_with_them(rig, tmp_path):
    rig.start("scorer"), rig.start("evolver")
    client = httpx.Client(base_url=rig.start("console").ready().url + "/api", timeout=PATIENCE)
    send(rig, "pin/a", at_500=60)
    send(rig, "pump/b", at_600=11)
    send(rig, "quiet/c", at_650=4)
    wait_for(lambda: len(rig.ask("sensors", "list")) == 3)

    def during(row):
        return f"{format_time(time_of(row - 5))},{format_time(time_of(row + 5))}"

    log = tmp_path / "log.csv"
    log.write_text(
        f"sensor,from,until,note\npin,{during(500)},=Valve\nc,{during(650)},\npim,{during(9)},\n"
    )
    real, missed, unknown = rig.ask_lines("label", "--log", log)
    assert "had 1 incident then" in real["matched"] and len(real["effects"]) == 1
    assert f"quiet/c at {format_time(time_of(650))}" in missed["matched"]
    assert "'pin'" in unknown["matched"] and not unknown["effects"]
    wait_for(lambda: len(rig.fleet.ledger().label) == 2)
    again = rig.run("label", "--log", log, "--by", "someone-else")
    assert "already called real" in again.stdout and "already marked as missed" in again.stdout
    assert "Sent 0 verdicts" in again.stderr and len(rig.read(rig.topics.feedback)) == 2

    printed = rows_of(rig.run("alerts", "--csv").stdout)
    assert [(each["ending"], each["verdict"], each["note"]) for each in printed] == [
        ("recovered", "real", "'=Valve"),
        ("recovered", "", ""),
    ]
    assert all(float(each["value"]) > float(each["usual_high"]) for each in printed)
    wait_for(lambda: rows_of(client.get("/incidents?format=csv").text) == printed[::-1])
    for name, value, sensor in (
        ("since", format_time(time_of(550)), "pump/b"),
        ("until", format_time(time_of(550)), "pin/a"),
        ("group", "pump", "pump/b"),
        ("severity", "critical", "pin/a"),
    ):
        assert {each["sensor"] for each in rig.ask_lines("alerts", f"--{name}", value)} == {sensor}
        [found] = client.get("/incidents", params={name: value}).json()["incidents"]
        assert found["sensor"] == sensor
    assert "snice" in client.get("/incidents?snice=1").json()["error"]
    for refused in ("/incidents?format=csv&snice=1", "/machines?x=1", "/incidents?severity=high"):
        assert client.get(refused).status_code == 400


def test_a_notify_url_has_a_threshold_and_alertmanager_a_label(rig):
    with Webhook() as chat, Webhook() as alertmanager:
        url = f"json{chat.url[4:]}?min_severity=warning"
        notifier = rig.start("notifier", "--notify", url, "--alertmanager", alertmanager.url)
        for name in (b"notify_json/", b"alertmanager/"):
            wait_for(lambda n=name: any(n in each.key() for each in rig.read(rig.topics.progress)))
        slight, grave = recent("slight", severity="info"), recent("grave", severity="critical")
        publish(rig, slight, ended(slight), grave, ended(grave, severity="info"))
        wait_for(lambda: len(chat.received) == 2 and alertmanager.received)
        notifier.stop()
    assert all(each["title"].endswith("grave") for each in chat.received)
    labels = [each["labels"] for batch in alertmanager.received for each in batch]
    assert {(each["sensor"], each["severity"]) for each in labels} <= {
        ("slight", "info"),
        ("grave", "critical"),
    }
