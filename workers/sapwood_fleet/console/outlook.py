"""The API's outlook: the machines by urgency, their logged events, and the account of a period."""

import codecs
from collections import Counter
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import Response

from sapwood.baselines.logged import EVENTS, REPLACED
from sapwood.baselines.outlook import HEADINGS, Prospect
from sapwood.baselines.reasons import name_within
from sapwood.errors import InputError
from sapwood.evaluation import outlook_words
from sapwood.evaluation.account import Period
from sapwood.evaluation.logged import event_of
from sapwood.evaluation.spans import Span
from sapwood.messages.times import SECOND, format_time
from sapwood_fleet import service, spreadsheets
from sapwood_fleet.console.calls import Call, Services, attachment, in_file_name
from sapwood_fleet.logbook import FleetLog
from sapwood_fleet.operations import WAITS, Queued
from sapwood_fleet.reports.period import period_page

MOST_FAILED = 200  # that are named


def _culprit(services: Services, row: Prospect) -> str:
    return row.sensor and name_within(row.group, row.sensor, services.archive.about(row.group))


def by_urgency(services: Services, call: Call) -> Any:
    """A rank is the place in the whole fleet, whatever the filters."""
    wanted, judged, is_csv = call.text("class"), call.text("judged"), call.wants_csv()
    if judged not in ("", "yes", "no"):
        raise InputError("judged must be yes or no")
    if not services.mirror.wait_until(lambda: services.mirror.is_current):
        raise HTTPException(503, "the console is still reading the machines; ask again")
    made, everyone, failed, _ = services.ranker.latest()
    of_class = [each for each in everyone if wanted in ("", each.machine_class)]
    found = [each for each in of_class if judged in ("", "yes" if each.rank else "no")]
    rows = found[call.offset() :][: max(1, int(call.number("limit", 1e9, 1e9)))]
    if is_csv:
        lines = spreadsheets.lines(HEADINGS, (list(each.named().values()) for each in rows))
        filters = wanted and f"class={wanted}", judged and f"judged={judged}"
        name = attachment("outlook", *filters, in_file_name("at", made), ending="csv")
        return Response(
            codecs.BOM_UTF8 + "".join(lines).encode(errors="replace"), 200, name, "text/csv"
        )
    classes = Counter(each.machine_class for each in everyone if each.machine_class)
    return {
        "machines": [each.named() for each in rows],
        "sensor_names": [_culprit(services, each) for each in rows],
        "total": len(found),
        "made": format_time(made),
        "summary": outlook_words.summary(of_class),
        "classes": [{"name": name, "machines": count} for name, count in sorted(classes.items())],
        "failed": failed[:MOST_FAILED],
        "failed_count": len(failed),
    }


def log_event(services: Services, call: Call) -> Any:
    group, event, sensor = call.text("group", True), call.text("event"), call.text("sensor")
    if event not in EVENTS:
        raise InputError(f"event must be one of {', '.join(EVENTS)}")
    if bool(sensor) != (event == REPLACED):
        raise InputError(f"the event {REPLACED}, and no other, takes a sensor")
    ts = call.time("ts") or service.now() // SECOND * SECOND
    if ts > service.now():
        raise InputError(f"{format_time(ts)} lies in the future; log it once it has happened")
    log = FleetLog(services.machines())
    span = Span(sensor or group, ts, ts, within=group * bool(sensor), event=event)
    logged = event_of(span, log.directory)
    [done] = log.log_events([span], call.by)
    if WAITS in done.effect:
        raise Queued(done.effect)
    services.mirror.wait_until(lambda: logged in services.mirror.logbook.given)
    return {"logged": done.matched, "effect": done.effect}


def report(services: Services, call: Call) -> Any:
    """As `sapwood report`."""
    (start, end), now = call.period("since", "until"), service.now()
    if start is not None and start >= now:
        raise InputError("the period begins in the future")
    end = min(end or now, now)
    page, _ = period_page(FleetLog(services.machines()), Period(start, end))
    words = in_file_name("since", start), in_file_name("until", end)
    name = attachment("sapwood-report", *words, ending="html")
    return Response(page.encode(errors="replace"), 200, name, "text/html")
