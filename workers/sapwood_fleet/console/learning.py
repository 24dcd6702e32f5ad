"""The API's view of learning: what verdicts did, the questions, and overruling a forest."""

import dataclasses
import itertools
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from starlette.exceptions import HTTPException

from sapwood.columns import align
from sapwood.decision.answers import Answers
from sapwood.decision.decider import Judge
from sapwood.decision.detector import Senders
from sapwood.decision.policy import REAL
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.learning.answers import NOT_REAL
from sapwood.learning.labels import Subject
from sapwood.learning.precedents import repeats_are_quiet
from sapwood.learning.questions import best_first
from sapwood.messages.alert import Alert
from sapwood.messages.times import LATEST
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.registry import name_hashes
from sapwood_fleet.console.calls import Call, Services
from sapwood_fleet.console.entries import Entry
from sapwood_fleet.console.incidents import SEARCHED, shown
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.operations import ROLLBACK_HOLD_HOURS
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.ledger import SUPPRESSED

COMPARED = 200  # of a neighbourhood's latest alerts


def summary(services: Services, call: Call) -> Any:
    """`before` estimates the precision without verdicts: as if the suppressed had alerted too."""
    mirror = services.mirror
    services.wait_for_older_incidents()
    with mirror.lock:
        days, forests = mirror.inbox.precision(), mirror.forests()
        suppressed = [
            mirror.inbox.summary(Entry.of_offered(each))
            for each in reversed(mirror.ledger.spared.values())
        ]
        count = mirror.ledger.count.get(SUPPRESSED, 0)
    real, not_real = (sum(each[name] for each in days) for name in ("real", "not_real"))
    wrongly = sum(each["answer"] == "real" for each in suppressed)
    return {
        "precision": days,
        "forests": forests,
        "spared": {"count": count, "latest": suppressed},
        "before": (real + wrongly) / (real + not_real + count) if real + not_real else None,
        "after": real / (real + not_real) if real + not_real else None,
    }


def _with_precedents(answers: Answers, subject: Subject, alerts: list[bool]) -> list[bool]:
    """Whether its repeat alerts on its own sensor and on a like one. Answers outrank the forest."""
    rows = answers.rows
    is_own = (rows["sensor"] == name_hashes([subject.sensor])[0]) & (rows["opened"] == subject.ts)
    is_real = bool((rows["answer"][is_own] == REAL).any())
    here, elsewhere = repeats_are_quiet(answers, [subject, dataclasses.replace(subject, sensor="")])
    return [not here and (is_real or alerts[0]), not elsewhere and alerts[1]]


def _is_settled(mirror: Mirror, id: str, before: int) -> bool:
    """Whether its own answer decides on its like: "real", or an earlier "not real"."""
    answer = mirror.answers.answer(id)
    return bool(answer) and (answer != NOT_REAL or mirror.answers.given[id][-1].at < before)


def _alerting(judge: Judge, subjects: Sequence[Subject], least: float = 2.0) -> list[bool]:
    """They did alert, perhaps as plain excursions, which their features do not show."""
    rows = np.concatenate(
        [
            align(np.array([[*it.features.values()]], "f4"), [*it.features], judge.features, 0)
            for it in subjects
        ]
    )
    senders = Senders.of([it.sensor for it in subjects], [it.repeat_units for it in subjects])
    scores = judge.model.score(
        align(rows, judge.features, judge.model.columns, 0), senders, judge.rate
    )
    readings = np.array([it.excursion[2] if it.excursion else 0 for it in subjects])
    is_too_long = (np.asarray(scores.longest) > 0) & (scores.longest < readings) & (least > 1)
    return list(((judge.scores(rows, senders, least) > 1) | is_too_long).tolist())


def _quieted(services: Services, opening: Alert, judge: Judge) -> tuple[list[Subject], int]:
    """The recent alerts of its neighbourhood that the forest would suppress now, and would not
    have before the latest answer on it. Also gives how many were tried."""
    mirror, width = services.mirror, len(judge.features)
    with mirror.lock:
        given = mirror.answers.given
        answered = given[opening.id][-1].at if opening.id in given else LATEST
        alike = (
            (id, sensor, features)
            for id, _, sensor, neighbourhood, features in mirror.inbox.anomalies(
                opening.kind, SEARCHED, LATEST
            )
            if id != opening.id
            and neighbourhood == opening.neighbourhood
            and len(features) == 2 * width
            and not _is_settled(mirror, id, answered)
        )
        others = list(itertools.islice(alike, COMPARED))
    if not others:
        return [], 0
    ids, names, features = zip(*others, strict=True)
    rows = np.frombuffer(b"".join(features), np.float16).reshape(-1, width).astype(np.float32)
    # The inbox has their features alone. Only those that pass on these are fetched whole.
    may_be_quiet = judge.scores(rows, Senders.of(names, [None] * len(names)), 2.0) <= 1
    found = []
    for id in itertools.compress(ids, may_be_quiet):
        with suppress(HTTPException):  # It has expired.
            found.append(Subject.of_incident(*shown(services, id)[1:3]))
    if not found:
        return [], len(others)
    earlier = services.archive.forest_before(judge.model.id, answered) or mirror.models().fallback
    changes = zip(
        found, _alerting(judge._replace(model=earlier), found), _alerting(judge, found), strict=True
    )
    return [each for each, did, does in changes if did and not does], len(others)


def effect(services: Services, call: Call) -> Any:
    """What a scorer would now do with this incident's repeat, and which of its like the forest
    has come to suppress since the latest answer on it."""
    _, opening, closing, _ = shown(services, call.text("id"))
    mirror, config = services.mirror, services.fleet.settings.config
    feature_set = FEATURE_SETS[config.features]
    about = services.archive.about(opening.group, opening)
    with mirror.lock:
        sentence = mirror.ledger.effect.get(opening.id)
        held = mirror.ledger.hold_of(opening.neighbourhood)
    if sentence:
        sentence = sentence.replace(f"on {opening.sensor} ", f"on {opening.title} ")
    if opening.type not in ("anomaly", "question") or not opening.features.keys() <= set(
        feature_set.features
    ):
        return {"version": None, "sentence": sentence}
    model = mirror.models(opening.kind).lookup(Neighbourhood.from_id(opening.neighbourhood))
    judge = Judge(model, config.sensitivity_of(opening.kind), feature_set.features)
    subject = Subject.of(opening).ended(closing) if closing else Subject.of(opening)
    repeats = [subject, dataclasses.replace(subject, sensor="")]
    alerts = _alerting(judge, repeats, 2.0 * (opening.type == "anomaly"))
    here, elsewhere = _with_precedents(mirror.precedents, subject, alerts)
    quieted, tried = _quieted(services, opening, judge)
    quiet = sorted({each.sensor for each in quieted})
    return {
        "version": model.version if model.id == opening.neighbourhood else 0,
        "held": held,
        "sentence": sentence,
        "quiet_sensors": quiet,
        "quiet_names": [about(each).name or each for each in quiet],
        "repeat_alerts": here,
        "alerts_elsewhere": elsewhere,
        "recent": tried,
        "recent_quiet": len(quieted),
    }


def asked(mirror: Mirror) -> tuple[list[Alert], list[Alert]]:
    """The open questions, best first, and the answered ones, latest first."""
    known = {each.id: each for each in mirror.ledger.question.values()} | mirror.ledger.answered
    answered = [each for each in known.values() if mirror.answers.answer(each.id)]
    open = [each for each in known.values() if not mirror.answers.answer(each.id)]
    return best_first(open), sorted(
        answered, key=lambda each: -mirror.answers.given[each.id][-1].at
    )


def questions(services: Services, call: Call) -> Any:
    mirror = services.mirror
    with mirror.lock:
        open, answered = asked(mirror)
        if call.text("status") == "answered":
            return {
                "questions": [mirror.inbox.summary(Entry.of_offered(each)) for each in answered]
            }
        return {"questions": [each.to_dict() for each in open]}


def roll_back(services: Services, call: Call) -> Any:
    name, version = call.text("forest", True), int(call.number("version", 0, 1e15))
    made = services.connected().roll_back(name, version, ROLLBACK_HOLD_HOURS, call.by)
    services.mirror.wait_until(
        lambda: max(services.mirror.versions[name], default=0) >= (made or 0)
    )
    return {"id": name, "version": made}


def release(services: Services, call: Call) -> Any:
    name, fleet = call.text("forest", True), services.connected()
    fleet.versions(name)
    return {"id": name, "version": fleet.command(Command(neighbourhood=name, hold_until=0))}
