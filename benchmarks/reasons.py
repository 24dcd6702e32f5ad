"""Checks the reason of each anomaly and question against its readings, `expected` and plot."""

import re
from collections import Counter

import numpy as np
import orjson

from benchmarks.common import arguments, header, row
from sapwood import Config
from sapwood.evaluation import backtest
from sapwood.evaluation.recorded_past import RecordedPast
from sapwood.messages.times import format_time
from sapwood_fleet.files.reader import ReadOptions, read_files

NUMBER = r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)"
# Each finds what a reason says of now, and what it sets against that.
CONTRASTS = (
    f"^Read {NUMBER}.*?(?:the usual|about|were all|further from) {NUMBER}",
    f"{NUMBER}(?: on average| in one reading| a reading)?[,;] "
    f"(?:against the usual|the usual step is|where) {NUMBER}",
    f"some {NUMBER} .* the usual miss is {NUMBER}",
    f"reached (?:only )?{NUMBER}; its others .*?{NUMBER}",
    f"for {NUMBER} readings; one usually begins every {NUMBER}",
)
NEAR = 0.1  # of the width of a sensor's range


def says(text, value, slack=0.0):
    """Whether a written number is `value`, as far as its digits go."""
    digits, _, exponent = text.partition("e")
    last = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    return abs(float(text) - value) <= max(last, 0.006 * abs(value), slack) * 1.01


def _about_usual(alert, text, before, drawn):
    usual, near = float(text), NEAR * np.ptp(before)
    nearest = np.clip(usual, before.min(), before.max())
    if not says(text, nearest, near) or usual < 0 <= before.min():
        yield "a usual value that the sensor never came near"
    if usual == alert.value:
        yield "a usual value that is the reading"
    if (side := re.search("(above|below) the usual", alert.reason)) and (side[1] == "above") != (
        alert.value > usual
    ):
        yield "the wrong side"
    bands = [each for each in drawn()["usual"] if each[0] == format_time(alert.ts)]
    slack = 1e-7 * abs(alert.value)  # The plot keeps its distance from the reading in a float32.
    if bands and not any(says(text, each[1], slack) or says(text, each[1] % 360) for each in bands):
        yield "a usual value that is not the plot's"


def contradictions(alert, times, values, drawn):
    before, reason = values[times < alert.ts], alert.reason
    if (read := re.match(f"(?:Read|Stuck at) {NUMBER}", reason)) and not says(read[1], alert.value):
        yield "another reading"
    if (
        (moved := re.match(f"(Rose|Fell) by {NUMBER}", reason))
        and alert.context
        and "out of turn" not in reason
    ):
        step = alert.value - alert.context[-1][1]
        signed = moved[2] if moved[1] == "Rose" else f"-{moved[2]}"
        if not (says(signed, step) or says(signed, (step + 180) % 360 - 180)):
            yield "another step"
    contrasts = filter(None, (re.search(each, reason) for each in CONTRASTS))
    if any(float(each[1]) == float(each[2]) for each in contrasts):
        yield "the same number for now and for the usual"
    usual = re.search(f"(?:above|below) the usual {NUMBER}|about {NUMBER} is usual", reason)
    if usual and len(before):
        yield from _about_usual(alert, usual[1] or usual[2], before, drawn)
    is_inside = alert.expected and alert.expected[0] < alert.value < alert.expected[1]
    if is_inside and re.match(f"Read {NUMBER}, far ", reason):
        yield "far out, yet inside `expected`"
    steps = np.abs(np.diff(values))
    finest = steps[steps > 0].min(initial=1)
    if any(
        0 < abs(float(each)) < finest / 10**4
        for each in re.findall(f"(?<![\\w.-]){NUMBER}", reason)
    ):
        yield "a number that is only rounding"


def check(folder, found):
    names = orjson.loads((folder / "windows.json").read_bytes())
    recordings = read_files([folder / name for name in names], ReadOptions())
    series = {names[0]: own for each in recordings for names, *own in each.series()}
    past, questions = RecordedPast(recordings, Config()), []
    result, _ = backtest.run(
        recordings, Config(), watch=lambda engine, _: questions.extend(engine.questions.take())
    )
    for alert in result.anomalies + questions:
        drawn = lambda alert=alert: past.evidence(alert, None, set())  # noqa: E731
        for problem in contradictions(alert, *series[alert.sensor], drawn):
            found[problem] += 1
            print(
                f"{problem}: {alert.sensor} {format_time(alert.ts)} {alert.value}: {alert.reason}"
            )
    return np.array([len(result.anomalies), len(questions)])


def main():
    args, found = arguments(__doc__), Counter()
    counts = sum(
        check(each.parent, found)
        for each in sorted(args.data.rglob("windows.json"))
        if (each.parent / "about.json").exists()
    )
    header("Anomalies", "Questions", "Contradictions")
    row(*counts, found.total())


if __name__ == "__main__":
    main()
