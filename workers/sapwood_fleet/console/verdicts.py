"""The API's verdicts: answering, marking a missed fault, and taking that back."""

import dataclasses
from contextlib import suppress
from typing import Any

import orjson
from confluent_kafka import KafkaException
from starlette.exceptions import HTTPException

from sapwood.learning.effects import advice_on
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import LATEST, format_time
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.entries import Entry

MOST_NAMED = 20  # sensors, and disputes


def _members(services: Services, call: Call) -> list[Entry]:
    """With `as_of`, only those that the caller had been shown. With `like`, only those that are
    like that incident."""
    mirror, named, as_of = services.mirror, call.text("episode"), call.time("as_of")
    if as_of is None:
        services.wait_for_older_incidents()
    with mirror.lock:
        event = mirror.inbox.event_of(named)
        members = mirror.inbox.members(event) if event else []
        if like := call.text("like"):
            entry = mirror.inbox.entry(like)
            members = mirror.inbox.alike(entry) if entry and entry.event == event else []
    if as_of is not None and members and event != named:
        raise HTTPException(409, "this episode has since become part of a larger one; look again")
    if not (members := [each for each in members if each.arrived <= (as_of or LATEST)]):
        raise HTTPException(404, "there is no such episode, or it has expired")
    return members


def _send(services: Services, verdicts: list[Feedback], waits_for_effect: bool) -> str | None:
    mirror, fleet, effect = services.mirror, services.fleet, None
    with mirror.lock:
        if (
            fleet.action in mirror.answers.targets_of
        ):  # by this console before a restart, or another
            return None
        services.connected()
        for each in verdicts:  # What is shown of their effect from now on is of these.
            mirror.ledger.effect.pop(each.target, None)
    if waits_for_effect:
        effect = fleet.answer_for_effect(*verdicts)
    else:
        fleet.answer(*verdicts)
    mirror.wait_until(lambda: len(mirror.answers.targets_of.get(fleet.action, ())) >= len(verdicts))
    return effect


def answer(services: Services, call: Call) -> Any:
    """With `episode` and no `alert`, the verdict goes to each incident of that event."""
    mirror, is_for_all = services.mirror, bool(call.text("episode")) and not call.text("alert")
    given = {"alert": call.text("episode")} if is_for_all else {}
    verdict = Feedback.from_json(orjson.dumps({**call.given, **given, "by": call.by}))
    if is_for_all:
        entries = _members(services, call)
        verdicts = [
            dataclasses.replace(verdict, alert=each.id, episode=each.event) for each in entries
        ]
    else:
        with mirror.lock:
            entries, verdicts = list(filter(None, [mirror.inbox.entry(verdict.alert)])), [verdict]
    with mirror.lock:
        replaced = sum(
            other.by == verdict.by and verdict.label not in (other.label, "retract")
            for each in verdicts
            for other in mirror.answers.standing(each.target)
        )
    effect = _send(services, verdicts, not call.is_keyed)
    titles = {each.id: each.name or each.sensor for each in entries}
    with mirror.lock:
        disputes = [
            {
                "alert": each.alert,
                "sensor": titles.get(each.alert, other.sensor),
                "by": other.by,
                "label": other.label,
            }
            for each in verdicts
            for other in mirror.answers.standing(each.target)
            if verdict.label not in (other.label, "retract") and other.by != verdict.by
        ]
    advice = ""
    with suppress(KafkaException):  # The verdict is saved, whatever becomes of the advice.
        alert = entries and verdict.label == "normal" and services.archive.alert(entries[0].firing)
        advice = advice_on(alert) if alert else ""
    return orjson.loads(verdict.to_json()) | {
        "action": services.fleet.action,
        "verdicts": len(verdicts),
        "sensors": list(dict.fromkeys(titles.values()))[:MOST_NAMED],
        "disputes": disputes[:MOST_NAMED],
        "replaced": replaced,
        "advice": advice,
        "effect": effect,
    }


def undo(services: Services, call: Call) -> Any:
    """Restores what this person had answered before one action, on just its targets."""
    mirror, action = services.mirror, call.text("action", True)
    services.connected()
    mirror.wait_until(lambda: action in mirror.answers.targets_of or mirror.is_loaded)
    with mirror.lock:
        done = mirror.answers.targets_of.get(services.fleet.action)
        verdicts = mirror.answers.undoing(action, call.by)
    if not (done or verdicts):
        raise HTTPException(409, "that answer is not yours, or you have changed it since")
    _send(services, verdicts, False)
    return {
        "verdicts": len(done or verdicts),
        "restored": sum(each.label != "retract" for each in verdicts),
    }


def marks(services: Services, call: Call) -> Any:
    mirror = services.mirror
    with mirror.lock:
        found = [
            {
                "ts": format_time(each.ts or 0),
                "by": each.by,
                "note": each.note or None,
                "effect": mirror.ledger.effect.get(each.target),
            }
            for each in mirror.answers.marks(call.text("sensor", True))
        ]
    return {"marks": found}
