"""What a page says will alert, or stay quiet, is then sent to the fleet."""

import itertools
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from sapwood import Feedback, Recording
from sapwood.messages.times import format_time
from tests.support.browser import DESK, assert_usable, button, card, press, shows, told, type_into
from tests.support.harness import drain
from tests.support.plants import DAY, at, group_of, oil
from tests.support.rig import time_of, wait_for
from tests.support.series import alert_rows, noisy, recording, related, together
from tests.support.site import MINUTE, Site, lately
from tests.support.turbine import machine, turbine

pytestmark = pytest.mark.programs
NEXT = "The next reading would alert at"


def lone(site, name):
    site.send(source := recording(noisy(900).round(2), name, "lone"))
    return source, name


def grouped(site, name, rows=1500):
    columns = (each.round(2) for each in related(rows, 2))
    site.send(source := together(*columns, group=name, kind="grouped"))
    return source, f"{name}/a"


def baselined(site, name):
    """The baseline judges its last 300 rows."""
    source = machine({key: each.round(2) for key, each in turbine(0, 1500).items()}, name)
    site.send(source.only(source.times < time_of(1200)))
    healthy = {"from": format_time(time_of(0)), "until": format_time(time_of(1199))}
    site.post("baselines", group=name, inputs=["wind"], **healthy)
    site.scorer.logged(f"Using the baseline of {name} version 1")
    site.send(source.only(source.times >= time_of(1200)))
    return source, f"{name}/bearing"


def ruled(site, name):
    """One rule widens what is quiet, and the other narrows it again from above."""
    found = lone(site, name)
    rules = f"tolerate sensor {name} 20\nalert sensor {name} 61.5.."
    site.post("rules", text=rules)
    return found


def widest_gap(ranges):
    """Near its threshold, a forest may alert on slivers."""
    gaps = ((float(one[-1]), float(other[0])) for one, other in itertools.pairwise(ranges))
    return max(gaps, key=lambda gap: gap[1] - gap[0])


def quiet_range(page):
    """Between the values that the page says would alert."""
    said = card(page, NEXT).locator(".reason")
    expect(said).to_contain_text("or more")
    return widest_gap(re.findall(r"-?[\d.]+", each) for each in said.inner_text().split(";"))


@pytest.mark.parametrize("make", [lone, grouped, baselined, ruled])
def test_the_next_reading_alerts_where_the_page_says_and_not_just_short_of_it(site, visit, make):
    twins = [make(site, f"{make.__name__}-{number}") for number in range(4)]
    (source, sensor), *_ = twins
    last = int(source.times[-1])
    wait_for(lambda: site.get("sensor", name=sensor)["next"]["last_ts"] == format_time(last))
    page = visit(f"{site.url}/#/sensor/{sensor}")
    low, high = quiet_range(page)
    assert_usable(page)
    step = (high - low) / 50
    spec_low, spec_high = widest_gap(site.rig.ask("spec", "--sensor", sensor)["alerts"])
    assert low <= spec_low < low + step and high - step < spec_high <= high

    ts = last + time_of(1) - time_of(0)
    for (own, name), value in zip(twins, (low, high, low + step, high - step), strict=True):
        site.send_row(own, ts, {name: value})
    drain(site.rig)
    alerted = {each.sensor for each in site.openings() if each.ts == ts}
    assert [name in alerted for _, name in twins] == [True, True, False, False]


@pytest.mark.parametrize(("minutes_ago", "begins_in"), [(0, 3), (600, -1)])
def test_the_next_reading_is_under_the_rules_of_when_it_comes(site, visit, minutes_ago, begins_in):
    """That is when it is due, or now if it is overdue."""
    ruled, free = (
        lately(recording(noisy(900).round(2), f"{name}-{minutes_ago}", "lone"), minutes_ago)
        for name in ("serviced", "unserviced")
    )
    site.send(ruled, free)
    [(sensor, *_)], [(twin, *_)] = ruled.sensors, free.sensors
    now = int(ruled.times[-1]) + minutes_ago * MINUTE
    start, end = (format_time(now + each * MINUTE) for each in (begins_in, 60))
    site.post("rules", text=f"maintenance sensor {sensor} from {start} until {end}")
    page = visit(f"{site.url}/#/sensor/{sensor}")
    expect(card(page, NEXT).locator(".reason")).to_have_text("no value")
    assert site.rig.ask("spec", "--sensor", sensor)["alerts"] == []
    ts = max(now, int(ruled.times[-1]) + 5 * MINUTE)
    for source, name in ((ruled, sensor), (free, twin)):
        site.send_row(source, ts, {name: 130.0})
    drain(site.rig)
    assert {each.sensor for each in site.openings(ts=ts, type="anomaly")} == {twin}


def send_with_live_end(site, source, rows):
    """Its last rows come after the scorer has stored its sensors."""
    site.send(source.only(source.times < time_of(rows)))
    site.send(source.only(source.times >= time_of(rows)))


def test_an_open_anomaly_is_one_that_is_listed_and_a_worse_fault_is_foretold(site, visit):
    columns = [each.round(2) for each in related(1500, 2)]
    columns[0][-10:] += 1  # Only its partners show that.
    send_with_live_end(site, source := together(*columns, group="opened", kind="grouped"), 1480)
    [alert] = site.openings(group="opened")
    page = visit(f"{site.url}/#/sensor/{alert.sensor}")
    shows(page, "An anomaly is open")
    expect(page.locator("a.incident")).to_contain_text("open")
    _, high = quiet_range(page)
    site.send_row(source, time_of(1500), {alert.sensor: high})
    drain(site.rig)
    assert [each.ts for each in site.openings(sensor=alert.sensor)] == [alert.ts, time_of(1500)]


def test_a_swing_that_the_whole_group_shares_is_called_no_open_anomaly(site, visit):
    columns = related(1500, 2)
    for number, each in enumerate(columns):
        each[-8:] += (number + 2) * np.linspace(2.5 / 8, 2.5, 8)  # in steps that are no records
        assert alert_rows(each)[-1] >= 1492  # Alone, it alerts.
    send_with_live_end(site, together(*columns, group="swung", kind="grouped"), 1480)
    assert site.openings(group="swung") == []
    page = visit(f"{site.url}/#/sensor/swung/a")
    quiet_range(page)
    expect(card(page, NEXT)).not_to_contain_text("An anomaly is open")


def test_why_gives_the_baselines_say_on_a_slow_fault(site, visit):
    source, sensor = baselined(site, "why")
    columns = turbine(0, 1800)
    columns["bearing"][1500:] += np.linspace(0, 4, 300)
    later = machine(columns, "why")
    site.send(later.only(later.times > source.times[-1]))
    alert, *_ = site.openings(sensor=sensor, basis="baseline")
    page = visit(f"{site.url}/#/inbox/{alert.id}")
    press(page, "Why?")
    why = page.get_by_role("region", name="Why")
    expect(why).to_contain_text("version 1 of why: the machine's health is")
    expect(why).to_contain_text("decided by: baseline")
    expect(why).not_to_contain_text("WARNING")
    low, high = map(float, re.findall(r"([\d.]+) to ([\d.]+) (?:is|would)", why.inner_text())[-1])
    assert ("latest readings together" in why.inner_text()) == (low <= alert.value <= high)
    assert_usable(page)


def spiked(name, kind, first=0, size=-22):
    values = noisy(700, 1, at_600=size)
    return Recording.single(name, time_of(first + np.arange(700)), values, kind)


def test_only_sensors_that_an_answer_has_quieted_are_named_and_truly(site, visit):
    # Days apart, so that each is an episode of its own.
    starts = {"first": 0, "second": 700, "third": 1400}
    site.send(*(spiked(name, "quieted", first) for name, first in starts.items()))
    site.send(spiked("larger", "quieted", 2100, size=-45))
    ids = {each.sensor: each.id for each in site.openings(kind="quieted")}
    wait_for(lambda: site.rig.version("quieted/noisy-minutes"))
    page = visit(f"{site.url}/#/inbox/{ids['first']}?kind=quieted", DESK)
    expect(page.locator("h1")).to_contain_text("first")
    page.keyboard.press("n")
    told(page, "recent alerts on second and third would not have been raised")
    site.rig.model_in_use("quieted/noisy-minutes", site.scorer, normals=1)
    site.send(spiked("third-again", "quieted", 1400), spiked("larger-again", "quieted", 2100, -45))
    again = {each.sensor for each in site.openings(kind="quieted")} - ids.keys()
    assert again == {"larger-again"}

    page.goto(f"{site.url}/#/inbox/{ids['second']}?kind=quieted")
    expect(page.locator("h1")).to_contain_text("second")
    page.keyboard.press("n")
    told(page, "A repeat on second stays quiet")
    expect(page.get_by_role("status")).not_to_contain_text("third")
    site.rig.model_in_use("quieted/noisy-minutes", site.scorer, normals=2)
    site.send(spiked("second", "quieted", 1400))
    assert len(site.openings(sensor="second")) == 1


def test_real_on_a_suppressed_alert_says_that_its_like_alerts_and_it_does(site, visit):
    site.send(spiked("spared", "sparing"))
    [alert] = site.openings(sensor="spared")
    site.rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    site.rig.model_in_use("sparing/noisy-minutes", site.scorer, normals=1)
    site.send(spiked("its-like", "sparing"))
    assert site.openings(sensor="its-like") == []

    def suppressed():
        latest = site.get("learning")["spared"]["latest"]
        return [each["id"] for each in latest if each["sensor"] == "its-like"]

    page = visit(f"{site.url}/#/spared/{wait_for(suppressed)[0]}")
    expect(page.locator("h1")).to_contain_text("its-like")
    page.keyboard.press("r")
    told(page, "The like on its-like alerts from now on")
    site.rig.model_in_use("sparing/noisy-minutes", site.scorer, anomalies=1)
    site.send(spiked("its-like", "sparing", 700))
    assert [each.ts for each in site.openings(sensor="its-like")] == [time_of(1300)]


def test_a_preview_says_whom_it_tried_and_counts_the_rules_in_force(site, visit):
    names = [f"tank-{number}" for number in range(5)]
    site.send(*(recording(noisy(700, at_600=30), name, "tank") for name in names))
    site.post("rules", text="never sensor tank-1 70..")
    page = visit(f"{site.url}/#/rules/kind tank?action=alert&high=20")
    press(page, "Preview")
    shows(page, "It covers 5 sensors. Only 3 of them are tried here")
    shows(page, "tank-0: 1 incident with the rule, and 1 without")
    shows(page, "tank-1: 0 incidents with the rule, and 0 without")
    assert_usable(page)
    press(page, "Try the next sensors")
    shows(page, "tank-4: 1 incident with the rule")
    expect(button(page, "Try the next sensors")).to_have_count(0)


def test_a_preview_has_the_group_that_the_fleet_has(site, visit):
    columns = related(1500, 2)
    columns[0][-10:] += 1  # Only its partners show that.
    site.send(together(*columns, group="previewed", kind="grouped"))
    assert [each.sensor for each in site.openings(group="previewed")] == ["previewed/a"]
    page = visit(f"{site.url}/#/rules/sensor previewed%2Fa?action=tolerate")
    type_into(page, "Amount, in its own units", "30")
    press(page, "Preview")
    shows(page, "0 incidents with the rule, and 1 without")


def test_a_recurring_incident_has_all_its_repeats_on_one_plot_and_one_question(site, visit):
    columns, rows = oil(0)
    source = group_of(columns, "transformer")
    site.send(source.only(source.times < at(rows[-1] - DAY)))
    [alert] = site.openings(group="transformer", basis="recurring")
    wait_for(lambda: site.get(f"incidents/{alert.id}")["repeats"] == len(rows) - 1)
    page = visit(f"{site.url}/#/inbox/{alert.id}?group=transformer")
    shows(page, re.compile(f"This has come {len(rows) - 1} times, the latest at .*Is it a fault"))
    shows(page, re.compile("^When it opened: .*has now happened 3 times"))
    shows(visit(f"{site.url}/#/sensor/transformer/oil"), re.compile("· When it opened: .*3 times"))
    expect(page.locator("canvas")).to_have_count(1)
    drawn = site.get(f"incidents/{alert.id}/evidence")["readings"]
    is_high = np.array([value > 200 for _, value in drawn], int)
    assert np.count_nonzero(np.diff(is_high) > 0) == len(rows) - 1
    assert page.get_by_label("Plot from").input_value() < format_time(int(at(rows[0])))
    assert_usable(page)
    shows(visit(f"{site.url}/#/sensor/{alert.sensor}"), "such as a repeat, raises no new alert")
    page.keyboard.press("n")
    told(page, "stays quiet")
    wait_for(lambda: site.rig.alerts(id=alert.id, status="resolved"))
    before = site.openings(group="transformer")
    site.send(source.only(source.times >= at(rows[-1] - DAY)))
    assert site.openings(group="transformer") == before


def test_a_backlog_that_is_behind_its_partition_is_drawn_whole(make_rig, visit):
    site = Site(make_rig(partitions=1))
    backlogs = [recording(noisy(1000), name) for name in ("delayed", "belated")]
    site.send(*(each.only(each.times < time_of(500)) for each in backlogs))
    site.send(wide := lately(together(*related(2400, sensors=26), group="wide")))
    wait_for(lambda: site.rig.read(site.rig.topics.history))
    for sensor, _, _ in wide.sensors:
        drawn = site.get("readings", sensor=sensor)
        assert len(drawn["usual"]) > 0.95 * len(drawn["readings"])
    start, end = (format_time(time_of(row)) for row in (0, 900))
    for source in backlogs:  # One of them may happen to fill a segment.
        site.send(source.only(source.times >= time_of(500)))
        page = visit(f"{site.url}/#/sensor/{source.name}?from={start}&to={end}")
        page.get_by_label("Choose a reading").press("ArrowLeft")
        shows(page, re.compile(r"Jan 4, 2026, 3:55:00\sAM: "))
