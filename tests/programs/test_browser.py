"""The console in real Chromium."""

import os
import re
import shutil

import pytest

from sapwood import Reading
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy

pytestmark = pytest.mark.programs
HOSTILE = "<img src=x onerror=alert(1)>/#?"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture
def page():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    chromium = os.environ.get("SAPWOOD_TEST_CHROMIUM") or shutil.which("chromium")
    assert chromium, "install Chromium, or name it in SAPWOOD_TEST_CHROMIUM"
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=QUIET).new_page()
        errors = []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors


def test_from_an_alert_to_a_verdict_to_a_new_forest_version(rig, page):
    from playwright.sync_api import expect

    rig.start("scorer"), rig.start("evolver")
    page.goto(rig.start("console").ready().url)
    expect(page.get_by_text("No incidents match")).to_be_visible()
    for name, row in ((HOSTILE, 601), ("pin/other", 600)):
        rig.send(
            Reading(name, time_of(at), value, "heat", "pin")
            for at, value in enumerate(noisy(700, **{f"at_{row}": 30}).tolist())
        )
    expect(page.get_by_text("2 incidents together at pin")).to_be_visible()
    page.get_by_role("link", name=HOSTILE).first.click()
    expect(page.locator("h1")).to_contain_text(HOSTILE)
    expect(page.locator("canvas")).to_be_visible()
    assert page.locator("img").count() == 0
    wait_for(lambda: rig.version("heat/noisy-minutes"))

    page.keyboard.press("n")
    expect(page.locator(".incident")).to_have_count(1)
    wait_for(lambda: rig.fleet.model("heat/noisy-minutes", None).about["normals"] == 1)
    page.keyboard.press("u")
    expect(page.locator(".incident")).to_have_count(2)
    expect(page.get_by_text("took the answer back")).to_be_visible()

    page.set_viewport_size({"width": 390, "height": 800})
    page.locator("h1 a").click()
    page.get_by_role("button", name="Mute anomalies").click()
    expect(page.locator("code")).to_contain_text("never sensor")
    page.locator(".u-over").click()
    page.get_by_role("button", name="Mark as missed").click()
    wait_for(
        lambda: any(each.target.startswith(HOSTILE) for each in rig.fleet.ledger().label.values())
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.get_by_role("link", name="Learning").click()
    page.locator("summary").click()
    expect(page.get_by_text(re.compile("changed label")).first).to_be_visible()
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Roll back").last.click()
    expect(page.get_by_text("rolled back to version 1 by console")).to_be_visible()
    rig.workers[2].wait(0)
    expect(page.get_by_role("alert")).to_contain_text("not answering")
