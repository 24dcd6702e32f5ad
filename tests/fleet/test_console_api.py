import httpx
import pytest

from sapwood import Feedback
from sapwood.messages.times import format_time
from sapwood_fleet.console.api import ROUTES
from tests.support.alerts import alert_at, publish
from tests.support.rig import PATIENCE, time_of, wait_for
from tests.support.series import noisy, related, together


def test_from_an_incident_to_a_verdict_a_mute_and_a_rollback(rig):
    rig.start("scorer"), rig.start("evolver")
    client = httpx.Client(base_url=rig.start("console").ready().url + "/api", timeout=PATIENCE)
    rig.send_series("a", noisy(700, at_600=30))
    [incident] = wait_for(lambda: client.get("/incidents?status=resolved").json()["incidents"])
    assert client.get("/incidents?kind=other").json()["incidents"] == []
    assert (
        len(
            client.get(
                "/readings", params={"sensor": "a", "until": time_of(99), "limit": 500}
            ).json()["readings"]
        )
        == 100
    )
    wait_for(lambda: client.get("/learning").json()["forests"])

    client.post(
        "/verdicts", json={"alert": incident["id"], "label": "anomaly", "by": "day-shift"}
    ).raise_for_status()
    wait_for(lambda: client.get(f"/incidents/{incident['id']}").json()["answer"] == "real")
    assert client.get("/learning").json()["precision"] == [
        {"day": "2026-01-03T00:00:00Z", "real": 1, "not_real": 0}
    ]
    [forest] = wait_for(
        lambda: [each for each in client.get("/learning").json()["forests"] if each["versions"][1:]]
    )
    assert (
        client.post("/rollbacks", json={"forest": forest["id"], "version": 1}).json()["version"] > 2
    )

    assert len(client.get("/sensor?name=a").json()["next"]["alerts"]) >= 2
    rule = client.post("/mutes", json={"sensor": "a", "hours": 1}).json()
    muted = client.get("/sensor?name=a").json()
    assert (muted["rules"], muted["next"]["alerts"]) == ([rule], [])
    assert client.delete(f"/rules/{rule['id']}").is_success and rig.ask("rules") == []

    assert client.post("/verdicts", json={"alert": "x", "label": "maybe"}).status_code == 400
    for unknown in ("/incidents/none", "/incidents?before=none", "/sensor?name=none"):
        assert client.get(unknown).status_code == 404
    verdict = {"alert": incident["id"], "label": "normal"}
    assert (
        client.post(
            "/verdicts", json=verdict, headers={"Origin": "https://elsewhere.example"}
        ).status_code
        == 403
    )
    assert client.post("/verdicts", data=verdict).status_code == 415
    assert client.get("/status", headers={"Host": "rebound.example"}).status_code == 403


@pytest.mark.parametrize(
    ("setting", "wrong", "right"),
    [
        (
            {"console_token": "open-sesame"},
            {"auth": ("night-shift", "guess")},
            {"auth": ("night-shift", "open-sesame")},
        ),
        ({"console_user_header": "X-User"}, {}, {"headers": {"X-User": "night-shift"}}),
    ],
)
def test_a_login_is_required_and_recorded(make_rig, setting, wrong, right):
    rig = make_rig(**setting)
    url = rig.start("console").ready().url
    verdict = {"alert": "x", "label": "normal", "by": "someone-else"}
    assert (
        httpx.get(url, **wrong).status_code
        == httpx.post(f"{url}/api/verdicts", json=verdict, **wrong).status_code
        == 401
    )
    for method, path in map(str.split, ROUTES):
        assert httpx.request(method, url + path.format(id="x"), json={}, **wrong).status_code == 401
    httpx.post(f"{url}/api/verdicts", json=verdict, **right).raise_for_status()
    assert [Feedback.from_json(each.value()).by for each in rig.read(rig.topics.feedback)] == [
        "night-shift"
    ]


def test_a_second_fault_days_later_leads_its_machines_episode(rig):
    url = rig.start("console").ready().url
    first = alert_at("pin/a", 0)
    publish(rig, first, alert_at("pin/b", 1000, episode=first.id))

    def joined():
        found = httpx.get(f"{url}/api/incidents?per=episode", timeout=PATIENCE).json()
        return [each for each in found["incidents"] if each["event"]["incidents"] == 2]

    [row] = wait_for(joined)
    assert row["sensor"] == "pin/b"
    assert row["event"]["sentence"] == "2 sensors of pin have had faults; pin/b is the latest"


def test_every_route_refuses_an_unknown_parameter(rig):
    url = rig.start("console").ready().url
    for method, path in map(str.split, ROUTES):
        given = {"params" if method == "GET" else "json": {"sensr": "a"}}
        answer = httpx.request(method, url + path.format(id="x"), timeout=PATIENCE, **given)
        assert answer.status_code == 400 and "no parameter 'sensr'" in answer.json()["error"]


def test_history_outlasts_the_look_back_and_a_missed_anomaly_is_learned(make_rig):
    rig = make_rig(partitions=1, look_back_messages=200)
    scorer, _ = rig.start("scorer"), rig.start("evolver")
    columns = related(1300, sensors=2)
    columns[0][1200] += 40
    rig.send(together(*columns).readings(0, 2600))
    rig.send_series("quiet", noisy(1300, at_1000=4), kind="flow")
    rig.send_series("busy", noisy(21_000, 1), kind="other")
    client = httpx.Client(base_url=rig.start("console").ready().url + "/api", timeout=PATIENCE)
    wait_for(
        lambda: any(each.key().startswith(b"segment/") for each in rig.read(rig.topics.roster))
    )
    [alert] = rig.alerts(sensor="pin/a", status="firing")
    evidence = wait_for(
        lambda: (
            (found := client.get(f"/incidents/{alert.id}/evidence").json()).get("related") and found
        )
    )
    assert len(evidence["readings"]) >= 200 and [
        each["sensor"] for each in evidence["related"]
    ] == ["pin/b"]
    usual = {ts: (low, high) for ts, _, low, high in evidence["usual"]}
    assert alert.value > usual[format_time(alert.ts)][1]
    wait_for(lambda: client.get("/overview").json()["total"]["reporting"] == 4)
    assert [each["sensor"] for each in client.get("/sensors?q=N/B").json()["sensors"]] == ["pin/b"]

    rig.fleet.answer(Feedback(sensor="quiet", ts=time_of(1000), label="anomaly"))
    rig.model_in_use("flow/noisy-minutes", scorer, anomalies=1)
    rig.send_series("quiet", noisy(1300, at_1000=4)[700:], 1300, "flow")
    assert wait_for(lambda: rig.alerts(sensor="quiet"))[0].ts == time_of(1600)


def test_an_episode_is_drawn_whole_although_the_index_lacks_its_sensors(rig):
    rig.delete_topics(rig.topics.roster)
    rig.start("scorer")
    client = httpx.Client(base_url=rig.start("console").ready().url + "/api", timeout=PATIENCE)
    columns = noisy(700, 1, at_600=30), noisy(700, 2, at_601=30)
    rig.send(together(*columns).readings(0, 1400))
    wait_for(lambda: len(client.get("/incidents?status=resolved").json()["incidents"]) == 2)
    [alert] = rig.alerts(sensor="pin/a", status="firing")
    [other] = client.get(f"/incidents/{alert.id}/evidence").json()["related"]
    assert other["sensor"] == "pin/b" and len(other["readings"]) >= 200
