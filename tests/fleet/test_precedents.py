"""Recurring incidents and answered precedents, as a fleet's readers show them."""

import httpx

from sapwood import Feedback
from sapwood.messages.times import format_time
from tests.support.harness import drain
from tests.support.rig import PATIENCE, time_of, wait_for
from tests.support.series import noisy

SPIKES = range(1000, 3400, 400)


def test_repeats_are_counted_in_view_until_an_answer_quiets_them_everywhere(make_rig):
    rig, values = make_rig(partitions=1), noisy(SPIKES.stop)
    values[SPIKES] += 60
    rig.start("scorer"), rig.start("evolver")
    client = httpx.Client(base_url=rig.start("console").ready().url + "/api", timeout=PATIENCE)

    def send(start, end):
        rig.send_series("oil", values[start:end], start)
        drain(rig)

    def why(row):
        given = {"sensor": "oil", "ts": time_of(row)}
        return client.get("/explanation", params=given).raise_for_status().json()

    def would_alert(value):
        """By the command and by the console."""
        ranges = (
            rig.ask("spec", "--sensor", "oil")["alerts"],
            client.get("/sensor?name=oil").json()["next"]["alerts"],
        )
        return [
            any((low or -1e9) <= value <= (high or 1e9) for low, high in each) for each in ranges
        ]

    send(0, 1900)
    send(1900, 2700)
    [opening] = rig.alerts(basis="recurring")
    assert (opening.ts, opening.repeats) == (time_of(1800), 3)
    latest, path = format_time(time_of(2600)), f"/incidents/{opening.id}"
    [listed] = rig.ask_lines("alerts", "--open")
    assert (listed["id"], listed["repeats"], listed["last_repeat"]) == (opening.id, 5, latest)
    assert f"So far 5 times, the latest at {latest}" in listed["reason"]
    shown = wait_for(lambda: (found := client.get(path).json()).get("repeats") == 5 and found)
    assert (shown["basis"], shown["last_repeat"]) == ("recurring", latest)
    assert client.get(f"{path}/effect").json()["repeat_alerts"]

    rig.fleet.answer(Feedback(alert=opening.id, label="normal"))
    [closing] = wait_for(lambda: rig.alerts(basis="recurring", status="resolved"))
    assert (closing.ending, closing.repeats) == ("accepted", 5)
    assert rig.fleet.repeats() == {}
    wait_for(lambda: not client.get(f"{path}/effect").json()["repeat_alerts"])
    assert not client.get(f"{path}/effect").json()["alerts_elsewhere"]
    assert would_alert(110) == [False, False] and would_alert(500) == [True, True]

    send(2700, SPIKES.stop)
    assert [each for each in rig.alerts() if each.ts >= time_of(2700)] == []
    assert (why(1000)["effect"], why(3000)["effect"]) == ("opened", "suppressed")
