"""What the demo says as the fleet runs, and its simulated operator."""

import itertools
import time
from collections import Counter
from collections.abc import Callable

from confluent_kafka import Message

from sapwood import envelope
from sapwood.baselines.outlook import outlook
from sapwood.evaluation import outlook_words
from sapwood.incidents.events import Event, Events
from sapwood.messages.alert import ANOMALY, BASELINE, FIRING, STOPPED, Alert
from sapwood.messages.brief import Brief
from sapwood.messages.feedback import Feedback
from sapwood_fleet import terminal
from sapwood_fleet.machines import Machines
from sapwood_fleet.operations import Fleet
from sapwood_fleet.service import Every
from sapwood_fleet.stores import forests
from sapwood_fleet.stores.alerts import peers_of, read_alert

LETS_PILE_UP = 6  # harmless alerts, before the story's operator begins to answer
SETTLES_IN = 1.5  # seconds
CHAPTERS = {
    "oddity": "Harmless maintenance dips the supply temperature at many sites, and each alerts.",
    "verdicts": "An operator answers. The trees of all similar sensors evolve on each verdict.",
    "suppressed": "The dips now pass quietly, also on sensors that nobody answered.",
    "fault": "A real fault still alerts.",
    "outage": "A gateway goes down. Each of its sensors falls silent, and that is one page.",
    "wear": "A pump wears, too slowly to notice against its recent past. Its baseline catches it.",
    "outlook": "Six like pumps share one baseline, and eight earlier failures say which is next.",
}
_TALLIED = ("alerts", "pages", "verdicts", "suppressed", "real faults")


class DemoOutput:
    """In the story, the operator leaves every fourth alert for the person at the console."""

    def __init__(self, operator: Callable[[Alert], str | None], is_story: bool) -> None:
        self._operator, self._is_story = operator, is_story
        self._events, self._counts, self._said = Events(), Counter[str](), Counter[str]()
        self._unanswered: list[tuple[Alert, str]] = []
        self._growing: dict[Event, float] = {}
        self._told: list[str] = []
        self._turns = itertools.cycle((True, True, True, not is_story))
        self._tally_due, self._learning_due = Every(15), Every(20)
        self._outlook_due = Every(10)

    def follow(self, fleet: Fleet, messages: list[Message]) -> None:
        for message in messages:
            value = message.value() or b""
            if message.topic() == fleet.topics.forests:
                if forests.is_forest(forests.parse_key(message.key())[0]):
                    self._on_forest(value)
            elif value[:1] == b"{" and (alert := read_alert(message)):
                if message.topic() == fleet.topics.alerts:
                    self._on_alert(alert, self._events.add(Brief.of(alert, peers_of(message))))
                elif alert.type == ANOMALY:
                    self._chapter("suppressed")
                    self._counts["suppressed"] += 1
                    terminal.say(f"suppressed {terminal.describe(alert, False)}", "green")
        if self._unanswered and (not self._is_story or self._counts["alerts"] >= LETS_PILE_UP):
            self._answer(fleet)
        for event in [
            each for each, since in self._growing.items() if time.monotonic() > since + SETTLES_IN
        ]:
            del self._growing[event]
            if event.members and event.is_shared:
                terminal.say(f"episode    {event.sentence()}", "red")
        if "wear" in self._told and "outlook" not in self._told and self._outlook_due.tick():
            self._say_outlook(Machines(fleet))
        if self._counts != self._said and self._tally_due.tick():
            self.say_tally()

    def _say_outlook(self, machines: Machines) -> None:
        """Once the readings have reached the present."""
        members = {group: it for group, it in machines.in_force.by_group.items() if it.of_class}
        found = outlook(machines.known(members).values(), machines.logbook)
        if found and all(each.rank for each in found):
            self._chapter("outlook")
            terminal.table(outlook_words.HEADER, outlook_words.ranked(found))

    def say_tally(self) -> None:
        self._said = self._counts.copy()
        terminal.say(
            "so far     " + ", ".join(f"{name}: {self._counts[name]:,}" for name in _TALLIED),
            "yellow",
        )

    def _chapter(self, name: str) -> None:
        if self._is_story and name not in self._told:
            self._told.append(name)
            terminal.say()
            terminal.say(f"{len(self._told)}. {CHAPTERS[name]}", "bright_white")

    def _on_alert(self, alert: Alert, event: Event) -> None:
        if alert.status != FIRING:
            return
        label = self._operator(alert) if alert.type == ANOMALY else None
        label = "anomaly" if alert.basis == BASELINE and self._is_story else label
        self._counts.update(
            {"alerts": 1, "pages": len(event.members) == 1, "real faults": label == "anomaly"}
        )
        if alert.cause == STOPPED:
            self._chapter("outage")
        elif alert.basis == BASELINE:
            self._chapter("wear")
        elif label == "anomaly" and "suppressed" in self._told:
            self._chapter("fault")
        else:
            self._chapter("oddity")
        if len(event.members) == 1:
            terminal.say(f"alert      {terminal.describe(alert, False)}", "red")
        else:
            self._growing[event] = time.monotonic()
        if label and next(self._turns):
            self._unanswered.append((alert, label))

    def _answer(self, fleet: Fleet) -> None:
        self._chapter("verdicts")
        fleet.answer(
            *(
                Feedback(alert=alert.id, label=label, by="simulated-operator")
                for alert, label in self._unanswered
            )
        )
        for label, word in (("normal", "not real"), ("anomaly", "real")):
            if sensors := list(
                dict.fromkeys(alert.sensor for alert, own in self._unanswered if own == label)
            ):
                named = (
                    ", ".join(sensors) if len(sensors) < 4 else f"{len(sensors)} sensors' alerts"
                )
                terminal.say(f"verdict    the simulated operator calls {named} {word}", "cyan")
        self._counts["verdicts"] += len(self._unanswered)
        self._unanswered.clear()

    def _on_forest(self, data: bytes) -> None:
        meta = envelope.meta_of(data, "model") if data else {"about": {}}
        if "label" in (reason := meta["about"].get("reason", "")) and self._learning_due.tick():
            terminal.say(
                f"learned    {meta['id']} version {meta['version']}, from {reason}", "green"
            )
