"""The dashboards, the alerting rules and the notifier, against real Prometheus and Alertmanager."""

import dataclasses
import json
import re
import subprocess
import threading
import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import httpx
import pytest
import yaml
from confluent_kafka import TopicPartition

from sapwood import Feedback, parse_rules
from sapwood_fleet import service
from sapwood_fleet.kafka import clients
from sapwood_fleet.local.processes import Child, free_port, stop_all
from sapwood_fleet.notifier import pagers, worker
from sapwood_fleet.stores.rules import Change
from tests.support.alerts import alert_at, ended, publish, recent
from tests.support.pagers import MailServer, Opsgenie, PagerDuty, Slack, SplunkOnCall, route
from tests.support.rig import closed_port, time_of, wait_for
from tests.support.series import noisy
from tests.support.stand_ins import Webhook
from tests.support.turbine import machine, turbine, write_wide

pytestmark = pytest.mark.programs
ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"
RULES = yaml.safe_load((PROMETHEUS / "rules.yml").read_text())["groups"][0]["rules"]


def get(url, **params):
    with suppress(httpx.TransportError, ValueError):
        return httpx.get(url, params=params).json()


def test_every_rule_passes_its_test_and_has_a_runbook_entry():
    subprocess.run(["promtool", "check", "config", PROMETHEUS / "prometheus.yml"], check=True)
    subprocess.run(["promtool", "test", "rules", PROMETHEUS / "rules.test.yml"], check=True)
    for rule in RULES:
        assert rule["alert"] in (PROMETHEUS / "rules.test.yml").read_text()
        assert f"## {rule['alert']}\n" in (ROOT / "docs" / "runbook.md").read_text()


def start_prometheus(rig, workers):
    """Gives a function that tells whether a query has any data."""
    port, folder = free_port(), rig.folder
    job = {
        "job_name": "sapwood",
        "static_configs": [{"targets": [f"127.0.0.1:{each.port}" for each in workers]}],
    }
    (folder / "p.yml").write_text(
        yaml.safe_dump({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]})
    )
    command = [
        "prometheus",
        f"--config.file={folder}/p.yml",
        f"--storage.tsdb.path={folder}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    rig.workers.append(Child("prometheus", command, folder / "p.log").start())

    def has_data(query):
        answer = get(f"http://127.0.0.1:{port}/api/v1/query", query=query)
        return answer and any(each["value"][1] != "NaN" for each in answer["data"]["result"])

    return has_data


def test_every_rule_holds_on_the_series_of_live_workers(make_rig):
    rules = {each["alert"]: each["expr"] for each in RULES}
    rig = make_rig(partitions=1, redis=f"redis://127.0.0.1:{closed_port()}")

    def fire(*names):
        for name in names:
            query = rules.pop(f"Sapwood{name}")
            wait_for(lambda query=query: has_data(query))

    with Webhook() as hook:
        scorer, notifier = (
            rig.start("scorer").ready(),
            rig.start("notifier", "--webhook", hook.url).ready(),
        )
        evolver = rig.start("evolver")
        evolver.stop()  # It has its port, and leads only later.
        has_data = start_prometheus(rig, [scorer, notifier, evolver])
        fire("NoReadings", "NoEvolver", "RedisAway")
        wait_for(lambda: has_data("sapwood_notifications_total"))
        assert not [name for name, query in rules.items() if has_data(query)]
        hook.status_for = lambda alert: 503
        rig.send_raw(rig.topics.readings, *[b"nonsense"] * 20)
        for sensor in "abab":
            rig.send_series(sensor, noisy(601, at_600=30))
        fire("DeadLetters", "InputDropped", "SilenceUnwatched", "NotificationsFailing")
        hook.status_for = lambda alert: 401
        fire("LoginRefused")
        hook.status_for = lambda alert: 400 if alert["sensor"] == "a" else 200
        fire("NotificationsRejected")
        rig.send_raw(rig.topics.rules, b"nonsense")
        fire("RecordsSkipped")
        rig.fleet.change_rules(Change("me", parse_rules("alert sensor c .. when d 1.."), []))
        scorer.logged("1 rules are in force")
        rig.send_series("c", noisy(10))
        fire("RuleUnchecked")
        notifier.stop()
        fire("NoNotifier")
    scorer.stop()
    fire("NoScorer")
    with closing(clients.consumer(rig.settings, "scorer")) as member:
        member.commit(offsets=[TopicPartition(rig.topics.readings, 0, 10**6)], asynchronous=False)
    scorer.start()
    fire("DataLost")
    evolver.start()
    file = write_wide(rig.folder / "t1.csv", columns := turbine(0, 100))
    rig.ask("baseline", "set", "t1", file, "--from", time_of(0), "--until", time_of(99))
    fire("BaselineUnused")
    rig.send(machine(columns).readings(0, 400))
    fire("MachineNotJudged")
    # These take minutes of trouble or more partitions to fire, so only their series are checked.
    assert list(rules) == ["SapwoodWorkerStuck", "SapwoodFallingBehind", "SapwoodGroupsSplit"]
    for query in rules.values():
        wait_for(lambda query=query: has_data(re.sub(r" (==|>) \d+$", "", query)))


def test_every_panel_has_data_from_a_live_fleet(rig):
    has_data = start_prometheus(rig, [rig.start("scorer").ready(), rig.start("evolver").ready()])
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
    assert len(dashboards) == 2 and len(empty) == 29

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


def alertmanager_for(rig, pager=None, **timers):
    """With the shipped route, and quick timers. Gives the process, not yet started, and its URL."""
    config, port = yaml.safe_load((PROMETHEUS / "alertmanager.yml").read_text()), free_port()
    config["route"] |= {"group_wait": "4s", "group_interval": "2s"} | timers
    if pager:
        config["receivers"][0]["webhook_configs"] = [{"url": pager.url}]
    (rig.folder / "a.yml").write_text(yaml.safe_dump(config))
    command = [
        "prometheus-alertmanager",
        f"--config.file={rig.folder}/a.yml",
        f"--storage.path={rig.folder}",
        f"--web.listen-address=127.0.0.1:{port}",
        "--cluster.listen-address=",
    ]
    rig.workers.append(Child("alertmanager", command, rig.folder / "a.log"))
    return rig.workers[-1], f"http://127.0.0.1:{port}"


def test_alertmanager_gets_open_incidents_across_outages_and_resolves_them(rig):
    alertmanager, url = alertmanager_for(rig)
    arguments = (
        "notifier",
        "--alertmanager",
        url,
        "--console-url",
        "http://console.example",
    )
    notifier, _ = rig.start(*arguments), rig.start("scorer")
    rig.send_series('pin "17"', noisy(601, at_600=30))
    wait_for(lambda: rig.alerts() and notifier.metric("notifications_total", outcome="failed"))

    def active():
        return get(f"{url}/api/v2/alerts")

    alertmanager.start()
    [shown] = wait_for(active)
    assert shown["labels"]["sensor"] == 'pin "17"' and shown["generatorURL"].endswith(
        f"/#/incident/{rig.alerts()[0].id}"
    )
    [group] = get(f"{url}/api/v2/alerts/groups")
    assert group["labels"] == {"episode": rig.alerts()[0].episode}
    # Alertmanager forgets its alerts, so only sending again can bring this one back.
    stop_all([notifier, alertmanager])
    alertmanager.start()
    wait_for(lambda: active() == [])
    rig.start(*arguments)
    wait_for(active)
    rig.send_series('pin "17"', noisy(100), 601)
    wait_for(lambda: active() == [])


def notifier_at(rig, pager, **timers):
    alertmanager, url = alertmanager_for(rig, pager, **timers)
    alertmanager.start()
    wait_for(lambda: get(f"{url}/api/v2/status"))
    notifier = rig.start("notifier", "--alertmanager", url)
    wait_for(lambda: rig.read(rig.topics.progress))
    return notifier


def test_every_destination_is_paged_once_and_closed_while_others_fail(rig, monkeypatch):
    def begun():
        return {it.key() for it in rig.read(rig.topics.progress) if b"/positions/" in it.key()}

    def from_alertmanager(status):
        alerts = (alert for each in hook.received for alert in each["alerts"])
        return sorted(it["labels"]["sensor"] for it in alerts if it["status"] == status)

    monkeypatch.setattr(pagers, "TIME_TO_PAGE", 1)
    with ExitStack() as stack:
        kinds = Webhook, Slack, MailServer, PagerDuty, Opsgenie, SplunkOnCall
        hook, slack, mail, *paged = (stack.enter_context(each()) for each in kinds)
        route(monkeypatch, slack, *paged)
        mail.replies = {"gone@example.org": "550 no such user"}
        alertmanager, url = alertmanager_for(rig, hook, group_wait="1s", group_interval="1s")
        alertmanager.start()
        wait_for(lambda: get(f"{url}/api/v2/status"))
        urls = [slack.URL, mail.url("to=gone@example.org,a@example.org"), *(it.URL for it in paged)]
        urls += ["pagerduty://wrong@apikey", f"json://127.0.0.1:{closed_port()}"]
        settings = dataclasses.replace(rig.settings, alertmanager=url, notify=" ".join(urls))
        stop, health = threading.Event(), service.Health("notifier")
        notifier = service.in_thread(lambda: worker.run(settings, stop, health))
        stack.callback(lambda: (stop.set(), notifier.result()))
        wait_for(lambda: len(begun()) == len(urls) + 2)
        alerts = [recent("a"), recent("b", severity="critical")]
        publish(rig, *alerts, *map(ended, alerts))
        wait_for(lambda: len(slack.posts) >= 4 and len(from_alertmanager("resolved")) >= 2)
        wait_for(lambda: all(each.pages[1:] and not each.open for each in paged))
        wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 4)
        wait_for(lambda: len(mail.subjects["a@example.org"]) >= 4)
        failing = {name for name, problem in health.problems.items() if problem}
    titles = [f"Sapwood: {it}: {name}" for it in ("Anomaly", "Ended (recovered)") for name in "ab"]
    assert sorted(each[1] for each in slack.posts) == titles
    assert sorted(mail.subjects["a@example.org"]) == titles
    assert [len(each.pages) for each in paged] == [2, 2, 2]
    assert from_alertmanager("firing") == from_alertmanager("resolved") == ["a", "b"]
    assert failing == {"notify_pagerduty_2", "notify_json"} and not health.failure


def test_a_short_incident_pages_though_its_group_has_paged_already(rig):
    def told(sensor):
        alerts = (alert for each in pager.received for alert in each["alerts"])
        return [each["status"] for each in alerts if each["labels"]["sensor"] == sensor]

    with Webhook() as pager:
        notifier_at(rig, pager, group_wait="0s", group_interval="7s")
        publish(rig, first := recent("pin/a"))
        wait_for(lambda: told("pin/a"))
        publish(rig, short := recent("pin/b", episode=first.id), ended(short))
        wait_for(lambda: "resolved" in told("pin/b"))
    assert told("pin/b") == ["firing", "resolved"]


def test_alertmanager_pages_once_for_an_episode_of_spikes_and_sums_up_the_past(rig):
    with Webhook() as pager:
        notifier = notifier_at(rig, pager)
        notifier.stop()
        first = dataclasses.replace(recent("pin/a"), opened=service.now() - 600 * 10**6, episode="")
        spikes, past = [first, recent("pin/b", episode=first.id)], alert_at("old", 0)
        publish(rig, *spikes, *map(ended, spikes), past, ended(past))
        notifier.start()

        def pages(status):
            own = [each["alerts"] for each in pager.received if each["status"] == status]
            return sorted(sorted(alert["labels"]["sensor"] for alert in each) for each in own)

        wait_for(lambda: len(pages("resolved")) == 2)
    assert pages("firing") == [["pin/a", "pin/b"], ["sapwood"]]
