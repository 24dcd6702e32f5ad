import httpx

from tests.support.harness import drain
from tests.support.rig import PATIENCE, wait_for
from tests.support.series import noisy, uneasy


def test_a_question_outlives_the_evolver_and_is_answered_by_its_id(rig):
    rig.start("scorer")
    evolver, url = rig.start("evolver"), rig.start("console").ready().url
    for name, values in uneasy().items():
        rig.send_series(name, values)
    wait_for(lambda: rig.ask_lines("questions"))
    drain(rig)
    evolver.stop()
    questions = rig.ask_lines("questions")
    question = questions[0]
    assert question["type"] == "question" and question["id"] in rig.run("questions").stdout
    wait_for(
        lambda: (
            httpx.get(f"{url}/api/questions", timeout=PATIENCE).json() == {"questions": questions}
        )
    )
    rig.start("evolver")
    rig.ask("label", question["id"], "real")
    [label] = wait_for(lambda: rig.fleet.ledger().label).values()
    assert label.subject.features == question["features"]
    wait_for(lambda: question not in rig.ask_lines("questions"))
    assert question["id"].encode() not in b"".join(
        each.value() for each in rig.read(rig.topics.alerts)
    )


def test_not_real_on_a_recurring_incident_without_a_kind_points_to_kinds(rig):
    rig.start("scorer")
    url = rig.start("console").ready().url
    rig.send_series("a", noisy(1500, at_600=500, at_1000=500, at_1400=500), kind="")
    [recurring] = wait_for(lambda: rig.alerts(basis="recurring"))
    wait_for(lambda: httpx.get(f"{url}/api/incidents/{recurring.id}", timeout=PATIENCE).is_success)

    def advice_on(alert):
        verdict = {"alert": alert.id, "label": "normal"}
        return httpx.post(f"{url}/api/verdicts", json=verdict, timeout=PATIENCE).json()["advice"]

    assert "has no kind" in rig.run("label", recurring.id, "not-real").stderr
    assert "has no kind" in advice_on(recurring)
    assert advice_on(rig.alerts()[0]) == ""
