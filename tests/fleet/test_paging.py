"""Every page arrives, whatever another alert or the receiver does, and none is for the past."""

import signal
import threading
from collections import Counter

import pytest

from sapwood.messages.times import parse_time
from sapwood_fleet import service
from sapwood_fleet.notifier.alertmanager import longest_group_wait
from tests.support.alerts import alert_at, ended, publish, recent
from tests.support.rig import closed_port, run_cli, wait_for
from tests.support.stand_ins import Webhook


@pytest.fixture
def hook():
    with Webhook() as hook:
        yield hook


def started(rig, *arguments):
    notifier = rig.start("notifier", *arguments)
    wait_for(lambda: rig.read(rig.topics.progress))
    return notifier


def test_alerts_that_fail_or_hang_hold_up_no_other_and_outlive_a_kill(rig, hook):
    release = threading.Event()

    def status_for(alert):
        if alert["sensor"] == "hangs":
            release.wait()
        return {"crashes": 500, "bad": 400}.get(alert["sensor"].partition("-")[0], 200)

    hook.status_for = status_for
    notifier = started(rig, "--webhook", hook.url, "--notify-timeout-seconds", "600")
    crashes, bad = recent("crashes"), [recent(f"bad-{number}") for number in range(25)]
    publish(rig, crashes, ended(crashes), recent("hangs"), *bad, recent("good"))
    assert wait_for(hook.got) == [("good", "firing")]
    wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 25)
    release.set()
    wait_for(lambda: notifier.metric("notifications_waiting") == 1)
    wait_for(
        lambda: any(crashes.id.encode() in each.key() for each in rig.read(rig.topics.progress))
    )
    notifier.stop(signal.SIGKILL)
    hook.status_for = lambda alert: 400 if alert["sensor"].startswith("bad") else 200
    notifier.start()
    wait_for(lambda: ("crashes", "resolved") in hook.got())
    assert [status for name, status in hook.got() if name == "crashes"] == ["firing", "resolved"]
    assert ("hangs", "firing") in hook.got()


def test_a_notifier_that_is_stopped_sends_nothing_twice(rig, hook):
    notifier, half_way = started(rig, "--webhook", hook.url), threading.Event()

    def status_for(alert):
        if len(hook.received) == 100 and not half_way.is_set():
            half_way.set()
            notifier.send(signal.SIGTERM)
        return 200

    hook.status_for = status_for
    publish(rig, *(recent(f"s{number}") for number in range(1500)))
    assert wait_for(lambda: notifier.exit_code is not None) and notifier.exit_code == 0
    notifier.start()
    wait_for(lambda: len(set(hook.got())) == 1500)
    assert max(Counter(hook.got()).values()) == 1


def test_people_get_one_digest_for_the_past_and_the_webhook_gets_it_all(rig, hook):
    with Webhook() as chat:
        notifier = started(rig, "--webhook", hook.url, "--notify", "json" + chat.url[4:])
        wait_for(
            lambda: any(b"notify_json/" in each.key() for each in rig.read(rig.topics.progress))
        )
        notifier.stop()
        past = [alert_at(f"s{number}", 10 * number) for number in range(30)]
        spike = recent("<!channel> @here")
        publish(rig, *past, *map(ended, past), alert_at("still", 5), spike, ended(spike))
        notifier.start()
        wait_for(lambda: len(chat.received) == 4 and len(hook.received) == 63)
    assert sorted(each["title"] for each in chat.received) == [
        "Sapwood: Anomaly: still",
        "Sapwood: Anomaly: ‹!channel› @\u200bhere",
        "Sapwood: Ended (recovered): ‹!channel› @\u200bhere",
        "Sapwood: Incidents of the past",
    ]
    assert any(
        each["message"].startswith("30 incidents opened and ended") for each in chat.received
    )


def test_every_alertmanager_is_sent_times_by_its_own_clock(rig):
    class Behind(Webhook):
        def now(self):
            return super().now() - 7200

    with Behind() as behind, Webhook() as other:
        urls = f"http://127.0.0.1:{closed_port()},{behind.url},{other.url}"
        started(rig, "--alertmanager", urls)
        publish(rig, recent("a"))
        wait_for(lambda: len(behind.received) > 1 and other.received)
    for server, late in ((behind, 7200), (other, 0)):
        starts = parse_time(server.received[-1][0]["startsAt"])
        assert abs(service.now() - starts - late * 10**6) < 1800 * 10**6


def test_the_longest_group_wait_counts_with_the_default():
    nested = "route:\n  routes:\n  - group_wait: 1m5s\n  - receiver: a\n    group_wait: 2s\n"
    assert longest_group_wait(nested) == 65
    assert longest_group_wait("route:\n  routes:\n  - group_wait: 2s\n") == 30
    assert longest_group_wait("route:\n  group_wait: 1s500ms\n") == 1.5


def test_a_test_reaches_each_receiver_or_says_why_not(hook):
    away = f"json://user:secret@127.0.0.1:{closed_port()}"
    done = run_cli("notifier", "--test", "--webhook", hook.url, "--notify", away, code=1)
    assert "webhook: delivered" in done.stdout and "notify_json: NOT delivered" in done.stdout
    assert hook.received[0]["type"] == "test" and "secret" not in done.stdout + done.stderr
    assert "none that Apprise knows" in run_cli("notifier", "--notify", "no://x", code=2).stderr
