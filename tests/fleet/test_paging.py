"""Every page arrives, whatever another alert or the receiver does, and none is for the past."""

import dataclasses
import signal
import threading
from collections import Counter

import pytest

from sapwood import Feedback
from sapwood.messages.times import parse_time
from sapwood_fleet import service
from sapwood_fleet.kafka.tail import Tail
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.notifier import bookmark
from sapwood_fleet.notifier.alertmanager import longest_timer
from sapwood_fleet.notifier.worker import receivers_of
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores import health, progress
from sapwood_fleet.stores.health import Repeats
from tests.support.alerts import alert_at, ended, publish, recent
from tests.support.pagers import MailServer
from tests.support.rig import closed_port, run_cli, time_of, wait_for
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


def test_the_longest_timer_of_any_route_counts_with_the_defaults():
    quick = "route:\n  group_interval: 1s\n"
    nested = "  routes:\n  - group_wait: 1m5s\n  - receiver: a\n    group_wait: 2s\n"
    assert longest_timer(quick + nested) == 65
    assert longest_timer(quick + "  routes:\n  - group_wait: 2s\n") == 30
    assert longest_timer(quick + "  group_wait: 1s500ms\n") == 1.5
    assert longest_timer("route:\n  group_wait: 1s\n") == 300
    assert longest_timer(quick + "  routes:\n  - group_interval: 1h\n") == 3600


def test_each_address_goes_on_from_its_urls_place_and_a_resend_reaches_only_its_own(rig):
    with MailServer() as mail:
        mail.replies = {"b@example.org": "550 no such user"}
        started(rig, "--notify", mail.url("to=a@example.org")).stop()
        publish(rig, spike := recent("spike"), ended(spike))
        url = mail.url("to=a@example.org,b@example.org,c@example.org")
        notifier = rig.start("notifier", "--notify", url)
        wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 2)
        mail.replies = {}
        assert rig.ask("dead-letters", "--resend")["resent"] == 2
        wait_for(lambda: sum(map(len, mail.subjects.values())) >= 6)
        assert notifier.metric("notifications_total", outcome="rejected") == 2
        notifier.stop()
    both = ["Sapwood: Anomaly: spike", "Sapwood: Ended (recovered): spike"]
    assert mail.subjects == {f"{each}@example.org": both for each in "abc"}


def test_an_address_keeps_its_place_when_a_failing_one_before_it_is_removed(rig):
    def placed(to):
        receivers = receivers_of(dataclasses.replace(rig.settings, notify=mail.url(f"to={to}")))
        with Tail(rig.settings, rig.fleet.client, wait_ms=10) as reader:
            bookmark.inherit(rig.settings, reader, receivers)
        stored = {each.key(): each.value() for each in rig.read(rig.topics.progress)}
        return [stored[progress.key(each.name, progress.POSITIONS)] for each in receivers]

    with MailServer() as mail:
        before = receivers_of(Settings(notify=mail.url("to=full@example.org,a@example.org")))
        for each, place in zip(before, (b"behind", b"ahead"), strict=True):
            rig.send_raw(
                rig.topics.progress, place, key=progress.key(each.name, progress.POSITIONS)
            )
        assert placed("a@example.org") == [b"ahead"]
        assert placed("a@example.org,new@example.org") == [b"ahead", b"ahead"]


def test_people_are_reminded_of_what_is_critical_open_and_unanswered(rig, hook):
    def reminders():
        return [each["message"] for each in chat.received if "still open" in each["title"]]

    due, over, answered = (
        recent(each, severity="critical") for each in ("due", "over", "answered")
    )
    due = dataclasses.replace(due, basis="recurring", repeats=3)
    rig.fleet.answer(Feedback(alert=answered.id, label="anomaly"))
    repeats = Repeats(7, time_of(0)).to_bytes()
    rig.fleet.send([Record(rig.topics.health, health.key(health.REPEATS, due.id), repeats)])
    publish(rig, due, over, answered, recent("slight"), ended(over))
    # As a notifier left it a day ago.
    last = progress.Reminded(service.now() - 86_400 * 10**6).to_bytes()
    place = progress.pack_positions({(rig.topics.alerts, 0): 0})
    rig.fleet.send(
        Record(rig.topics.progress, progress.key(name, section), value)
        for name in ("notify_json", "webhook")
        for section, value in ((progress.REMINDED, last), (progress.POSITIONS, place))
    )
    with Webhook() as chat:
        notifier = rig.start("notifier", "--notify", "json" + chat.url[4:], "--webhook", hook.url)
        wait_for(lambda: reminders() and len(hook.received) >= 5)
        notifier.stop()
    [(head, line)] = map(str.splitlines, reminders())
    assert head == "Open and unanswered: 1 critical incident." and len(hook.received) == 5
    assert line.startswith("due, since") and "(7 times, last at 2026-01-01T00:00:00" in line
    stored = {each.key(): each.value() for each in rig.read(rig.topics.progress)}
    assert progress.Reminded.from_bytes(stored[b"notify_json/reminded/"]).at > due.ts


def test_a_test_reaches_each_receiver_or_says_why_not(hook):
    away = f"json://user:secret@127.0.0.1:{closed_port()}"
    done = run_cli("notifier", "--test", "--webhook", hook.url, "--notify", away, code=1)
    assert "webhook: delivered" in done.stdout and "notify_json: NOT delivered" in done.stdout
    assert hook.received[0]["type"] == "test" and "secret" not in done.stdout + done.stderr
    assert "none that Apprise knows" in run_cli("notifier", "--notify", "no://x", code=2).stderr
