"""The console's JSON API. docs/console.md describes each route."""

import threading
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import orjson
from starlette.exceptions import HTTPException

from sapwood.decision import floor
from sapwood.decision.rule import Rule
from sapwood.errors import InputError
from sapwood.learning.questions import best_first
from sapwood.messages.feedback import Feedback
from sapwood.messages.fields import parse_name, parse_number
from sapwood.messages.times import SECOND, format_time, parse_time
from sapwood.spec.next_reading import NextReading
from sapwood_fleet import service
from sapwood_fleet.console.inbox import STATUSES
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.kafka.history import look_back
from sapwood_fleet.operations import ROLLBACK_HOLD_HOURS, Fleet
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.rules import Change


class Call(NamedTuple):
    """`given` holds the query, the path's parameters and the JSON body."""

    given: Mapping[str, Any]
    user: str

    def text(self, name: str, required: bool = False) -> str:
        return parse_name(self.given.get(name), name, required)

    def number(self, name: str, default: float, most: float) -> float:
        value = parse_number(self.given.get(name, default), name)
        if not 0 < value <= most:
            raise InputError(f"{name} must be above 0 and at most {most:g}")
        return value

    @property
    def by(self) -> str:
        return self.user or self.text("by") or "console"


class Api:
    def __init__(self, fleet: Fleet, mirror: Mirror) -> None:
        self._fleet, self._mirror = fleet, mirror
        self._restoring = threading.Lock()  # A partition's state is large, so one at a time.

    def routes(self) -> dict[str, Callable[[Call], Any]]:
        return {
            "GET /api/status": self.status,
            "GET /api/incidents": self.incidents,
            "GET /api/incidents/{id}": self.incident,
            "GET /api/readings": self.readings,
            "GET /api/sensor": self.sensor,
            "GET /api/learning": self.learning,
            "GET /api/questions": self.questions,
            "POST /api/verdicts": self.answer,
            "POST /api/mutes": self.mute,
            "DELETE /api/rules/{id}": self.remove_rule,
            "POST /api/rollbacks": self.roll_back,
            "POST /api/releases": self.release,
        }

    def _connected(self) -> Fleet:
        if not self._mirror.is_connected:
            raise HTTPException(503, "Kafka is not answering, so nothing was read or saved")
        return self._fleet

    def status(self, call: Call) -> Any:
        mirror = self._mirror
        with mirror.lock:
            kinds = sorted(filter(None, +mirror.inbox.kinds))
        return {
            "kafka": mirror.is_connected,
            "loaded": mirror.is_loaded,
            "revision": mirror.revision,
            "user": call.by,
            "kinds": kinds,
        }

    def incidents(self, call: Call) -> Any:
        if call.text("status") not in ("", *STATUSES):
            raise InputError(f"status must be one of {', '.join(STATUSES)}")
        filters = {
            name: call.text(name) for name in ("before", "status", "kind", "group", "sensor")
        }
        with self._mirror.lock:
            if filters["before"] and filters["before"] not in self._mirror.inbox:
                raise HTTPException(
                    404, "the incident that `before` names is unknown, or has expired"
                )
            return self._mirror.inbox.page(max(1, int(call.number("limit", 50, 1000))), **filters)

    def incident(self, call: Call) -> Any:
        with self._mirror.lock:
            if call.text("id") not in self._mirror.inbox:
                raise HTTPException(404, "there is no such incident, or it has expired")
            return self._mirror.inbox.detail(call.text("id"))

    def readings(self, call: Call) -> Any:
        fleet = self._connected()
        limit = max(1, int(call.number("limit", 1000, 10_000)))
        until = parse_time(call.text("until"), "until") if call.text("until") else None
        history = look_back(fleet.settings, fleet.client, call.text("sensor", True), until, limit)
        pairs = zip(history.times.tolist(), history.values.tolist(), strict=True) if history else ()
        latest = sorted(pair for pair in pairs if until is None or pair[0] <= until)[-limit:]
        return {"readings": [[format_time(ts), value] for ts, value in latest]}

    def sensor(self, call: Call) -> Any:
        name = call.text("name", True)
        with self._restoring:
            probe = NextReading(self._connected().engine_of(name), name)
            ranges, (_, kind, group) = probe.ranges(), probe.names
        with self._mirror.lock:
            sample = self._mirror.ledger.sample.get(probe.neighbourhood.id)
            rules = list(self._mirror.rules.rules.values())
        own = {"sensor": name, "group": group, "kind": kind}
        return own | {
            "neighbourhood": probe.neighbourhood.id,
            "forest": {"id": probe.judged_by.id, "version": probe.judged_by.version},
            "neighbours": sorted(set(sample[0].members) - {name}) if sample else [],
            "next": {"ts": format_time(probe.ts), "last_value": probe.last_value, "alerts": ranges},
            "rules": [
                {"id": each.id, "rule": str(each)} for each in rules if own[each.scope] == each.name
            ],
        }

    def learning(self, call: Call) -> Any:
        with self._mirror.lock:
            return {"precision": self._mirror.inbox.precision(), "forests": self._mirror.forests()}

    def questions(self, call: Call) -> Any:
        with self._mirror.lock:
            return {
                "questions": [
                    each.to_dict() for each in best_first(self._mirror.ledger.question.values())
                ]
            }

    def answer(self, call: Call) -> Any:
        verdict = Feedback.from_json(orjson.dumps({**call.given, "by": call.by}))
        self._connected().answer(verdict)
        with self._mirror.lock:
            alert = self._mirror.inbox.opening(verdict.alert) if verdict.label == "normal" else None
        return orjson.loads(verdict.to_json()) | {"advice": floor.advice(alert) if alert else ""}

    def mute(self, call: Call) -> Any:
        now = service.now() // SECOND * SECOND
        rule = Rule(
            "never",
            "sensor",
            call.text("sensor", True),
            end=now + round(call.number("hours", 1, 8760) * 3600) * SECOND,
        )
        self._connected().change_rules(Change(call.by, [rule], []))
        return {"id": rule.id, "rule": str(rule)}

    def remove_rule(self, call: Call) -> Any:
        fleet = self._connected()
        fleet.change_rules(Change(call.by, [], fleet.rules_named([call.text("id")])))
        return {"id": call.text("id")}

    def roll_back(self, call: Call) -> Any:
        name = call.text("forest", True)
        version = int(call.number("version", 0, 1e15))
        return {
            "id": name,
            "version": self._connected().roll_back(name, version, ROLLBACK_HOLD_HOURS, call.by),
        }

    def release(self, call: Call) -> Any:
        name = call.text("forest", True)
        self._connected().versions(name)
        return {
            "id": name,
            "version": self._fleet.command(Command(neighbourhood=name, hold_until=0)),
        }
