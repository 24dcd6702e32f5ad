"""Each choice of `detector` in a running fleet, and explaining a reading there."""

import pytest

from sapwood import Feedback
from sapwood.config import DETECTORS
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy, related, row_of, together


def test_every_detector_is_published_scores_and_learns(make_rig):
    rig = make_rig(kind_detector=",".join(f"{each}={each}" for each in DETECTORS))
    scorer, _ = rig.start("scorer"), rig.start("evolver")

    def spike(kind, row):
        return [each for each in rig.alerts(sensor=kind, status="firing") if row_of(each) == row]

    for kind in DETECTORS:
        rig.send_series(kind, noisy(3000), kind=kind)
    for kind in DETECTORS:
        model = rig.model_in_use(f"{kind}/noisy-minutes", scorer, detector=kind)
        assert (model.starter is None) == (kind not in ("evolutionary", "extended"))
        rig.send_series(kind, noisy(300, 1, at_250=-22), 3000, kind)
    drain(rig)
    for kind in DETECTORS:
        [alert] = spike(kind, 3250)
        assert alert.forest[0] == f"{kind}/noisy-minutes"
        rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    for kind in DETECTORS:
        rig.model_in_use(f"{kind}/noisy-minutes", scorer, normals=1)
        # By then the first has left its recent range, so the floor alone would raise its repeat.
        rig.send_series(kind, noisy(3600, 2, at_3200=-22, at_3500=45), 3300, kind)
    drain(rig)
    assert [(len(spike(kind, 6500)), len(spike(kind, 6800))) for kind in DETECTORS] == [(0, 1)] * 8


def test_a_reading_of_the_fleet_is_explained_with_its_group(rig):
    columns = related(1200)
    columns[1][1000] += 40
    rig.start("scorer")
    rig.send(together(*columns).readings(0, 3600))
    drain(rig)
    [alert] = (each for each in rig.alerts(sensor="pin/b", status="firing") if row_of(each) == 1000)

    def explain(row):
        return rig.ask("explain", "--sensor", "pin/b", "--ts", time_of(row))

    found = wait_for(lambda: (found := explain(1000))["group"] and found)
    assert (found["effect"], found["near_miss"]["reason"]) == ("opened", alert.reason)
    assert found["score"] / (1 + found["score"]) == pytest.approx(alert.score, abs=1e-4)
    assert [each["id"] for each in found["incidents"]] == [alert.id]
    assert len(found["notes"]) == 1 and "1,001 of its readings" in found["notes"][0]
    assert explain(900)["effect"] == "none"
    assert "no readings" in rig.run("explain", "--sensor", "nobody", "--ts", 0, code=2).stderr
