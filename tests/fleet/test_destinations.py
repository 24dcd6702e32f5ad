"""Slack, pagers and mail, at stand-ins with their limits, by a clock that the tests move."""

import dataclasses
import itertools
import re
import ssl

import pytest

from sapwood import InputError
from sapwood.learning.answers import AnswerBook
from sapwood_fleet import metrics
from sapwood_fleet.notifier import courier, pagers
from sapwood_fleet.notifier.failures import Cause, Undelivered, refusal
from sapwood_fleet.notifier.notices import DIGEST, notice
from sapwood_fleet.notifier.planning import Planner
from sapwood_fleet.notifier.receivers import Notification
from sapwood_fleet.notifier.reminders import Facts, Reminders, reminder
from sapwood_fleet.notifier.worker import receivers_of, try_out
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.progress import OpenIncident
from tests.support.alerts import alert_at, as_message, ended
from tests.support.certificates import self_signed
from tests.support.pagers import MailServer, Opsgenie, PagerDuty, Slack, SplunkOnCall, route
from tests.support.rig import closed_port, time_of, wait_for
from tests.support.stand_ins import StandIn, Webhook

HOUR = 3600 * 10**6


class Desk:
    """The planner and the courier of each receiver, without Kafka. `now` is in seconds."""

    def __init__(self, **settings):
        self.now, self.given_up = 0.0, []
        self.receivers = receivers_of(Settings(**settings))
        self.planners = [Planner(each.style) for each in self.receivers]
        self.couriers = [
            courier.Courier(each, lambda _, error: self.given_up.append(error), lambda: self.now)
            for each in self.receivers
        ]

    def tell(self, *alerts):
        for planner, own in zip(self.planners, self.couriers, strict=True):
            own.add(planner.plan(list(map(as_message, alerts)), time_of(0) + int(self.now * 1e6)))
        return self

    def run(self, seconds, step=0.25):
        for _ in range(round(seconds / step)):
            self.tell()
            for each in self.couriers:
                each.step()
                each.finish(300)
            self.now += step
        return self


def counted(receiver, outcome):
    return metrics.NOTIFICATIONS.labels(receiver, outcome)._value.get()


@pytest.fixture
def slack(monkeypatch):
    with Slack() as slack:
        route(monkeypatch, slack)
        yield slack


def at_slack(slack, channels=""):
    desk = Desk(notify=slack.URL + channels)
    slack.clock = lambda: desk.now
    return desk


@pytest.fixture
def mail():
    with MailServer() as server:
        yield server


@pytest.fixture(params=[PagerDuty, Opsgenie, SplunkOnCall])
def pager(request, monkeypatch):
    with request.param() as pager:
        route(monkeypatch, pager)
        yield pager


def test_a_refused_address_is_given_up_and_a_full_one_holds_up_no_other(mail):
    mail.replies = {"gone@example.org": "550 no such user", "full@example.org": "452 full"}
    desk = Desk(
        notify=mail.url("to=gone@example.org,a@example.org&cc=full@example.org,b@example.org")
    )
    desk.tell(spike := alert_at("s", 0), ended(spike)).run(600, 1)
    both = ["Sapwood: Anomaly: s", "Sapwood: Ended (recovered): s"]
    assert mail.subjects == {"a@example.org": both, "b@example.org": both}
    assert [each.cause for each in desk.given_up] == [Cause.RECIPIENT] * 2
    assert "550 to gone@example.org" in str(desk.given_up[0])
    assert mail.tries["gone@example.org"] == 2 and 10 < mail.tries["full@example.org"] < 20
    del mail.replies["full@example.org"]
    desk.run(65, 1)
    assert mail.subjects == {f"{each}@example.org": both for each in ("a", "b", "full")}


def test_an_address_that_is_left_out_is_warned_of(mail, caplog):
    good = mail.url("to=A.b@Example.org,Bo:b@example.org&cc=c%2Bd@example.org,")
    assert len(receivers_of(Settings(notify=good))) == 3 and not caplog.text
    typos = mail.url("to=a@example.org,typo@&bcc=b.example.org")
    texts = f"signal://127.0.0.1:{closed_port()}/15551234567/15551234568/!"
    assert len(receivers_of(Settings(notify=f"{typos} {texts}"))) == 2
    assert re.findall("In URL .* recipients?", caplog.text) == [
        "In URL number 1 of notify, Apprise cannot read 2 recipients",
        "In URL number 2 of notify, Apprise cannot read 1 recipient",
    ]


def test_a_refused_mail_is_final_and_a_refused_login_is_not(mail):
    desk, before = (
        Desk(notify=mail.url("to=a@example.org")),
        counted("notify_mailto", "login_refused"),
    )
    mail.replies = {"DATA": "554 looks like spam"}
    desk.tell(alert_at("spam", 0)).run(10)
    assert [each.cause for each in desk.given_up] == [Cause.MESSAGE] and mail.tries["DATA"] == 1
    mail.replies = {"AUTH": "535 wrong password"}
    desk.tell(alert_at("kept", 0)).run(60)
    assert desk.couriers[0].failure.cause is Cause.LOGIN and len(desk.given_up) == 1
    assert 3 < counted("notify_mailto", "login_refused") - before < 10
    mail.replies = {}
    desk.run(65, 1)
    assert mail.subjects == {"a@example.org": ["Sapwood: Anomaly: kept"]}
    assert not desk.couriers[0].failure


def test_mail_goes_over_tls_only_to_a_server_that_is_trusted(mail, tmp_path, monkeypatch):
    key, certificate = self_signed(tmp_path / "mail.pem")
    mail.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    mail.tls.load_cert_chain(key)
    settings = Settings(notify=mail.url("to=a@example.org").replace("mailto:", "mailtos:"))
    assert "certificate" in str(try_out(settings)["notify_mailtos"]) and not mail.tries["AUTH"]
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    assert try_out(settings) == {"notify_mailtos": None}
    assert mail.subjects == {"a@example.org": ["Sapwood: A test"]}


def test_slacks_channels_share_its_limit_and_an_archived_one_costs_only_itself(slack):
    slack.errors = {"#b": (410, b"channel_is_archived")}
    desk = at_slack(slack, "/#a/#b/#c").tell(*(alert_at(f"s{at}", 0) for at in range(4))).run(30)
    assert sorted(each[:2] for each in slack.posts) == [
        (channel, f"Sapwood: Anomaly: s{at}") for channel in ("#a", "#c") for at in range(4)
    ]
    assert len(slack.times) == 12 and len(desk.given_up) == 4
    assert all(later - earlier >= 1 for earlier, later in itertools.pairwise(slack.times))


def test_retry_after_is_kept_to_and_is_no_failure(slack):
    slack.busy_until = 29.5
    desk = at_slack(slack).tell(alert_at("a", 0), alert_at("b", 0)).run(20)
    assert slack.times == [0] and not desk.couriers[0].failure
    desk.run(15)
    assert slack.times[1] == 30 and len(slack.times) == 3 and len(slack.posts) == 2


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("7", 7), ("1.5", 1.5), ("9" * 400, 240), ("Fri, 31 Dec 2100 23:59:59 GMT", 240), ("-1", 0),
     ("Thu, 01 Jan 1970 00:00:00 GMT", 0), ("nan", 0), ("", 0)],
    ids=range(8),
)  # fmt: skip
def test_retry_after_is_seconds_or_a_date(header, seconds):
    assert refusal(429, {"Retry-After": header}, "").retry_after == seconds


def test_a_storm_is_one_digest_with_the_worst_first_and_swallows_no_notice(slack):
    desk, alerts = at_slack(slack), [alert_at(f"s{at}", 0) for at in range(120)]
    desk.tell(*alerts, alert_at("boiler", 0, severity="critical"))
    desk.couriers[0].add(desk.planners[0].announce(notice(DIGEST, "Long ago", 0)))
    desk.run(15).tell(*map(ended, alerts)).run(15)
    assert [title for _, title, _ in slack.posts] == [
        "Sapwood: A storm: 121 episodes began or got worse, and 0 ended",
        "Sapwood: Incidents of the past",
        "Sapwood: A storm: 0 episodes began or got worse, and 120 ended",
    ]
    lines = slack.posts[0][2].splitlines()
    assert lines[0].startswith("Anomaly: boiler (critical)") and "101 more" in lines[-1]
    assert len(slack.times) == 3 and not len(desk.couriers[0])


def test_what_waited_for_a_revoked_webhook_of_slack_comes_as_a_digest(slack):
    slack.errors, desk = {"*": (404, b"no_service")}, at_slack(slack)
    for at in range(30):
        desk.tell(alert_at(f"s{at}", 0)).run(10, 0.5)
    assert desk.couriers[0].failure.cause is Cause.LOGIN and len(slack.times) < 70
    slack.errors = {}
    desk.run(80, 0.5)
    assert len(slack.posts) <= 3 and not len(desk.couriers[0]) and not desk.given_up


def test_chat_hears_once_of_each_higher_severity_of_an_episode():
    def joining(name, severity):
        return alert_at(f"pin/{name}", 0, episode=first.id, severity=severity)

    with Webhook() as chat:
        desk, first = Desk(notify="json" + chat.url[4:]), alert_at("pin/a", 0, severity="info")
        desk.tell(first, joining("b", "warning")).run(1)
        [before], desk = desk.planners, Desk(notify="json" + chat.url[4:])
        for id in before.open:
            desk.planners[0].resume(OpenIncident.from_bytes(before.stored(id)))
        for name, severity in zip("cdef", ("warning", "critical", "critical", "info"), strict=True):
            desk.tell(joining(name, severity)).run(1)
    assert [each["message"].splitlines()[::2] for each in chat.received] == [
        ["pin/a: Read 80", "Severity: warning"],
        ["pin/d: Read 80", "Severity: critical"],
    ]


def test_a_pager_opens_and_closes_each_episode_under_one_key(pager):
    desk = Desk(notify=pager.URL)
    alerts = [alert_at(each, 0, severity=each) for each in ("info", "warning", "critical")]
    alerts[0] = dataclasses.replace(alerts[0], name="long " * 100, reason="long " * 400)
    desk.tell(*alerts, ended(alerts[0], ending="retired")).run(10)
    assert [each[1] for each in pager.pages] == list(pager.SEVERITIES) and len(pager.open) == 3
    desk.run(10)
    assert pager.open == {key for key, _, _ in pager.pages[1:]}
    desk.tell(ended(alerts[1]), ended(alerts[2], ending="adapted"))
    desk.couriers[0].add(desk.planners[0].announce(notice(DIGEST, "Long ago", 0, "info")))
    desk.run(30)
    assert len(pager.pages) == 4 and not pager.open and not desk.given_up


def test_an_escalation_pages_and_every_page_closes_after_a_restart(pager):
    desk, first = Desk(notify=pager.URL), alert_at("pin/a", 0, severity="info")
    alerts = [first] + [
        alert_at(f"pin/{name}", row, episode=first.id, severity=severity)
        for name, row, severity in (("b", 1, "info"), ("c", 2, "critical"), ("d", 3, "warning"),
                                    ("later", 1000, "warning"))
    ]  # fmt: skip
    for each in alerts:
        desk.tell(each).run(2)
    assert [each[1] for each in pager.pages] == [pager.SEVERITIES[at] for at in (0, 2, 1)]
    [before], desk = desk.planners, Desk(notify=pager.URL)
    for id in before.open:
        desk.planners[0].resume(OpenIncident.from_bytes(before.stored(id)))
    desk.tell(*map(ended, alerts)).run(3600, 30)
    assert len(pager.pages) == 3 and not pager.open


def test_a_storm_at_a_pager_is_one_page_for_each_severity(pager):
    desk, alerts = Desk(notify=pager.URL), [alert_at(f"s{at}", 0) for at in range(200)]
    desk.tell(*alerts, grave := alert_at("boiler", 0, severity="critical")).run(20)
    assert len(pager.pages) == 12 and pager.pages[-1][1] == pager.SEVERITIES[2]
    desk.tell(*map(ended, alerts[:-1]), ended(grave)).run(30)
    assert pager.open == {pager.pages[10][0]} and "Over 10 episodes" in pager.pages[10][2]
    desk.run(60, 5).tell(ended(alerts[-1]), alert_at("after", 0)).run(5)
    assert pager.open == {pager.pages[12][0]} and "after" in pager.pages[12][2]


def test_a_pagers_test_opens_and_closes_and_a_wrong_key_is_a_refused_login(pager, monkeypatch):
    monkeypatch.setattr(pagers, "TIME_TO_PAGE", 0)
    assert list(try_out(Settings(notify=pager.URL)).values()) == [None]
    assert len(pager.pages) == 1 and not pager.open
    [failure] = try_out(Settings(notify=pager.URL.replace(pager.KEY, "wrong"))).values()
    assert failure.cause is Cause.LOGIN and "wrong" not in str(failure)


def test_a_test_that_opsgenie_accepts_and_drops_has_failed(monkeypatch):
    with Opsgenie() as opsgenie:
        route(monkeypatch, opsgenie)
        opsgenie.is_enabled = False
        assert "Not done" in str(try_out(Settings(notify=opsgenie.URL))["notify_opsgenie"])


@pytest.mark.parametrize(
    "url",
    ["goalert://127.0.0.1:{port}/ab12cd34-ab12-4c5d-8e9f-0123456789ab", "ilert://il1api0123456789",
     "incidentio://01GW2G3V0S59R238FAHPDS1R66/token0123456789", "firehydrant://token0123456789",
     "squadcast://0123456789abcdef0123456789abcdef01234567", "opsimate://key0123@127.0.0.1:{port}"],
    ids=lambda url: url.partition(":")[0],
)  # fmt: skip
def test_apprises_other_pagers_get_one_key_and_a_close(monkeypatch, url):
    class Recorder(StandIn):
        HOST = "*"

        def answer(self, request, body):
            seen.append(f"{request.path} {body}".lower())
            return 200, {}

    seen, alert = [], alert_at("a", 0)
    with Recorder() as server:
        route(monkeypatch, server)
        Desk(notify=url.format(port=server.server_port)).tell(alert, ended(alert)).run(20)
    assert [f"sapwood-{alert.id}" in each for each in seen] == [True, True]
    assert [any(word in each for word in ("resolve", "close")) for each in seen] == [False, True]


def test_a_pager_that_could_not_be_closed_is_refused():
    with pytest.raises(InputError, match=r"PagerTree.*--alertmanager") as refused:
        receivers_of(Settings(notify="pagertree://int_secret0123"))
    assert "secret" not in str(refused.value)


def test_a_webhooks_path_may_be_any_text_and_is_not_quoted_back():
    class Echo(StandIn):
        def answer(self, request, _):
            paths.append(request.path)
            return 404, f"Cannot POST {request.path}"

    paths = []
    with Echo() as server, pytest.raises(Undelivered, match=r"404 .Cannot POST \*\*\*"):
        [hook] = receivers_of(Settings(webhook=f"{server.url}/größe/t o?k=é"))
        hook.deliver([Notification(alert_at("a", 0), "")])
    assert paths == ["/gr%C3%B6%C3%9Fe/t%20o?k=%C3%A9"]


@pytest.mark.parametrize("scheme", ["http", "json", "mmost", "goalert"])
def test_a_redirect_to_a_login_page_is_no_delivery(scheme):
    class Proxy(StandIn):
        def answer(self, request, _):
            is_login = request.path == "/login"
            return (200, b"Sign in") if is_login else (302, b"", {"Location": "/login"})

    with Proxy() as proxy:
        url = f"{scheme}{proxy.url[4:]}/ab12cd34-ab12-4c5d-8e9f-0123456789ab"
        [failure] = try_out(Settings(**{"webhook" if scheme == "http" else "notify": url})).values()
        assert str(failure) == "it answered 302; no redirect is followed"
        if scheme == "json":
            assert try_out(Settings(notify=f"{url}?redirect=yes")) == {"notify_json": None}


def test_a_receiver_that_raises_is_only_failing(monkeypatch):
    with Webhook() as hook:
        desk = Desk(webhook=hook.url)
        with monkeypatch.context() as patch:
            patch.setattr(desk.receivers[0], "deliver", lambda _: {}["secret"])
            desk.tell(alert_at("a", 0)).run(1)
        assert str(desk.couriers[0].failure) == "sending failed with KeyError"
        desk.run(2)
    assert hook.got() == [("a", "firing")]


def test_a_reminder_is_due_each_period_and_says_what_it_could_not_read():
    openings = [alert_at("a", 0, severity="critical", repeats=3)]
    reminders = Reminders(24 * HOUR, lambda _: Facts(AnswerBook(), {}), 0)
    assert not reminders.is_due(23 * HOUR) and not Reminders(0, None, 0).is_due(10**6 * HOUR)
    assert reminders.take([], 24 * HOUR) is None and not reminders.is_due(47 * HOUR)
    assert reminders.take(openings, 48 * HOUR) is None
    wait_for(lambda: reminders.is_due(48 * HOUR), pause=0.01)
    assert reminders.take(openings, 48 * HOUR).reason.endswith("Read 80 (at least 3 times)")
    assert not reminders.is_due(71 * HOUR)
    assert "could not be read" in reminder(openings, Facts(None, {}), 0).reason
