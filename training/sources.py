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


def faulty(rng, each):
    """The usual faults on a daily cycle; and spikes on a young sensor, or soon after another."""
    files = []
    for _ in range(each):
        for fault in signals.FAULTS:
            seconds, start = _timeline(rng, 3000, 300), int(rng.integers(1000, 2600))
            values, end = signals.faulty(fault, seconds, start, rng, rng.uniform(0.6, 1.5))
            files.append(
                _file(
                    seconds[: start + 300],
                    values[: start + 300],
                    [(start, min(end + 2, start + 299))],
                )
            )
        for first, apart in (
            (int(rng.integers(25, 200)), 0),
            (900, 0),
            (900, round(np.exp(rng.uniform(2.5, 6)))),
        ):
            values, starts = rng.normal(50, 1, first + apart + 20), sorted({first, first + apart})
            values[starts] += rng.choice([-1, 1]) * rng.uniform(
                *((20, 40) if first < 200 else (9, 25))
            )
            files.append(
                _file(_timeline(rng, len(values), 300), values, [(at, at + 2) for at in starts])
            )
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
        for start in range(int(rng.integers(300, apart)), len(values) - 50, apart):
            if not is_total and (file.window_of(times[start - 100 : start + 200]) < 0).all():
                end = planting.plant(rng.choice(list(planting.FAULTS)), values, start, rng)
                if end > start:
                    spans.append((start, end - 1))
        if spans:
            made.append(_file(times / 1e6, values, spans))
    return made


def stopped(rng, each, readings=2500):
    """Everyday sensors whose pulse or weekly peak stays away, that freeze, or that drop to zero."""
    files = []
    for number in range(each):
        for kind, fault in (
            ("pulses", "idle"),
            ("weather", "stuck"),
            ("weekly", "zero"),
            ("weekly", "idle"),
        ):
            period = (
                86_400
                if fault == "zero"
                else 3600
                if kind == "weekly"
                else PERIODS[number % len(PERIODS)]
            )
            count = 500 if fault == "zero" else readings
            seconds, start = _timeline(rng, count, period), count - int(rng.integers(300, 340))
            values = ordinary.KINDS[kind](seconds, rng)
            if kind == "pulses" and number % 2:  # A lone reading, which nothing else would miss.
                values = rng.normal(5, 0.2, count).round(2)
                values[:: rng.integers(10, 100)] += rng.uniform(4, 40)
            if period == 3600 and kind == "weekly" and number % 2:  # Busy at the weekend only.
                values = rng.normal(50, 1, count) + rng.uniform(8, 20) * (
                    seconds // signals.DAY % 7 >= 5
                )
            usual, jitter = np.median(values), np.median(np.abs(np.diff(values)))
            if fault == "zero":
                start, length = start + int(values[start : start + 7].argmax()), 1
                values[start] = 0
            elif fault == "stuck":
                values[start : start + 60], length = values[start], 24
            elif kind == "pulses":
                is_on = np.abs(values - usual) > np.ptp(values) / 2
                begins = np.flatnonzero(is_on[1:] > is_on[:-1])
                start, length = begins[-4] + 1, round(1.8 * np.median(np.diff(begins)))
                values[start:] = rng.normal(usual, jitter, count - start).round(2)
            else:
                start += int((seconds[start:] // signals.DAY % 7 == 5).argmax()) % 168
                values[start : start + 48], length = values[start - 48 : start], 48
            files.append(
                _file(
                    seconds[: start + length],
                    values[: start + length],
                    [(start, start + length - 1)],
                )
            )
    return files


def gross(rng, each):
    """A spike or a step far past all that a healthy sensor has shown, also when it is very
    young, or just after a gap."""
    files = []
    for kind in sorted(set(signals.HEALTHY_KINDS) - {"meter"}):
        for _ in range(each):
            start = round(np.exp(rng.uniform(np.log(22), np.log(rng.choice([60, 1500])))))
            seconds = _timeline(rng, start + 2, rng.choice([*PERIODS, 21_600]))
            values = signals.healthy(kind, rng.choice(signals.NOISES[:2]), seconds, rng)
            width = max(np.ptp(values), 1) * np.exp(
                rng.uniform(np.log(2 if start > 100 else 4), np.log(12))
            )
            values[start : start + rng.integers(1, 3)] += rng.choice([-1, 1]) * width
            seconds[start:] += (seconds[1] - seconds[0]) * rng.integers(300) * (rng.random() < 0.15)
            files.append(_file(seconds[:-1], values[:-1], [(start, start)]))
    return files


def escalations(rng, each):
    """A spike that is far larger than the few that a sensor has had."""
    files = []
    for kind in sorted(set(signals.HEALTHY_KINDS) - {"meter"}):
        for _ in range(each):
            start = int(rng.integers(400, 2500))
            seconds = _timeline(rng, start + 1, rng.choice(PERIODS))
            values = signals.healthy(kind, rng.choice(signals.NOISES[:2]), seconds, rng)
            width = max(np.ptp(values), 1) * np.exp(rng.uniform(np.log(2), np.log(12)))
            earlier = rng.integers(100, start - 30, rng.integers(1, 4))
            values[earlier] += rng.choice([-1, 1], len(earlier)) * width
            values[start] += rng.choice([-1, 1]) * width * np.exp(rng.uniform(0.6, 2))
            files.append(_file(seconds, values, [(start, start)], start))
    return files


def returns(rng, each):
    """A long fault, whose end is no second one."""
    files = []
    for _ in range(each):
        start, length = int(rng.integers(600, 1200)), int(rng.integers(250, 700))
        values = rng.normal(50, 1, start + length + 60)
        values[start : start + length] += rng.choice([-1, 1]) * rng.uniform(8, 40)
        files.append(_file(_timeline(rng, len(values), 300), values, [(start, start + 2)]))
    return files


def aftermaths(rng, each):
    """A spike some time after a wild value."""
    files = []
    for _ in range(each):
        start = int(rng.integers(600, 1200))
        values, wild = rng.normal(50, 1, start + 1), int(rng.integers(50, start - 150))
        values[wild], values[start] = (
            10 ** rng.uniform(3, 12),
            50 + rng.choice([-1, 1]) * rng.uniform(10, 25),
        )
        files.append(
            _file(_timeline(rng, len(values), 300), values, [(wild, wild), (start, start)])
        )
    return files
