"""The faults that the harness injects. Each is bounded, and touches only processes it started."""

import re
import signal
import time
from pathlib import Path

from sapwood_fleet.local.processes import stop_all
from tests.support.rig import wait_for


class Faults:
    NAMES = (
        "kill_scorer",
        "crash_with_alerts_sent",
        "join_scorer",
        "kill_during_restore",
        "flush_redis",
        "kill_evolver",
        "freeze_scorer",
        "corrupt_redis",
        "kill_broker",
        "leave_scorer",
        "hang_redis",
        "kill_redis",
        "freeze_evolver",
        "kill_notifier",
        "freeze_notifier",
        "fail_receiver",
        "slow_receiver",
    )
    THROUGH_RELAY = ("cut_connections", "stall_connections")

    def __init__(self, stack, rig, rng, program, hook):
        self.stack, self.rig, self.rng, self.program = stack, rig, rng, program
        self.way = ("--kafka", stack.relay.address) if hasattr(stack, "relay") else ()
        self.scorers = [self._new_scorer() for _ in range(2)]
        self.evolvers = [rig.start("evolver", *self.way) for _ in range(2)]
        self.hook = hook
        self.notifiers = [rig.start("notifier", "--webhook", hook.url, *self.way) for _ in range(2)]

    def _new_scorer(self):
        return self.rig.start("scorer", *self.way, program=self.program)

    def _start_again(self, child):
        """If it could not start while Kafka was away."""
        last_line = child.log.read_text().splitlines()[-1:]
        if child.exit_code == 1 and re.match(
            r"sapwood: (cannot reach Kafka|Kafka failed)", *last_line
        ):
            child.start()

    def supervise(self):
        """Any other exit of a worker fails."""
        for child in self.scorers + self.evolvers + self.notifiers:
            self._start_again(child)
            child.check()

    def _pick(self, children):
        return children[self.rng.integers(len(children))]

    def _kill(self, child):
        self.supervise()
        child.wait(0)
        return child

    def _freeze(self, child, seconds):
        child.send(signal.SIGSTOP)
        time.sleep(seconds)
        child.send(signal.SIGCONT)

    def kill_scorer(self):
        self._kill(self._pick(self.scorers)).start()

    def crash_with_alerts_sent(self):
        (cue := Path(self.rig.environment["SAPWOOD_TEST_CRASH_CUE"])).touch()

        def crashed():
            for each in self.scorers:
                self._start_again(each)
            return [each for each in self.scorers if each.exit_code == -signal.SIGKILL]

        try:
            [dead] = wait_for(crashed)
        except AssertionError as error:
            error.add_note("No scorer had an alert." if cue.exists() else "A scorer took the cue.")
            raise
        dead.start()

    def kill_during_restore(self):
        joining = self._new_scorer()
        wait_for(
            lambda: "Restoring" in joining.log.read_text() or not joining.is_running, pause=0.01
        )
        time.sleep(self.rng.uniform(0, 0.1))
        self._kill(joining)

    def join_scorer(self):
        if len(self.scorers) == 3:
            self.leave_scorer()
        self.scorers.append(self._new_scorer())

    def leave_scorer(self):
        stop_all([self.scorers.pop(0)])
        self.scorers += [] if self.scorers else [self._new_scorer()]

    def freeze_scorer(self):
        self._freeze(self._pick(self.scorers), 9)

    def kill_evolver(self):
        self._kill(self._pick(self.evolvers)).start()

    def freeze_evolver(self):
        self._freeze(self._pick(self.evolvers), 9)

    def kill_notifier(self):
        self._kill(self._pick(self.notifiers)).start()

    def freeze_notifier(self):
        self._freeze(self._pick(self.notifiers), 9)

    def _disturb_receiver(self, status_for):
        self.hook.status_for = status_for
        time.sleep(3)
        self.hook.status_for = lambda alert: 200

    def fail_receiver(self):
        """For every alert, or for some."""
        first = self.rng.choice(["0", "c"])
        self._disturb_receiver(lambda alert: 500 if alert["id"] >= first else 200)

    def slow_receiver(self):
        self._disturb_receiver(lambda alert: time.sleep(6) or 200)

    def kill_broker(self):
        """A lone one first finishes the commits that it has accepted. If it is killed amid one,
        Kafka itself may leave that hanging; docs/failures.md has the case."""
        if self.way:
            self.stack.relay.is_flowing.clear()
            time.sleep(0.5)
        broker = self._kill(self._pick(self.stack.brokers))
        if self.way:
            self.stack.relay.is_flowing.set()
        time.sleep(12 if len(self.stack.brokers) > 1 else 1)
        self.stack.start_brokers([broker])
        time.sleep(2)
        self.supervise()

    def cut_connections(self):
        for _ in range(5):
            self.stack.relay.cut()
            time.sleep(self.rng.uniform(0, 0.3))

    def stall_connections(self):
        """For about a session, or past a transaction's timeout. What was held then arrives."""
        self.stack.relay.is_flowing.clear()
        time.sleep(self.rng.choice([4, 12]))
        self.stack.relay.is_flowing.set()
        time.sleep(1)
        self.supervise()

    def flush_redis(self):
        self.rig.redis.flushall()

    def corrupt_redis(self):
        for key in self.rig.redis.keys(f"{self.rig.settings.prefix}:forest:*"):
            self.rig.redis.setrange(key, 500, b"damage")
        self.kill_scorer()  # Only a scorer that starts reads them again.

    def hang_redis(self):
        self._freeze(self.stack.redis, 3)

    def kill_redis(self):
        self._kill(self.stack.redis)
        self.kill_scorer()
        time.sleep(3)
        self.stack.start_redis()
