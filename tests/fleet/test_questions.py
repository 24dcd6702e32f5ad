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


def test_calling_a_gross_fault_not_real_points_to_a_rule(rig):
    rig.start("scorer")
    url = rig.start("console").ready().url
    rig.send_series("a", noisy(700, at_600=500))
    [incident] = wait_for(
        lambda: httpx.get(f"{url}/api/incidents", timeout=PATIENCE).json()["incidents"]
    )
    assert "tolerate sensor a" in rig.run("label", incident["id"], "not-real").stderr
    answer = httpx.post(
        f"{url}/api/verdicts", json={"alert": incident["id"], "label": "normal"}, timeout=PATIENCE
    )
    assert "tolerate sensor a" in answer.json()["advice"]
