"""`sapwood alerts`: incidents for the terminal, a program or a spreadsheet."""

import dataclasses
from collections import deque
from collections.abc import Iterable, Sequence

import click
from confluent_kafka import Message

from sapwood.errors import InputError
from sapwood.incidents.events import Events
from sapwood.incidents.listing import IncidentRow, paired, severity_of
from sapwood.messages.alert import FIRING, RECURRING, SEVERITIES, Alert, parse_severities
from sapwood.messages.brief import Brief, Peers
from sapwood.messages.times import EARLIEST, LATEST, format_time
from sapwood_fleet import service, terminal
from sapwood_fleet.cli.declaring import time_given
from sapwood_fleet.cli.options import KAFKA, as_json, with_settings
from sapwood_fleet.operations import Fleet
from sapwood_fleet.settings import Settings
from sapwood_fleet.stores.alerts import peers_of, read_alert
from sapwood_fleet.stores.health import Repeats


def _up_to_date(alert: Alert, so_far: Repeats | None) -> Alert:
    """A recurring incident sends no message for its repeats, so its opening is out of date."""
    if not so_far or so_far.count == alert.repeats:
        return alert
    said = f"So far {so_far.count:,} times, the latest at {format_time(so_far.latest)}."
    return dataclasses.replace(alert, repeats=so_far.count, reason=f"{alert.reason} {said}")


@click.command()
@click.option("-f", "--follow", is_flag=True, help="Keep printing new alerts.")
@click.option("--open", "only_open", is_flag=True, help="Only incidents that have not ended.")
@click.option("--sensor", help="Only this sensor's, by its own name or the catalog's.")
@click.option("--group", help="Only this group's.")
@click.option("--severity", help="Only these: info, warning or critical, with commas between.")
@click.option("--since", metavar="TIME", help="Only incidents that opened then or later.")
@click.option("--until", metavar="TIME", help="Only incidents that opened before then.")
@click.option("--limit", type=click.IntRange(0), help="Only the latest so many.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with a row for each incident.")
@as_json
@with_settings(*KAFKA, "timezone")
def alerts(
    settings: Settings,
    follow: bool,
    only_open: bool,
    sensor: str | None,
    group: str | None,
    severity: str | None,
    since: str | None,
    until: str | None,
    limit: int | None,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Print the alerts, oldest first, with those of one episode together.

    With --json, one object a line for each alert. With --open, a recurring incident has its
    repeats so far.
    """
    if as_csv and (as_json or follow):
        raise InputError("--csv goes with neither --json nor --follow")
    start = time_given(since, "--since", settings.config) if since else EARLIEST
    end = time_given(until, "--until", settings.config) if until else LATEST
    if end <= start:
        raise InputError("--until must be later than --since")
    events, severities = Events(), parse_severities(severity or "") or SEVERITIES
    repeats: dict[str, Repeats] = {}

    def is_wanted(alert: Alert) -> bool:
        return (
            sensor in (None, alert.sensor, alert.title)
            and group in (None, alert.group)
            and severity_of(alert.severity) in severities
            and start <= alert.opened < end
        )

    def parsed(messages: Iterable[Message]) -> list[tuple[Alert, Peers]]:
        found = ((alert, peers_of(each)) for each in messages if (alert := read_alert(each)))
        return sorted((pair for pair in found if is_wanted(pair[0])), key=lambda pair: pair[0].ts)

    def show(found: Sequence[tuple[Alert, Peers]]) -> None:
        if as_json:
            for alert, _ in found:
                so_far = repeats.get(alert.id) if alert.status == FIRING else None
                latest = {"last_repeat": format_time(so_far.latest)} if so_far else {}
                terminal.say_json(alert.to_dict() | latest)
            return
        for alert, peers in found:
            events.add(Brief.of(alert, peers))
        terminal.say_episodes(
            [alert for alert, _ in found],
            events,
            lambda alert: (
                f"{alert.id} {alert.type:7} {alert.status:8} {severity_of(alert.severity):8}"
            ),
        )

    fleet = Fleet(settings)
    with fleet.tail(fleet.topics.alerts) as reader:
        found = parsed(reader.catch_up())
        if only_open:
            ended = {alert.id for alert, _ in found if alert.status != FIRING}
            found = [pair for pair in found if pair[0].id not in ended]
            if any(alert.basis == RECURRING for alert, _ in found):
                repeats |= fleet.repeats()
                found = [(_up_to_date(each, repeats.get(each.id)), peers) for each, peers in found]
        if as_csv:
            book, incidents = fleet.answers(), deque(paired(each for each, _ in found), limit)
            terminal.say_csv(IncidentRow._fields, (book.row(each).cells() for each in incidents))
        else:
            show(deque(found, limit))
        if not (found or follow):
            hint = " Without --open, those that have ended are listed too." if only_open else ""
            terminal.say(f"There are no such alerts.{hint}", err=True)
        stop = service.stop_on_signals()
        while follow and not stop.is_set():
            show(parsed(reader.poll(0.2)))


COMMANDS = (alerts,)
