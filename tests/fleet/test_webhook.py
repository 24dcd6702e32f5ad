import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import orjson

from tests.support.rig import wait_for
from tests.support.series import noisy


def test_no_alert_is_lost_across_an_outage_and_a_restart(rig):
    received, answer = [], [200]

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            alert = orjson.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = 400 if alert["sensor"] == "unwelcome" else answer[0]
            received.extend([alert] * (status == 200))
            self.send_response(status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.serve_forever, daemon=True).start()
        arguments = (
            "notifier",
            "--webhook",
            f"http://127.0.0.1:{hook.server_port}/",
            "--console-url",
            "http://console.example",
        )
        rig.start("scorer")
        rig.send_series("open-before", noisy(601, at_600=30))
        wait_for(rig.alerts)
        notifier = rig.start(*arguments)
        wait_for(lambda: received)
        answer[0] = 503
        for sensor in ("unwelcome", "during"):
            rig.send_series(sensor, noisy(700, at_600=30))
        wait_for(lambda: notifier.metric("notifications_total", outcome="failed"))
        notifier.stop()
        answer[0] = 200
        rig.start(*arguments)
        wait_for(lambda: len(received) == 3 and rig.read(rig.topics.dead_letters))
        hook.shutdown()
    assert [(each["sensor"], each["status"]) for each in received] == [
        ("open-before", "firing"),
        ("during", "firing"),
        ("during", "resolved"),
    ]
    assert received[0]["url"] == f"http://console.example/#/incident/{received[0]['id']}"
