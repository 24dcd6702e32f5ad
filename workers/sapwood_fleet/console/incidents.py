"""The API's incidents: the inbox, the evidence of one, and answering it."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
import orjson
from starlette.exceptions import HTTPException

from sapwood.decision import floor
from sapwood.errors import InputError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.history import evidence, machine_evidence
from sapwood.history.evidence import Span
from sapwood.history.segments import ROW
from sapwood.history.series import Series
from sapwood.messages.alert import ANOMALY, BASELINE, SILENCE, Alert
from sapwood.messages.brief import Brief
from sapwood.messages.feedback import Feedback
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.inbox import STATUSES
from sapwood_fleet.operations import on_each
from sapwood_fleet.stores.past import Wanted

FEWEST_READINGS = 240
MOST_ALIKE, SEARCHED, ALIKE_WITHIN = 4, 20_000, 0.5


class Shown(NamedTuple):
    """An incident, or a question or a suppressed alert, which have no `closing`."""

    brief: Brief
    opening: Alert
    closing: Alert | None = None
    is_offered: bool = False


def shown(services: Services, id: str) -> Shown:
    mirror = services.mirror
    with mirror.lock:
        entry = mirror.inbox.entries.get(id)
        offered = mirror.ledger.spared.get(id) or next(
            (each for each in mirror.ledger.question.values() if each.id == id), None
        )
    if entry:
        opening, closing = map(services.archive.alert, (entry.firing, entry.resolved))
        if first := opening or closing:
            return Shown(entry.brief, first, closing)
    elif offered:
        return Shown(Brief.of(offered), offered, is_offered=True)
    raise HTTPException(404, "there is no such incident, or it has expired")


def page(services: Services, call: Call) -> Any:
    if call.text("status") not in ("", *STATUSES):
        raise InputError(f"status must be one of {', '.join(STATUSES)}")
    filters = {name: call.text(name) for name in ("before", "status", "kind", "group", "sensor")}
    limit, inbox = max(1, int(call.number("limit", 50, 1000))), services.mirror.inbox
    with services.mirror.lock:
        if filters["before"] and filters["before"] not in inbox:
            raise HTTPException(404, "the incident that `before` names is unknown, or has expired")
        return inbox.page(limit, by_event=call.text("per") == "episode", **filters)


def detail(services: Services, call: Call) -> Any:
    brief, opening, closing, is_offered = shown(services, call.text("id"))
    alerts = [
        each.to_dict() for each in (opening, closing if closing is not opening else None) if each
    ]
    with services.mirror.lock:
        return services.mirror.inbox.detail(brief) | {
            "alerts": alerts,
            "spared": is_offered and brief.type == ANOMALY,
        }


def _alike(services: Services, opening: Alert) -> list[dict[str, Any]]:
    """Earlier anomalies of its kind, by the features that tell a fault's kind and size."""
    inbox, sizes = (
        services.mirror.inbox,
        FEATURE_SETS[services.fleet.settings.config.features].sizes,
    )
    own = np.array(list(opening.features.values()))[: sizes.stop]
    with services.mirror.lock:
        event = inbox.events.of.get(opening.id)
        earlier = [
            each
            for each in itertools.islice(inbox.newest_first((opening.opened, "")), SEARCHED)
            if each.brief.kind == opening.kind
            and len(each.features) >= 2 * len(own) > 0
            and inbox.events.of[each.brief.id] is not event
        ]
        rows = np.frombuffer(
            b"".join(each.features[: 2 * len(own)] for each in earlier), np.float16
        )
        distances = np.linalg.norm(rows.reshape(len(earlier), len(own)) - own, axis=1) / max(
            np.linalg.norm(own), 1
        )
        # One that was answered tells more.
        ranks = distances - 0.1 * np.array([each.brief.id in inbox.answers for each in earlier])
        best = [
            at for at in np.argsort(ranks)[:MOST_ALIKE].tolist() if distances[at] < ALIKE_WITHIN
        ]
        return [inbox.summary(earlier[at].brief) for at in best]


def _carried(opening: Alert, closing: Alert | None) -> Series:
    """The few readings in the alerts themselves."""
    pairs = [pair for each in (opening, closing) if each for pair in each.context]
    pairs += [(opening.ts, opening.value)] * (opening.type != SILENCE)
    return Series.of(np.array([(*pair, 0, np.nan, np.nan) for pair in pairs], ROW))


def evidence_of(services: Services, call: Call) -> Any:
    brief, opening, closing, is_offered = shown(services, call.text("id"))
    services.connected()
    view = evidence.view_of(opening, closing, (brief.period or 60) * SECOND)
    view = Span(call.time("from") or view.start, call.time("until") or view.end)
    machine = opening.group or opening.sensor
    baseline = (
        services.archive.baseline(machine, opening.forest[1]) if opening.basis == BASELINE else None
    )
    recordings = services.archive.group(machine, view, baseline) if baseline else []
    if baseline and recordings and opening.sensor in baseline.declared.sensors:
        return machine_evidence.evidence(baseline, recordings, opening, closing, view) | {
            "alike": []
        }
    with services.mirror.lock:
        event = services.mirror.inbox.events.of.get(brief.id)
        together = (
            {each.sensor for each in event.members.values() if each.group == brief.group}
            if event
            else set()
        )
    found = services.archive.find(
        brief.sensor, Wanted(*view, opening.ts, FEWEST_READINGS), together
    )
    series, others = (found.series, found.others) if found else (_carried(opening, closing), {})
    before = series.times[series.times <= opening.ts][-FEWEST_READINGS:]
    start = min(view.start, int(before[0])) if len(before) else view.start
    others = {name: each.between(start, view.end) for name, each in others.items()}
    drawn = evidence.evidence(
        opening, closing, series.between(start, view.end), others, together, view
    )
    drawn["span"][1] = format_time(opening.ts) if is_offered else drawn["span"][1]
    return drawn | {"alike": _alike(services, opening) if opening.neighbourhood else []}


def answer(services: Services, call: Call) -> Any:
    """With `episode` and no `alert`, the verdict goes to each incident of that event."""
    mirror, is_for_all = services.mirror, bool(call.text("episode")) and not call.text("alert")
    given = {"alert": call.text("episode")} if is_for_all else {}
    verdict = Feedback.from_json(orjson.dumps({**call.given, **given, "by": call.by}))
    with mirror.lock:
        event = mirror.inbox.events.by_id.get(verdict.episode) if is_for_all else None
        event = event and dataclasses.replace(event, members=dict(event.members))
        entry = mirror.inbox.entries.get(event.first.id if event else verdict.alert)
    if is_for_all and not event:
        raise HTTPException(404, "there is no such episode, or it has expired")
    effect = services.connected().answer_for_effect(
        *on_each(event, verdict) if event else [verdict]
    )
    alert = services.archive.alert(entry.firing) if entry and verdict.label == "normal" else None
    return orjson.loads(verdict.to_json()) | {
        "advice": floor.advice(alert) if alert else "",
        "effect": effect,
    }
