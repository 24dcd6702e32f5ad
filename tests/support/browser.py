"""People at the console, in real Chromium."""

import os
import shutil
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from tests.support.rig import PATIENCE, wait_for

PHONE, DESK = {"width": 390, "height": 800}, {"width": 1280, "height": 860}
AXE = Path(__file__).parents[2] / "node_modules/axe-core/axe.min.js"
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def visitors():
    """Gives a function that opens a page in a browser profile of its own. No script may fail."""
    expect.set_options(timeout=1000 * PATIENCE)
    chromium = os.environ.get("SAPWOOD_TEST_CHROMIUM") or shutil.which("chromium")
    assert chromium, "install Chromium, or name it in SAPWOOD_TEST_CHROMIUM"
    errors = []

    def visit(url, viewport=PHONE, routes=(), **options):
        """`routes` are set first, since a page that is open may get a request past a new one."""
        options = {"timezone_id": "Europe/Amsterdam", "locale": "en-US"} | options
        page = browser.new_page(viewport=viewport, **options)
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", lambda error: errors.append(error))
        for pattern, handler, *times in routes:
            page.route(pattern, handler, times=times[0] if times else None)
        page.goto(url)
        return page

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        yield visit
    assert not errors, [each.stack for each in errors]


def button(page, name):
    return page.get_by_role("button", name=name).first


def press(page, name):
    button(page, name).press("Enter")


def follow(page, name):
    """Returns once the old page is gone, so that nothing of it is taken for the new one's."""
    link = page.get_by_role("link", name=name).first
    link.wait_for()
    old = page.locator("main > *").first.element_handle()
    link.press("Enter")
    wait_for(lambda: old.evaluate("node => !node.isConnected"), pause=0.05)


def type_into(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Tab")


def sign(page, name):
    page.get_by_label("Your name").fill(name)
    page.keyboard.press("Enter")


def told(page, text):
    expect(page.get_by_role("status")).to_contain_text(text)


def shows(page, text):
    expect(page.get_by_text(text).first).to_be_visible()


def card(page, title):
    return page.locator(".card").filter(has=page.get_by_role("heading", name=title))


def downloaded(page, name):
    """Presses that button. Gives the file's name and text."""
    with page.expect_download() as caught:
        press(page, name)
    return caught.value.suggested_filename, caught.value.path().read_text("utf-8-sig")


def plot_box(page):
    """A plot has none for a moment whenever new readings have it drawn again."""
    return wait_for(page.locator(".u-over").first.bounding_box)


def assert_tab_reaches_everything(page):
    controls = page.locator("a[href], button, input, select, summary").filter(visible=True)
    page.evaluate("addEventListener('focusin', (event) => (event.target.wasReached = true))")
    for _ in range(2 * controls.count()):
        page.keyboard.press("Tab")
    missed = "all => all.filter((each) => !each.wasReached).map((each) => each.outerHTML)"
    assert controls.evaluate_all(missed) == []


def assert_usable(page):
    """It fits the screen, nobody's text has become markup, and axe-core finds nothing serious."""
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    assert page.locator("img").count() == 0
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE.read_text())
    serious = [
        (each["id"], [node["html"] for node in each["nodes"][:3]])
        for each in page.evaluate("axe.run()")["violations"]
        if each["impact"] in ("serious", "critical")
    ]
    assert not serious, serious
