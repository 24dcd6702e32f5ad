"""Nothing lost and nothing doubled, under faults."""

import pytest

from sapwood_fleet.local.stack import LocalStack
from tests.support import crashing, harness

pytestmark = pytest.mark.long


def test_alerts_equal_those_of_an_undisturbed_run(local_stack, tmp_path):
    faults = [
        "kill_scorer",
        "crash_with_alerts_sent",
        "kill_during_restore",
        "freeze_scorer",
        "corrupt_redis",
        "kill_broker",
        "join_scorer",
        "kill_redis",
    ]
    problems, totals = harness.run(local_stack, tmp_path, 1, faults, pinned=True)
    assert not problems and totals["alerts"] > 200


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
    assert not problems and totals["verdicts"] > 100


def test_the_harness_fails_without_transactions(local_stack, tmp_path):
    program = (*crashing.PROGRAM, "--untransactional")
    problems, _ = harness.run(
        local_stack, tmp_path, 3, ["crash_with_alerts_sent"], pinned=True, program=program
    )
    assert problems["alerts beyond the undisturbed run"]
