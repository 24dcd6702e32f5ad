"""Nothing lost and nothing doubled, under faults."""

import signal
import time

import pytest

from sapwood_fleet.local.stack import LocalStack
from tests.support import crashing, harness
from tests.support.rig import wait_for
from tests.support.series import noisy

pytestmark = pytest.mark.long


def test_alerts_equal_those_of_an_undisturbed_run(local_stack, tmp_path):
    faults = [
        "kill_scorer",
        "crash_with_alerts_sent",
        "kill_during_restore",
        "freeze_scorer",
        "cut_connections",
        "stall_connections",
        "corrupt_redis",
        "kill_broker",
        "join_scorer",
        "fail_receiver",
        "kill_notifier",
        "kill_redis",
    ]
    problems, totals = harness.run(local_stack, tmp_path, 1, faults, pinned=True)
    assert not problems and totals["alerts"] > 200 and totals["adapted"]


def test_invariants_hold_with_live_evolution_and_one_broker_of_three_lost(tmp_path):
    faults = [
        "kill_evolver",
        "flush_redis",
        "kill_broker",
        "leave_scorer",
        "hang_redis",
        "freeze_evolver",
    ]
    with LocalStack(tmp_path / "stack", brokers=3) as stack:
        problems, totals = harness.run(stack, tmp_path, 2, faults, pinned=False)
        stack.stop(0)
    assert not problems and totals["verdicts"] > 100 and totals["accepted"]
    assert totals["machines' incidents"]


def test_the_harness_fails_without_transactions(local_stack, tmp_path):
    program = (*crashing.PROGRAM, "--untransactional")
    problems, _ = harness.run(
        local_stack, tmp_path, 3, ["crash_with_alerts_sent"], pinned=True, program=program
    )
    assert problems["alerts beyond the undisturbed run"]


def test_an_outage_shows_in_health_and_in_a_few_lines(make_rig, local_stack):
    rig = make_rig(local_stack.environment)
    scorer, console = rig.start("scorer").ready(), rig.start("console").ready()
    # Killed amid the first commit, a lone broker may leave it hanging.
    wait_for(lambda: len(rig.read(rig.topics.state)) >= 4)
    time.sleep(0.5)
    before = len(scorer.log.read_text().splitlines())
    local_stack.brokers[0].send(signal.SIGKILL)
    try:
        wait_for(
            lambda: scorer.status("/readyz") == console.status("/api/readings?sensor=a") == 503
        )
        assert 0 < len(scorer.log.read_text().splitlines()) - before <= 8
    finally:
        local_stack.start_brokers(local_stack.brokers)
    rig.send_series("a", noisy(700, at_600=30))
    assert wait_for(rig.alerts) and scorer.ready()
