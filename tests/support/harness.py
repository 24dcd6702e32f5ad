"""The fault harness: a seeded load through a fleet under faults, checked against the promise."""

import dataclasses
import functools
import itertools
import time
from collections import Counter
from contextlib import suppress

import numpy as np
from confluent_kafka import KafkaException

from sapwood import InputError, Recording, backtest
from sapwood.baselines.outlook import outlook
from sapwood.baselines.review import review
from sapwood.decision.model_cache import ModelCache
from sapwood.incidents import closing
from sapwood.messages.times import LATEST, format_time
from sapwood.neighbourhoods import Neighbourhood
from sapwood.sensors.catalog import Entry
from sapwood.sensors.record import CELLS
from sapwood_fleet.evolver.outbox import Outbox
from sapwood_fleet.kafka import clients, tail, topics
from sapwood_fleet.kafka.writing import Record
from sapwood_fleet.local.processes import stop_all
from sapwood_fleet.machines import Machines
from sapwood_fleet.scorer.restore import Restore
from sapwood_fleet.stores.commands import Command
from sapwood_fleet.stores.health import HealthBook
from sapwood_fleet.stores.ledger import FOR_EVER
from sapwood_fleet.stores.rules import Change
from tests.support import crashing, fleets
from tests.support.faults import Faults
from tests.support.load import (
    FAULT_AT,
    HOLD_HOURS,
    KIND,
    KINDS,
    LIFE,
    MACHINE_KIND,
    REPEATING_KIND,
    RULES,
    TROUBLES,
    WINDOW_END,
    Load,
    is_planted,
    is_slight,
    machine,
    member,
    readings_of,
    repeating,
    trouble_of,
)
from tests.support.rig import Rig, time_of, wait_for
from tests.support.stand_ins import Webhook

PARTITIONS = 4
ALL_KINDS = (KIND, *KINDS.values(), MACHINE_KIND, REPEATING_KIND)
# A recovery waits for calm, which among thousands of sensors a few never reach.
STILL_OPEN = "planted faults still open at their sensor's last reading"


def pin_forests(rig):
    for kind, cell in itertools.product(ALL_KINDS, range(CELLS)):
        name = Neighbourhood.of(kind, "", cell, "profile").id
        model = dataclasses.replace(ModelCache("multiscale", 1).fallback, id=name)
        rig.fleet.send(
            [
                Record(
                    rig.topics.commands,
                    None,
                    Command(neighbourhood=name, model=model, hold_until=FOR_EVER).to_bytes(),
                )
            ]
        )
    evolver = rig.start("evolver")
    wait_for(lambda: len(rig.fleet.ledger().hold) == len(ALL_KINDS) * CELLS)
    stop_all([evolver])


def drain(rig):
    """Wait until all that has been sent so far is committed."""
    ends = tail.ends(rig.fleet.client, tail.partitions_of(rig.fleet.client, rig.topics.scored))
    observer = clients.consumer(rig.settings, "scorer")

    def is_committed():
        with suppress(KafkaException):
            found = tail.committed(observer, ends, 5)
            return all(found.get(partition_id, 0) >= end for partition_id, end in ends.items())

    wait_for(is_committed)
    observer.close()


def stored_state(rig):
    """How many readings each sensor's state rests on, and the ids of the open incidents."""
    counts, open_ids = Counter(), set()
    for number in range(PARTITIONS):
        restore = Restore(number, rig.settings, rig.fleet.client, ModelCache("multiscale", 1))
        engine = restore.run().engine
        table, slots = engine.table, np.arange(engine.table.registry.slots)
        for slot in slots:
            counts[table.registry.names(slot)[0]] += int(table.sensors["readings"][slot])
        open_ids |= {each.id for each in closing.retire(engine.incidents, slots, "", 0)}
    return counts, open_ids


@functools.cache
def pump_class():
    """With the failures that teach it the time left."""
    old, pumps, failures = fleets.failed(0)
    [failed, *_] = backtest(old, baselines=[pumps], events=failures).machines.values()
    return failed.baseline.of_class


def publish_class(rig):
    """Before any worker starts, so that it judges its members from their first rows."""
    rig.fleet.change_catalog([Entry("c*", machine_class="pump")], False, "harness")
    outbox = Outbox(rig.topics)
    outbox.publish(pump_class())
    rig.fleet.send(outbox.records)


def ruled_rig(stack, folder, **given):
    rig = Rig(stack.environment, folder, PARTITIONS, hold_hours=HOLD_HOURS, **given)

    def is_ruled():  # Of several brokers, one may not know the new topic yet.
        with suppress(InputError):
            rig.fleet.change_rules(Change("harness", RULES, []))
            return True

    wait_for(is_ruled)
    wait_for(lambda: topics.exists(rig.fleet.client, rig.topics.sensors))
    publish_class(rig)
    return rig


def undisturbed(stack, folder, readings_topic):
    with ruled_rig(stack, folder, readings_topic=readings_topic) as rig:
        pin_forests(rig)
        rig.start("scorer")
        drain(rig)
        return Counter(each.value() for each in rig.read(rig.topics.alerts))


def backtest_counts(seed, number):
    readings = readings_of(seed, number)
    times, values = (np.array([each[at] for each in readings]) for at in (1, 2))
    return backtest([Recording.single("s", times, values)]).counts


def broken_invariants(rig, load):
    alerts, problems = rig.alerts(), Counter()
    for (_, status), count in Counter((each.id, each.status) for each in alerts).items():
        problems[f"alerts doubled ({status})"] += count - 1
    firing, resolved = (
        {each.id for each in alerts if each.status == status} for status in ("firing", "resolved")
    )
    problems["incidents ended but never opened"] = len(resolved - firing)
    planted = list(filter(is_planted, alerts))
    per_sensor = Counter(each.sensor for each in planted)
    troubles = {f"s{number}": trouble_of(number) for number in range(load.sensors)}
    problems["planted faults that did not alert once"] = sum(
        per_sensor[f"s{number}"] != 1
        for number in range(load.sensors)
        if trouble_of(number) != "harmless" and not is_slight(number)
    )
    silences, clocks = (
        [each for each in alerts if (each.cause, each.status) == (cause, "firing")]
        for cause in ("stopped", "clock")
    )
    ending = [each for each in planted + silences if each.type != "rule"]
    lasting = {
        each.id
        for each in planted
        if each.type != "rule" and readings_of(load.seed, int(each.sensor[1:]))[-1].value < 30
    }
    problems["gross faults that ended although they last"] = len(lasting & resolved)
    counted, open_ids = stored_state(rig)
    problems["incidents orphaned"] = len(firing - resolved - open_ids)
    problems["incidents open in the state alone"] = len(open_ids - (firing - resolved))
    problems[STILL_OPEN] = len({each.id for each in ending} - resolved - lasting)
    problems["ends without an ending"] = sum(
        each.status == "resolved" and not each.ending for each in alerts
    )
    problems["withheld faults that were not announced at the window's end"] = sum(
        each.ts != time_of(WINDOW_END) for each in planted if each.kind != KIND
    )
    stopped = [each for each in silences if troubles.get(each.sensor) != "backlog"]
    if [each.sensor for each in stopped] != ["live0"] * load.live:
        print(*((each.sensor, format_time(each.ts)) for each in stopped))
        problems["silences other than the planted one"] = 1
    problems["wrong clocks that were not said once"] = Counter(
        each.sensor for each in clocks
    ) != Counter(name for name, trouble in troubles.items() if trouble == "wrong clock")
    episodes = {(each.id, each.episode) for each in alerts}
    problems["incidents that changed their episode"] = len(episodes) - len(firing | resolved)
    late = {
        trouble: backtest_counts(load.seed, TROUBLES.index(trouble))["late"] for trouble in TROUBLES
    }
    problems["sensors whose readings did not count once"] = sum(
        counted[name] != count - late[troubles.get(name, "")] for name, count in load.sent.items()
    )
    writes = Counter(
        each.value() for each in rig.read(rig.topics.ledger) if each.key().startswith(b"label/")
    )
    problems["verdicts applied twice"] = sum(count - 1 for count in writes.values())
    problems["verdicts lost"] = len(
        load.answered - {each.target for each in rig.fleet.ledger().label.values()}
    )
    versions = Counter(each.key() for each in rig.read(rig.topics.forests) if each.value())
    problems["versions published twice"] = sum(count - 1 for count in versions.values())
    return problems + broken_by_machines(rig, load, alerts) + broken_by_class(rig, load, alerts)


def ends_as_undisturbed(load, baseline, state, first):
    """A few machines wander out of their short healthy stretch, and rightly end in an incident."""
    source = machine(load.seed, int(baseline.group[1:]))
    found = review(baseline, [source.only(source.times >= first)])
    is_open = any(end == LATEST for _, end in found.incidents)
    if is_open != bool(state.machine["out_since"][0]):
        print(baseline.group, first, found.incidents, state.machine["out_since"], state.recent)
        return False
    return True


def broken_by_machines(rig, load, alerts):
    """From when it took effect, a baseline has judged each of its machine's rows once."""
    book, problems = HealthBook(), Counter()
    for each in rig.read(rig.topics.health):
        book.take(each.key(), each.value())
    published = {each.group: each for each in Machines(rig.fleet).current()}
    problems["baselines not published once"] = sum(
        getattr(published.get(f"m{number}"), "version", 0) != 1 for number in range(load.machines)
    )
    openings = Counter(
        each.group
        for each in alerts
        if (each.basis, each.status) == ("baseline", "firing")
        and time_of(LIFE + FAULT_AT) <= each.ts < time_of(LIFE + FAULT_AT + 40)
    )
    for group, state in (each for each in book.states.items() if not each[1].machine_class):
        times = book.trace(group).times
        problems["machines' rows not judged once"] += int(
            (np.diff(times) != time_of(1) - time_of(0)).any()
        )
        if len(times) and times[0] < time_of(LIFE + FAULT_AT - 12):
            problems["machines' faults that did not alert once"] += openings[group] != 1
            problems["machines that end otherwise than undisturbed"] += not ends_as_undisturbed(
                load, published[group], state, times[0]
            )
    return problems


def broken_by_class(rig, load, alerts):
    """Its members and the sensors with a recurring event end just as in a backtest."""
    members, others = (
        [each(load.seed, at) for at in range(load.members)] for each in (member, repeating)
    )
    expected, fleet = backtest(members, baselines=[pump_class()]), Machines(rig.fleet)
    views = {each.name: pump_class().for_member(each.name, {}) for each in members}
    known = (fleet.health.known(each, None, "") for each in views.values())
    problems = Counter(
        {"outlook unlike a backtest's": outlook(known, fleet.logbook) != expected.outlook}
    )
    for name, wanted, is_own in (
        (
            "members' alerts",
            expected.alerts,
            lambda it: it.basis == "baseline" and it.group in views,
        ),
        (
            "recurring incidents",
            backtest(others).alerts,
            lambda it: it.basis == "recurring" and it.kind == REPEATING_KIND,
        ),
    ):
        theirs, ours = (
            Counter((it.id, it.status, it.ts, it.repeats) for it in each if is_own(it))
            for each in (wanted, alerts)
        )
        assert theirs, f"the load has no {name}"
        problems[f"{name} unlike a backtest's"] = ((theirs - ours) + (ours - theirs)).total()
    return problems


def broken_by_notifier(rig, faults):
    """Every alert arrives at least once, and an incident's end never before its opening."""
    wanted, received = {(each.id, each.status) for each in rig.alerts()}, faults.hook.received

    def firsts():
        return {(each["id"], each["status"]): at for at, each in reversed([*enumerate(received)])}

    with suppress(AssertionError):
        wait_for(lambda: wanted <= firsts().keys())
    got = firsts()
    early = [at < got.get((id, "firing"), -1) for (id, _), at in got.items()]
    return Counter({"pages lost": len(wanted - got.keys()), "pages out of order": sum(early)})


def run(stack, folder, seed, names, pinned, program=crashing.PROGRAM):
    """Inject the named faults in turn. Gives the broken invariants, and some totals."""
    rng = np.random.default_rng(seed)
    with ruled_rig(stack, folder, test_crash_cue=folder / "cue") as rig, Webhook() as hook:
        if pinned:
            pin_forests(rig)
        faults = Faults(stack, rig, rng, program, hook)
        load = Load(rig, seed, live=not pinned)
        for scorer in faults.scorers:
            scorer.ready()
        wait_for(lambda: rig.read(rig.topics.progress))
        load.start()
        try:
            wait_for(lambda: load.answered)
            load.pause_one.set()
            for name in names:
                assert load.is_alive(), "the load has stopped"
                getattr(faults, name)()
                time.sleep(rng.uniform(0.5, 3))
            load.enough.set()
            wait_for(lambda: not load.lives)
            faults.supervise()
            if not pinned:
                wait_for(lambda: rig.alerts(type="silence", sensor="live0"))
                load.pause_one.clear()
                wait_for(lambda: rig.alerts(type="silence", sensor="live0", status="resolved"))
            drain(rig)
        except AssertionError as error:
            for each in faults.scorers:
                error.add_note(f"{each.log.name}, {each.exit_code}: {each.log.read_text()[-3000:]}")
            raise
        finally:
            load.done.set()
            load.join()
        drain(rig)
        for child in faults.scorers + faults.evolvers:
            child.check()
        stop_all(faults.scorers)
        with suppress(AssertionError):  # The invariants say what was lost.
            wait_for(lambda: len(rig.fleet.ledger().label) >= len(load.answered))
            wait_for(lambda: len(Machines(rig.fleet).current()) == load.machines + 1)
        problems = broken_invariants(rig, load) + broken_by_notifier(rig, faults)
        published = Counter(each.value() for each in rig.read(rig.topics.alerts))
        endings = Counter(each.ending for each in rig.alerts(status="resolved"))
        endings["machines' incidents"] = len(rig.alerts(basis="baseline", status="firing"))
    if pinned:
        expected = undisturbed(stack, folder, rig.topics.readings)
        for alert in list((expected - published) + (published - expected))[:20]:
            print("Only in one of the two runs:", alert.decode())
        problems["alerts missing against the undisturbed run"] = (expected - published).total()
        problems["alerts beyond the undisturbed run"] = (published - expected).total()
    return +problems, {
        "readings": load.sent.total(),
        "alerts": published.total(),
        "verdicts": len(load.answered),
        **endings,
    }
