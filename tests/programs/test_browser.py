"""Each page of the console, on a phone's screen and by keyboard."""

import re

import pytest
from playwright.sync_api import expect

from sapwood import Feedback, Reading
from tests.support.browser import (
    DESK,
    assert_tab_reaches_everything,
    assert_usable,
    button,
    follow,
    plot_box,
    press,
    shows,
    sign,
    told,
    type_into,
)
from tests.support.rig import run_cli, time_of, wait_for
from tests.support.series import noisy, uneasy, write_csv
from tests.support.turbine import machine, turbine, write_wide

pytestmark = pytest.mark.programs
HOSTILE = "<img src=x onerror=alert(1)>/#?"


def send(rig, name, group, kind="heat", **added):
    values = noisy(700, len(name), **added).tolist()
    rig.send(Reading(name, time_of(at), value, kind, group) for at, value in enumerate(values))


def test_from_an_episode_to_a_verdict_to_a_new_forest_version(rig, visit):
    rig.start("scorer"), rig.start("evolver")
    page = visit(rig.start("console").ready().url)
    shows(page, "No incidents match")
    page.keyboard.press("r")
    told(page, "Not saved: nothing is on the screen")
    send(rig, HOSTILE, HOSTILE, at_600=30)
    send(rig, "other", HOSTILE, at_601=30)
    expect(page.locator("h1")).to_contain_text(f"2 sensors of {HOSTILE} moved together")
    expect(page.locator("canvas")).to_have_count(2)
    assert_usable(page)
    page.keyboard.press("-")
    page.keyboard.press("+")
    press(page, "Europe/Amsterdam")
    expect(page.locator(".detail")).to_contain_text("Jan 3, 2026, 2:00")

    wait_for(lambda: rig.version("heat/noisy-minutes"))
    page.keyboard.press("n")
    told(page, re.compile("Saved: “not real” for 2 alerts of .*other.*stays? quiet"))
    shows(page, "No incidents match")
    wait_for(lambda: rig.fleet.model("heat/noisy-minutes", None).about["normals"] == 2)
    page.keyboard.press("u")
    shows(page, "took the answer back")

    page.locator("h2 a").first.press("Enter")
    press(page, "Mute anomalies")
    told(page, f"Saved: a mute of {HOSTILE}, until")
    shows(page, "A rule silences it")
    page.get_by_role("slider").press("ArrowLeft")
    press(page, "Why?")
    expect(page.get_by_role("region", name="Why")).to_contain_text(f"{HOSTILE} read")
    press(page, "Mark as missed")
    told(page, f"Saved: a mark of a missed fault on {HOSTILE} at")
    page.reload()
    shows(page, "A flag marks a missed fault")
    wait_for(
        lambda: any(each.target.startswith(HOSTILE) for each in rig.fleet.ledger().label.values())
    )
    assert_usable(page)

    follow(page, "Learning")
    page.locator("main summary").press("Enter")
    shows(page, "changed label")
    assert_usable(page)
    page.on("dialog", lambda dialog: dialog.accept())
    sign(page, "Åse")
    press(page, re.compile("Roll back to version 1$"))
    shows(page, "rolled back to version 1 by Åse")
    rig.workers[2].wait(0)
    expect(page.get_by_role("alert")).to_contain_text("not answering")


def test_the_fleet_a_group_search_and_a_maintenance_window(rig, visit):
    rig.start("scorer")
    send(rig, "boiler/Süpply", HOSTILE)
    page = visit(rig.start("console").ready().url)
    shows(page, "No incidents match")
    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    page.keyboard.press("/")
    page.keyboard.type(" R/SUP \n")
    expect(page.get_by_role("link", name="boiler/Süpply", exact=True)).to_be_visible()
    assert_usable(page)
    follow(page, "Fleet")
    expect(page.locator(".figures .card").first).to_have_text("0Reporting")
    assert_usable(page)
    follow(page, HOSTILE)
    expect(page.locator("h1")).to_have_text(f"Group {HOSTILE}")
    assert_usable(page)

    follow(page, "Write a rule")
    expect(page.get_by_label("What")).to_have_value("")
    page.get_by_label("What").select_option("maintenance")
    type_into(page, "Until", "2090-01-01 01:00")
    press(page, "Europe/Amsterdam")
    follow(page, "Fleet")
    page.go_back()
    expect(page.get_by_label("Until")).to_have_value("2090-01-01 00:00")
    page.get_by_label("Named").press("Enter")
    shows(page, "It covers 1 sensor")
    assert_usable(page)
    press(page, "Add this rule")
    expect(button(page, "Remove: Maintenance")).to_be_visible()
    assert rig.ask("rules")[0]["rule"].endswith("until 2090-01-01T00:00:00Z")
    page.once("dialog", lambda dialog: dialog.accept())
    press(page, "Remove: Maintenance")
    told(page, "Saved: the removal of the rule “Maintenance")
    assert rig.ask("rules") == []


def test_questions_and_suppressed_alerts_are_answered_with_the_same_keys(rig, visit):
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    for name, values in uneasy().items():
        rig.send_series(name, values, kind="flow")
    page = visit(rig.start("console").ready().url + "/#/questions")
    expect(page.locator("canvas")).to_be_visible()
    assert_usable(page)
    asked = page.locator("h1 a").inner_text()
    page.keyboard.press("n")
    told(page, f"Saved: “not real” for {asked}")
    wait_for(lambda: rig.fleet.ledger().label)
    page.keyboard.press("u")
    expect(page.get_by_role("region", name="Questions")).to_contain_text(asked)
    told(page, "Saved: taking back")
    expect(page.locator("h1 a")).to_have_text(asked)
    page.keyboard.press("n")
    told(page, f"Saved: “not real” for {asked}")
    page.get_by_label("Status").select_option("answered")
    expect(page.locator("h1")).to_contain_text(re.compile(f"{asked}.*not real"))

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
    assert_usable(page)
    page.keyboard.press("r")
    wait_for(lambda: rig.fleet.model(name, None).about["anomalies"] == 1)


def test_a_stretch_is_dragged_over_previewed_and_saved_as_healthy(rig, visit):
    rig.start("scorer"), rig.start("evolver")
    columns = turbine(0)
    columns["bearing"][2500:] += 6
    rig.send(machine(columns).readings(0, 12_000))
    page = visit(rig.start("console").ready().url + "/#/machines", DESK)
    follow(page, "t1")
    expect(page.get_by_label("Plot to")).to_have_value(re.compile("2026-01-11"))
    plot = plot_box(page)
    page.mouse.move(plot["x"] + 3, plot["y"] + 20)
    page.mouse.down()
    page.mouse.move(plot["x"] + plot["width"] / 2, plot["y"] + 20, steps=5)
    page.mouse.up()
    expect(page.get_by_label("Healthy until")).to_have_value(re.compile("2026-01-0"))
    page.get_by_role("checkbox", name="wind").press("Space")
    press(page, "See what would have alerted")
    shows(page, "Jan 9, 2026")
    shows(page, "and still open")
    assert rig.ask_lines("baseline", "list") in ([], [[]])
    assert_usable(page)
    press(page, "Save this baseline")
    told(page, "Saved: the baseline of t1")
    shows(page, "This is version 1")
    shows(page, re.compile("wind.*, an input"))
    follow(page, "Machines")
    expect(page.get_by_role("table")).to_contain_text("t1")
    assert_usable(page)


def test_tab_reaches_the_filters_the_answers_and_the_plot(rig, visit):
    rig.start("scorer")
    send(rig, "a", "", at_600=30)
    page = visit(rig.start("console").ready().url, DESK)
    expect(page.locator("canvas")).to_be_visible()
    assert_tab_reaches_everything(page)
    assert_usable(page)


def test_a_plot_zooms_by_touch(rig, visit):
    rig.start("scorer")
    send(rig, "a", "")
    wait_for(lambda: rig.ask("sensors", "list"))
    page = visit(rig.start("console").ready().url + "/#/sensor/a", has_touch=True, is_mobile=True)
    expect(page.get_by_label("Plot to")).to_have_value(re.compile("2026-01-03"))
    touch = page.context.new_cdp_session(page)

    def gesture(*steps):
        """Each step is where the fingers are, as shares of the plot's width. Gives the range."""
        plot, before = plot_box(page), page.url
        for kind, shares in zip(("Start", "Move", "Move", "End"), (*steps, ()), strict=True):
            points = [
                {"x": plot["x"] + plot["width"] * each, "y": plot["y"] + 40} for each in shares
            ]
            touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        page.wait_for_url(lambda url: url != before)
        shows(page, "Drag to zoom")
        return [page.get_by_label(f"Plot {end}").input_value() for end in ("from", "to")]

    dragged = gesture([0.2], [0.5], [0.8])
    assert "2026-01-01 02" < dragged[0] < dragged[1] < "2026-01-03 10"
    pinched = gesture([0.4, 0.6], [0.3, 0.7], [0.1, 0.9])
    assert dragged[0] < pinched[0] < pinched[1] < dragged[1]


def test_a_drag_outlasts_new_readings(rig, visit):
    rig.start("scorer")
    send(rig, "a", "")
    wait_for(lambda: rig.ask("sensors", "list"))
    page = visit(rig.start("console").ready().url + "/#/sensor/a", DESK)
    expect(page.get_by_label("Plot to")).to_have_value(re.compile("2026-01-03"))
    plot = plot_box(page)
    page.mouse.move(plot["x"] + plot["width"] * 0.2, plot["y"] + 40)
    page.mouse.down()
    rig.send_series("a", noisy(400, 1), first=700, kind="heat")
    expect(page.get_by_label("Plot to")).to_have_value(re.compile("2026-01-04"))
    page.mouse.move(plot["x"] + plot["width"] * 0.6, plot["y"] + 40, steps=3)
    page.mouse.up()
    expect(page.get_by_label("Plot to")).to_have_value(re.compile("2026-01-02"))


def test_a_backtests_report_draws_its_episodes(visit, tmp_path):
    file = write_csv(tmp_path / f"{HOSTILE[:-3]}.csv", noisy(700, at_600=30))
    run_cli("backtest", file, "--report", tmp_path / "report.html")
    page = visit((tmp_path / "report.html").as_uri())
    expect(page.locator("canvas")).to_be_visible()
    expect(page.locator("h2").filter(has_text=file.stem).first).to_be_visible()


def test_a_report_draws_health_of_any_range(visit, tmp_path):
    columns = turbine(0, 6000)
    for number in range(19):
        columns["bearing"][2100 + 200 * number :][:20] += 3 * 1.5**number
    file, report = write_wide(tmp_path / "t1.csv", columns), tmp_path / "report.html"
    run_cli("backtest", file, "--healthy-until", "2026-01-07", "--report", report)
    page = visit(report.as_uri(), DESK)
    expect(page.get_by_text("Its machine's health, where 1 is the limit").nth(18)).to_be_visible()
