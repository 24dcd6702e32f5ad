"""A scorer with transactions turned off, to show that the fault harness notices.

It works as such consumers usually do: alerts go out at once, and progress is saved now and then.
"""

from contextlib import suppress

from confluent_kafka import KafkaException

from sapwood_fleet.cli import main
from sapwood_fleet.kafka.writing import Sender
from sapwood_fleet.scorer import worker
from sapwood_fleet.service import Every


class Untransactional:
    def __init__(self, settings, transactional_id, stop):
        self.sender, self.save = Sender(settings), Every(5)

    def start(self):
        """There is nobody to fence."""

    def commit(self, records, offsets, member):
        saves = self.save.tick()
        self.sender.send(
            each for each in records if saves or not each.topic.endswith(".state")
        ).flush()
        if saves:
            with suppress(KafkaException):  # The group is rebalancing.
                member.commit(offsets=offsets, asynchronous=False)


if __name__ == "__main__":
    worker.Transactor = Untransactional
    worker.Partition.has_news = lambda self, now: True  # It saves by the clock.
    main()
