"""False alerts on simulated healthy sensors, and what each sensitivity costs in missed faults."""

from collections import Counter

import numpy as np

from benchmarks.common import arguments, header, row
from sapwood import Config, Recording
from sapwood.evaluation.backtest import run
from sapwood.simulation import signals

READINGS = 5000
YOUNG = 750
PERIODS = (300, 60, 300, 3600, 900)
FAULT_SIZES = (0.5, 1.0)


def timeline(rng, count, period):
    return 1.7e9 + round(rng.uniform(0, 7 * signals.DAY)) + np.arange(count) * float(period)


def healthy_sensors(each, seed):
    """Yields (kind, noise, seconds, values), `each` for every pair of kind and noise."""
    rng = np.random.default_rng(seed)
    for kind in signals.HEALTHY_KINDS:
        for noise in signals.NOISES:
            for number in range(each):
                seconds = timeline(rng, READINGS, PERIODS[number % len(PERIODS)])
                yield kind, noise, seconds, signals.healthy(kind, noise, seconds, rng)


def faulty_sensors(each, size, seed):
    """Yields (fault, seconds, values, first row, row by which it must be found)."""
    rng = np.random.default_rng(seed)
    for fault in signals.FAULTS:
        for _ in range(each):
            seconds = timeline(rng, 3500, 300)
            start = int(rng.integers(1200, 3000))
            values, end = signals.faulty(fault, seconds, start, rng, size)
            yield fault, seconds, values, start, min(end + 2, start + 300)


def alert_rows(series, config, recipe=None):
    """Backtest (kind, seconds, values) triples as one fleet. Gives each one's alerting rows."""
    sensors = [(str(at), kind, "") for at, (kind, _, _) in enumerate(series)]
    times = np.stack([seconds * 1e6 for _, seconds, _ in series], axis=1).astype(np.int64)
    values = np.stack([values for _, _, values in series], axis=1)
    which = np.tile(np.arange(len(series)), len(times))
    rows = [[] for _ in series]
    fleet = Recording("fleet", sensors, which, times.ravel(), values.ravel())
    for alert in run([fleet], config, recipe=recipe)[0].anomalies:
        rows[int(alert.sensor)].append(int(times[:, int(alert.sensor)].searchsorted(alert.ts)))
    return rows


def false_alerts(config, each, seed, recipe=None):
    """Alerts per 10,000 readings: in all, while young, by noise and by kind."""
    sensors = list(healthy_sensors(each, seed))
    found = alert_rows(
        [(kind, seconds, values) for kind, _, seconds, values in sensors], config, recipe
    )
    alerts, readings = Counter(), Counter()
    for (kind, noise, _, _), rows in zip(sensors, found, strict=True):
        for name, span in (
            ("all", READINGS),
            ("young", YOUNG),
            (noise, READINGS),
            (kind, READINGS),
        ):
            alerts[name] += sum(at < span for at in rows)
            readings[name] += span
    return {name: 1e4 * alerts[name] / readings[name] for name in readings}


def faults_found(config, each, size, seed):
    sensors = list(faulty_sensors(each, size, seed))
    found = alert_rows([("", seconds, values) for _, seconds, values, _, _ in sensors], config)
    return np.mean(
        [
            any(start <= at < end for at in rows)
            for (*_, start, end), rows in zip(sensors, found, strict=True)
        ]
    )


def main():
    args = arguments(__doc__, data=False, each=40, seed=1, levels="0.1,0.3,1,3,10,30,100")
    names = ("all", "young", *signals.NOISES, *signals.HEALTHY_KINDS)
    header("Sensitivity", *names, *(f"faults found, size {size}" for size in FAULT_SIZES))
    for level in args.levels.split(","):
        config = Config(sensitivity=float(level))
        rates = false_alerts(config, args.each, args.seed)
        found = (faults_found(config, args.each, size, args.seed) for size in FAULT_SIZES)
        row(level, *(f"{rates[name]:.2f}" for name in names), *(f"{share:.0%}" for share in found))


if __name__ == "__main__":
    main()
