"""The console's JSON API. docs/console.md describes each route."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sapwood.errors import InputError
from sapwood.messages.fields import shown
from sapwood_fleet import service
from sapwood_fleet.console import (
    baselines,
    incidents,
    learning,
    machines,
    outlook,
    rules,
    sensors,
    verdicts,
)
from sapwood_fleet.console.calls import Call, Services


class Route(NamedTuple):
    handler: Callable[[Services, Call], Any]
    takes: str = ""
    is_write: bool = False

    def check(self, call: Call) -> None:
        """Refuse an unknown parameter, since a misspelt filter would seem to match everything."""
        taken = self.takes.split()
        if unknown := call.given.keys() - {*taken, "by"}:
            raise InputError(
                f"there is no parameter {shown(min(unknown))}; this takes "
                f"{', '.join(taken) or 'none'}"
            )


def status(services: Services, call: Call) -> Any:
    mirror, settings = services.mirror, services.fleet.settings
    with mirror.lock:
        kinds = sorted(filter(None, +mirror.inbox.kinds))
        questions, unwatched = (
            len(learning.asked(mirror)[0]),
            len(mirror.index.unwatched(service.now())),
        )
    return {
        "kafka": mirror.is_connected,
        "loaded": mirror.is_loaded,
        "revision": mirror.revision,
        "user": call.by,
        "is_named": bool(call.user),
        "login": "proxy"
        if settings.console_user_header
        else "token"
        if settings.console_token
        else None,
        "sign_out_url": settings.console_sign_out_url or None,
        "unwatched_partitions": unwatched,
        "kinds": kinds,
        "questions": questions,
    }


_FILTERS = "status kind group sensor name severity since until"
_STRETCH = "group from until"
_HEALTHY = f"{_STRETCH} stretches inputs"
ROUTES = {
    "GET /api/status": Route(status),
    "GET /api/incidents": Route(incidents.page, f"{_FILTERS} limit before per format partial"),
    "GET /api/incidents/{id}": Route(incidents.detail, "id"),
    "GET /api/incidents/{id}/evidence": Route(incidents.evidence_of, "id from until"),
    "GET /api/incidents/{id}/effect": Route(learning.effect, "id"),
    "POST /api/verdicts": Route(
        verdicts.answer, "alert episode like as_of sensor ts label weight note", is_write=True
    ),
    "POST /api/undos": Route(verdicts.undo, "action", is_write=True),
    "GET /api/overview": Route(sensors.overview, "offset limit"),
    "GET /api/sensors": Route(sensors.search, "q group kind without state offset limit"),
    "GET /api/sensor": Route(sensors.describe, "name"),
    "GET /api/marks": Route(verdicts.marks, "sensor"),
    "GET /api/readings": Route(sensors.readings, "sensor from until limit"),
    "GET /api/explanation": Route(sensors.explanation, "sensor ts"),
    "GET /api/health": Route(machines.health, _STRETCH),
    "GET /api/machines": Route(machines.ranked),
    "GET /api/outlook": Route(outlook.by_urgency, "class judged offset limit format"),
    "GET /api/unbaselined": Route(machines.without_baseline, "limit"),
    "GET /api/report": Route(outlook.report, "since until"),
    "POST /api/events": Route(outlook.log_event, "group event sensor ts", is_write=True),
    "GET /api/machine": Route(machines.describe, f"{_STRETCH} sensor"),
    "POST /api/baselines/suggestions": Route(baselines.suggest, "group inputs"),
    "POST /api/baselines/preview": Route(baselines.preview, _HEALTHY),
    "POST /api/baselines": Route(baselines.declare, _HEALTHY, is_write=True),
    "POST /api/baselines/rollbacks": Route(
        baselines.roll_back, "group class version", is_write=True
    ),
    "POST /api/baselines/removals": Route(baselines.remove, "group class", is_write=True),
    "GET /api/learning": Route(learning.summary),
    "GET /api/questions": Route(learning.questions, "status"),
    "POST /api/rollbacks": Route(learning.roll_back, "forest version", is_write=True),
    "POST /api/releases": Route(learning.release, "forest", is_write=True),
    "GET /api/rules": Route(rules.in_force),
    "POST /api/rules": Route(rules.add, "text", is_write=True),
    "POST /api/rules/preview": Route(rules.preview, "text offset"),
    "DELETE /api/rules/{id}": Route(rules.remove, "id", is_write=True),
    "POST /api/mutes": Route(rules.mute, "sensor hours until", is_write=True),
}
