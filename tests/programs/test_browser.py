"""The console in real Chromium."""

import os
import re
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from sapwood import Feedback, Reading
from tests.support.rig import PATIENCE, run_cli, time_of, wait_for
from tests.support.series import noisy, uneasy, write_csv

pytestmark = pytest.mark.programs
HOSTILE = "<img src=x onerror=alert(1)>/#?"
PHONE = {"width": 390, "height": 800}
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page():
    expect.set_options(timeout=1000 * PATIENCE)
    chromium = os.environ.get("SAPWOOD_TEST_CHROMIUM") or shutil.which("chromium")
    assert chromium, "install Chromium, or name it in SAPWOOD_TEST_CHROMIUM"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page(
            viewport=PHONE, timezone_id="Europe/Amsterdam", locale="en-US"
        )
        page.set_default_timeout(1000 * PATIENCE)
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


def send(rig, name, group, kind="heat", **added):
    values = noisy(700, len(name), **added).tolist()
    rig.send(Reading(name, time_of(at), value, kind, group) for at, value in enumerate(values))


def follow(page, name):
    """Returns once the old page is gone, so that nothing of it is taken for the new one's."""
    link = page.get_by_role("link", name=name).first
    link.wait_for()
    old = page.locator("main > *").first.element_handle()
    link.press("Enter")
    wait_for(lambda: old.evaluate("node => !node.isConnected"), pause=0.05)


def assert_fits(page):
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    assert page.locator("img").count() == 0


def test_from_an_episode_to_a_verdict_to_a_new_forest_version(rig, page):
    rig.start("scorer"), rig.start("evolver")
    page.goto(rig.start("console").ready().url)
    expect(page.get_by_text("No incidents match")).to_be_visible()
    page.keyboard.press("r")
    expect(page.get_by_role("status")).to_contain_text("Not saved: nothing is on the screen")
    send(rig, HOSTILE, HOSTILE, at_600=30)
    send(rig, "other", HOSTILE, at_601=30)
    expect(page.locator("h1")).to_contain_text(f"2 sensors of {HOSTILE} moved together")
    expect(page.locator("canvas")).to_have_count(2)
    assert_fits(page)
    page.keyboard.press("-")
    page.keyboard.press("+")
    page.get_by_role("button", name="Europe/Amsterdam").press("Enter")
    expect(page.locator(".detail")).to_contain_text("Jan 3, 2026, 2:00")

    wait_for(lambda: rig.version("heat/noisy-minutes"))
    page.keyboard.press("n")
    expect(page.get_by_role("status")).to_contain_text("a repeat on this sensor stays quiet")
    expect(page.get_by_text("No incidents match")).to_be_visible()
    wait_for(lambda: rig.fleet.model("heat/noisy-minutes", None).about["normals"] == 2)
    page.keyboard.press("u")
    expect(page.get_by_text("took the answer back")).to_be_visible()

    page.locator("h2 a").first.press("Enter")
    page.get_by_role("button", name="Mute anomalies").press("Enter")
    expect(page.locator("code")).to_contain_text("mute sensor")
    page.get_by_role("slider").press("ArrowLeft")
    page.get_by_role("button", name="Mark as missed").press("Enter")
    wait_for(
        lambda: any(each.target.startswith(HOSTILE) for each in rig.fleet.ledger().label.values())
    )
    assert_fits(page)

    follow(page, "Learning")
    page.locator("summary").press("Enter")
    expect(page.get_by_text(re.compile("changed label")).first).to_be_visible()
    assert_fits(page)
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Roll back").last.press("Enter")
    expect(page.get_by_text("rolled back to version 1 by console")).to_be_visible()
    rig.workers[2].wait(0)
    expect(page.get_by_role("alert")).to_contain_text("not answering")


def test_a_verdicts_effect_is_told_although_the_evolver_is_late(rig, page):
    rig.start("scorer")
    send(rig, "a", "", at_600=30)
    page.goto(rig.start("console").ready().url)
    expect(page.locator("canvas")).to_be_visible()
    page.keyboard.press("n")
    expect(page.get_by_role("status")).to_contain_text("Is an evolver running?")
    rig.start("evolver")
    expect(page.get_by_role("status")).to_contain_text("a repeat on this sensor stays quiet")


def test_a_plot_comes_by_itself_when_kafka_is_back(rig, page):
    rig.start("scorer")
    send(rig, "a", "", at_600=30)
    wait_for(lambda: rig.alerts(status="resolved"))
    page.route(
        "**/api/**/evidence*", lambda route: route.fulfill(status=503, json={"error": "It is away"})
    )
    page.goto(rig.start("console").ready().url)
    expect(page.get_by_text("It is away")).to_be_visible()
    page.unroute("**/api/**/evidence*")
    expect(page.locator("canvas")).to_be_visible()


def test_the_fleet_a_group_search_and_a_maintenance_window(rig, page):
    rig.start("scorer")
    send(rig, "boiler/supply", HOSTILE)
    page.goto(rig.start("console").ready().url)
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    page.keyboard.press("/")
    page.keyboard.type("R/SUP\n")
    expect(page.get_by_role("link", name="boiler/supply")).to_be_visible()
    assert_fits(page)
    follow(page, "Fleet")
    expect(page.locator(".figures .card").first).to_have_text("1Reporting")
    assert_fits(page)
    follow(page, HOSTILE)
    expect(page.locator("h1")).to_have_text(f"Group {HOSTILE}")
    assert_fits(page)
    follow(page, "Write a rule")
    page.get_by_label("Until").fill("2090-01-01T01:00")
    page.get_by_label("Named").press("Enter")
    expect(page.get_by_text("500 of its last 500 readings")).to_be_visible()
    assert_fits(page)
    page.keyboard.press("Enter")
    expect(page.get_by_role("button", name="Remove")).to_be_visible()
    assert rig.ask("rules")[0]["rule"].endswith("until 2090-01-01T00:00:00Z")


def test_questions_and_suppressed_alerts_are_answered_with_the_same_keys(rig, page):
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    for name, values in uneasy().items():
        rig.send_series(name, values, kind="flow")
    page.goto(rig.start("console").ready().url)
    follow(page, "Questions")
    expect(page.locator("canvas")).to_be_visible()
    assert_fits(page)
    page.keyboard.press("n")
    wait_for(lambda: rig.fleet.ledger().label)

    send(rig, "a", "", at_600=-22)
    rig.fleet.answer(Feedback(alert=wait_for(lambda: rig.alerts(sensor="a"))[0].id, label="normal"))
    name = "heat/noisy-minutes"
    rig.model_in_use(name, scorer, normals=1)
    rig.send(
        Reading("a", time_of(700 + at), value, "heat")
        for at, value in enumerate(noisy(700, 1, at_600=-22).tolist())
    )
    follow(page, "Learning")
    follow(page, "Review them all")
    expect(page.locator("canvas")).to_be_visible()
    assert_fits(page)
    page.keyboard.press("r")
    wait_for(lambda: rig.fleet.model(name, None).about["anomalies"] == 1)


def test_a_backtests_report_draws_its_episodes(page, tmp_path):
    file = write_csv(tmp_path / f"{HOSTILE[:-3]}.csv", noisy(700, at_600=30))
    run_cli("backtest", file, "--report", tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator("canvas")).to_be_visible()
    expect(page.locator("h2").first).to_contain_text(file.stem)
