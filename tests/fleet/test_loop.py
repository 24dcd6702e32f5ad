"""The whole loop, through Kafka."""

import signal

import numpy as np
import orjson

from sapwood import Feedback, Reading, backtest
from sapwood.messages.times import format_time
from sapwood_fleet import service
from sapwood_fleet.kafka.dead_letters import headers_of
from sapwood_fleet.kafka.writing import Record
from tests.support.harness import drain
from tests.support.rig import time_of, wait_for
from tests.support.series import noisy, recording, row_of, write_csv
from tests.support.speaker import Speaker

NEIGHBOURHOOD = "temperature/noisy-minutes"


def dip(seed, size=20):
    return noisy(700, seed, at_600=-size, at_601=-size, at_602=-size)


def firing(rig, sensor):
    return wait_for(lambda: rig.alerts(sensor=sensor, status="firing"))[0]


def test_two_scorers_share_and_verdicts_teach_other_sensors(rig):
    scorers = [rig.start("scorer"), rig.start("scorer")]
    evolver = rig.start("evolver")
    wait_for(lambda: [len(each.ready().partitions()) for each in scorers] == [2, 2])
    for seed in range(10):
        rig.send_series(f"labelled-{seed}", dip(seed))
    alerts = [firing(rig, f"labelled-{seed}") for seed in range(10)]
    drain(rig)
    wait_for(lambda: all(each.metric("readings_total", outcome="accepted") for each in scorers))
    before = rig.model_in_use(NEIGHBOURHOOD, scorers[0]).version

    rig.run("label", alerts[0].id, "not-real", "--by", "night-shift")
    for alert in alerts[1:]:
        rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    taught = rig.model_in_use(NEIGHBOURHOOD, *scorers, normals=10).version
    assert taught > before

    rig.redis.flushall()
    rig.send_series("same-oddity", dip(20))
    rig.send_series("larger-fault", dip(21, 80))
    name, version = firing(rig, "larger-fault").forest
    assert name == NEIGHBOURHOOD and rig.fleet.model(name, version).about["normals"] == 10
    drain(rig)
    assert rig.alerts(sensor="same-oddity") == []
    assert (
        wait_for(lambda: sum(each.metric("suppressed_total", cause="verdicts") for each in scorers))
        == 1
    )
    wait_for(lambda: rig.version(NEIGHBOURHOOD) >= taught)

    shown = rig.ask("forests", "show", NEIGHBOURHOOD)
    assert "labelled-0" in shown["members"] and len(shown["labels"]) == 10
    assert (
        orjson.loads(
            rig.run("alerts", "--json", "--sensor", "larger-fault").stdout.splitlines()[0]
        )["schema"]
        == 1
    )
    for worker, number in zip(
        [*scorers, evolver], (signal.SIGTERM, signal.SIGINT, signal.SIGTERM), strict=True
    ):
        worker.stop(number)
        assert worker.exit_code == 0


def test_replayed_files_alert_as_their_backtest_does_and_raise_no_silence(make_rig, tmp_path):
    rig = make_rig(min_silence_seconds=0.1)
    values = noisy(1500, at_700=25, at_1200=-30).round(2)
    rig.run("replay", write_csv(tmp_path / "boiler.csv", values))
    rig.start("scorer")
    drain(rig)
    assert (
        [each.id for each in rig.alerts()]
        == [each.id for each in backtest([recording(values, "boiler")]).alerts]
        != []
    )


def test_rollback_pin_export_and_import_hold_across_a_restart(rig, tmp_path):
    scorer, evolver = rig.start("scorer"), rig.start("evolver")
    rig.send_series("a", dip(0, 40))  # Its forest then quiets smaller dips than its precedent does.
    alert, first = firing(rig, "a"), rig.model_in_use(NEIGHBOURHOOD, scorer).version
    rig.fleet.answer(Feedback(alert=alert.id, label="normal"))
    wait_for(lambda: rig.version(NEIGHBOURHOOD) == first + 1)
    assert rig.ask("forests", "rollback", NEIGHBOURHOOD)["version"] == first + 2
    evolver.wait(0)
    rig.start("evolver")
    rig.fleet.answer(Feedback(alert=alert.id, label="normal", by="another"))
    wait_for(lambda: len(rig.fleet.ledger().label) == 2)
    [listed] = rig.ask("forests")
    assert (listed["version"], listed["normals"]) == (first + 2, 0) and listed["held"].startswith(
        "until"
    )
    assert rig.ask("forests", "unpin", NEIGHBOURHOOD)
    wait_for(lambda: rig.fleet.model(NEIGHBOURHOOD, None).about["normals"] == 1)
    assert rig.ask("spec", "--sensor", "a", "--against", first)["against"]["only_then"]
    rig.ask("forests", "export", NEIGHBOURHOOD, tmp_path / "f")
    rig.ask("forests", "import", tmp_path / "f", "--into", "flow/noisy-minutes")
    rig.run("forests", "pin", NEIGHBOURHOOD)
    assert {each["id"]: each["held"] for each in rig.ask("forests", "list")} == {
        NEIGHBOURHOOD: "pinned",
        "flow/noisy-minutes": "pinned",
    }
    assert "kept" in rig.run("forests", "rollback", NEIGHBOURHOOD, "--version", 99, code=2).stderr


def test_verdicts_that_are_early_missed_or_hopeless(make_rig):
    rig = make_rig(verdict_wait_seconds=3600)
    rig.start("scorer").ready()
    evolver = rig.start("evolver").ready()
    early = backtest([recording(dip(0), "late")]).anomalies[0].id
    rig.send_series("quiet", noisy(1200, at_1000=5))
    for verdict in (
        Feedback(alert=early, label="anomaly"),
        Feedback(alert="no-such-alert", label="normal"),
        Feedback(sensor="quiet", ts=time_of(1001), label="anomaly"),
        Feedback(sensor="quiet", ts=time_of(-5000), label="anomaly"),
    ):
        rig.fleet.answer(verdict)
    rig.send_raw(rig.topics.feedback, b'{"alert": "x", "label": "maybe"}')
    wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 2)
    wait_for(lambda: evolver.metric("verdicts_waiting") == 2)
    rig.send_series("late", dip(0))
    wait_for(lambda: len(rig.fleet.ledger().waiting) == 1)
    evolver.stop()
    rig.start("evolver", "--verdict-wait-seconds", 0.1)
    wait_for(lambda: len(rig.read(rig.topics.dead_letters)) == 3)
    assert {each["cause"] for each in rig.ask("dead-letters")} == {
        "bad_label",
        "no_readings",
        "unknown_alert",
    }
    labels = {each.subject.sensor: each for each in rig.fleet.ledger().label.values()}
    assert labels["late"].target == early and labels["quiet"].subject.ts == time_of(1000)
    assert not rig.fleet.ledger().waiting


def test_dead_letters_keep_their_bytes_and_are_sent_again_once(rig):
    scorer, odd = rig.start("scorer"), b'{"id": "a", "value": 1}'
    rig.send_raw(rig.topics.readings, odd, None, b'{"sensor":"b","value":1}', b"\0\0\0\0\1avro")
    letters = wait_for(lambda: (found := rig.read(rig.topics.dead_letters))[1:] and found)
    assert (letters[0].key(), letters[0].value()) == (b"key", odd)
    assert {
        "cause": "no_sensor",
        "topic": rig.topics.readings,
        "offset": "0",
    }.items() <= headers_of(letters[0]).items()
    wait_for(
        lambda: (
            scorer.metric("readings_total", outcome="accepted")
            == scorer.metric("readings_total", outcome="tombstone")
            == 1
        )
    )
    scorer.stop()
    scorer = rig.start("scorer", "--sensor-field", "id").ready()
    assert [
        rig.ask("dead-letters", "--resend", "--cause", "no_sensor")["resent"] for _ in range(2)
    ] == [1, 0]
    wait_for(lambda: scorer.metric("readings_total", outcome="accepted") == 1)


def test_rules_raise_suppress_and_outlive_a_restart(rig, tmp_path):
    scorer = rig.start("scorer").ready()
    (tmp_path / "rules").write_text("alert kind pressure 8..\nnever kind temperature ..40\n")
    added = rig.ask("rules", "apply", tmp_path / "rules")["added"]
    scorer.logged("2 rules")
    for turn in range(2):
        rig.send_series(f"pump-{turn}", [9], kind="pressure")
        rig.send_series(f"pipe-{turn}", dip(turn))
        assert firing(rig, f"pump-{turn}").type == "rule"
        wait_for(lambda scorer=scorer: scorer.metric("suppressed_total", cause="rule") == 1)
        if turn == 0:
            scorer.stop()
            scorer = rig.start("scorer").ready()
    assert rig.alerts(type="anomaly") == []
    (tmp_path / "rules").write_text("alert kind a 1..\nnonsense\n")
    assert "line 2" in rig.run("rules", "apply", tmp_path / "rules", code=2).stderr
    rig.run("rules", "remove", added[0]["id"])
    assert rig.ask("rules") == added[1:] and len(rig.ask("rules", "history")) == 2


def test_silence_when_a_whole_partition_stops_but_not_for_the_scorers_downtime(make_rig):
    rig = make_rig(partitions=1, min_silence_seconds=3)
    scorer = rig.start("scorer").ready()

    def go_on_for(rounds):
        wanted = len(speaker.rounds) + rounds
        wait_for(lambda: len(speaker.rounds) >= wanted)

    with Speaker(rig, "a") as speaker:
        go_on_for(10)
        drain(rig)
        scorer.stop()
        go_on_for(20)
        rig.start("scorer").ready()
        go_on_for(20)
    last = speaker.rounds[-1][0]
    [silence] = wait_for(
        lambda: [each for each in rig.alerts(status="firing") if each.context[-1][0] == last]
    )
    assert speaker.untrue(rig.alerts()) == []
    assert silence.type == "silence" and silence.ts == last + speaker.allowed_wait(3 * 10**6)
    rig.send([Reading("a", service.now(), 1.0)])
    assert (
        wait_for(lambda: rig.alerts(status="resolved", opened=silence.opened))[0].id == silence.id
    )


def test_unkeyed_line_protocol_is_warned_of_or_rekeyed(make_rig):
    values = noisy(900, at_800=30).round(2)
    lines = [
        f"boiler,site=a temp={value} {time_of(at) * 1000}".encode()
        for at, value in enumerate(values)
    ]
    plain = make_rig()
    scorer = plain.start("scorer")
    plain.send_raw(plain.topics.readings, *lines, key=None)
    scorer.logged("partitions: boiler,site=a. Key them by group, or set rekey")
    assert scorer.metric("split_groups") == 1
    scorer.wait(0)

    rig = make_rig(rekey=True)
    scatter = np.random.default_rng(0).integers(4, size=900).tolist()
    records = [
        Record(rig.topics.readings, None, line, scatter[at], millis=service.now() // 1000 + at)
        for at, line in enumerate(lines)
    ]
    rig.fleet.send(records[:500])
    scorer = rig.start("scorer")
    wait_for(lambda: rig.read(rig.topics.scored))
    scorer.wait(0)
    rig.fleet.send(records[500:])
    rig.start("scorer")
    alert = firing(rig, "boiler,site=a/temp")
    copied = [
        each["ts"]
        for message in rig.read(rig.topics.scored)
        for each in orjson.loads(message.value())
    ]
    assert row_of(alert) == 800 and copied == [format_time(time_of(at)) for at in range(900)]
