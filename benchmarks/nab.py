"""NAB's standard profile: by folder, by sensitivity, by detector, and with feedback."""

import dataclasses
import functools

import orjson

from benchmarks.common import arguments, header, row
from sapwood import Config, backtest
from sapwood.config import DETECTORS
from sapwood.evaluation.windows import Tally, answer_from, match_windows, tally
from sapwood_fleet.files.reader import ReadOptions, read_files


def load(folder):
    """The recordings, and the windows of each by its path."""
    document = orjson.loads((folder / "windows.json").read_bytes())
    recordings = read_files([folder / key for key in document], ReadOptions())
    return recordings, match_windows(document, recordings)


def tallies(anomalies, windows):
    return {key: tally(labelled, anomalies) for key, labelled in windows.items()}


def found(anomalies, windows):
    return {
        (key, window)
        for key, labelled in windows.items()
        for window in labelled.windows
        if tally(dataclasses.replace(labelled, windows=[window]), anomalies).found
    }


def of_kind(recording, kind):
    sensors = [(sensor, kind, group) for sensor, _, group in recording.sensors]
    return dataclasses.replace(recording, sensors=sensors)


def report(name, parts):
    total = sum(parts, Tally())
    row(
        name,
        "" if total.score is None else f"{total.score:.1f}",
        f"{total.found} of {total.windows}",
        total.false_alerts,
    )


def main():
    args = arguments(__doc__, seeds=5)
    recordings, windows = load(args.data)
    header("Run", "Score", "Windows found", "False alerts")
    default = tallies(backtest(recordings).anomalies, windows)
    report("default", default.values())
    for folder in sorted({key.split("/")[0] for key in windows}):
        report(folder, [each for key, each in default.items() if key.startswith(folder + "/")])
    for seed in range(args.seeds):
        # A neighbourhood's name seeds its forests, so another kind gives other trees.
        renamed = [of_kind(each, str(seed or "")) for each in recordings]
        plain = backtest(renamed).anomalies
        taught = backtest(renamed, operator=functools.partial(answer_from, windows)).anomalies
        kept = found(plain, windows) & found(taught, windows)
        report(f"seed {seed}", tallies(plain, windows).values())
        report(f"with feedback, which keeps {len(kept)}", tallies(taught, windows).values())
    changes = [{"sensitivity": level} for level in (0.1, 0.3, 3, 10, 30, 100)]
    changes += [{"detector": name} for name in DETECTORS[1:]]
    changes += [{"features": name} for name in ("wu", "tillenburg")]
    for change in changes:
        anomalies = backtest(recordings, Config(**change)).anomalies
        report(" ".join(map(str, *change.items())), tallies(anomalies, windows).values())


if __name__ == "__main__":
    main()
