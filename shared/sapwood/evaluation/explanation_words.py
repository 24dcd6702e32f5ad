"""An explanation in words: a sentence for each step."""

from collections.abc import Iterator
from typing import Any

from sapwood.messages.wording import number

Explanation = dict[str, Any]

_EFFECTS = {
    "none": "It raised no alert, as nothing found it faulty",
    "opened": "It opened an anomaly",
    "ruled": "It would have opened an anomaly, but a rule covers it",
    "suppressed": 'It would have opened an anomaly, but its like was answered "not real"',
    "counted": "It was counted into its sensor's recurring incident",
    "withheld": "It began an anomaly that stays quiet while {cover}",
    "continued": "It is part of an anomaly that had already begun, so there is no new alert",
    "echo": "It is back in the range from before an anomaly, and so raised no new alert",
    "ended": "It ended an anomaly",
    "held": "It raised no new alert; an anomaly stays open until its sensor has been back a while",
}
_DECIDERS = {
    "detector": "The forest", "group": "Its group", "plain excursion": "The floor",
    "record": "The floor", "odd shape": "The floor", "runs": "Its habits",
    "gross fault": "The floor", "baseline": "Its machine's baseline",
    "precedent": "A precedent", "verdicts": 'A "real" on a similar sensor', "rule": "A rule",
    "open incident": "Its signal's limit",
}  # fmt: skip


def summary(found: Explanation) -> str:
    """One plain sentence of what decided, and its evidence."""
    is_healthy = found["excused_by"] == "healthy stretch"
    said = _EFFECTS[found["effect"]].format(
        cover="its time is declared healthy" if is_healthy else "a rule covers it"
    )
    if found["awaits_row"]:
        return "It has not been decided yet, as its machine's row is not complete."
    if found["effect"] == "opened" and not found["reason"]:
        return f"{said}: a fault that had been kept quiet is still there, and no longer covered."
    if found["effect"] == "none" and found["on_course"]:
        return f"It is no anomaly, but a rule covers it: {found['on_course']}"
    if found["effect"] == "none" and found["rule"] and found["rule"].startswith("alert"):
        return f"It is no anomaly, but lies inside the rule: {found['rule']}."
    if not found["reason"] or found["effect"] in ("echo", "ended"):
        return f"{said}."
    return f"{said}. {_DECIDERS[found['decided_by']]} decided: {found['reason'].rstrip('.')}."


def _detector(found: Explanation) -> str:
    name, forest, score = (found["detector"][key] for key in ("name", "forest", "score"))
    judge = f"{name}, with {forest['id']} version {forest['version']}"
    if not found["near_miss"]:
        return f"{judge}: not scored, as no signal comes near its limit"
    said = f"{judge}: {score:.2f}, driven by {found['near_miss']['driver']}"
    return said + "; not used, as this is more of an open incident" * found["detector"]["is_spared"]


def _group(found: Explanation) -> str:
    if not (group := found["group"]):
        return "no other sensor predicts it"
    low, high = found["floor"]["recent_low"], found["floor"]["recent_high"]
    is_outside = low is not None and not low <= group["predicted"] <= high
    said = f"predicts {number(group['predicted'])}{', outside its recent range' * is_outside}"
    said += f"; the distance is {group['share']:.2f} of its limit"
    return said + ", but a partner is to blame, so the score is at most 1" * group["is_bystander"]


def _floor(found: Explanation) -> str:
    low, high, plain, record, shape, gross = found["floor"].values()
    recent = "" if low is None else f"; its recent range is {low:g} to {high:g}"
    said = [f"a plain excursion, {plain:.2f}"] if plain else []
    said += [f"a record, {record:.2f}"] if record else []
    said += [f"an odd shape, {shape:.2f}"] if shape else []
    said += [f"a gross fault, {gross:.2f}"] if gross else []
    return ("; ".join(said) or "no plain excursion, record, odd shape or gross fault") + recent


def _verdicts(found: Explanation) -> str:
    before, at_most, at_least = found["verdicts"].values()
    said = (
        []
        if at_most is None
        else [f'"not real" on similar sensors reaches it, so it scores at most {at_most:.2f}']
    )
    said += [f'"real" reaches it, so it scores at least {at_least:.2f}'] if at_least else []
    return f"{'; '.join(said)}; it had {before:.2f}" if said else "none reaches it"


def _baseline(machine: Explanation, value: float) -> str:
    judge = f"version {machine['version']} of {machine['group']}"
    if machine["health"] is None:
        return f"{judge} abstained, so the steps above decide"
    said = f"{judge}: the machine's health is {machine['health']:.2f}, where 1 is the limit"
    low, high = (
        number(each, machine["healthy"][1] - machine["healthy"][0]) for each in machine["healthy"]
    )
    share = machine["share"]
    said += f"; this sensor is at {share:.2f} of its limits"
    if share > 1 and machine["healthy"][0] <= value <= machine["healthy"][1]:
        said += f" by its latest readings together, though one from {low} to {high} would pass"
    else:
        said += f", and {low} to {high} is healthy"
    return said + "; its machine explains what the forest found" * machine["is_predicted"]


def _precedents(found: Explanation) -> str:
    score, answer, recurs = found["precedents"].values()
    said = [f"it goes as far as an earlier fault, {score:.2f}"] if score else []
    said += ["its like has come twice before"] * recurs
    said += [f'its like was answered "{answer.replace("-", " ")}"'] if answer else []
    return "; ".join(said) or "none is like it"


def steps(found: Explanation) -> Iterator[tuple[str, str]]:
    if found["outcome"] != "accepted":
        yield "Reading", f"{found['outcome'].replace('_', ' ')}, so it taught nothing"
    machine = found["baseline"]
    is_judged = machine and machine["health"] is not None
    if is_judged and found["reason"]:
        yield "Evidence", found["reason"]
    elif found["near_miss"]:
        yield "Evidence", found["near_miss"]["reason"]
    yield "Detector", _detector(found)
    if not is_judged:  # A group learns a lasting fault as usual, and a baseline does not.
        yield "Group", _group(found)
    yield "Floor", _floor(found)
    if habit := found["habits"]["unlike"]:
        yield "Habits", f"unlike what this sensor does again and again, {habit:.2f}"
    if machine:
        yield "Baseline", _baseline(machine, found["value"])
    yield "Precedent", _precedents(found)
    yield "Verdicts", _verdicts(found)
    if found["on_course"]:
        yield "Course", found["on_course"]
    yield "Rule", found["rule"] or "none covers it"
    excuse = f"; kept quiet by: {found['excused_by']}" if found["excused_by"] else ""
    excuse = "; counted as a repeat" if found["excused_by"] == "recurring" else excuse
    score, by = found["score"], found["decided_by"]
    yield "Decision", f"{score:.2f}, where above 1 is a fault; decided by: {by}{excuse}"
    for each in found["incidents"]:
        span = f"from {each['opened']} " + (
            f"until {each['ended']} ({each['ending']})" if each["ended"] else "on"
        )
        yield "Incident", f"{each['type']} {each['id']}, {span}: {each['reason']}"
