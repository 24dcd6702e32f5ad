"""What the verdicts on an anomaly have done, in words."""

from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Subject
from sapwood.learning.precedents import signature_of
from sapwood.messages.alert import RECURRING, Alert
from sapwood.messages.feedback import tally
from sapwood.neighbourhoods import Neighbourhood

INSTEAD = "For a fixed limit write a rule, and for wear declare a baseline"


def _on_others(breeder: Breeder, subject: Subject) -> str:
    """What keeps the verdict from the forest that carries it to similar sensors, if anything."""
    if not subject.features:
        return ""
    if not breeder.labels.can_use(subject):
        return "The forest learns nothing: it was given under another setting of `features`"
    if subject.neighbourhood in breeder.held:
        return f"The forest learns from it when {subject.neighbourhood} is no longer held"
    if subject.neighbourhood not in breeder.current:
        return "The forest learns nothing: the fleet is past max_neighbourhoods"
    return ""


def _on_its_sensor(subject: Subject, is_real: bool) -> str:
    """Its precedent does what is promised here, by construction."""
    known = signature_of(subject)
    if not is_real and subject.was_asked:
        return "That reading stays quiet, as it was. The answer hides nothing that would alert"
    if is_real and subject.is_recurring:
        return "It stays open, and goes on counting its repeats"
    if is_real and not subject.is_near_miss:
        return f"It teaches nothing: no signal of {subject.sensor} was unusual then. {INSTEAD}"
    if is_real and not known:
        return f"It sets no precedent, as {subject.sensor} often goes as far. {INSTEAD}"
    if is_real:
        return f"The like on {subject.sensor} alerts from now on, however often it comes"
    if not known:
        return "It has no size in its sensor's units, so only the forest learns from it"
    kind = Neighbourhood.from_id(subject.neighbourhood).kind
    others = f", or on a like sensor of the kind {kind}," * bool(subject.is_recurring and kind)
    return (
        f"A repeat on {subject.sensor}{others} stays quiet, unless it is clearly larger or longer"
    )


def advice_on(alert: Alert) -> str:
    """What to tell an operator who calls an alert "not real", or else ""."""
    if alert.basis != RECURRING or alert.kind:
        return ""
    return "This sensor has no kind. Give like sensors one, and a single answer serves them all"


def effect_of(breeder: Breeder, target: str) -> str:
    """Call it once the breeder has stepped."""
    people = list(breeder.labels.by_target.get(target, {}).values())
    if not people or not (vote := tally((each.label, each.weight) for each in people)):
        return "No verdict on it counts now: they were taken back, or cancel out"
    subject = people[0].subject
    if not (subject.features or subject.signature):
        return "It is stored, and teaches nothing: silences and rules' alerts are not learned"
    if subject.is_of_baseline:
        return "Its machine's baseline learns from it once the incident has ended"
    if vote < 0 and "@" in target:
        return "That reading raised no alert, so the answer only takes back a mark on it"
    said = _on_its_sensor(subject, vote > 0), _on_others(breeder, subject)
    return ". ".join(filter(None, said))
