"""Rules and mutes are saved as they were meant, answers go where they are said to, and filters,
exports, plots and keys do what they show."""

import csv
import re
from datetime import datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from sapwood.messages.times import format_time
from sapwood.sensors.catalog import Entry
from tests.support.alerts import alert_at, publish
from tests.support.browser import (
    DESK,
    assert_usable,
    button,
    card,
    downloaded,
    follow,
    plot_box,
    press,
    shows,
    sign,
    told,
    type_into,
)
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy, recording, together
from tests.support.site import lately

pytestmark = pytest.mark.programs


def rules_of(site, name):
    return [each["rule"] for each in site.get("rules")["rules"] if each["name"] == name]


def answers_on(site, alert):
    return [(each["by"], each["label"]) for each in site.get(f"incidents/{alert.id}")["verdicts"]]


def add(page):
    press(page, "Preview")
    press(page, "Add this rule")
    expect(page.get_by_label("What")).to_have_value("")


def test_maintenance_typed_in_the_evening_is_for_the_coming_night_and_no_later_rule(site, visit):
    page = visit(f"{site.url}/#/rules/sensor night")
    page.clock.set_fixed_time(datetime.fromisoformat("2090-03-01T20:00+01:00"))
    for start, end in (("01:00", "03:00"), ("22:00", "02:00")):
        page.get_by_label("What").select_option("maintenance")
        type_into(page, "From, in Europe/Amsterdam", start)
        type_into(page, "Until", end)
        add(page)
    page.get_by_label("What").select_option("mute")
    add(page)
    assert rules_of(site, "night") == [
        "maintenance sensor night from 2090-03-02T00:00:00Z until 2090-03-02T02:00:00Z",
        "maintenance sensor night from 2090-03-01T21:00:00Z until 2090-03-02T01:00:00Z",
        "mute sensor night",
    ]


def test_what_is_added_is_what_the_fields_show(site, visit):
    page = visit(f"{site.url}/#/rules/sensor shown?action=never&low=5")
    type_into(page, "Reads at least", "100")
    press(page, "Preview")
    expect(page.get_by_label("Only while this sensor")).to_be_focused()
    expect(button(page, "Add this rule")).to_have_count(0)
    type_into(page, "Only while this sensor", "speed")
    for label, text in (("Values from", "7"), ("Until", "2090-01-01 01:00")):
        press(page, "Preview")
        expect(button(page, "Add this rule")).to_be_visible()
        page.get_by_label(label, exact=True).fill(text)
        expect(button(page, "Add this rule")).to_have_count(0)
    add(page)
    assert rules_of(site, "shown") == [
        "never sensor shown 7.. until 2090-01-01T00:00:00Z when speed 100.."
    ]


def test_a_rule_takes_the_catalogs_name_and_one_that_matches_nothing_says_so(site, visit):
    site.describe(Entry("TT-101", name="Kjøler Łódź"))
    site.send(recording(noisy(100), "TT-101"))
    page = visit(f"{site.url}/#/rules?action=alert&low=90")
    page.get_by_label("Named").fill("kjoler")
    expect(page.locator("datalist option[label='Kjøler Łódź']")).to_have_attribute(
        "value", "TT-101"
    )
    type_into(page, "Named", "Kjøler Łódz 2")
    press(page, "Preview")
    shows(page, re.compile("names no known sensor.*Kjøler Łódź"))
    press(page, "Add this rule")
    expect(card(page, "In force")).to_contain_text("It names no known sensor: 'Kjøler Łódz 2'")
    assert_usable(page)
    page.goto(f"{site.url}/#/rules?action=alert&low=90&name=kjoler lodz")
    add(page)
    assert rules_of(site, "TT-101") == ["alert sensor TT-101 90.."]

    page.keyboard.press("/")
    page.keyboard.type("KJOLER lodz\n")
    expect(page.get_by_role("table")).to_contain_text("Kjøler Łódź")


def test_a_second_shorter_mute_says_that_the_first_still_holds(site, visit):
    site.send(recording(noisy(100), "hushed"))
    page = visit(f"{site.url}/#/sensor/hushed")
    for length in ("2090-01-01 08:00", "1h"):
        page.get_by_label("Mute for, or until").fill(length)
        page.keyboard.press("Enter")
        told(page, "Saved: a mute of hushed")
    told(page, "An earlier rule keeps it muted until Jan 1, 2090, 8:00")
    page.get_by_label("Mute for, or until").fill("2020-01-01")
    page.keyboard.press("Enter")
    told(page, "Not saved: a mute of hushed. That time has passed.")


def test_without_a_login_a_second_persons_answer_disputes_the_first(site, visit):
    publish(site.rig, alert := alert_at("shared/pump", 10_000))
    first, second, third = (visit(f"{site.url}/#/inbox/{alert.id}?group=shared") for _ in range(3))
    for page in (first, second, third):
        expect(page.locator("h1")).to_contain_text("shared/pump")
    first.keyboard.press("r")
    told(first, "Saved:")
    sign(second, "  ")
    second.keyboard.press("n")
    told(second, "This disputes browser ")
    assert len({by for by, _ in answers_on(site, alert)}) == 2
    for page, key in ((third, "r"), (first, "n")):
        sign(page, "Kim")
        page.keyboard.press(key)
        told(page, "Saved:")
    told(first, "It replaces the opposite answer that was given earlier as “Kim”")


def test_an_answer_on_a_surge_goes_to_one_kind_and_leads_on_to_the_rest(site, visit):
    values, kinds = noisy(700, at_600=30), ("volts", "amps")
    site.send(*(together(values, group=f"{it}-{at}", kind=it) for it in kinds for at in range(9)))
    alerts = [each for kind in kinds for each in site.openings(kind=kind)]
    wait_for(lambda: site.get(f"incidents/{alerts[0].id}")["event"]["incidents"] == 18)
    page = visit(f"{site.url}/#/inbox/{alerts[0].id}")
    shows(page, "spans 18 groups and 2 kinds. What follows is of one of its alerts")
    shows(page, "An answer is for 9 alerts of ")
    shows(page, "It is not for the episode's 9 other alerts")
    assert_usable(page)
    page.keyboard.press("n")
    told(page, "Saved: “not real” for 9 alerts")
    assert [bool(answers_on(site, each)) for each in alerts] == [True] * 9 + [False] * 9
    expect(page.locator(".heading h2")).to_contain_text("amps")


def test_an_undo_that_is_pressed_while_saving_takes_the_answer_back(site, visit):
    publish(site.rig, alert := alert_at("regretted/pump", 30_000))
    held = []
    once = "**/api/verdicts", lambda route: held.append(route), 1
    page = visit(f"{site.url}/#/inbox/{alert.id}?group=regretted", routes=[once])
    expect(page.locator("h1")).to_contain_text("regretted/pump")
    page.keyboard.press("n")
    wait_for(lambda: page.wait_for_timeout(50) or held)
    page.keyboard.press("u")
    told(page, "Once it is saved, “not real” for regretted/pump")
    held[0].continue_()
    told(page, "Saved: taking back “not real” for regretted/pump")
    assert [label for _, label in answers_on(site, alert)] == ["normal", "retract"]


def test_the_inbox_finds_a_sensor_back_restores_filters_and_an_export_names_them(site, visit):
    wanted = alert_at("found/a", 40_000, name="Øvre føler")
    publish(site.rig, wanted, alert_at("lost/b", 41_000))
    page = visit(site.url, DESK)
    listed = page.get_by_role("region", name="Incidents")
    expect(listed).to_contain_text("lost/b")
    page.get_by_label("Sensor", exact=True).press_sequentially("ovre FOLER")
    expect(listed.locator("a.incident")).to_have_text([re.compile("Øvre føler")])
    page.get_by_label("Status").select_option("real")
    shows(page, "No incidents match")
    page.go_back()
    expect(page.get_by_label("Sensor", exact=True)).to_have_value("ovre FOLER")
    expect(listed.locator("a.incident")).to_have_count(1)
    name, text = downloaded(page, "Download CSV")
    assert name == "incidents_status=unanswered_name=ovre-FOLER.csv"
    assert [each["id"] for each in csv.DictReader(text.splitlines())] == [wanted.id]
    told(page, "Downloaded: the incidents with status unanswered, sensor ovre FOLER.")
    page.go_back()
    expect(listed).to_contain_text("lost/b")

    type_into(page, "Opened since", "2026-03-02")
    type_into(page, "Opened before", "2026-03-01")
    press(page, "Download CSV")
    told(page, re.compile("Not downloaded: .*The period ends before it begins"))


def test_the_note_and_the_status_give_the_keys_back(site, visit):
    publish(site.rig, first := alert_at("keys/a", 51_000), alert_at("keys/b", 50_000))
    page = visit(f"{site.url}/#/inbox?group=keys", DESK)
    expect(page.locator("h1")).to_contain_text("keys/a")
    page.get_by_label("Status").press("j")
    expect(page.locator("h1")).to_contain_text("keys/b")
    page.get_by_label("Status").press("Escape")
    page.keyboard.press("k")
    expect(page.locator("h1")).to_contain_text("keys/a")
    page.get_by_label("Note").press_sequentially("run, not junk\n")
    assert answers_on(site, first) == []
    page.keyboard.press("r")
    told(page, "Saved: “real” for keys/a")
    assert site.get(f"incidents/{first.id}")["note"] == "run, not junk"


def test_errors_do_not_pile_up_over_the_controls_and_no_choice_is_cut(site, visit):
    site.send(recording(noisy(100), "erring"))
    page = visit(f"{site.url}/#/sensor/erring")
    for year in range(2015, 2020):
        page.get_by_label("Mute for, or until").fill(f"{year}-01-01")
        page.keyboard.press("Enter")
        told(page, "That time has passed")
    expect(page.locator(".message").filter(visible=True)).to_have_count(1)
    follow(page, "Write a rule")
    page.get_by_label("What").select_option("alert")
    button(page, "Preview").focus()
    control = button(page, "Preview").bounding_box()
    assert control["y"] + control["height"] <= page.get_by_role("status").bounding_box()["y"]
    are_cut = """all => all.filter((each) => {
        const free = each.cloneNode(true);
        free.style.cssText = "position: absolute; width: max-content; max-width: none";
        each.after(free);
        const isCut = free.offsetWidth > each.offsetWidth + 1;
        free.remove();
        return isCut;
    }).map((each) => each.textContent)"""
    assert page.locator("select, .field > span").evaluate_all(are_cut) == []
    assert_usable(page)


def test_a_link_to_an_older_mark_chooses_that_reading_and_no_other(site, visit):
    site.send(recording(noisy(3000, at_300=4).round(1), "marked"))
    site.post("verdicts", sensor="marked", ts=format_time(time_of(300)), label="anomaly", by="Kim")
    page = visit(f"{site.url}/#/sensor/marked")
    sign(page, "Kim")
    page.get_by_role("link", name="Jan 2, 2026, 2:00:00").press("Enter")
    value = noisy(3000, at_300=4)[300]
    shows(page, re.compile(rf"Jan 2, 2026, 2:00:00\sAM: {value:.1f}\s*$"))
    expect(page.get_by_role("button", name="Unmark", exact=True)).to_be_visible()
    page.goto(f"{site.url}/#/sensor/marked?at=2025-06-01T00:00:00Z")
    shows(page, "No reading at Jun 1, 2025")
    expect(button(page, "Mark as missed")).to_have_count(0)


def test_a_plot_has_its_band_the_browsers_dates_and_the_sensors_digits(site, visit):
    values = noisy(4000, at_3500=9).round(1)
    values[3500] = 59.0
    site.send(source := lately(recording(values.astype("f4"), "plotted")))
    drawn = site.get("readings", sensor="plotted")
    assert len(drawn["usual"]) > 0.95 * len(drawn["readings"])
    page = visit(f"{site.url}/#/sensor/plotted", locale="de-DE", has_touch=True)
    shows(page, "The grey band is what was usual")
    shows(page, f"The last was {values[-1]:.1f},")
    plot = plot_box(page)
    page.touchscreen.tap(plot["x"] + plot["width"] / 2 + 8, plot["y"] + plot["height"] / 2)
    shows(page, re.compile(r"\d\d\.\d\d\.\d{4}, [\d:]+: 59\.0\s*$"))
    assert f"at={format_time(int(source.times[3500]))}" in page.url.replace("%3A", ":")

    page.evaluate("""() => {
        const write = CanvasRenderingContext2D.prototype.fillText;
        window.written = [];
        CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
            written.push(text);
            write.call(this, text, ...place);
        };
    }""")
    for name, hours in (("hour", 1), ("week", 168), ("day", 24)):
        before = page.get_by_label("Plot from").input_value()
        press(page, f"Last {name}")
        expect(page.get_by_label("Plot from")).not_to_have_value(before)
        start, end = (
            datetime.fromisoformat(page.get_by_label(f"Plot {each}").input_value())
            for each in ("from", "to")
        )
        # Summer time may have begun or ended meanwhile.
        assert round((end - start).total_seconds() / 3600) in (hours, hours - 1, hours + 1)
    written = " ".join(page.evaluate("written"))
    assert re.search(r"\b\d+\. [A-ZÄ][a-zä]+", written) and not re.search("(?i)[ap]m", written)
    assert_usable(page)


def test_a_sensor_that_scales_whole_numbers_has_their_digits(site, visit):
    site.send(recording(np.append(10 * noisy(300), 590).round() * 0.1, "scaled"))
    shows(visit(f"{site.url}/#/sensor/scaled"), "The last was 59.0,")


def test_an_incidents_plot_has_the_nearest_shape_only_if_there_is_one(site, visit):
    site.send(recording(noisy(700, at_600=30), "shaped"))
    [alert], shape = site.openings(sensor="shaped"), []
    with_shape = (
        "**/evidence*",
        lambda route: route.fulfill(json=route.fetch().json() | {"nearest_shape": shape}),
    )
    page = visit(f"{site.url}/#/rules", routes=[with_shape])
    has_blue = """(canvas) => canvas.getContext("2d")
        .getImageData(0, 0, canvas.width, canvas.height).data.join().includes(",36,87,197,255")"""
    legend = page.get_by_text("The nearest shape that it has had")
    page.goto(f"{site.url}/#/inbox/{alert.id}")
    shows(page, "Red marks the incident")
    assert not legend.count() and not page.locator("canvas").evaluate(has_blue)
    # Between the readings' times, and below all their values.
    shape += [[format_time(time_of(row) - 10**6), 20.0 + row % 4] for row in range(585, 601)]
    page.reload()
    expect(legend).to_be_visible()
    wait_for(lambda: page.locator("canvas").evaluate(has_blue))
    assert_usable(page)
    page.unroute_all(behavior="ignoreErrors")
