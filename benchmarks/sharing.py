"""Ten "normal" verdicts on a maintenance dip, in a simulated fleet of 1,000 sensors.

Each run is compared with the same days without verdicts, from the tenth verdict on, and only
on sensors that nobody labelled.
"""

import dataclasses
from unittest import mock

import numpy as np

from benchmarks.common import arguments, header, row
from sapwood import Config, backtest
from sapwood.learning import verdict_forest
from sapwood.simulation.district import District

SHARED_KIND = "supply-temperature"
WITHOUT_FOREST = "ten verdicts, with the verdict forest off"


class Operator:
    """Answers the first dips. A careless one gets some wrong, and dismisses a real fault too."""

    def __init__(self, events, verdicts, wrong_share):
        self.events, self.left, self.wrong_share = events, verdicts, wrong_share
        self.labelled, self.last, self.given, self.fault_dismissed = set(), 0, 0, False

    def __call__(self, alert):
        event = next((each for each in self.events if each.explains(alert)), None)
        if event is None or alert.kind != SHARED_KIND:
            return None
        if event.is_fault:
            # The harmful mistake: the first real fault is called normal.
            answer = "normal" if self.wrong_share and not self.fault_dismissed else None
            self.fault_dismissed = True
        elif self.left:
            self.left, self.given, self.last = self.left - 1, self.given + 1, alert.ts
            answer = (
                "anomaly"
                if self.wrong_share and self.given % round(1 / self.wrong_share) == 5
                else "normal"
            )
        else:
            return None
        self.labelled |= {alert.sensor} if answer else set()
        return answer


def outcome(result, events, operator):
    """The dips and the faults that alerted, and the count of alerts on other kinds."""
    later = [
        each
        for each in events
        if each.start > operator.last and each.sensor not in operator.labelled
    ]
    anomalies = result.anomalies
    alerted = [each for each in later if any(map(each.explains, anomalies))]
    own_faults = sum(each.is_fault and each.kind == SHARED_KIND for each in alerted)
    others = sum(each.kind != SHARED_KIND for each in anomalies)
    return np.array([sum(not each.is_fault for each in alerted), own_faults, others])


def main():
    args = arguments(__doc__, data=False, seeds=3, sites=125, days=8)
    header(
        "Forests", "Dips that alerted", "Removed", "Faults found, same kind", "Alerts, other kinds"
    )
    setups = {
        "a forest per sensor": (Config(grouping="site"), 10, 0),
        "location-based, ten verdicts": (Config(), 10, 0),
        "the same, a tenth wrong": (Config(), 10, 0.1),
        "the same, one verdict": (Config(), 1, 0),
        WITHOUT_FOREST: (Config(), 10, 0),
    }
    totals = {name: np.zeros((2, 3), int) for name in setups}
    for seed in range(args.seeds):
        recording, events = dataclasses.replace(District(), sites=args.sites, seed=seed).days(
            args.days
        )
        plain = {
            grouping: backtest([recording], Config(grouping=grouping))
            for grouping in ("profile", "site")
        }
        for name, (config, verdicts, wrong_share) in setups.items():
            operator = Operator(events, verdicts, wrong_share)
            evolved_on = (lambda *_: None) if name == WITHOUT_FOREST else verdict_forest.evolved_on
            with mock.patch.object(verdict_forest, "evolved_on", evolved_on):
                taught = backtest([recording], config, operator=operator)
            totals[name] += [
                outcome(each, events, operator) for each in (plain[config.grouping], taught)
            ]
    unevolved = totals["location-based, ten verdicts"][0]
    row("location-based, no verdicts", unevolved[0], "0%", *unevolved[1:])
    for name, (before, after) in totals.items():
        row(
            name,
            f"{after[0]} of {before[0]}",
            f"{1 - after[0] / before[0]:.0%}",
            f"{after[1]} of {before[1]}",
            f"{after[2]} against {before[2]}",
        )


if __name__ == "__main__":
    main()
