"""The lead and the false alerts of the rule ending `within`, beside a straight-line forecast."""

from collections import Counter

import numpy as np

from benchmarks.common import arguments, header, row
from sapwood import Recording, Rule, backtest
from sapwood.incidents.listing import paired
from sapwood.simulation import tanks
from training.corpus import load_set

HOUR = 3600 * 10**6
START = 1_767_225_600 * 10**6
SETS = ("network", "river", "inflows", "substations", "flats", "waterworks")


def by_rule(times, values, low, high, hours):
    """Each incident's start and end."""
    rule = Rule("alert", "sensor", "s", low, high, within=hours * HOUR)
    alerts = backtest([Recording.single("s", times, values)], rules=[rule]).alerts
    return [
        (opening.ts, closing.ts if closing else times[-1])
        for opening, closing in paired(alerts)
        if opening.type == "rule"
    ]


def by_line(window):
    """Least squares over the last `window` hours, as Prometheus's `predict_linear`. Its incident
    ends after six clear hours, which is the longest that the rule's waits."""

    def incidents(times, values, low, high, hours):
        x, y = (times - times[0]) / HOUR, values - values[0]
        first = x.searchsorted(x - window)
        sums = [np.append(0, np.cumsum(each)) for each in (x**0, x, y, x * x, x * y)]
        n, sx, sy, sxx, sxy = (each[1:] - each[first] for each in sums)
        slope = (n * sxy - sx * sy) / np.maximum(n * sxx - sx * sx, 1e-6) * (n > 2)
        ahead = values[0] + sy / n + slope * (x + hours - sx / n)
        on = times[(np.minimum(values, ahead) <= high) & (np.maximum(values, ahead) >= low)]
        runs = np.split(on, np.flatnonzero(np.diff(on) > 6 * HOUR) + 1)
        return [(each[0], each[-1] + 6 * HOUR) for each in runs if len(each)]

    return incidents


METHODS = {"`within`": by_rule, "line, 6 h": by_line(6), "line, 24 h": by_line(24)}


class Tally:
    """An entry is a reading in the range after a horizon without one. Its lead is how long an
    incident had then been open. An incident is false if it has no reading in the range, nor does
    one follow in the horizon from its start."""

    def __init__(self):
        self.counts, self.leads = Counter(), []

    def add(self, method, times, values, low, high, hours, since):
        spans = np.array(method(times, values, low, high, hours), np.int64).reshape(-1, 2)
        inside, horizon = times[(low <= values) & (values <= high)], hours * HOUR
        follows_outside = np.diff(times.searchsorted(inside), prepend=-1) > 1  # and not a gap
        entries = inside[(np.diff(inside, prepend=0) > horizon) & follows_outside]
        for ts in entries[entries >= since]:
            opened = spans[(spans[:, 0] <= ts) & (ts <= spans[:, 1]), 0]
            left = inside[inside < ts].max(initial=0)
            self.leads.append((ts - max(opened[0], left)) / HOUR if len(opened) else 0.0)
        for start, end in spans[spans[:, 0] >= since]:
            is_true = ((start <= inside) & (inside <= max(end, start + horizon))).any()
            self.counts["false"] += not is_true and start + horizon <= times[-1]
        self.counts["open"] += (spans[:, 1].clip(since) - spans[:, 0].clip(since)).sum()
        self.counts["time"] += times[-1] - since

    def cells(self):
        leads, counts = np.array(self.leads), self.counts
        warned = leads[leads >= 1]
        return (
            len(leads), len(warned), f"{np.median(warned):.0f}" if len(warned) else "-",
            f"{counts['false'] / counts['time'] * 100 * 24 * HOUR:.1f}",
            f"{counts['open'] / counts['time']:.0%}",
        )  # fmt: skip


def compare(name, cases):
    for title, method in METHODS.items():
        tally = Tally()
        for case in cases:
            tally.add(method, *case)
        row(name, title, *tally.cells())


def simulated(refill, fault, seeds, hours):
    """Scored from day 20, by when each has had two refills."""
    for seed in seeds:
        levels, _ = tanks.tank(seed, refill, fault)
        times = START + np.arange(len(levels)) * (HOUR // tanks.PER_HOUR)
        yield times, levels, -np.inf, tanks.LIMIT, hours, START + 20 * 24 * HOUR


def real(folder, hours):
    """Each series has two limits, just beyond nearly all of its first third, and is scored on the
    rest. Switches, and series of under 30 days, are left out."""
    for file in load_set(folder):
        for _, times, values in file.recording.series():
            times, first = np.unique(times, return_index=True)
            values, third = values[first], len(times) // 3
            if times[-1] - times[0] < 30 * 24 * HOUR or len(np.unique(values[:third])) < 20:
                continue
            low, high = np.quantile(values[:third], [0.001, 0.999])
            margin = (high - low) / 20
            yield times, values, -np.inf, low - margin, hours, times[third]
            yield times, values, high + margin, np.inf, hours, times[third]


def main():
    given = arguments(__doc__, first_seed=0, seeds=40, hours=48)
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    columns = "Entries", "Warned an hour ahead", "Their median lead, h", "False in 100 days"
    header("Tanks", "Forecast", *columns, "Time open")
    for refill in tanks.REFILLS:
        for fault in ("", *tanks.FAULTS):
            cases = list(simulated(refill, fault, seeds, given.hours))
            compare(f"{refill.replace('_', ' ')}, {fault or 'healthy'}", cases)
    header("Set", "Forecast", *columns, "Time open")
    for name in SETS:
        if (given.data / name).is_dir() and (cases := list(real(given.data / name, given.hours))):
            compare(f"`{name}`, {len(cases)} limits", cases)


if __name__ == "__main__":
    main()
