"""Which sensor is to blame, when its fault has upset its partners' predictions too, or whether
the whole machine has moved."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from sapwood.arrays import Array
from sapwood.baselines import modes
from sapwood.baselines.baseline import Baseline
from sapwood.baselines.judging import BLAMED_AFTER
from sapwood.baselines.signals import BY_PARTNERS, MISFIT, MODE
from sapwood.baselines.state import BACK_AFTER, JUDGED
from sapwood.constants import CONSTANTS

MOST_SUSPECTS, NEIGHBOURS = 8, 4
SUSPECT = 0.5  # of its limits
CLEARLY_NEARER = 3.0  # in squared distance
FITS_AS_WELL, NOISE = 1.5, 0.1  # in squared shares of limits
SUDDEN = 0.7  # spreads


class Trial(Protocol):
    """Runs a kernel of `modes` for a member, on copies. Gives its result, and the members after."""

    def __call__(self, kernel: Callable[..., Any], member: int) -> tuple[Any, Array]: ...


def _culprit(baseline: Baseline, members: Array, trial: Trial) -> int:
    """Of those not yet blamed, and without which the others fit, the place of the one that is
    furthest out, unless without another the row is clearly nearer to a healthy one. That one's
    `blame` is then made the largest."""
    is_suspect = (members["share"] > SUSPECT) & (members["is_out"] == 0)
    is_suspect &= members["is_in_mode"] == 0
    order = np.argsort(-members["blame"] * is_suspect, kind="stable")[:MOST_SUSPECTS]
    suspects = order[is_suspect[order]]
    if len(suspects) < 2:
        return int(order[0])
    misfits = np.array([trial(modes.misfit_without, each)[0] for each in suspects.tolist()])
    suspects = suspects[misfits <= FITS_AS_WELL * (misfits.min() + NOISE)]
    gauges, partners = baseline.gauges, baseline.predictors["partners"][suspects]
    seen = np.union1d(suspects, partners[:, : min(NEIGHBOURS, len(gauges) - 1)] % len(gauges))
    is_guessed = (gauges["is_input"] > 0) & (members["is_trusted"] == 0)
    seen = np.union1d(
        seen[(members["is_trusted"][seen] > 0) | is_suspect[seen]], np.flatnonzero(is_guessed)
    )
    # An input's latest guess has taken up part of the fault, and its running mean has not.
    scores = (members["level"] - gauges["centre"]) / gauges["scale"]
    row = np.where(is_guessed, members["lagged"][:, 2], scores)[seen]
    squares = (baseline.examples[:, seen] - row) ** 2
    left = np.array([squares[:, seen != each].sum(axis=1).min() for each in suspects])
    # Where either would do, it is the one that has just moved.
    misses = (members["level"] - members["predicted"][:, BY_PARTNERS]) / gauges["scale"]
    moves = ((scores - members["lagged"][:, 1]) * np.sign(misses))[suspects]
    has_moved = moves > np.maximum(np.abs(misses[suspects]) / 2, SUDDEN)
    nearest = int(left.argmin())
    chosen = nearest if CLEARLY_NEARER * left.min() < left[0] else has_moved.argmax()
    pair = np.array([order[0], suspects[chosen]])
    members["blame"][pair] = members["blame"][pair[::-1]]
    return int(pair[1])


def _blame(machine: Array, members: Array, at: int) -> None:
    """What the others' means hold of its fault must not be held against them."""
    blamed, machine["streak"] = members[at], 0
    if blamed["share"] <= 1:
        blamed["share"] = blamed["health"] = machine["unblamed"]
        blamed["signal"] = MISFIT
    blamed["is_out"], blamed["calm"] = True, 0
    members["means"][members["is_out"] == 0, BY_PARTNERS] = 0


def _begin_mode(machine: Array, members: Array, moved: Array, baseline: Baseline) -> None:
    """A member that went out just before was the first sign of it, and has its incident already."""
    gauges, is_moved = baseline.gauges, moved["is_in_mode"] > 0
    scores = (members["level"] - gauges["centre"]) / gauges["scale"]
    sizes = np.nan_to_num(np.abs(scores - members["lagged"][:, modes.BEFORE])).clip(0, 1e6)
    is_recent = machine["ts"] - machine["out_since"] <= modes.FIRST_SIGN * baseline.declared.period
    is_free = (members["is_out"] == 0) | (is_recent & is_moved)
    ranks = sizes, gauges["is_input"] * moved["has_departed"], members["is_out"], is_moved & is_free
    machine["leader"], machine["streak"] = 1 + np.lexsort(ranks)[-1], 0
    members["is_in_mode"], members["has_departed"] = is_moved, moved["has_departed"]
    leader = members[machine["leader"] - 1]
    leader["share"] = leader["health"] = max(members["share"].max(), modes.LEAST_HEALTH)
    leader["signal"], leader["is_out"], leader["is_judged"], leader["calm"] = MODE, 1, 1, 0
    machine["best"], machine["stalled"], machine["mode_since"] = leader["share"], 0, machine["ts"]
    machine["outcome_since"] = machine["ts"] if machine["outcome"] else machine["outcome_since"]
    machine["outcome"] = JUDGED


def settle(machine: Array, members: Array, baseline: Baseline, trial: Trial) -> None:
    """For a row that `judging` could not."""
    is_stalled = machine["leader"] and machine["stalled"] >= modes.STALLED_AFTER
    if machine["leader"] and not is_stalled:
        return _blame(machine, members, _culprit(baseline, members, trial))
    if is_stalled:
        leader, machine["stalled"] = members[machine["leader"] - 1], 0
        is_judged = baseline.gauges["is_input"] == 0
        if not trial(modes.count_moved, int((members["blame"] * is_judged).argmax()))[0]:
            # Whatever is left is blamed in the rows that follow.
            members["means"][(members["is_in_mode"] > 0) & (members["is_out"] == 0)] = 0
            members["is_in_mode"] = members["has_departed"] = machine["leader"] = 0
            if leader["blame"] > 1:  # It is one of them, so its incident goes on.
                leader["signal"] = MISFIT
            else:
                leader["calm"], leader["share"], leader["health"] = BACK_AFTER, 0, 0
        return None
    at = _culprit(baseline, members, trial) if machine["unblamed"] > 1 else -1
    is_mode, moved = trial(modes.count_moved, at)
    if is_mode:
        return _begin_mode(machine, members, moved, baseline)
    is_sure = (members["share"] > np.where(members["score"] > 1, 1, CONSTANTS.strong_limits)).any()
    for each in np.flatnonzero(members["has_jumped"] * members["is_trusted"] * (at >= 0)).tolist():
        if trial(modes.misfit_without, each)[0] < 1:  # The machine has not followed this input.
            return _blame(machine, members, each)
    if at >= 0 and machine["streak"] >= (1 if is_sure else BLAMED_AFTER):
        _blame(machine, members, at)
    return None
