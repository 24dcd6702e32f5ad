"""A backtest as one self-contained HTML page."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import orjson

from sapwood.baselines.baseline import Baseline
from sapwood.baselines.trace import Trace
from sapwood.config import Config
from sapwood.evaluation import declaring
from sapwood.evaluation.account import Account, Period
from sapwood.evaluation.backtest import Backtest
from sapwood.evaluation.faults import Fault, stretch_of
from sapwood.evaluation.outlook_words import FEW_MACHINES, MOST_URGENT
from sapwood.evaluation.recorded_past import RecordedPast
from sapwood.evaluation.spans import Directory
from sapwood.evaluation.windows import Window
from sapwood.incidents.events import Events
from sapwood.incidents.listing import Incident, paired
from sapwood.messages.alert import BASELINE, Alert
from sapwood.messages.recording import Recording
from sapwood.messages.times import LATEST, format_time
from sapwood.messages.wording import counted
from sapwood.sensors.catalog import About
from sapwood_fleet.reports import page, plots

MOST_SERIES = 300
MOST_LISTED = 100
MOST_EPISODES = 100  # that are drawn
MOST_UNFOLDED = 12  # links in one part of the index
_DRAW = """
const evidence = JSON.parse(document.querySelector("#evidence").textContent);
document.querySelectorAll(".plots").forEach((node, at) =>
  drawCharts(node, chartsOf(evidence[at]), { isUtc: true, view: wholeView(evidence[at]) }));
"""
_LEGENDS = {
    "Machines": "Health above the red line is past the limit. Along the top, green is declared "
    "healthy and red is an incident. Grey is where the baseline abstained, and yellow a "
    "known fault.",
    "Episodes": "The grey band is what was usual, and red marks the incident. Drag to zoom.",
    "Sensors": "Red dots open anomalies, dotted lines other alerts, and yellow marks known faults. "
    "Times are UTC.",
}


def _ending(closing: Alert | None) -> str:
    if not closing:
        return "Still open at the end."
    return escape(f"Ended as {closing.ending} at {format_time(closing.ts)}. {closing.reason}")


def _table(
    header: Sequence[str], rows: Sequence[Sequence[str]], others: str = "--csv lists every incident"
) -> str:
    """The cells are HTML."""
    rest = f"<p>And {len(rows) - MOST_LISTED:,} more; {others}.</p>" * (len(rows) > MOST_LISTED)
    return page.table(header, rows[:MOST_LISTED]) + rest


def _script(drawn: list[dict[str, Any]]) -> str:
    data = orjson.dumps(drawn).decode().replace("<", "\\u003c")
    library, drawing = (
        page.STATIC.joinpath(name).read_text("utf-8")
        for name in ("vendor/uPlot.iife.min.js", "plot.js")
    )
    return (
        f'<script id="evidence" type="application/json">{data}</script><script>{library}</script>'
        f'<script type="module">{drawing}{_DRAW}</script>'
    )


@dataclass
class Report:
    recordings: Sequence[Recording]
    result: Backtest
    events: Events
    config: Config
    baselines: Sequence[Baseline]
    about: About
    directory: Directory
    period: Period

    def __post_init__(self) -> None:
        self._incidents = {
            it[0].id: it for it in paired(self.result.alerts) if self._is_in_period(it)
        }
        self._windows: dict[str, list[Window]] = defaultdict(list)  # by sensor
        self._index: dict[str, list[str]] = defaultdict(list)  # each section's links
        self._anchors: dict[str, str] = {}  # by incident
        self._is_fleet = len(self.baselines) > FEW_MACHINES

    def _is_in_period(self, incident: Incident) -> bool:
        (opening, closing), (start, end) = incident, self.period.ends
        return opening.opened < end and not (closing and closing.ts < start)

    def _title(self, sensor: str) -> str:
        return self.about(sensor).name or sensor

    def _heading(self, section: str, title: str, aside: str) -> str:
        anchor = f"{section.lower()}-{len(self._index[section]) + 1}"
        self._index[section].append(f'<a href="#{anchor}">{escape(title)}</a>')
        return f'<h2 id="{anchor}">{escape(title)} <small>{escape(aside)}</small></h2>'

    def _machine(self, baseline: Baseline) -> list[str]:
        sensors = set(baseline.declared.sensors)
        own = [
            each
            for each in self._incidents.values()
            if each[0].basis == BASELINE and each[0].sensor in sensors
        ]
        spans = [(opening.ts, closing.ts if closing else LATEST) for opening, closing in own]
        trace = self.result.health.get(baseline.group, Trace()).between(*self.period.ends)
        windows = sorted({window for each in sensors for window in self._windows[each]})
        rows = [
            (
                page.time(opening.ts),
                opening.severity,
                escape(opening.reason),
                ", ".join(
                    f"{escape(self._title(each.sensor))} {each.share:.0%}"
                    for each in opening.contributors
                ),
                _ending(closing),
            )
            for opening, closing in own
        ]
        said = declaring.outcome(baseline, self.recordings, self.result, self.about)
        faulty = [
            (escape(self._title(sensor)), page.time(start), page.time(end))
            for sensor, start, end in sorted(baseline.faulty, key=lambda it: it.start - it.end)
        ]
        return [
            self._heading("Machines", baseline.group, counted(len(own), "incident")),
            *(f"<p>{escape(line)}</p>" for line in said),
            plots.health(trace, baseline.declared.stretches, spans, windows)
            if len(trace.times)
            else "",
            _table(("Opened", "Severity", "Why", "Contributors", "End"), rows),
            _table(("Left out of the fit", "From", "Until"), faulty, "they are shorter"),
        ]

    def _most_urgent(self) -> list[Baseline]:
        ranks = {each.group: at for at, each in enumerate(self.result.outlook)}
        found = sorted(self.baselines, key=lambda each: ranks.get(each.group, len(ranks)))
        return found[: MOST_URGENT if self._is_fleet else MOST_SERIES]

    def _episodes(self) -> list[str]:
        """Each event's sentence, and the console's own plots of its first alert."""
        baselines = {each.group: each for each in self.baselines}
        pasts = RecordedPast(self.recordings, self.config, baselines, self.about)
        shown = (each for each in set(self.events.of.values()) if each.first.id in self._incidents)
        chosen = sorted(shown, key=lambda each: each.first.opened)
        parts, drawn = [], []
        for number, event in enumerate(chosen[:MOST_EPISODES], 1):
            opening, closing = self._incidents[event.first.id]
            drawn.append(
                pasts.evidence(opening, closing, {each.sensor for each in event.members.values()})
            )
            title = event.sentence() if event.is_shared else opening.title
            said = f"{opening.title}: {opening.reason}" if event.is_shared else opening.reason
            self._anchors |= dict.fromkeys(event.members, f"episodes-{number}")
            parts.append(
                self._heading("Episodes", title, f"{format_time(opening.ts)}, {opening.severity}")
            )
            parts.append(f'<p>{escape(said)}</p><p>{_ending(closing)}</p><div class="plots"></div>')
        if later := chosen[MOST_EPISODES:]:
            parts.append(
                f"<p>{len(later):,} later episodes are listed only under their sensors.</p>"
            )
        return [*parts, _script(drawn)] if chosen else []

    def _sensors(self) -> list[str]:
        own: dict[str, list[Incident]] = defaultdict(list)
        for incident in self._incidents.values():
            own[incident[0].sensor].append(incident)
        start, end = self.period.ends
        parts_in_period = (
            it.only((start <= it.times) & (it.times < end)) for it in self.recordings
        )
        series = [each for one in parts_in_period for each in one.series() if len(each[1])]
        series.sort(key=lambda each: not own[each[0][0]])
        parts = []
        for (sensor, _, _), times, values in series[:MOST_SERIES]:
            said, openings = self.about(sensor), [each for each, _ in own[sensor]]
            aside = (
                f"{sensor}, " * bool(said.name)
                + f"{len(times):,} readings, {len(openings):,} alerts"
            )
            rows = [
                (
                    page.time(each.ts),
                    each.type,
                    each.severity,
                    escape(each.reason),
                    _ending(closing),
                )
                for each, closing in own[sensor]
            ]
            parts += [
                self._heading("Sensors", said.name or sensor, aside),
                plots.readings(times, values, openings, self._windows[sensor], said.unit),
                _table(("Opened", "Type", "Severity", "Why", "End"), rows),
            ]
        if rest := series[MOST_SERIES:]:
            parts.append(
                f"<p>{len(rest):,} more sensors are not plotted. Those with alerts come first.</p>"
            )
        return parts

    def _sections(self) -> dict[str, list[str]]:
        found = {"Machines": [part for each in self._most_urgent() for part in self._machine(each)]}
        if not self._is_fleet:
            return found | {"Episodes": self._episodes(), "Sensors": self._sensors()}
        said = (
            "Only the most urgent machines are drawn. `sapwood explain` says why another alerted."
        )
        return {"Machines": [page.paragraph(said), *found["Machines"]]}

    def html(
        self, summary: Sequence[str], faults: Sequence[Fault], accounts: Sequence[Account],
        is_log_whole: bool,
    ) -> str:  # fmt: skip
        for fault in faults:
            for sensor in self.directory.sensors(fault.span.name):
                self._windows[sensor].append(stretch_of(fault.span))
        sections = self._sections()
        index = (
            f"<details{' open' * (len(links) <= MOST_UNFOLDED)}><summary>{name} "
            f"({len(links):,})</summary>{' '.join(links)}</details>"
            for name, links in self._index.items()
        )
        parts = [
            *page.outlook_part(self.result.outlook),
            *page.faults_part(faults, self._anchors),
            *page.account_part(accounts, self.period, is_log_whole),
            f'<nav aria-label="Index">{"".join(index)}</nav>',
            *map(page.paragraph, summary),
        ]
        for name, own in sections.items():
            parts += [f"<h1>{name}</h1><p><small>{_LEGENDS[name]}</small></p>", *own] if own else []
        return page.page("Sapwood backtest", parts)
