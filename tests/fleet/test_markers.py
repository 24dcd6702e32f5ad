"""A logger's number for no reading is counted, and not scored."""

from tests.support.rig import time_of, wait_for
from tests.support.series import noisy


def test_markers_are_counted_and_hide_no_fault(make_rig):
    rig, values = make_rig(partitions=1), noisy(700, at_600=30)
    values[[300, 400, 500]] = -200
    scorer = rig.start("scorer", "--missing", "-200").ready()
    rig.send_series("benzene", values)
    wait_for(lambda: scorer.metric("readings_total", outcome="accepted") == 697)
    assert scorer.metric("readings_total", outcome="missing") == 3
    opened = wait_for(lambda: rig.alerts(type="anomaly", status="firing"))
    assert [each.ts for each in opened] == [time_of(600)]
