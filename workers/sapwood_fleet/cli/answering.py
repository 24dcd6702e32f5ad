"""Commands for the people on call: verdicts and questions."""

import re
from dataclasses import replace
from pathlib import Path

import click
import orjson

from sapwood.errors import InputError
from sapwood.learning.effects import advice_on
from sapwood.learning.questions import best_first
from sapwood.messages.feedback import LABELS, Feedback
from sapwood.messages.fields import parse_name
from sapwood.messages.times import parse_time
from sapwood.messages.wording import counted
from sapwood_fleet import terminal
from sapwood_fleet.cli import extras
from sapwood_fleet.cli.options import KAFKA, PATH, as_json, by, reading_by, with_settings
from sapwood_fleet.files.options import ReadOptions
from sapwood_fleet.kafka import topics
from sapwood_fleet.logbook import FleetLog
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet, on_each
from sapwood_fleet.settings import Settings

LOG_PATIENCE = 60.0  # seconds
_SYNONYMS = {"real": "anomaly", "not-real": "normal"}


def _label_from(
    log: Path, reading: ReadOptions, fleet: Fleet, by: str, weight: float, as_json: bool
) -> None:
    extras.require("files")
    from sapwood_fleet.files.spans import read_log

    spans = read_log(log, reading, terminal.warn)
    fleet_log = FleetLog(Machines(fleet))
    for row in fleet_log.log_events([each for each in spans if each.event], by):
        document = {"line": row.line, "matched": row.matched, "effects": {"event": row.effect}}
        terminal.report(as_json, document, str(row))
    if all(each.event for each in spans):
        return
    match_of = fleet_log.matcher(by).match
    matches = [match_of(each) for each in spans if not each.event]
    verdicts = [replace(verdict, weight=weight) for each in matches for verdict, _ in each.verdicts]
    effects = fleet.answer_for_effects(verdicts, {each.target for each in verdicts}, LOG_PATIENCE)
    for match in matches:
        own = {verdict.target: effects[verdict.target] for verdict, _ in match.verdicts}
        document = {"line": match.span.line, "matched": match.matched, "effects": own}
        terminal.report(as_json, document, match.sentence(own.values()))
    unused = sum(not each.verdicts for each in matches)
    terminal.say(
        f"Sent {counted(len(verdicts), 'verdict')}, as {by}."
        + f" {counted(unused, 'row')} gave none." * bool(unused),
        err=True,
    )


@click.command()
@click.argument("words", nargs=-1, metavar="[ALERT_ID] anomaly|normal|retract")
@click.option("--sensor", help="With --ts and no alert: an anomaly that was missed.")
@click.option(
    "--episode", is_flag=True, help="Answer every alert of the id's episode. They count as one."
)
@click.option("--ts", help="When it was missed, as ISO 8601 or an epoch time.")
@click.option(
    "--weight", type=float, default=1.0, show_default=True, help="How much the verdict counts."
)
@click.option("--note", default="", help="Free text, which is kept with the verdict.")
@click.option(
    "--log", type=PATH, help="A maintenance log: sensor or group, from, until, event, note."
)
@click.option(
    "--date-order",
    type=click.Choice(["dmy", "mdy", "ymd"]),
    help="In the log, if it cannot be told.",
)
@by
@as_json
@with_settings(*KAFKA, "timezone")
def label(
    settings: Settings,
    words: tuple[str, ...],
    sensor: str | None,
    episode: bool,
    ts: str | None,
    weight: float,
    note: str,
    log: Path | None,
    date_order: str | None,
    by: str,
    as_json: bool,
) -> None:
    """Answer an alert: `anomaly` (or `real`), `normal` (or `not-real`), or `retract`.

    \b
    sapwood label 5f2c1e0a9b3d4c6e7f80 normal
    sapwood label --sensor pin-17/supply --ts 2026-01-04T03:10Z anomaly
    sapwood label --log maintenance.csv
    """
    if log:
        if words or sensor or ts or episode or note:
            raise InputError("--log takes its sensors, times, labels and notes from the file")
        reading = reading_by(settings, ReadOptions(date_order=date_order))
        return _label_from(
            log, reading, Fleet(settings), parse_name(by, "by", False), weight, as_json
        )
    *named, word = words or [""]
    if len(named) != (0 if sensor else 1) or _SYNONYMS.get(word, word) not in LABELS:
        raise InputError(
            "give an alert's id, or --sensor and --ts, and then anomaly, normal or retract"
        )
    verdict = Feedback(
        label=_SYNONYMS.get(word, word),
        alert=parse_name("".join(named), "alert", False),
        weight=weight,
        sensor=parse_name(sensor, "sensor", False),
        ts=None if ts is None else parse_time(ts),
        by=parse_name(by, "by", False),
        note=note,
    )
    fleet = Fleet(settings)
    topics.require(fleet.client, fleet.topics.feedback)
    if episode:
        events = fleet.events()
        if not (event := events.of.get(verdict.alert) or events.by_id.get(verdict.alert)):
            raise InputError(
                f"there is no episode or alert {verdict.alert!r}; `sapwood alerts` lists them"
            )
        effect = fleet.answer_for_effect(*on_each(event, verdict))
        terminal.say(f"That answers {counted(len(event.members), 'alert')}.", err=True)
    else:
        effect = fleet.answer_for_effect(verdict)
    if verdict.alert and not episode and not re.fullmatch("[0-9a-f]{20}", verdict.alert):
        terminal.say(
            "That is no alert's id, which is the first column of `sapwood alerts`.", err=True
        )
    sent = f"Sent '{verdict.label}' for {verdict.target}, as {by}. {effect}."
    terminal.report(as_json, orjson.loads(verdict.to_json()) | {"effect": effect}, sent)
    if (
        verdict.label == "normal"
        and (alert := fleet.recent_alert(verdict.alert))
        and (advice := advice_on(alert))
    ):
        terminal.say(advice, err=True)


@click.command()
@click.option(
    "--limit", type=click.IntRange(1), default=10, show_default=True, help="At most so many."
)
@as_json
@with_settings(*KAFKA)
def questions(settings: Settings, limit: int, as_json: bool) -> None:
    """Near misses whose answers would teach most. Answer one with `sapwood label ID`.

    With --json, one object a line.
    """
    found = best_first(Fleet(settings).ledger(False).question.values())[:limit]
    for question in found:
        if as_json:
            terminal.say_json(question.to_dict())
        else:
            terminal.say(f"{question.id} {terminal.describe(question)}")
    if not found:
        terminal.say("There are no questions. They need a running evolver.", err=True)


COMMANDS = (label, questions)
