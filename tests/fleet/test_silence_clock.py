"""A quiet sensor is silent only for as long as Kafka could have passed its readings on."""

import pytest

from sapwood.messages.times import SECOND
from sapwood_fleet.scorer.silence_clock import SilenceClock


@pytest.mark.parametrize(("commit_took", "listening_since"), [(1, 100), (8, 110)])
def test_listening_begins_again_after_a_commit_that_kafka_held_back(commit_took, listening_since):
    clock = SilenceClock(100 * SECOND)
    clock.note_commit((110 - commit_took) * SECOND, 110 * SECOND)
    clock.ends.extend((7, second * SECOND) for second in range(100, 112))
    assert clock.advance(7)
    assert (clock.reached, clock.listening_since) == (111 * SECOND, listening_since * SECOND)
