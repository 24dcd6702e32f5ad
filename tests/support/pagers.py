"""Loopback stand-ins for Slack, three pagers and a mail server, with their published limits."""

import re
import socketserver
import threading
import time
from collections import Counter
from email import message_from_bytes, policy
from urllib.parse import urlsplit

import requests
from apprise.plugins.opsgenie import OPSGENIE_API_LOOKUP

from tests.support.stand_ins import StandIn


def route(monkeypatch, *stand_ins):
    """Send what is meant for each one's `HOST` to it instead. No request leaves loopback."""
    ports, send = (
        {each.HOST: each.server_port for each in stand_ins},
        requests.adapters.HTTPAdapter.send,
    )

    def send_here(adapter, request, **options):
        url = urlsplit(request.url)
        if url.hostname != "127.0.0.1":
            port = ports.get(url.hostname) or ports["*"]
            request.url = url._replace(scheme="http", netloc=f"127.0.0.1:{port}").geturl()
        return send(adapter, request, **options | {"proxies": {}})

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send_here)
    for region in OPSGENIE_API_LOOKUP:
        url = f"http://127.0.0.1:{ports.get(Opsgenie.HOST, 9)}/v2/alerts"
        monkeypatch.setitem(OPSGENIE_API_LOOKUP, region, url)


class Slack(StandIn):
    """It takes one message a second. `errors` has the answer for a channel, or for "*"."""

    HOST, URL = "hooks.slack.com", "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ"

    def __init__(self, clock=time.monotonic):
        super().__init__()
        self.posts, self.times, self.errors, self.busy_until, self.clock = [], [], {}, 0, clock

    def answer(self, request, message):
        self.times.append(now := self.clock())
        if now < self.busy_until:
            return 429, b"rate_limited", {"Retry-After": int(self.busy_until - now) + 1}
        self.busy_until = now + 1
        if error := self.errors.get(message.get("channel")) or self.errors.get("*"):
            return error
        [shown] = message["attachments"]
        self.posts.append((message.get("channel"), shown["title"], shown["text"]))
        return 200, b"ok"


class Pager(StandIn):
    """`pages` has each incident's key, severity and text. News under an open key pages nobody."""

    def __init__(self):
        super().__init__()
        self.pages, self.open = [], set()

    def page(self, key, severity, text):
        self.pages += [(key, severity, text)] * (key not in self.open)
        self.open.add(key)


class PagerDuty(Pager):
    HOST, KEY = "events.pagerduty.com", "0123456789abcdef" * 2
    URL = f"pagerduty://{KEY}@apikey"
    SEVERITIES = "info", "warning", "critical"

    def answer(self, request, event):
        if event["routing_key"] != self.KEY:
            return 400, b"Invalid routing key"
        key, payload = event["dedup_key"], event.get("payload")
        if event["event_action"] == "resolve":
            self.open.discard(key)
        elif len(key) > 255 or len(payload["summary"]) > 1024:
            return 400, {"status": "invalid event", "message": "Event object is invalid"}
        else:
            self.page(key, payload["severity"], payload["summary"])
        return 202, {"status": "success", "dedup_key": key}


class Opsgenie(Pager):
    """It accepts a request before it has looked at it, and tells the outcome only when asked."""

    HOST, KEY = "api.opsgenie.com", "the-key"
    URL = f"opsgenie://{KEY}/%23plant/%23night"
    SEVERITIES = "P5", "P3", "P1"

    def __init__(self):
        super().__init__()
        self.outcomes, self.is_enabled = [], True

    def answer(self, request, alert):
        if request.headers["Authorization"] != f"GenieKey {self.KEY}":
            return 401, {"message": "Could not authenticate"}
        if asked := re.fullmatch(r"/v2/alerts/requests/(\d+)", request.path):
            success = self.outcomes[int(asked[1])]
            return 200, {"data": {"success": success, "status": "Done" if success else "Not done"}}
        if closed := re.fullmatch(r"/v2/alerts/(.+)/close\?identifierType=alias", request.path):
            self.outcomes.append(closed[1] in self.open)
            self.open.discard(closed[1])
        elif len(alert["message"]) > 130 or len(alert["responders"]) != 2:
            return 422, {"message": "Request body is not processable"}
        else:
            self.outcomes.append(self.is_enabled)
            if self.is_enabled:
                self.page(alert["alias"], alert["priority"], alert["description"])
        return 202, {"result": "Request will be processed", "requestId": len(self.outcomes) - 1}


class SplunkOnCall(Pager):
    HOST, KEY = "alert.victorops.com", "abc123"
    URL = f"splunk://plant@{KEY}"
    SEVERITIES = "INFO", "WARNING", "CRITICAL"

    def answer(self, request, alert):
        if not request.path.endswith(f"/alert/{self.KEY}/plant"):
            return 401, {"result": "failure"}
        if alert["message_type"] == "RECOVERY":
            self.open.discard(alert["entity_id"])
        else:
            self.page(alert["entity_id"], alert["message_type"], alert["state_message"])
        return 200, {"result": "success", "entity_id": alert["entity_id"]}


class MailServer(socketserver.ThreadingTCPServer):
    """`replies` has what it says to an address, to "AUTH" or to "DATA", in place of its consent.

    With a `tls` context it offers STARTTLS, and a login only after that.
    """

    daemon_threads = True

    def __init__(self):
        self.subjects, self.replies, self.tries, self.tls = {}, {}, Counter(), None
        super().__init__(("127.0.0.1", 0), _Session)
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def url(self, query):
        port = self.server_address[1]
        return f"mailto://me:secret@127.0.0.1:{port}?from=sapwood@example.org&{query}"

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Session(socketserver.StreamRequestHandler):
    def say(self, reply):
        self.wfile.write(f"{reply}\r\n".encode())

    def handle(self):
        self.say("220 ready")
        if self.server.tls:
            for reply in ("250-hello\r\n250 STARTTLS", "220 go on"):
                self.rfile.readline()
                self.say(reply)
            try:
                self.request = self.server.tls.wrap_socket(self.request, server_side=True)
            except OSError:  # The client does not trust it.
                return
            self.setup()
        server, address = self.server, None
        for line in self.rfile:
            verb = line[:4].decode().upper()
            if verb == "RCPT":
                address = re.search(r"<(.*)>", line.decode())[1]
            server.tries[about := address if verb == "RCPT" else verb] += 1
            usual = {"EHLO": "250-hello\r\n250 AUTH PLAIN", "AUTH": "235 in", "QUIT": "221 bye"}
            reply = server.replies.get(about) or usual.get(verb, "250 fine")
            if verb == "DATA":
                self.say("354 go on")
                data = b"".join(iter(self.rfile.readline, b".\r\n"))
                if reply.startswith("250"):
                    subject = message_from_bytes(data, policy=policy.default)["Subject"]
                    server.subjects.setdefault(address, []).append(subject)
            self.say(reply)
