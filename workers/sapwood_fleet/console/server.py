"""The console's web server."""

import logging
import math
import socket
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

import orjson
import uvicorn
from confluent_kafka import KafkaException
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from sapwood.errors import InputError, MessageError, SapwoodError
from sapwood.messages.fields import parse_json
from sapwood.warm_up import warm_up_engine
from sapwood_fleet.console import access, api
from sapwood_fleet.console.actions import NOT_SAVED, QUEUED, Actions, Unsettled, in_words
from sapwood_fleet.console.archive import Archive
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.console.ranking import Ranker
from sapwood_fleet.kafka import topics
from sapwood_fleet.logs import redact
from sapwood_fleet.operations import Fleet, NotFound
from sapwood_fleet.service import PROBES, Health
from sapwood_fleet.settings import Settings

log = logging.getLogger(__name__)
DEFAULT_PORT = 8700
MOST_BODY_BYTES = 16_384


def _json(document: Any, status: int = 200, headers: Any = None) -> Response:
    return Response(orjson.dumps(document), status, headers, "application/json")


async def _body(request: Request) -> dict[str, Any]:
    data = b""
    async for part in request.stream():
        if len(data := data + part) > MOST_BODY_BYTES:
            raise HTTPException(413, "the request is too large")
    if not isinstance(document := parse_json(data or b"{}"), dict):
        raise InputError("the body must be a JSON object")
    return document


def _endpoint(
    route: api.Route, services: Services, actions: Actions
) -> Callable[[Request], Awaitable[Response]]:
    def answer(call: Call, key: bytes) -> Response:
        def work(fleet: Fleet) -> Any:
            return route.handler(services._replace(fleet=fleet), call)

        route.check(call)
        if not route.is_write:
            found = work(services.fleet)
        elif (found := actions.run_once(key, work) if call.is_keyed else actions.run(work)) is None:
            return _json({"outcome": QUEUED}, 202)
        return found if isinstance(found, Response) else _json(found)

    async def respond(request: Request) -> Response:
        request.state.is_write, key = route.is_write, request.headers.get("idempotency-key", "")
        given = {**request.query_params, **await _body(request), **request.path_params}
        call = Call(given, request.state.user, bool(key))
        # With all that it asks, so that nobody can be given the outcome of another action.
        whole_key = orjson.dumps(
            [key, call.user, request.url.path, given], option=orjson.OPT_SORT_KEYS
        )
        return await run_in_threadpool(answer, call, whole_key)

    return respond


def _failure(request: Request, error: Exception) -> Response:
    outcome = error.outcome if isinstance(error, Unsettled) else NOT_SAVED
    more = {"outcome": outcome} if getattr(request.state, "is_write", False) else {}
    if isinstance(error, HTTPException):
        return _json({"error": error.detail} | more, error.status_code, error.headers)
    message = in_words(error)
    status = 400 if isinstance(error, InputError | MessageError) else 503
    return _json({"error": redact(message)} | more, 404 if isinstance(error, NotFound) else status)


def application(settings: Settings, services: Services, health: Health) -> Starlette:
    async def guard(request: Request, proceed: RequestResponseEndpoint) -> Response:
        if request.scope["path"] in PROBES:
            status, content_type, body = health.probe(request.scope["path"])
            return Response(body, status, {"Content-Type": content_type})
        try:
            if request.scope["path"] == access.SIGN_OUT:
                response = _json(access.sign_out(request))
            else:
                request.state.user = access.identify(request, settings)
                response = await proceed(request)
        except HTTPException as error:
            response = _failure(request, error)
        response.headers.update(access.HEADERS)
        return response

    actions = Actions(services.fleet)
    routes: list[BaseRoute] = [
        Route(name.split()[1], _endpoint(route, services, actions), methods=name.split()[:1])
        for name, route in api.ROUTES.items()
    ]
    routes.append(Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)))
    failures = dict.fromkeys((HTTPException, SapwoodError, KafkaException), _failure)
    return Starlette(
        routes=routes,
        middleware=[Middleware(BaseHTTPMiddleware, dispatch=guard)],
        exception_handlers=failures,
    )


def run(settings: Settings, stop: threading.Event, health: Health) -> None:
    host, port = settings.host, settings.port or DEFAULT_PORT
    if not (access.is_loopback(host) or settings.console_token or settings.console_user_header):
        raise InputError(
            f"on {host} the console needs SAPWOOD_CONSOLE_TOKEN, or --console-user-header "
            "behind a trusted proxy"
        )
    fleet = Fleet(settings)
    names = fleet.topics
    topics.require(
        fleet.client, names.alerts, names.feedback, names.forests, names.ledger, names.rules
    )
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except OSError as error:
        raise InputError(
            f"cannot listen on {host}:{port}: {error.strerror}; choose another --port"
        ) from None
    # Without this, a short answer waits 40 ms for the client's delayed acknowledgement.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    mirror = Mirror(fleet, health, stop)
    archive, ranker = Archive(fleet, mirror), Ranker(mirror)
    services = Services(fleet, mirror, archive, ranker)
    options: dict[str, Any] = {
        "log_config": None,
        "access_log": False,
        "timeout_graceful_shutdown": 3,
        "proxy_headers": False,
    }
    server = uvicorn.Server(uvicorn.Config(application(settings, services, health), **options))
    threads = [
        health.background("alerts", mirror.follow_alerts, stop),
        health.background("mirror", mirror.follow_others, stop),
        health.background("web", lambda: server.run([listener]), stop),
    ]
    log.info("The console is at http://%s:%d/", host, port)
    if mirror.wait_until(lambda: mirror.alerts.is_current, math.inf):  # The inbox needs no kernel.
        warm_up_engine(settings.config)
    while not stop.wait(1):
        ranker.keep_fresh()
    server.should_exit = True
    for thread in threads:
        thread.join(12)
    archive.close()
