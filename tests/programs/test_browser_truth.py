"""A message tells what the server did, an action happens once and to its target, and what is
shown is current or says that it is not."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from sapwood import Feedback, Reading
from sapwood_fleet import service
from sapwood_fleet.stores.commands import Command
from tests.support.alerts import alert_at, ended, publish
from tests.support.browser import DESK, button, press, shows, sign, told
from tests.support.rig import PATIENCE, wait_for
from tests.support.series import noisy

pytestmark = pytest.mark.programs
FIRST = alert_at("north/pump", 900)
SECOND = alert_at("south/fan", 100, basis="recurring", repeats=3)


def verdicts(rig):
    found = (Feedback.from_json(each.value()) for each in rig.read(rig.topics.feedback))
    return sorted((each.alert, each.label, each.by) for each in found)


def is_showing(page, alert):
    expect(page.locator("h1")).to_contain_text(alert.sensor)


def test_a_slow_server_a_double_click_and_a_reload_give_one_verdict(rig, visit):
    publish(rig, FIRST, SECOND)
    held = []
    # The server gets the request, and its answer is kept from the page.
    once = "**/api/verdicts", lambda route: held.append(route.fetch()), 1
    page = visit(rig.start("console").ready().url, DESK, [once])
    is_showing(page, FIRST)
    sign(page, "day")
    button(page, "Not real").dblclick()
    told(page, "north/pump")
    page.keyboard.press("r")
    wait_for(lambda: page.wait_for_timeout(50) or held)
    expect(page.get_by_role("status")).not_to_contain_text("Saved:")
    page.reload()
    told(page, "Saved: “not real” for north/pump")
    assert verdicts(rig) == [(FIRST.id, "normal", "day")]

    page.get_by_role("link", name="south/fan").press("Enter")
    is_showing(page, SECOND)
    expect(page.locator("h1")).to_contain_text("recurring: 3 times")
    page.reload()
    press(page, "Undo “not real” for north/pump")
    told(page, "Saved: taking back “not real” for north/pump")
    is_showing(page, FIRST)
    page.keyboard.press("u")
    told(page, "nothing to undo")
    button(page, re.compile("^Real")).dblclick(delay=100)
    is_showing(page, SECOND)
    assert [each[:2] for each in verdicts(rig)] == [
        (FIRST.id, label) for label in ("anomaly", "normal", "retract")
    ]


def test_while_kafka_is_away_nothing_is_called_saved(make_rig, local_stack, visit):
    rig, relay = make_rig(local_stack.environment), local_stack.relay
    publish(rig, FIRST, SECOND)
    page = visit(rig.start("console", "--kafka", relay.address).ready().url, DESK)
    is_showing(page, FIRST)
    sign(page, "day")
    banner, outcome = page.get_by_role("alert"), page.get_by_role("status").locator("strong").last
    try:
        relay.is_flowing.clear()
        page.keyboard.press("n")
        # It is refused only if the console has noticed already.
        expect(outcome).to_contain_text(re.compile("^(Queued|Not saved): “not real” for north"))
        is_queued = outcome.inner_text().startswith("Queued")
        expect(banner).to_contain_text("Kafka is not answering")
        page.get_by_role("link", name="south/fan").press("Enter")
        page.evaluate("location.hash = '#/sensor/south%2Ffan'")
        press(page, "Mute anomalies")
        told(page, "Not saved: a mute of south/fan.")
        assert verdicts(rig) == []
    finally:
        relay.is_flowing.set()
    expect(page.get_by_text("Kafka is not answering. What you see")).to_have_count(0)
    if is_queued:
        told(page, "Saved: “not real” for north/pump")
    assert verdicts(rig) == [(FIRST.id, "normal", "day")] * is_queued
    assert rig.ask("rules") == []


def test_a_queued_mute_outlasts_the_patience_of_kafkas_client(make_rig, local_stack, visit):
    rig, relay = make_rig(local_stack.environment), local_stack.relay
    console = rig.start("console", "--kafka", relay.address).ready()
    page = visit(console.url + "/#/sensor/a")
    outcome = page.get_by_role("status").locator("strong").last

    def is_queued():
        """If the console has noticed already, it refuses, and this is tried again."""
        relay.is_flowing.set()
        wait_for(lambda: httpx.get(console.url + "/api/status", timeout=PATIENCE).json()["kafka"])
        page.reload()
        button(page, "Mute anomalies").focus()
        relay.is_flowing.clear()
        page.keyboard.press("Enter")
        expect(outcome).to_contain_text(re.compile("^(Queued|Not saved): a mute of a"))
        return outcome.inner_text().startswith("Queued")

    try:
        wait_for(is_queued)
        console.logged("A queued change will be tried again")
        expect(outcome).to_have_text("Queued: a mute of a.")
        expect(page.get_by_role("alert")).to_contain_text("Kafka is not answering")
        expect(page.locator("body")).not_to_contain_text(re.compile("KafkaError|Local:|_[A-Z]{4}"))
    finally:
        relay.is_flowing.set()
    told(page, "Saved: a mute of a, until")
    assert len(rig.ask("rules")) == 1


def test_two_people_behind_a_proxy_see_each_others_answers_and_dispute(make_rig, visit):
    rig = make_rig(console_user_header="X-User", console_sign_out_url="http://127.0.0.1/sign-out")
    publish(rig, FIRST, partner := alert_at("north/valve", 901, episode=FIRST.id))
    url = rig.start("console").ready().url
    day, night = (
        visit(url, DESK, extra_http_headers={"X-User": name}) for name in ("day", "night")
    )
    expect(day.locator(".user")).to_have_text("day Sign out")
    expect(day.get_by_role("link", name="Sign out")).to_have_attribute(
        "href", "http://127.0.0.1/sign-out"
    )
    day.get_by_label("Only this alert").check()
    day.get_by_label("Note").fill("Seal <b>gone</b>")
    press(day, re.compile("^Real"))
    shows(night, "day answered real: “Seal <b>gone</b>”")
    shows(night, "1 of them has an answer already")
    night.keyboard.press("n")
    told(night, "This disputes day's “real” on north/pump")
    day.get_by_label("Status").select_option("disputed")
    expect(day.get_by_role("region", name="Incidents")).to_contain_text("disputed")

    linked = visit(day.url, DESK, extra_http_headers={"X-User": "third"})
    expect(linked.get_by_label("Status")).to_have_value("disputed")
    night.keyboard.press("u")
    shows(day, "No incidents match")
    assert [each for each in verdicts(rig) if each[1] == "retract"] == sorted(
        (each.id, "retract", "night") for each in (FIRST, partner)
    )
    shows(visit(url), "the proxy did not send X-User")


def test_a_login_is_shown_recorded_and_ended(make_rig, visit):
    rig = make_rig(console_token="open-sesame")
    publish(rig, FIRST)
    # In the address, the browser keeps it as it keeps one that is typed.
    page = visit(rig.start("console").ready().url.replace("//", "//night:open-sesame@"))
    expect(page.locator(".user")).to_contain_text("night")
    is_showing(page, FIRST)
    page.keyboard.press("r")
    told(page, "Saved:")
    assert verdicts(rig) == [(FIRST.id, "anomaly", "night")]
    press(page, "Sign out")
    expect(page.locator("h1")).to_have_text("Signed out")


def test_pages_follow_an_ending_a_hold_that_expires_and_a_scorer_that_stops(rig, visit):
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    url = rig.start("console").ready().url
    publish(rig, FIRST)
    inbox = visit(url)
    expect(inbox.locator("h1")).to_contain_text("open")
    publish(rig, ended(FIRST, ending="adapted"))
    expect(inbox.locator("h1")).to_contain_text("ended: adapted")

    hour, now = 3600 * 10**6, service.now()
    rig.send(
        Reading("a", now - (700 - at) * hour, value, "heat")
        for at, value in enumerate(noisy(701).tolist())
    )
    fleet, learning = visit(url + "/#/fleet"), visit(url + "/#/learning")
    expect(fleet.locator(".figures .card").first).to_have_text("1Reporting")
    name = learning.locator("summary strong").inner_text()
    rig.fleet.command(Command(neighbourhood=name, hold_until=now + hour))
    expect(learning.locator("summary")).to_contain_text("held")
    rig.fleet.command(Command(neighbourhood=name, hold_until=service.now() + 3 * 10**6))
    expect(learning.locator("summary")).not_to_contain_text("held")

    scorer.stop()
    expect(fleet.get_by_role("alert")).to_contain_text("A scorer has stopped")
    expect(fleet.locator(".figures .card").first).to_have_text("0Reporting")
    fleet.get_by_role("link", name="1 Not watched").press("Enter")
    expect(fleet.get_by_role("table")).to_contain_text("not watched")


def test_a_verdicts_effect_is_told_although_the_evolver_is_late(rig, visit):
    rig.start("scorer")
    rig.send_series("a", noisy(700, at_600=30))
    page = visit(rig.start("console").ready().url)
    expect(page.locator("canvas")).to_be_visible()
    page.keyboard.press("n")
    told(page, "Is an evolver running?")
    rig.start("evolver")
    told(page, re.compile("stays? quiet"))


def test_a_plot_comes_by_itself_when_the_server_can_read_it_again(rig, visit):
    rig.start("scorer")
    rig.send_series("a", noisy(700, at_600=30))
    away = "**/api/**/evidence*", lambda it: it.fulfill(status=503, json={"error": "It is away"})
    page = visit(rig.start("console").ready().url + "/#/rules", routes=[away])
    page.get_by_role("link", name="Inbox").press("Enter")
    shows(page, "It is away")
    page.unroute("**/api/**/evidence*")
    expect(page.locator("canvas")).to_be_visible()
