"""The corpus of public sets, and the measure of alerts on it. docs/benchmarks.md has its layout.

A window is found if an anomaly opens inside it, on any sensor of its file. Anomalies outside
every window are false, and those within TOGETHER rows of each other in one file count once.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import orjson

from sapwood import Recording
from sapwood.messages.times import parse_time
from sapwood_fleet.files.reader import ReadOptions, read_files

TOGETHER = 12
MEASURED_ONLY = {"flats", "substations"}  # Their licence keeps them out of what ships.


@dataclass(eq=False)
class File:
    """`windows` is (count, 2) times. Nothing before `scored_from` counts."""

    recording: Recording
    windows: np.ndarray
    scored_from: int
    culprits: np.ndarray | None = None  # the one sensor of each window, where that is known

    def __post_init__(self):
        times = self.recording.times
        self.clock = np.maximum.accumulate(
            times if len(self.recording.sensors) == 1 else np.unique(times)
        )
        self.scored_readings = int((times >= self.scored_from).sum())

    def window_of(self, times):
        """Each time's window, or -1."""
        found = np.full(len(times), -1)
        for number, (start, end) in enumerate(self.windows):
            found[(start <= times) & (times <= end)] = number
        return found

    def count(self, opened):
        """Of anomalies that opened at these times."""
        opened = np.sort(opened[opened >= self.scored_from])
        scored = self.windows[self.windows[:, 0] >= self.scored_from]
        inside = opened.searchsorted(scored[:, 1], "right") - opened.searchsorted(scored[:, 0])
        rows = self.clock.searchsorted(opened[self.window_of(opened) < 0])
        return Counter(
            windows=len(scored),
            found=int((inside > 0).sum()),
            false=int((np.diff(rows, prepend=-TOGETHER - 1) > TOGETHER).sum()),
            alerts=len(opened),
            readings=self.scored_readings,
        )


def f1(counts):
    return 2 * counts["found"] / (counts["found"] + counts["windows"] + counts["false"])


def rate(counts):
    return 10_000 * counts["alerts"] / counts["readings"]


def is_labelled(files):
    return any(len(each.windows) for each in files)


def load_set(folder):
    windows = orjson.loads((folder / "windows.json").read_bytes())
    scored_from = orjson.loads((folder / "about.json").read_bytes())["scored_from"]
    recordings = read_files([folder / name for name in windows], ReadOptions())
    return [
        File(
            recording,
            np.array([list(map(parse_time, span)) for span in spans], np.int64).reshape(-1, 2),
            parse_time(scored_from[name]),
        )
        for recording, (name, spans) in zip(recordings, windows.items(), strict=True)
    ]


def load(folder):
    """Each set's files, by its name."""
    return {
        path.parent.name: load_set(path.parent) for path in sorted(folder.glob("*/windows.json"))
    }
