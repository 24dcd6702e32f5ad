"""Loopback stand-ins for the HTTP services that workers call: a webhook and a Schema Registry."""

import base64
import json
import threading
import time
from contextlib import suppress
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, unquote, urlsplit


class StandIn(ThreadingHTTPServer):
    """A context manager. `answer(request, body)` gives a status, bytes or a JSON document, and
    perhaps headers."""

    def __init__(self):
        class Handler(BaseHTTPRequestHandler):
            def do_GET(request):
                body = request.rfile.read(int(request.headers.get("Content-Length", 0)))
                is_form = "urlencoded" in request.headers.get("Content-Type", "")
                body = body.decode() if is_form else body and json.loads(body)
                status, document, *headers = self.answer(request, body)
                with suppress(ConnectionError):  # The caller may have been killed.
                    request.send_response(status)
                    for name, value in dict(*headers).items():
                        request.send_header(name, value)
                    request.end_headers()
                    is_raw = isinstance(document, bytes)
                    request.wfile.write(document if is_raw else json.dumps(document).encode())

            do_POST = do_GET

            def date_time_string(request, _=None):
                return formatdate(self.now(), usegmt=True)

            def log_message(request, *_):
                """A test's output has no use for these."""

        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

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
    """The few routes that serializers and Sapwood use, behind a login.

    It is as strict as the real ones are between them: `format` is refused but for Protobuf, an id
    means another schema without the subject, a reference has its context only on request,
    and `statuses` has ids that fail.
    """

    LOGIN, TOKEN = "reader:open-sesame", "a-token"

    def __init__(self):
        super().__init__()
        self.schemas, self.is_away, self.statuses = [], False, {}
        self.in_context, self.by_subject, self.by_guid = {}, {}, {}

    def add(self, type, text, references=()):
        """Gives the prefix of a message that is written with it."""
        listed = [{"name": name, "subject": name, "version": 1} for name in references]
        self.schemas.append({"schemaType": type, "schema": text, "references": listed})
        return b"\0" + len(self.schemas).to_bytes(4, "big")

    def answer(self, request, schema):
        url = urlsplit(request.path)
        parts, query = list(map(unquote, url.path.split("/")[1:])), dict(parse_qsl(url.query))
        logins = f"Basic {base64.b64encode(self.LOGIN.encode()).decode()}", f"Bearer {self.TOKEN}"
        if self.is_away:
            return 503, {"error_code": 50003, "message": "away"}
        if request.headers["Authorization"] not in logins:
            return 401, {"error_code": 401, "message": "unauthorised"}
        if schema:
            self.schemas += [schema] * (schema not in self.schemas)
            return 200, schema | {"id": self.schemas.index(schema) + 1, "version": 1}
        if status := self.statuses.get(parts[-1]):
            return status, {"error_code": status * 100 + 1, "message": "not this one"}
        by_id = {str(id): each for id, each in enumerate(self.schemas, 1)}
        found = {
            "ids": self.in_context.get((query.get("subject"), parts[-1])) or by_id.get(parts[-1]),
            "guids": self.by_guid.get(parts[-1]),
        }.get(parts[1]) or self.by_subject.get(parts[1])
        if found and "format" in query and found.get("schemaType") != "PROTOBUF":
            return 422, {"error_code": 422, "message": "format is not supported"}
        if found and query.get("referenceFormat") != "qualified":
            bare = [
                it | {"subject": it["subject"].rpartition(":")[2]}
                for it in found.get("references", ())
            ]
            found = found | {"references": bare}
        return (200, found) if found else (404, {"error_code": 40403, "message": "not found"})
