"""The outlook, a machine's page, its log and its baselines."""

import csv
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from sapwood import Feedback
from sapwood.baselines.baseline import name_of
from sapwood.messages.times import format_time
from sapwood.sensors.catalog import Entry
from sapwood_fleet.machines import Machines
from tests.support.browser import (
    DESK,
    assert_tab_reaches_everything,
    assert_usable,
    button,
    card,
    downloaded,
    follow,
    press,
    shows,
    told,
    type_into,
)
from tests.support.fleets import member
from tests.support.harness import pump_class
from tests.support.plants import group_of
from tests.support.rig import time_of, wait_for
from tests.support.series import related, together
from tests.support.site import lately
from tests.support.turbine import machine, turbine

pytestmark = pytest.mark.programs


@pytest.fixture(scope="module")
def pumps(site):
    """Three that report now, from new to worn, and one whose readings are 12 hours old."""
    site.describe(Entry("pump-*", machine_class="pump"))
    Machines(site.rig.fleet).adopt(pump_class(), "test")
    site.scorer.logged("Using the class pump version")
    site.send(
        *(
            lately(group_of(member(0, 100 + number, rows)[0], f"pump-{number}"), ago)
            for number, rows, ago in ((1, 80, 0), (2, 170, 0), (0, None, 0), (3, 80, 720))
        )
    )
    wait_for(lambda: site.get("outlook", **{"class": "pump", "judged": "yes"})["total"] == 3)


def declare(site, group, rows, inputs=("wind",)):
    span = {"from": format_time(time_of(0)), "until": format_time(time_of(rows - 1))}
    version = site.post("baselines", group=group, inputs=inputs, **span)["version"]
    site.scorer.logged(f"Using the baseline of {group} version {version}")


def in_utc(page):
    press(page, "Europe/Amsterdam")
    return page


def typed(row):
    return format_time(time_of(row))[:16].replace("T", " ")


def test_the_outlook_is_ranked_by_class_and_the_unwatched_stand_apart(site, pumps, visit):
    page = visit(f"{site.url}/#/machines")
    page.get_by_label("Class").select_option("pump")
    shows(page, "4 machines in service: 1 unhealthy, 2 healthy, 1 not judged.")
    expected = [each for each in site.rig.ask("outlook", "--class", "pump") if each["rank"]]
    rows = card(page, "The most urgent first").locator("tbody tr")
    expect(rows).to_have_count(3)
    assert expected[0]["group"] == "pump-0"
    for row, wanted in zip(rows.all(), expected, strict=True):
        name, own_class, state, health, trend, culprit, left = row.locator("td").all_inner_texts()
        assert (name, own_class) == (f"{wanted['rank']}. {wanted['group']}", "pump")
        assert (state.strip(), float(health)) == (wanted["state"], wanted["health"])
        assert float(trend) == pytest.approx(wanted["trend"], abs=0.006)
        assert f"{wanted['group']}/{culprit}" == wanted["sensor"]
        assert int(left.split()[0]) == pytest.approx(wanted["time_left"], abs=0.5)
    apart = card(page, "Not watched").locator("tbody tr")
    expect(apart).to_have_text(re.compile("pump-3.*not judged.*its last row is old"))
    assert apart.bounding_box()["y"] < rows.first.bounding_box()["y"]
    assert_usable(page)
    assert_tab_reaches_everything(page)

    name, text = downloaded(page, "Download CSV")
    assert name.startswith("outlook_class=pump_at=")
    listed = [each["group"] for each in csv.DictReader(text.splitlines())]
    assert listed == [*(each["group"] for each in expected), "pump-3"]
    follow(page, "pump-3")
    expect(page.locator("h1")).to_have_text("pump-3 not judged")
    assert_usable(page)


def test_a_machine_on_which_the_baseline_abstains_stands_apart_too(site, visit):
    columns = turbine(3, 1500)
    for name in ("power", "bearing"):
        columns[name][1450:] = np.nan
    source = lately(machine(columns, "muffled"))
    times = np.unique(source.times).tolist()
    site.send(source.only(source.times < times[1400]))
    healthy = {"from": format_time(times[0]), "until": format_time(times[1399])}
    site.post("baselines", group="muffled", inputs=["wind"], **healthy)
    site.scorer.logged("Using the baseline of muffled version 1")
    site.send(source.only(source.times >= times[1400]))
    page = visit(f"{site.url}/#/machines")
    apart = card(page, "Not watched").locator("tbody tr").filter(has_text="muffled")
    expect(apart).to_have_text(re.compile("not judged.*silent"))


def test_an_overhaul_and_a_swap_are_logged_and_a_report_is_downloaded(site, pumps, visit):
    site.describe(Entry("mended", machine_class="pump"))
    site.send(lately(group_of(member(0, 104)[0], "mended"), 1))
    page = visit(f"{site.url}/#/machine/mended")
    expect(page.locator("h1")).to_contain_text(re.compile("to blame unhealthy"))
    shows(page, "Time left:")
    assert_usable(page)
    assert_tab_reaches_everything(page)
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_label("What happened").select_option("replaced")
    page.get_by_label("Which sensor").select_option("mended/flow")
    type_into(page, "When, if not now", "+2d")
    press(page, "Log it")
    told(page, re.compile("Not saved: the swap of mended/flow.*lies in the future"))
    type_into(page, "When, if not now", "")
    press(page, "Log it")
    shows(page, "Logged: the swap of mended/flow")
    expect(page.get_by_label("What happened")).to_have_value("")
    page.get_by_label("What happened").select_option("overhaul")
    press(page, "Log it")
    told(page, re.compile("Saved: the overhaul of mended.*It is logged"))
    logged = {(each.event, each.sensor) for each in Machines(site.rig.fleet).logbook.given}
    assert logged == {("replaced", "mended/flow"), ("overhaul", "")}
    opened = {each.id for each in site.openings(group="mended", type="anomaly")}
    wait_for(lambda: opened <= {each.id for each in site.rig.alerts(status="resolved")})
    shows(page, "Its last row is from before its latest overhaul or swap")
    expect(page.locator("h1")).not_to_contain_text("to blame")

    type_into(page, "Report from", "-1d")
    type_into(page, "Until, if not now", "-2d")
    press(page, "Download the report")
    told(page, re.compile("Not downloaded: the report.*ends before it begins"))
    type_into(page, "Until, if not now", "")
    name, text = downloaded(page, "Download the report")
    assert re.fullmatch("sapwood-report_since=.*_until=.*html", name)
    assert "mended" in text and "Account" in text
    site.describe(Entry("mended", machine_class="none"))


def test_a_machines_page_leads_with_its_culprit_and_says_when_the_fault_began(site, visit):
    columns = turbine(0, 2000)
    columns["power"][1500:] -= 500  # The bearing's prediction leans on it.
    source = machine(columns, "derated")
    site.send(source.only(source.times < time_of(1950)))
    declare(site, "derated", 1400)
    site.send(source.only(source.times >= time_of(1950)))
    page = in_utc(visit(f"{site.url}/#/machine/derated"))
    expect(page.locator("h1")).to_have_text("derated: power to blame unhealthy")
    expect(page.locator(".caption").nth(1)).to_contain_text(re.compile("power.*to blame"))
    began = format_time(time_of(1500))
    assert began.startswith("2026-01-06T05:00")
    shows(page, re.compile(r"It has been out since Jan 6, 2026, 5:[01]"))
    trace = dict(site.get("machine", group="derated")["trace"])
    assert trace[format_time(time_of(1490))] < 1 < trace[format_time(time_of(1510))]


def test_every_sensor_of_a_machine_can_be_drawn_and_links_to_its_page(site, visit):
    site.send(source := together(*related(300, sensors=20), group="wide"))
    page = visit(f"{site.url}/#/machine/wide")
    for sensor, _, _ in source.sensors:
        expect(page.get_by_role("link", name=sensor, exact=True)).to_be_visible()
    press(page, "Draw wide/t")
    expect(page.locator(".caption").first).to_contain_text("wide/t")
    assert_usable(page)
    follow(page, "wide/t")
    shows(page, "The next reading would alert at")


def test_a_suggestion_is_tried_saved_rolled_back_and_removed(site, visit):
    columns = turbine(1, 2400)
    columns["bearing"][1900:] += np.linspace(0, 6, 500)
    site.send(machine(columns, "suggested"))
    page = in_utc(visit(f"{site.url}/#/machine/suggested"))
    page.on("dialog", lambda dialog: dialog.accept())
    press(page, "Suggest stretches")
    page.get_by_role("checkbox", name="wind").press("Space")
    press(page, "Try the time from")
    shows(page, "and still open")
    assert page.get_by_label("Healthy until").input_value() < typed(2100)
    assert_usable(page)
    press(page, "Save this baseline")
    shows(page, "This is version 1")
    first = Machines(site.rig.fleet).version(name_of("suggested")).declared.stretches

    declare(site, "suggested", 1000)
    shows(page, "This is version 2")
    assert_usable(page)
    press(page, "Roll back to version 1")
    told(page, "Saved: the rollback of the baseline of suggested to version 1")
    shows(page, "This is version 3")
    assert Machines(site.rig.fleet).version(name_of("suggested")).declared.stretches == first
    press(page, "Remove the baseline of suggested")
    expect(page.locator("h1")).to_have_text("suggested no baseline")
    assert "suggested" not in Machines(site.rig.fleet).in_force.by_group


def test_a_preview_counts_kept_verdicts_and_warns_of_a_fault_in_the_stretch(site, visit):
    columns = turbine(2, 2400)
    columns["bearing"][1500:1540] += 3
    columns["speed"][2000:2060] += 3
    source = machine(columns, "taught")
    site.send(source.only(source.times < time_of(1400)))
    declare(site, "taught", 1400)
    site.send(source.only(source.times >= time_of(1400)))
    [alert] = site.openings(sensor="taught/bearing", basis="baseline")
    site.rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    site.scorer.logged("Using the baseline of taught version 2")

    page = in_utc(visit(f"{site.url}/#/machine/taught", DESK))
    type_into(page, "Healthy from", typed(0))
    type_into(page, "Healthy until", typed(1399))
    press(page, "See what would have alerted")
    shows(page, "It would have raised 1 incident since")
    shows(page, "It replaces version 2, and keeps 1 verdict.")
    page.get_by_label("Healthy until").fill(typed(2399))
    expect(button(page, "Save this baseline")).to_have_count(0)
    press(page, "See what would have alerted")
    shows(page, "The stretch seems to hold a fault of speed, from Jan 7, 2026")
    press(page, "Save this baseline")
    shows(page, "The one in use holds 1 verdict")
    shows(page, "This is version 3")
