"""The console's JSON API. docs/console.md describes each route."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sapwood.errors import InputError
from sapwood.messages.fields import shown
from sapwood_fleet import service
from sapwood_fleet.console import incidents, learning, machines, rules, sensors, verdicts
from sapwood_fleet.console.calls import Call, Services


class Route(NamedTuple):
    """One that `was_released` ignored unknown parameters then, so it only warns of them."""

    handler: Callable[[Services, Call], Any]
    takes: str = ""
    was_released: bool = True
    is_write: bool = False

    def warnings(self, call: Call) -> list[str]:
        taken = self.takes.split()
        unknown = sorted(call.given.keys() - {*taken, "by"})
        said = [
            f"there is no parameter {shown(each)}; this takes {', '.join(taken) or 'none'}"
            for each in unknown[:10]
        ]
        if said and not (self.was_released and "format" not in call.given.keys() & taken):
            raise InputError(said[0])
        return said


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


_FILTERS = "status kind group sensor severity since until"
_STRETCH = "group from until"
ROUTES = {
    "GET /api/status": Route(status),
    "GET /api/incidents": Route(incidents.page, f"{_FILTERS} limit before per format partial"),
    "GET /api/incidents/{id}": Route(incidents.detail, "id"),
    "GET /api/incidents/{id}/evidence": Route(incidents.evidence_of, "id from until"),
    "GET /api/incidents/{id}/effect": Route(learning.effect, "id"),
    "POST /api/verdicts": Route(
        verdicts.answer, "alert episode as_of sensor ts label weight note", is_write=True
    ),
    "POST /api/undos": Route(verdicts.undo, "action", False, True),
    "GET /api/overview": Route(sensors.overview, "offset limit"),
    "GET /api/sensors": Route(sensors.search, "q group kind without state offset limit"),
    "GET /api/sensor": Route(sensors.describe, "name"),
    "GET /api/marks": Route(verdicts.marks, "sensor", False),
    "GET /api/readings": Route(sensors.readings, "sensor from until limit"),
    "GET /api/explanation": Route(sensors.explanation, "sensor ts", False),
    "GET /api/health": Route(machines.health, _STRETCH, False),
    "GET /api/machines": Route(machines.ranked, "", False),
    "GET /api/machine": Route(machines.describe, _STRETCH, False),
    "POST /api/baselines/preview": Route(machines.preview, f"{_STRETCH} inputs", False),
    "POST /api/baselines": Route(machines.declare, f"{_STRETCH} inputs", False, True),
    "GET /api/learning": Route(learning.summary),
    "GET /api/questions": Route(learning.questions, "status"),
    "POST /api/rollbacks": Route(learning.roll_back, "forest version", is_write=True),
    "POST /api/releases": Route(learning.release, "forest", is_write=True),
    "GET /api/rules": Route(rules.in_force),
    "POST /api/rules": Route(rules.add, "text", is_write=True),
    "POST /api/rules/preview": Route(rules.preview, "text"),
    "DELETE /api/rules/{id}": Route(rules.remove, "id", is_write=True),
    "POST /api/mutes": Route(rules.mute, "sensor hours until", is_write=True),
}
