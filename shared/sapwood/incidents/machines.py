"""A machine's one incident, which lasts while its baseline finds it unhealthy.

It is kept under the sensor that was most to blame when it opened.
"""

import numpy as np

from sapwood.arrays import Array, Ints
from sapwood.baselines import blame, state
from sapwood.baselines.published import Baselines
from sapwood.baselines.table import MachineState, MachineTable
from sapwood.baselines.watching import ENDS, OPENS, Feed
from sapwood.features.observed import Observed
from sapwood.incidents import closing, severity
from sapwood.incidents.accepted import Accepted
from sapwood.incidents.records import BASELINE, OPEN, SILENCE
from sapwood.incidents.table import IncidentTable
from sapwood.messages import alert
from sapwood.messages.alert import ANOMALY, FIRING, RESOLVED, Alert
from sapwood.sensors import arrivals, clock
from sapwood.sensors.arrivals import CONTEXT, Context

HEALTH = "health"  # the one feature of a baseline's alert
STANDINGS = ("healthy", "unhealthy", "abstaining")


class MachineWatch:
    """`stored` holds restored states, by group, until their baselines are taken up. `removed`
    collects the groups whose state is no longer wanted."""

    def __init__(self, incidents: IncidentTable) -> None:
        self.table, self.baselines = MachineTable(), Baselines()
        self.stored: dict[str, MachineState] = {}
        self.removed: list[str] = []
        self._incidents, self._registry = incidents, incidents.sensors.registry
        self._of_slot = np.zeros(0, np.int32)
        self._refreshed: tuple[object, object] = None, None
        self._alerts: list[Alert] = []

    def take_alerts(self) -> list[Alert]:
        taken, self._alerts = self._alerts, []
        return taken

    def keep_up(self, baselines: Baselines) -> list[Alert]:
        self.baselines = baselines
        self._refresh()
        return self.take_alerts()

    def _refresh(self) -> None:
        """Follow changes of the baselines and of the sensors."""
        table, registry = self.table, self._registry
        if self._refreshed == (
            self.baselines,
            registry.revision if self.baselines.by_group else None,
        ):
            return
        self._refreshed = self.baselines, registry.revision if self.baselines.by_group else None
        wanted = {each.group: each for each in self.baselines.known_to(registry)}
        for group in table.numbers.keys() - wanted.keys():
            table.remove(group)
            self.removed.append(group)
        for group, baseline in wanted.items():
            if group not in table.numbers or table.baseline(table.numbers[group]) is not baseline:
                table.put(baseline, self.stored.pop(group, None))
        self.removed += self.stored
        self.stored, self._of_slot = {}, np.full(registry.slots, -1, np.int32)
        members, slots = table.in_use(), registry.find(table.arrays.members["sensor"])
        self._of_slot[slots[members & (slots >= 0)]] = np.flatnonzero(members & (slots >= 0))
        table.arrays.members["share"][slots < 0] = 0
        self.reconcile()

    def reconcile(self) -> None:
        """An incident and its machine's state each need the other."""
        incidents, machines = self._incidents, self.table.arrays.machines
        pool, rows = incidents.pools[BASELINE], incidents.open_rows(BASELINE)
        numbers = np.flatnonzero((machines["opened"] != 0) & (machines["accepted"] == 0))
        for number in numbers[~np.isin(machines["blamed"][numbers], pool.rows["sensor"][rows])]:
            self.table.end(number)
        slots = pool.slots[rows[~np.isin(pool.rows["sensor"][rows], machines["blamed"][numbers])]]
        reason = "Closed: its machine's baseline was removed, or its state was lost"
        self._alerts += closing.end(incidents, BASELINE, slots, alert.RETIRED, reason)

    def judge(self, observed: Observed, decisions: Array, now: int) -> None:
        """Mark the readings that a baseline judges. The floor and the rules have had their say."""
        self._refresh()
        if not self.table.numbers:
            return
        slots, times, values, _ = observed.readings
        is_next = (observed.outcomes == clock.ACCEPTED) | (observed.outcomes == clock.ABSURD)
        ruled = np.where(
            decisions["window"], state.WITHHELD, state.EXCUSED * (decisions["action"] > 0)
        )
        feed = Feed(
            np.where(is_next, self._of_slot[slots], np.int32(-1)), times, values,
            np.maximum(decisions["plain"], decisions["gross"]), decisions["tolerance"].copy(),
            ruled.astype(np.uint8), np.zeros(len(slots), bool),
        )  # fmt: skip
        for reached, number, event in self.table.watch(feed):
            if event == OPENS:
                self._open(number, observed, reached, now)
            elif event == ENDS:
                self._end(number, observed, reached)
        decisions["is_baselined"] = feed.is_judged

    def _context(self, slot: int, observed: Observed, reached: int) -> Context:
        """The sensor's readings before its latest, however they fell into batches."""
        slots, times, values, _ = observed.readings
        rows = np.flatnonzero(slots[:reached] == slot)
        rows = rows[clock.is_scored(observed.outcomes[rows])][-CONTEXT:]
        [noted] = arrivals.latest(self._incidents.sensors.arrivals, np.array([slot]))
        return [*noted, *zip(times[rows].tolist(), values[rows].tolist(), strict=True)][-CONTEXT:-1]

    def _alert(self, number: int, at: int, context: Context, **fields: object) -> Alert:
        baseline, (_, _, (machine,), members) = (
            self.table.baseline(number),
            self.table.state(number),
        )
        sensor, kind, group = self._registry.names(self._slot_of(machine["blamed"]))
        health, about = float(machine["health"]), self._incidents.descriptions.about(sensor)
        # Wear crosses the limit slowly, so a small score says nothing of how far it will go.
        fields.setdefault("severity", about.severity or severity.of_score(health, alert.WARNING))
        return Alert(
            type=ANOMALY, basis=alert.BASELINE, sensor=sensor, kind=kind, group=group,
            ts=int(max(machine["ts"], machine["opened"])), opened=int(machine["opened"]),
            value=float(members["value"][at]), score=round(health / (1 + health), 4),
            expected=blame.expected(baseline, members, at), forest=(baseline.id, baseline.version),
            features={HEALTH: round(min(health, 999), 4)}, context=context,
            name=about.name, unit=about.unit,
            **fields,  # type: ignore[arg-type]
        )  # fmt: skip

    def _slot_of(self, sensor: np.uint64) -> int:
        return int(self._registry.find(np.array([sensor]))[0])

    def _open(self, number: int, observed: Observed, reached: int, now: int) -> None:
        at, baseline = self.table.open(number), self.table.baseline(number)
        members, incidents = self.table.state(number).members, self._incidents
        slots = np.array([self._slot_of(members["sensor"][at])])
        opening = self._alert(
            number, at, self._context(slots[0], observed, reached), status=FIRING,
            reason=blame.reason(baseline, members, at, incidents.descriptions.about),
            contributors=blame.contributors(baseline, members, at),
        )  # fmt: skip
        incidents.open(BASELINE, slots, [opening], now)
        self._alerts.append(opening)

    def _end(self, number: int, observed: Observed, reached: int) -> None:
        _, _, (machine,), members = self.table.state(number)
        slots = np.array([self._slot_of(machine["blamed"])])
        if slots[0] >= 0 and self._incidents.of(BASELINE, slots[0])["status"] == OPEN:
            reason = (
                f"The machine's health is back under its limit of 1, at {machine['health']:.2f}"
            )
            if len(own := np.flatnonzero(members["sensor"] == machine["blamed"])):
                context = self._context(slots[0], observed, reached)
                fields = {"status": RESOLVED, "ending": alert.RECOVERED, "reason": reason}
                fields["severity"] = severity.restored(
                    int(self._incidents.of(BASELINE, slots[0])["severity"])
                )
                self._alerts.append(self._alert(number, own[0], context, **fields))
                self._incidents.clear(BASELINE, slots)
            else:
                reason = "Closed: its machine's baseline no longer has this sensor"
                self._alerts += closing.end(self._incidents, BASELINE, slots, alert.RETIRED, reason)
        self.table.end(number)

    def accept(self, accepted: Accepted) -> list[Alert]:
        """As `closing.accept`. The machine stays quiet until it is back, or clearly worse."""
        machines, ended = self.table.arrays.machines, []
        for number in np.flatnonzero(np.isin(machines["opened"], accepted.opened)).tolist():
            machine = machines[number]
            own = (accepted.opened == machine["opened"]) & (accepted.sensors == machine["blamed"])
            if accepted.stands[own].any() and not machine["accepted"]:
                machine["accepted"], self.table.arrays.changed[number] = machine["peak"], True
                slots = np.array([self._slot_of(machine["blamed"])])
                ended += closing.end(
                    self._incidents, BASELINE, slots, alert.ACCEPTED, closing.NOT_REAL
                )
            elif own.any() and machine["accepted"] and not accepted.stands[own].any():
                self.table.end(number)
        return ended

    def standings(self) -> tuple[Ints, float]:
        """How many machines have each of STANDINGS, and the worst health. One whose sensors have
        all stopped makes no rows, and is not called healthy."""
        arrays, slots = self.table.arrays, np.flatnonzero(self._of_slot >= 0)
        is_heard = self._incidents.of(SILENCE, slots)["status"] != OPEN
        heard = np.bincount(arrays.owners[self._of_slot[slots]], is_heard, len(arrays.machines))
        numbers = list(self.table.numbers.values())
        machines = arrays.machines[numbers]
        health = np.where(heard[numbers] > 0, machines["health"], np.nan)
        standing = np.where(machines["opened"] != 0, 1, 2 * np.isnan(health))
        return np.bincount(standing, minlength=len(STANDINGS)), float(np.nanmax([0, *health]))
