"""The API's incidents: the inbox, as JSON or CSV, and the evidence of one."""

import codecs
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from starlette.exceptions import HTTPException
from starlette.responses import StreamingResponse

from sapwood.errors import InputError
from sapwood.features.feature_sets import FEATURE_SETS
from sapwood.history import evidence, machine_evidence
from sapwood.history.evidence import Span
from sapwood.history.segments import ROW
from sapwood.history.series import Series
from sapwood.incidents.listing import IncidentRow
from sapwood.messages.alert import ANOMALY, BASELINE, RECURRING, SILENCE, Alert, parse_severities
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet import spreadsheets
from sapwood_fleet.console.calls import Call, Services, attachment, in_file_name
from sapwood_fleet.console.entries import STATUSES, Entry, Filter
from sapwood_fleet.console.inbox import MOST_MEMBERS
from sapwood_fleet.console.mirror import Mirror
from sapwood_fleet.stores.past import Wanted

FEWEST_READINGS = 240
MOST_ALIKE, SEARCHED, ALIKE_WITHIN = 4, 20_000, 0.5
MOST_EARLIER = 20  # incidents, among which the first times of a recurring one are sought
AT_ONCE = 2000  # rows of CSV


class Shown(NamedTuple):
    """An incident, or a question or a suppressed alert, which have no `closing`."""

    entry: Entry
    opening: Alert
    closing: Alert | None = None
    is_offered: bool = False


def _known(mirror: Mirror, id: str) -> Entry | Alert | None:
    with mirror.lock:
        ledger = mirror.ledger
        question = next((each for each in ledger.question.values() if each.id == id), None)
        return (
            mirror.inbox.entry(id) or ledger.spared.get(id) or ledger.answered.get(id) or question
        )


def shown(services: Services, id: str) -> Shown:
    if not (found := _known(services.mirror, id)):
        services.wait_for_older_incidents()
        found = _known(services.mirror, id)
    if isinstance(found, Alert):
        return Shown(Entry.of_offered(found), found, is_offered=True)
    opening, closing = (
        map(services.archive.alert, (found.firing, found.resolved)) if found else (None, None)
    )
    if found and (first := opening or closing):
        return Shown(found, first, closing)
    raise HTTPException(404, "there is no such incident, or it has expired")


def _filter(call: Call) -> Filter:
    if call.text("status") not in ("", *STATUSES):
        raise InputError(f"status must be one of {', '.join(STATUSES)}")
    return Filter(
        call.text("status"), call.text("kind"), call.text("group"), call.text("sensor"),
        parse_severities(call.text("severity")), *call.period("since", "until"), call.text("name"),
    )  # fmt: skip


def _file_name(call: Call, wanted: Filter) -> dict[str, str]:
    """It says which filters were used."""
    names = "status", "severity", "kind", "group", "sensor", "name"
    words = [f"{each}={call.text(each)}" for each in names if call.text(each)]
    times = in_file_name("since", wanted.since), in_file_name("until", wanted.until)
    return attachment("incidents", *times, *words, ending="csv")


def _csv(
    mirror: Mirror, wanted: Filter, before: Entry | None, limit: int | None
) -> Iterator[bytes]:
    def rows(before: Entry | None) -> Iterator[list[object]]:
        while True:
            with mirror.lock:
                entries = mirror.inbox.latest(wanted, AT_ONCE, before)
                found = list(map(mirror.inbox.row, entries))
            if not entries:
                return
            yield from (each.cells() for each in found)
            before = entries[-1]

    lines = spreadsheets.lines(IncidentRow._fields, itertools.islice(rows(before), limit))
    yield codecs.BOM_UTF8  # or a spreadsheet would guess another encoding
    while part := "".join(itertools.islice(lines, AT_ONCE)):
        yield part.encode(errors="replace")


def page(services: Services, call: Call) -> Any:
    """Just after a start, a page that older incidents might add to waits for them, unless a
    `partial` one will do."""
    mirror, wanted, is_csv = services.mirror, _filter(call), call.wants_csv()
    if is_csv or call.text("before"):
        services.wait_for_older_incidents()
    with mirror.lock:
        before = mirror.inbox.entry(call.text("before"))
    if call.text("before") and not before:
        raise HTTPException(404, "the incident that `before` names is unknown, or has expired")
    if is_csv:
        most = int(call.number("limit", 1, 1e9)) if "limit" in call.given else None
        headers = _file_name(call, wanted)
        return StreamingResponse(_csv(mirror, wanted, before, most), 200, headers, "text/csv")
    limit, by_event = max(1, int(call.number("limit", 50, 1000))), call.text("per") == "episode"
    mirror.wait_until(lambda: mirror.alerts.is_current or not mirror.is_connected)
    with mirror.lock:
        found, is_loaded = mirror.inbox.page(wanted, limit, before, by_event), mirror.is_loaded
    if is_loaded or found["next"] or call.text("partial"):
        return found
    services.wait_for_older_incidents()
    return page(services, call)


def detail(services: Services, call: Call) -> Any:
    entry, opening, closing, is_offered = shown(services, call.text("id"))
    alerts = [
        each.to_dict() for each in (opening, closing if closing is not opening else None) if each
    ]
    with services.mirror.lock:
        inbox = services.mirror.inbox
        return inbox.detail(inbox.entry(entry.id) or entry) | {
            "alerts": alerts,
            "spared": is_offered and entry.type == ANOMALY,
        }


def _alike(services: Services, entry: Entry, opening: Alert) -> list[dict[str, Any]]:
    """Earlier anomalies of its kind, by the features that tell a fault's kind and size."""
    mirror, sizes = services.mirror, FEATURE_SETS[services.fleet.settings.config.features].sizes
    own = np.array(list(opening.features.values()))[: sizes.stop]
    with mirror.lock:
        earlier = {
            id: features[: 2 * len(own)]
            for id, event, _, _, features in mirror.inbox.anomalies(
                opening.kind, SEARCHED, opening.opened
            )
            if len(features) >= 2 * len(own) > 0 and event != entry.event
        }
        ids, rows = list(earlier), np.frombuffer(b"".join(earlier.values()), np.float16)
        distances = np.linalg.norm(rows.reshape(len(ids), len(own)) - own, axis=1) / max(
            np.linalg.norm(own), 1
        )
        # One that was answered tells more.
        ranks = distances - 0.1 * np.array([bool(mirror.answers.answer(each)) for each in ids])
        best = (ids[at] for at in np.argsort(ranks)[:MOST_ALIKE] if distances[at] < ALIKE_WITHIN)
        return [mirror.inbox.summary(each) for each in map(mirror.inbox.entry, best) if each]


def _carried(opening: Alert, closing: Alert | None) -> Series:
    """The few readings in the alerts themselves."""
    pairs = [pair for each in (opening, closing) if each for pair in each.context]
    pairs += [(opening.ts, opening.value)] * (opening.type != SILENCE)
    return Series.of(np.array([(*pair, 0, np.nan, np.nan) for pair in pairs], ROW))


def _with_all_repeats(mirror: Mirror, entry: Entry, opening: Alert, view: Span) -> Span:
    """From before the first time that it came, which was an incident of its own, to its latest."""
    with mirror.lock:
        so_far = mirror.health.repeats.get(entry.id)
        earlier = mirror.inbox.latest(Filter(sensor=entry.sensor, until=entry.opened), MOST_EARLIER)
    times = [each.opened for each in earlier if each.type == ANOMALY and each.basis != RECURRING]
    first = min(times[: (opening.repeats or 1) - 1], default=entry.opened)
    last = so_far.latest if so_far else entry.ended or entry.opened
    margin = (last - first) // 20
    return Span(min(view.start, first - margin), max(view.end, last + margin))


def evidence_of(services: Services, call: Call) -> Any:
    entry, opening, closing, is_offered = shown(services, call.text("id"))
    services.connected()
    about = services.archive.about(opening.group, opening)
    view = evidence.view_of(opening, closing, (entry.period or 60) * SECOND)
    if opening.basis == RECURRING:
        view = _with_all_repeats(services.mirror, entry, opening, view)
    view = Span(call.time("from") or view.start, call.time("until") or view.end)
    machine = opening.group or opening.sensor
    baseline = (
        services.archive.baseline(machine, opening.forest[1]) if opening.basis == BASELINE else None
    )
    recordings = services.archive.group(machine, view, baseline) if baseline else []
    if baseline and recordings and opening.sensor in baseline.declared.sensors:
        return machine_evidence.evidence(baseline, recordings, opening, closing, view, about) | {
            "alike": []
        }
    with services.mirror.lock:
        members = services.mirror.inbox.members(entry.event, MOST_MEMBERS)
    together = {each.sensor for each in members if each.site == entry.site}
    found = services.archive.find(
        entry.sensor, Wanted(*view, opening.ts, FEWEST_READINGS), together
    )
    series, others = (found.series, found.others) if found else (_carried(opening, closing), {})
    before = series.times[series.times <= opening.ts][-FEWEST_READINGS:]
    start = min(view.start, int(before[0])) if len(before) else view.start
    others = {name: each.between(start, view.end) for name, each in others.items()}
    drawn = evidence.evidence(
        opening, closing, series.between(start, view.end), others, together, view, about
    )
    drawn["span"][1] = format_time(opening.ts) if is_offered else drawn["span"][1]
    return drawn | {"alike": _alike(services, entry, opening) if opening.neighbourhood else []}
