"""Loopback stand-ins for the HTTP services that workers call: a webhook and a Schema Registry."""

import base64
import json
import threading
import time
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class StandIn(ThreadingHTTPServer):
    """A context manager. `answer(request, body)` gives a status and a JSON document."""

    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(request):
                body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
                status, document = self.answer(request, body and json.loads(body))
                request.send_response(status)
                request.end_headers()
                request.wfile.write(json.dumps(document).encode())

            do_POST = do_GET

            def date_time_string(request, _=None):
                return formatdate(self.now(), usegmt=True)

            def log_message(request, *_):
                """A test's output has no use for these."""

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def now(self):
        return time.time()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class Webhook(StandIn):
    """`received` holds the alerts for which `status_for` gave 200."""

    def __init__(self):
        super().__init__()
        self.received, self.status_for = [], lambda alert: 200

    def answer(self, request, alert):
        if request.command == "GET":
            return 404, "not here"
        if (status := self.status_for(alert)) == 200:
            self.received.append(alert)
        return status, "fine" if status == 200 else "not like this"

    def got(self):
        return [(each["sensor"], each["status"]) for each in self.received]


class Registry(StandIn):
    """The few routes that Confluent's serializers and deserializers use, behind a login."""

    LOGIN = "reader:open-sesame"

    def __init__(self):
        super().__init__()
        self.schemas, self.is_away = [], False

    def answer(self, request, schema):
        number = request.path.partition("?")[0].rpartition("/")[2]
        if self.is_away:
            return 503, {"error_code": 50003, "message": "away"}
        if (
            request.headers["Authorization"]
            != f"Basic {base64.b64encode(self.LOGIN.encode()).decode()}"
        ):
            return 401, {"error_code": 401, "message": "unauthorised"}
        if schema:
            self.schemas += [schema] * (schema not in self.schemas)
            return 200, schema | {"id": self.schemas.index(schema) + 1, "version": 1}
        if number.isdecimal() and 0 < int(number) <= len(self.schemas):
            return 200, self.schemas[int(number) - 1]
        return 404, {"error_code": 40403, "message": "not found"}
