"""The fault harness's load: related sensors with planted faults, and an operator who answers."""

import itertools
import threading
from collections import Counter

import numpy as np

from sapwood import Alert, Feedback, Reading, Recording, parse_rules
from sapwood.baselines.rows import healthy_rows
from sapwood_fleet import service
from sapwood_fleet.kafka.writing import Record, Sender
from sapwood_fleet.stores.commands import SET, BaselineChange, Command
from tests.support import fleets, plants
from tests.support.rig import time_of
from tests.support.series import related, together

KIND, HARMLESS_KIND, LIFE, FAULT_AT = "temperature", "dipping", 400, 300
MACHINE_KIND, MACHINE_EVERY = "machine", 20  # ticks
REPEATING_KIND, CLASS_EVERY = "repeating", 60
TICK = 0.1  # seconds; each starts a sensor, and sends 4 readings of every living one
MOST_TICKS = 72_000
LIVE_SENSORS, GROUP = 6, 4
TROUBLES = ("", "held", "wrong clock", "muted", "backlog", "harmless", "serviced")  # by turns
KINDS = {"harmless": HARMLESS_KIND, "muted": "muted", "serviced": "serviced"}
LASTING = ("held", "harmless", "muted", "serviced")
HOLD_HOURS, WINDOW_END = 5, 320  # The hold is 60 readings.
_WINDOW = f"from {time_of(FAULT_AT - 10)} until {time_of(WINDOW_END)}"
RULES = parse_rules(
    f"mute kind muted {_WINDOW}\nmaintenance kind serviced {_WINDOW}\n"
    "alert kind serviced ..30\ntolerate kind muted 10\n"
    + "".join(
        f"alert sensor s{first + 1} 50.5.. when s{first} 50.. for 10m\n"
        for first in range(0, 2000, 7 * GROUP)
    )
)


def trouble_of(number):
    return TROUBLES[number % len(TROUBLES)]


def is_slight(number):
    """Every third of the held dips is so slight that its level becomes normal after the hold."""
    return number % (3 * len(TROUBLES)) == TROUBLES.index("held")


def readings_of(seed, number):
    """A sensor that follows its group, with one dip. Most are gross, and some last for good.

    So young a sensor holds a dip for good only from four times its range, which is up to 9."""
    rng, group, trouble = np.random.default_rng([seed, number]), number // GROUP, trouble_of(number)
    values = np.random.default_rng([seed, group, 1]).normal(50, 0.8, LIFE) + rng.normal(
        0, 0.6, LIFE
    )
    length = rng.choice([40, LIFE]) if trouble in LASTING else rng.integers(1, 9)
    length, size = (LIFE, 6) if is_slight(number) else (length, rng.uniform(40, 60))
    values[FAULT_AT : FAULT_AT + length] -= size
    times, rows = time_of(np.arange(LIFE)), list(range(LIFE))
    if trouble == "wrong clock":
        times[200:] -= times[199]
    elif trouble == "backlog":
        rows[280:350] = rows[320:350] + rows[280:320][::-1]
    kind = KINDS.get(trouble, KIND)
    return [
        Reading(f"s{number}", int(times[at]), round(float(values[at]), 2), kind, f"g{group}")
        for at in rows
    ]


def machine(seed, number):
    """Three related sensors, of which the second leaves the others for a while."""
    columns = related(2 * LIFE, seed * 10**6 + number)
    columns[1][LIFE + FAULT_AT : LIFE + FAULT_AT + 40] += 25
    return together(*columns, group=f"m{number}", kind=MACHINE_KIND)


def member(seed, number):
    """Of a class. It is still in service, and most are far worn."""
    source = plants.group_of(fleets.member(seed, 100 + number, 245)[0], f"c{number}")
    names = [(sensor, MACHINE_KIND, group) for sensor, _, group in source.sensors]
    return Recording(source.name, names, source.which, source.times, source.values)


def repeating(seed, number):
    """The same strong event five times, which nobody answers."""
    values = np.random.default_rng([seed, number, 2]).normal(50, 0.8, 900).round(2)
    values[540::70][:5] += 40
    return Recording.single(f"r{number}", time_of(np.arange(900)), values, REPEATING_KIND)


def declaration(seed, number):
    healthy = healthy_rows([machine(seed, number)], f"m{number}", [(time_of(0), time_of(LIFE - 1))])
    return Command(baseline=BaselineChange(SET, f"m{number}", healthy.to_bytes()), reason="harness")


def is_planted(alert):
    """A rule alerts in place of the anomaly on a sensor that was serviced."""
    is_dip = alert.status == "firing" and alert.value < 30 and alert.type != "silence"
    return is_dip and alert.kind not in (HARMLESS_KIND, MACHINE_KIND, "live")


class Load(threading.Thread):
    """Sends sensors' lives and answers their alerts. With `live`, some follow the wall clock.

    Without it, only gross dips are answered, and as real. What any other answer does to its sensor
    depends on when it arrives.
    """

    def __init__(self, rig, seed, live):
        super().__init__(daemon=True)
        self.rig, self.seed, self.live = rig, seed, live
        self.enough = threading.Event()
        self.pause_one = threading.Event()
        self.done = threading.Event()
        self.sensors, self.sent, self.answered = 0, Counter(), set()
        self.sender = Sender(rig.settings, **{"message.timeout.ms": 300_000})
        self.reader = rig.fleet.tail(rig.topics.alerts)
        self.lives, self.machines, self.members = [], 0, 0

    def run(self):
        for tick in range(MOST_TICKS):
            if not self.enough.is_set():
                self.lives.append(iter(readings_of(self.seed, self.sensors)))
                self.sensors += 1
                self.declare(tick)
                self.add_member(tick)
            parts = [list(itertools.islice(each, 4)) for each in self.lives]
            self.lives = [each for each, part in zip(self.lives, parts, strict=True) if part]
            readings = [each for part in parts for each in part]
            if self.live and tick % 5 == 0:
                speaking = range(self.pause_one.is_set(), LIVE_SENSORS)
                readings += [
                    Reading(f"live{number}", service.now(), 20.0, "live") for number in speaking
                ]
            self.sent.update(each.sensor for each in readings)
            self.sender.send(
                Record(self.rig.topics.readings, each.key.encode(), each.to_json())
                for each in readings
            )
            self.answer()
            if self.done.wait(TICK):
                break
        self.sender.flush()
        self.reader.consumer.close()

    def declare(self, tick):
        """Machines run in the live run only, since a baseline takes effect when it arrives."""
        if self.live and tick % MACHINE_EVERY == 0:
            command = declaration(self.seed, self.machines).to_bytes()
            self.sender.send([Record(self.rig.topics.commands, None, command, 0)])
            self.lives.append(
                machine(self.seed, self.machines).readings(3 * (LIFE + 200), 6 * LIFE)
            )
            self.machines += 1

    def add_member(self, tick):
        if tick % CLASS_EVERY == 0:
            for each in (member(self.seed, self.members), repeating(self.seed, self.members)):
                self.lives.append(each.readings(0, len(each)))
            self.members += 1

    def answer(self):
        for alert in (Alert.from_json(each.value()) for each in self.reader.poll(0)):
            is_opening = (alert.basis, alert.status) == ("change", "firing")
            is_left_alone = alert.kind == REPEATING_KIND or alert.group.startswith("c")
            if is_opening and not is_left_alone and (self.live or alert.value < 30):
                self.answered.add(alert.id)
                label = "anomaly" if is_planted(alert) or not self.live else "normal"
                verdict = Feedback(alert=alert.id, label=label, by="harness")
                self.sender.send([Record(self.rig.topics.feedback, None, verdict.to_json())])
