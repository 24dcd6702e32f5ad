"""Output for people. Users' text is escaped, so that it cannot steer the terminal."""

import codecs
import shutil
import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import click
import orjson

from sapwood.arrays import Floats
from sapwood.incidents.events import Events
from sapwood.messages.alert import RECURRING, Alert
from sapwood.messages.times import format_time
from sapwood.messages.wording import counted
from sapwood_fleet import spreadsheets
from sapwood_fleet.logs import printable

MOST_UNDER = 6  # alerts under an episode


def say(text: str = "", colour: str | None = None, err: bool = False) -> None:
    click.secho(printable(text), fg=colour, err=err)


def warn(text: str) -> None:
    say(f"WARNING: {text}", err=True)


def say_json(document: Any) -> None:
    click.echo(orjson.dumps(document))


def say_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """To a pipe or a file the texts go as they are."""
    if not sys.stdout.isatty():
        click.echo(codecs.BOM_UTF8, nl=False)
    for line in spreadsheets.lines(header, rows):
        if sys.stdout.isatty():
            say(line.rstrip("\r\n"))
        else:
            click.echo(line.encode(errors="replace"), nl=False)


def report(as_json: bool, document: Any, text: str) -> None:
    """The outcome of a command, for a program or for a person."""
    if as_json:
        say_json(document)
    else:
        say(text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]], err: bool = False) -> None:
    lines = [
        [printable("-" if cell is None else str(cell)) for cell in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        say("  ".join(map(str.ljust, line, widths)).rstrip(), err=err)


def describe(alert: Alert, with_forest: bool = True) -> str:
    forest = f" [{alert.forest[0]} v{alert.forest[1]}]" if alert.forest[0] and with_forest else ""
    state = alert.ending or RECURRING * (alert.basis == RECURRING)
    note = f" ({state})" if state else ""
    return f"{format_time(alert.ts)} {alert.title}{note}: {alert.reason}{forest}"


def say_episodes(alerts: Sequence[Alert], events: Events, lead: Callable[[Alert], str]) -> None:
    """An event of several sensors gets its sentence, with its first few alerts under it."""
    by_event: dict[object, list[Alert]] = {}
    for alert in alerts:
        event = events.of[alert.id]
        by_event.setdefault(event if event.is_shared else (alert.id, alert.status), []).append(
            alert
        )
    for own in by_event.values():
        event, indent = events.of[own[0].id], ""
        if event.is_shared:
            indent, state = "  ", f"{len(event.open):,} open" if event.open else "ended"
            say(
                f"{event.id} episode {format_time(event.first.opened)} {event.sentence()} ({state})"
            )
        for alert in own[:MOST_UNDER]:
            say(f"{indent}{lead(alert)} {describe(alert)}")
        if own[MOST_UNDER:]:
            say(f"  and {counted(len(own) - MOST_UNDER, 'more alert')}")


def plot(
    x: Floats,
    y: Floats,
    title: str,
    mark: tuple[float, float] | None = None,
    level: float | None = None,
) -> None:
    """A curve, with a marked point or a horizontal line."""
    import plotext

    figure = plotext.figure
    figure.clear()
    figure.plot_size(min(shutil.get_terminal_size().columns, 110), 16)
    figure.theme("colorless")
    figure.title(title)
    figure.draw(figure.signal(x.tolist(), y.tolist()).lines())
    if level is not None:
        figure.draw(figure.signal([float(x[0]), float(x[-1])], [level, level], marker="-").lines())
    if mark:
        figure.draw(figure.signal([mark[0]], [mark[1]], marker="X"))
    click.echo(figure.build().string(colorless=True))
