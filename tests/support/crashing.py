"""A scorer that dies on cue at the worst moment: with alerts sent, and its progress not saved.

`python -m tests.support.crashing [--untransactional] scorer`. The cue is a file, named by
SAPWOOD_TEST_CRASH_CUE, which the one scorer that dies takes away.
"""

import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

from confluent_kafka import KafkaException

from sapwood_fleet.cli import main
from sapwood_fleet.kafka.writing import Sender, Transactor
from sapwood_fleet.scorer import worker

PROGRAM = (sys.executable, "-m", "tests.support.crashing")


def then_crash_on_cue(records, flush):
    yield from records
    if any(each.topic.endswith(".alerts") for each in records):
        with suppress(FileNotFoundError):
            Path(os.environ["SAPWOOD_TEST_CRASH_CUE"]).unlink()
            try:
                flush()
            finally:  # It has taken the cue, so it dies even if it has been fenced meanwhile.
                os.kill(os.getpid(), signal.SIGKILL)


class Transactional(Transactor):
    def commit(self, records, offsets, member):
        super().commit(then_crash_on_cue(records, lambda: self.start().flush()), offsets, member)


class Untransactional:
    """As such consumers usually work: alerts go out first, and progress is saved after them."""

    def __init__(self, settings, transactional_id, stop):
        self.sender = Sender(settings)

    def start(self):
        """There is nobody to fence."""

    def commit(self, records, offsets, member):
        state = [each for each in records if each.topic.endswith(".state")]
        output = [each for each in records if not each.topic.endswith(".state")]
        self.sender.send(then_crash_on_cue(output, self.sender.flush)).flush()
        self.sender.send(state).flush()
        with suppress(KafkaException):  # The group is rebalancing.
            member.commit(offsets=offsets, asynchronous=False)


if __name__ == "__main__":
    worker.Transactor = Transactional
    if sys.argv[1] == "--untransactional":
        del sys.argv[1]
        worker.Transactor = Untransactional
    main()
