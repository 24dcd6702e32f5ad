"""What the starter learns from beside the corpus: simulated sensors, and planted faults."""

import numpy as np

from sapwood import Recording
from sapwood.simulation import ordinary, planting, signals
from training.corpus import File

PERIODS = (300, 60, 300, 3600, 900)


def _timeline(rng, count, period):
    return 1.7e9 + round(rng.uniform(0, 7 * signals.DAY)) + np.arange(count) * float(period)


def _file(seconds, values, spans=(), first=0, kind=""):
    times = (seconds * 1e6).astype(np.int64)
    rows = np.minimum(np.array(spans, int).reshape(-1, 2), len(times) - 1)
    return File(Recording.single("s", times, values, kind), times[rows], times[first])


def healthy(rng, each, readings=4000):
    return [
        _file(seconds, signals.healthy(kind, noise, seconds, rng), kind=kind)
        for kind in signals.HEALTHY_KINDS
        for noise in signals.NOISES
        for number in range(each)
        for seconds in [_timeline(rng, readings, PERIODS[number % len(PERIODS)])]
    ]


def everyday(rng, each, readings=5000, kinds=ordinary.KINDS):
    """A machine's first runs cannot be told from faults, so they count for nothing."""
    files = []
    for kind in kinds:
        for number in range(each):
            period = (
                (3600, 86_400)[number % 2] if kind == "weekly" else (300, 900, 3600)[number % 3]
            )
            seconds = _timeline(rng, 700 if period == 86_400 else readings, period)
            values = ordinary.KINDS[kind](seconds, rng)
            first = {"weekly": 14 * 86_400 // period, "daily-meter": 2 * 86_400 // period}.get(
                kind, 100
            )
            if kind in ("machine", "pulses", "water-meter"):
                busy = np.flatnonzero(np.abs(np.diff(values)) > np.abs(np.diff(values)).max() / 3)
                runs = busy[np.diff(busy, prepend=-999) > (40 if kind == "machine" else 3)]
                first = runs[min(len(runs) - 1, 1 if kind == "machine" else 4)] + 40
            files.append(_file(seconds, values, first=min(first, len(values) - 1), kind=kind))
    return files


def planted(files, rng, count, readings=4000, apart=900):
    """Stretches of these files' series with faults planted in them, away from labelled ones."""
    series = [
        (each, times, values)
        for each in files
        for _, times, values in each.recording.series()
        if len(values) > 600
    ]
    sizes, made = np.sqrt([len(values) for _, _, values in series]), []
    for choice in rng.choice(len(series), count, p=sizes / sizes.sum()):
        file, times, values = series[choice]
        first = rng.integers(max(1, len(values) - readings))
        times, values = times[first : first + readings], values[first : first + readings].copy()
        is_total, spans = (np.diff(values) >= 0).mean() > 0.95 and np.ptp(values) > 0, []
        for start in range(int(rng.integers(30, apart)), len(values) - 50, apart):
            if (
                not is_total
                and (file.window_of(times[max(start - 100, 0) : start + 200]) < 0).all()
            ):
                end = planting.plant(rng.choice(list(planting.FAULTS)), values, start, rng)
                if end > start:
                    spans.append((start, end - 1))
        if spans:
            made.append(_file(times / 1e6, values, spans))
    return made
