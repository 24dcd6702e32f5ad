"""The dashboards, the alerting rules and the notifier, against real Prometheus and Alertmanager."""

import json
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import httpx
import pytest
import yaml

from sapwood import Feedback
from sapwood_fleet.local.processes import Child, free_port, stop_all
from tests.support.rig import wait_for
from tests.support.series import noisy

pytestmark = pytest.mark.programs
ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"


def get(url, **params):
    with suppress(httpx.TransportError, ValueError):
        return httpx.get(url, params=params).json()


def test_every_rule_passes_its_test_and_has_a_runbook_entry():
    subprocess.run(["promtool", "check", "config", PROMETHEUS / "prometheus.yml"], check=True)
    subprocess.run(["promtool", "test", "rules", PROMETHEUS / "rules.test.yml"], check=True)
    for rule in yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"][0]["rules"]:
        assert rule["alert"] in (PROMETHEUS / "rules.test.yml").read_text()
        assert f"## {rule['alert']}\n" in (ROOT / "docs" / "runbook.md").read_text()


def test_every_panel_has_data_from_a_live_fleet(rig, tmp_path):
    workers = [rig.start("scorer").ready(), rig.start("evolver").ready()]
    port = free_port()
    job = {
        "job_name": "sapwood",
        "static_configs": [{"targets": [f"127.0.0.1:{each.port}" for each in workers]}],
    }
    (tmp_path / "p.yml").write_text(
        yaml.safe_dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
    )
    command = [
        "prometheus",
        f"--config.file={tmp_path}/p.yml",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    rig.workers.append(Child("prometheus", command, tmp_path / "p.log").start())
    dashboards = [
        json.loads(each.read_text())
        for each in (ROOT / "deploy" / "grafana" / "dashboards").iterdir()
    ]
    empty = {
        target["expr"].replace("$__rate_interval", "1m")
        for each in dashboards
        for panel in each["panels"]
        for target in panel["targets"]
    }
    assert len(dashboards) == 2 and len(empty) == 20

    def has_data(query):
        answer = get(f"http://127.0.0.1:{port}/api/v1/query", query=query)
        return answer and any(each["value"][1] != "NaN" for each in answer["data"]["result"])

    for turn in range(40):
        rig.send_raw(rig.topics.readings, b"nonsense")
        rig.send_series(f"s{turn}", noisy(700, turn, at_600=30 * 2**turn))
        rig.fleet.answer(
            Feedback(
                alert=wait_for(lambda turn=turn: rig.alerts(sensor=f"s{turn}"))[0].id,
                label="anomaly",
            )
        )
        if not (empty := {each for each in empty if not has_data(each)}):
            break
        time.sleep(0.5)
    assert not empty


def test_alertmanager_gets_open_incidents_across_outages_and_resolves_them(rig, tmp_path):
    port = free_port()
    command = [
        "prometheus-alertmanager",
        f"--config.file={PROMETHEUS}/alertmanager.yml",
        f"--storage.path={tmp_path}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    alertmanager = Child("alertmanager", command, tmp_path / "a.log")
    rig.workers.append(alertmanager)
    arguments = (
        "notifier",
        "--alertmanager",
        f"http://127.0.0.1:{port}",
        "--console-url",
        "http://console.example",
    )
    notifier, _ = rig.start(*arguments), rig.start("scorer")
    rig.send_series('pin "17"', noisy(601, at_600=30))
    wait_for(lambda: rig.alerts() and notifier.metric("notifications_total", outcome="failed"))

    def active():
        return get(f"http://127.0.0.1:{port}/api/v2/alerts")

    alertmanager.start()
    [shown] = wait_for(active)
    assert shown["labels"]["sensor"] == 'pin "17"' and shown["generatorURL"].endswith(
        f"/#/incident/{rig.alerts()[0].id}"
    )
    # Alertmanager forgets its alerts, so only sending again can bring this one back.
    stop_all([notifier, alertmanager])
    alertmanager.start()
    rig.start(*arguments)
    wait_for(active)
    rig.send_series('pin "17"', noisy(100), 601)
    wait_for(lambda: active() == [])
