"""The console's JSON API. docs/console.md describes each route."""

from typing import Any

from sapwood_fleet.console import incidents, learning, machines, rules, sensors
from sapwood_fleet.console.calls import Call, Services


def status(services: Services, call: Call) -> Any:
    mirror = services.mirror
    with mirror.lock:
        kinds = sorted(filter(None, +mirror.inbox.kinds))
        questions = len(mirror.ledger.question)
    return {
        "kafka": mirror.is_connected,
        "loaded": mirror.is_loaded,
        "revision": mirror.revision,
        "user": call.by,
        "kinds": kinds,
        "questions": questions,
    }


ROUTES = {
    "GET /api/status": status,
    "GET /api/incidents": incidents.page,
    "GET /api/incidents/{id}": incidents.detail,
    "GET /api/incidents/{id}/evidence": incidents.evidence_of,
    "GET /api/incidents/{id}/effect": learning.effect,
    "POST /api/verdicts": incidents.answer,
    "GET /api/overview": sensors.overview,
    "GET /api/sensors": sensors.search,
    "GET /api/sensor": sensors.describe,
    "GET /api/readings": sensors.readings,
    "GET /api/health": machines.health,
    "GET /api/machines": machines.ranked,
    "GET /api/machine": machines.describe,
    "POST /api/baselines/preview": machines.preview,
    "POST /api/baselines": machines.declare,
    "GET /api/learning": learning.summary,
    "GET /api/questions": learning.questions,
    "POST /api/rollbacks": learning.roll_back,
    "POST /api/releases": learning.release,
    "GET /api/rules": rules.in_force,
    "POST /api/rules": rules.add,
    "POST /api/rules/preview": rules.preview,
    "DELETE /api/rules/{id}": rules.remove,
    "POST /api/mutes": rules.mute,
}
