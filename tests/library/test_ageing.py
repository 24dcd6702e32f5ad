"""What is held follows what is in force, and not all that has happened."""

from types import SimpleNamespace

from sapwood import Config, Rule
from sapwood.decision.rule import MAX_RULES
from sapwood.learning.breeder import Breeder
from sapwood.learning.labels import Label, Subject
from sapwood.learning.samples import Sample
from sapwood_fleet import service
from sapwood_fleet.stores.rules import Change, RuleBook
from tests.support.series import near_misses

DAY = 86_400 * 10**6


def label_in(breeder, neighbourhood):
    row = [1.0] * len(breeder.columns)
    subject = Subject("s", 0, neighbourhood, dict.fromkeys(breeder.columns, 1.0), row, row)
    return Label("alert", "me", "normal", 1.0, 0, subject)


def test_stale_names_without_their_samples_are_resumed():
    breeder = Breeder(Config())
    breeder.labels.put(label_in(breeder, "a/noisy-minutes"))
    breeder.resume([], {"a/noisy-minutes": 3, "a/wavy-minutes": 3}, 0)
    assert [each.about["normals"] for each in breeder.step(0).models] == [1, 1]


def test_empty_neighbourhoods_and_faded_labels_are_let_go_and_pins_stay():
    breeder = Breeder(Config())
    for kind in ("empty", "pinned", "labelled"):
        breeder.add_sample(
            Sample(f"{kind}/noisy-minutes", breeder.columns, near_misses()[:100], [])
        )
    breeder.add_label(label_in(breeder, "labelled/noisy-minutes"))
    breeder.step(1)
    breeder.held["pinned/noisy-minutes"] = 2**62
    assert breeder.retire(40 * DAY) == ["empty/noisy-minutes"]
    assert breeder.retire(4000 * DAY) == ["labelled/noisy-minutes"] and not breeder.labels.by_target
    assert list(breeder.current) == ["pinned/noisy-minutes"]


def test_expired_mutes_leave_room_for_new_ones():
    then, lasting = service.now() - 30 * DAY, Rule("alert", "kind", "pressure", 8.0)
    mutes = [Rule("never", "sensor", str(at), end=then + DAY) for at in range(MAX_RULES)]
    values = [Change("me", added, []).record("").value for added in ([lasting], mutes)]
    book = RuleBook().read(
        SimpleNamespace(value=lambda each=each: each, timestamp=lambda: (1, then // 1000))
        for each in values
    )
    assert list(book.in_force(service.now()).values()) == book.applying(service.now()) == [lasting]
