"""A quiet sensor is silent only for as long as Kafka could have passed its readings on."""

import pytest

from sapwood import Config, Reading
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.messages.reading import Batch
from sapwood.messages.times import SECOND
from sapwood.sensors.arrivals import Arrival
from sapwood_fleet.scorer.silence_clock import SilenceClock
from tests.support.rig import time_of


@pytest.mark.parametrize(("commit_took", "listening_since"), [(1, 100), (8, 110)])
def test_listening_begins_again_after_a_commit_that_kafka_held_back(commit_took, listening_since):
    clock = SilenceClock(100 * SECOND)
    clock.note_commit((110 - commit_took) * SECOND, 110 * SECOND)
    clock.ends.extend((7, second * SECOND) for second in range(100, 112))
    assert clock.advance(7)
    assert (clock.reached, clock.listening_since) == (111 * SECOND, listening_since * SECOND)


def minutes_until_silence(pause, every):
    """Of a sensor that reports every five minutes, and is allowed twenty."""
    engine = Engine(Config(), ModelCache("multiscale", 1))
    for at in range(20):
        now = time_of(at)
        engine.process(Batch.of([Reading("s", now, 1.0)]), Arrival(now, now, at))
    clock, last = SilenceClock(now), now
    for second in range(3 * 3600):
        now = last + second * SECOND
        if second % every == every - 1:
            clock.note_commit(now - pause * SECOND, now)
        if second % every < every - pause:
            clock.ends.append((0, now))
        if clock.advance(0) and engine.silences.sweep(
            now, clock.listening_since, 0, clock.listened
        ):
            return second / 60
    return None


@pytest.mark.parametrize(("pause", "every", "minutes"), [(0, 60, 20), (6, 60, 22.5), (40, 60, 63)])
def test_pauses_that_keep_coming_delay_a_silence_only_by_their_length(pause, every, minutes):
    assert minutes_until_silence(pause, every) == pytest.approx(minutes, abs=1)
