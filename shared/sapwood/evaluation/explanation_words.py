"""An explanation in words: a sentence for each step."""

from collections.abc import Iterator

from sapwood.evaluation.explanation import Explanation
from sapwood.messages.wording import number

_EFFECTS = {
    "none": "this reading is no evidence of an anomaly",
    "opened": "an anomaly opened",
    "ruled": "an anomaly would have opened, but a rule or a habit covers the reading",
    "suppressed": "an anomaly would have opened, but verdicts lowered its score",
    "continued": "part of an anomaly that had already begun, so there is no new alert",
    "withheld": "an anomaly opened unannounced, and alerts if it outlasts or passes its rule",
    "echo": "taken for the recovery or the echo of an anomaly, so there is no new alert",
    "ended": "the anomaly ended",
    "held": "an anomaly stays open until the sensor has been back in its earlier range for a while",
}


def _detector(found: Explanation) -> str:
    name, forest, score = (found["detector"][key] for key in ("name", "forest", "score"))
    judge = f"{name}, with {forest['id']} version {forest['version']}"
    if not found["near_miss"]:
        return f"{judge}: not scored, as no signal comes near its limit"
    return f"{judge}: {score:.2f}, driven by {found['near_miss']['driver']}"


def _group(found: Explanation) -> str:
    if not (group := found["group"]):
        return "no other sensor predicts it"
    said = (
        f"predicts {number(group['predicted'])}; the distance is {group['share']:.2f} of its limit"
    )
    return said + ", but a partner is to blame, so the score is at most 1" * group["is_bystander"]


def _floor(found: Explanation) -> str:
    low, high, plain, gross = found["floor"].values()
    recent = "" if low is None else f"; its recent range is {low:g} to {high:g}"
    said = [f"a plain excursion, {plain:.2f}"] if plain else []
    said += [f"a gross fault, {gross:.2f}"] if gross else []
    return ("; ".join(said) or "neither a plain excursion nor a gross fault") + recent


def _verdicts(found: Explanation) -> str:
    before, at_most, at_least = found["verdicts"].values()
    said = [] if at_most is None else [f'"not real" reaches it, so it scores at most {at_most:.2f}']
    said += [f'"real" reaches it, so it scores at least {at_least:.2f}'] if at_least else []
    return f"{'; '.join(said)}; it had {before:.2f}" if said else "none reaches it"


def _baseline(machine: Explanation) -> str:
    judge = f"version {machine['version']} of {machine['group']}"
    if machine["health"] is None:
        return f"{judge} abstained, so the steps above decide"
    said = f"{judge}: the machine's health is {machine['health']:.2f}, where above 1 alerts"
    if machine["healthy"] is None:
        return f"{said}; this sensor is an input, and the steps above judge it"
    low, high = (
        number(each, machine["healthy"][1] - machine["healthy"][0]) for each in machine["healthy"]
    )
    share = machine["share"]
    return f"{said}; this sensor is at {share:.2f} of its limits, and {low} to {high} is healthy"


def steps(found: Explanation) -> Iterator[tuple[str, str]]:
    if found["outcome"] != "accepted":
        yield "Reading", f"{found['outcome'].replace('_', ' ')}, so it taught nothing"
    if found["near_miss"]:
        yield "Evidence", found["near_miss"]["reason"]
    yield "Detector", _detector(found)
    yield "Group", _group(found)
    yield "Floor", _floor(found)
    if unlike := found["habits"]["unlike"]:
        yield "Habits", f"unlike what this sensor does again and again, {unlike:.2f}"
    elif found["habits"]["is_habit"]:
        yield "Habits", "this sensor does the like again and again, so it is no anomaly"
    yield "Verdicts", _verdicts(found)
    if machine := found["baseline"]:
        yield "Baseline", _baseline(machine)
    yield "Rule", found["rule"] or "none covers it"
    yield (
        "Decision",
        f"{found['score']:.2f}, where above 1 alerts; decided by: {found['decided_by']}",
    )
    yield "Incident", _EFFECTS[found["effect"]]
    for each in found["incidents"]:
        span = f"from {each['opened']} " + (
            f"until {each['ended']} ({each['ending']})" if each["ended"] else "on"
        )
        yield "", f"{each['type']} {each['id']}, {span}: {each['reason']}"
