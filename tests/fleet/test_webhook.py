"""Delivery to a webhook, across outages, rejections and Kafka's forgetting."""

import signal

import pytest

from sapwood import Reading
from sapwood_fleet.notifier.planning import Planner
from sapwood_fleet.notifier.receivers import EACH_EPISODE
from sapwood_fleet.stores.progress import OpenIncident
from tests.support.alerts import alert_at, as_message, ended
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy
from tests.support.stand_ins import Webhook


@pytest.fixture
def hook():
    with Webhook() as hook:
        yield hook


def forget_offsets(rig, role):
    """As Kafka does after a week without members."""
    group = f"{rig.settings.prefix}.{role}"
    wait_for(lambda: not rig.fleet.client.delete_consumer_groups([group])[group].exception())


def test_no_alert_is_lost_across_an_outage_a_restart_and_expired_offsets(rig, hook):
    arguments = "notifier", "--webhook", hook.url, "--console-url", "http://console.example"
    rig.start("scorer")
    rig.send_series("open-before", noisy(601, at_600=30))
    wait_for(rig.alerts)
    notifier = rig.start(*arguments)
    wait_for(lambda: hook.received and rig.read(rig.topics.progress))
    hook.status_for = lambda alert: 503
    for sensor in ("unwelcome", "during"):
        rig.send_series(sensor, noisy(700, at_600=30))
    drain(rig)
    wait_for(lambda: notifier.metric("notifications_total", outcome="failed"))
    notifier.stop()
    forget_offsets(rig, "delivered.webhook")
    hook.status_for = lambda alert: 400 if alert["sensor"] == "unwelcome" else 200
    rig.start(*arguments)
    wait_for(lambda: len(hook.received) == 3 and rig.read(rig.topics.dead_letters)[1:])
    assert hook.got() == [("open-before", "firing"), ("during", "firing"), ("during", "resolved")]
    assert hook.received[0]["url"] == f"http://console.example/#/incident/{hook.received[0]['id']}"

    hook.status_for = lambda alert: 200
    assert rig.ask("dead-letters", "--resend")["resent"] == 2
    wait_for(lambda: len(hook.received) == 5)
    assert hook.got()[3:] == [("unwelcome", "firing"), ("unwelcome", "resolved")]
    forget_offsets(rig, "resent.rejected")
    assert rig.ask("dead-letters", "--resend")["resent"] == 0


def test_a_receiver_that_rejects_everything_is_failing_and_loses_nothing(rig, hook):
    hook.status_for = lambda alert: 400
    rig.start("scorer")
    rig.send_series("a", noisy(601, at_600=30))
    notifier = rig.start("notifier", "--webhook", hook.url).logged('400 "not like this"')
    assert notifier.status("/readyz") == 503 and notifier.metric(
        "notifications_total", outcome="failed"
    )
    hook.status_for = lambda alert: 200
    assert wait_for(hook.got) == [("a", "firing")] and notifier.ready()
    assert rig.read(rig.topics.dead_letters) == []


@pytest.mark.long
def test_a_notifier_that_lost_its_role_while_failing_is_ready_again(rig, hook):
    hook.status_for = lambda alert: 500
    rig.start("scorer")
    rig.send_series("a", noisy(601, at_600=30))
    first = rig.start("notifier", "--webhook", hook.url).logged("Taking over")
    wait_for(lambda: first.metric("notifications_total", outcome="failed"))
    wait_for(lambda: first.status("/readyz") == 503)
    first.send(signal.SIGSTOP)
    try:
        hook.status_for = lambda alert: 200
        rig.start("notifier", "--webhook", hook.url).logged("Taking over")
    finally:
        first.send(signal.SIGCONT)
    wait_for(lambda: first.status("/readyz") == 200)


def test_a_webhook_can_have_one_post_for_each_episode_across_partitions(rig, hook):
    notifier = rig.start("notifier", "--webhook", hook.url, "--webhook-per", "episode")
    wait_for(lambda: rig.read(rig.topics.progress))
    notifier.stop()
    rig.start("scorer")
    columns = {f"pin/{seed}": noisy(700, seed, at_600=30).tolist() for seed in range(6)}
    readings = [
        Reading(name, time_of(at), own[at], "", "pin")
        for at in range(700)
        for name, own in columns.items()
    ]
    for part in (readings[:3606], readings[3606:]):
        for name in columns:
            rig.send_raw(
                rig.topics.readings,
                *(each.to_json() for each in part if each.sensor == name),
                key=name.encode(),
            )
        drain(rig)
        if not notifier.is_running:
            wait_for(lambda: len(rig.alerts(status="firing")) == 6)
            notifier.start()
            wait_for(hook.got)
    wait_for(lambda: hook.received[-1]["status"] == "resolved")
    assert len({each.episode for each in rig.alerts()}) > 1
    assert [(each["status"], each["summary"]) for each in hook.received] == [
        (status, "6 sensors of pin moved together") for status in ("firing", "resolved")
    ]


def test_an_open_episode_hides_neither_a_later_fault_nor_a_worse_one():
    planner, first = Planner(EACH_EPISODE), alert_at("pin/a", 0, severity="info")

    def told(*alerts):
        planned = planner.plan([as_message(each) for each in alerts], alerts[-1].ts)
        return [(each.alert.sensor, each.alert.status, each.summary) for each in planned]

    def joining(sensor, row, severity="info", **given):
        return alert_at(sensor, row, episode=first.id, severity=severity, **given)

    assert told(first) == [("pin/a", "firing", "Read 80")]
    worse = joining("pin/a", 1, "critical", reason="Read 200")
    assert told(ended(first, ending="superseded"), worse) == [("pin/a", "firing", "Read 200")]
    assert told(joining("pin/b", 2)) == []
    assert told(joining("pin/c", 1000), joining("pin/d", 1001)) == [
        ("pin/c", "firing", "4 sensors of pin have had faults; pin/d is the latest")
    ]

    stored, planner = list(map(planner.stored, planner.open)), Planner(EACH_EPISODE)
    for data in reversed(stored):
        planner.resume(OpenIncident.from_bytes(data))
    assert told(joining("pin/e", 1002)) == []
    assert len(told(joining("pin/f", 2000))) == 1


def test_an_episode_pages_once_though_its_incidents_do_not_overlap():
    planner, first = Planner(EACH_EPISODE), alert_at("pin/a", 0)
    second = alert_at("pin/b", 2, episode=first.id)

    def told(minute, *alerts):
        planned = planner.plan(
            [as_message(each) for each in alerts], time_of(0) + minute * 60 * 10**6
        )
        return [(each.alert.status, each.episode) for each in planned]

    assert told(0, first) == [("firing", first.id)]
    assert told(5, ended(first)) == told(10, second) == told(15, ended(second)) == []
    assert told(60) == [("resolved", first.id)]
    late = alert_at("pin/c", 3, episode=first.id)
    assert told(61, late) == [("firing", late.id)]
