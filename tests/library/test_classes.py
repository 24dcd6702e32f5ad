"""One baseline for like machines, their outlook, and what a maintenance log does to them."""

import numpy as np
import pytest

from sapwood import Baseline, InputError, LoggedEvent, backtest
from sapwood.baselines.course import MOST_BLOCKS, Course, Failure
from sapwood.baselines.outlook import FILLED_IN, UNLIKE
from sapwood.baselines.published import Baselines
from sapwood.baselines.stored_state import MachineState
from sapwood.baselines.time_left import TimeLeft
from sapwood.config import Config
from sapwood.evaluation.backtest import run
from sapwood.messages.times import format_time
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import Catalog, Entry
from tests.support import plants
from tests.support.fleets import failed, member
from tests.support.plants import DAY, HEALTHY_ROWS, at, group_of, incidents, row_at
from tests.support.seeds import on_seeds
from tests.support.stored import new_engine


def new(seed, number, rows=100, **added):
    columns, _ = member(seed, 100 + number, rows)
    for name, change in added.items():
        columns[name] = columns[name] + change
    return group_of(columns, f"new-{number}")


def openings(result, group):
    return [
        (each.sensor.partition("/")[2], row_at(each.ts))
        for each in result.anomalies
        if each.group == group
    ]


@on_seeds(0.9, 10)
def test_a_new_member_is_judged_from_its_first_rows(seed):
    _, pumps, _ = failed(seed)
    later = np.arange(100) >= 70
    sources = [
        new(seed, 0, bearing=12),
        new(seed, 1, bearing=3 * later),
        new(seed, 2, flow=np.nan, current=3 * later),
    ]
    result = backtest(sources + [new(seed, number) for number in range(3, 23)], baselines=[pumps])
    assert (
        openings(result, "new-0")[0] < ("bearing", 10)
        and openings(result, "new-0")[0][0] == "bearing"
    )
    assert [openings(result, f"new-{number}")[0][0] for number in (1, 2)] == ["bearing", "current"]
    assert all(70 <= openings(result, f"new-{number}")[0][1] < 80 for number in (1, 2))
    assert len({each.group for each in result.anomalies}) <= 4


@on_seeds(0.9, 10)
def test_the_outlook_ranks_by_the_time_left_and_its_ranges_hold(seed):
    old, pumps, failures = failed(seed)
    ages = np.linspace(60, 245, 30).astype(int).tolist()
    hours = {f"new-{at}": member(seed, 100 + at, rows)[1] / 6 for at, rows in enumerate(ages)}
    sources = [new(seed, number, rows) for number, rows in enumerate(ages)]
    rows = backtest(old + sources, baselines=[pumps], events=failures).outlook
    assert [each.rank for each in rows] == list(range(1, 31))
    truth, low, likeliest, high = np.array([(hours[each.group], *each[4:7]) for each in rows]).T
    assert (np.diff(likeliest) >= 0).all() and np.corrcoef(truth, likeliest)[0, 1] > 0.8
    assert ((low <= truth) & (truth <= high)).mean() > 0.5 and np.median(high - low) < 20


def test_a_missing_or_broken_sensor_does_not_make_a_worn_machine_look_new():
    old, pumps, failures = failed(0)
    worn = {name: each[:-20] for name, each in member(0, 100)[0].items()}
    is_late = np.arange(len(worn["flow"])) >= len(worn["flow"]) - 30
    kinds = {
        "whole": worn,
        "lacking": {name: each for name, each in worn.items() if name != "bearing"},
        "silent": worn | {"bearing": np.where(is_late, np.nan, worn["bearing"])},
        "broken": worn | {"bearing": np.where(is_late, 0, worn["bearing"])},
    }
    sources = [group_of(columns, name) for name, columns in kinds.items()]
    middling, young = new(0, 1, 132), new(0, 3, bearing=-30 * (np.arange(100) > 70))
    found = backtest([*old, *sources, middling, young], baselines=[pumps], events=failures).outlook
    rows = {each.group: each for each in found}
    for name, note in (("lacking", FILLED_IN), ("silent", FILLED_IN), ("broken", UNLIKE)):
        assert rows[name].time_left == pytest.approx(rows["whole"].time_left, abs=1)
        assert rows[name].note == note
    assert not rows["whole"].note and rows["new-1"].state == "healthy"
    assert rows["new-3"].time_left > rows["new-1"].time_left and rows["new-3"].rank == 5


def test_without_the_only_sensor_that_shows_wear_there_are_no_hours():
    rng, times = np.random.default_rng(0), np.arange(30) * 10**9

    def course(change):
        distances = rng.normal(0, 0.3, (30, 2)) + np.outer(np.linspace(0, change, 30), [1, 0])
        return Course(times, times + 1, np.full(30, 8, "f4"), distances.astype("f2"))

    own = TimeLeft([Failure(f"old-{at}", int(times[-1]), course(8)) for at in range(6)])
    assert own.mended(course(4), np.array([True, False])).course is None
    assert own.mended(course(-40), np.array([False, False])).course is None
    assert own.hours([own.mended(course(40), np.array([False, True])).course])[0, 1] < 0.5


def test_with_few_failures_it_ranks_by_health_and_lists_the_unjudged_apart():
    old, pumps, failures = failed(0)
    dead = new(0, 2)
    dead = dead.only((dead.times < at(50)) | (dead.which <= 1))
    sources = [new(0, 0), new(0, 1, bearing=8 * (np.arange(100) > 60)), dead]
    result = backtest(old[:4] + sources, baselines=[pumps], events=failures[:4])
    worst, well, apart = result.outlook
    assert (worst.group, worst.sensor, well.rank, well.time_left) == (
        "new-1",
        "new-1/bearing",
        2,
        None,
    )
    assert "4 logged failures" in well.note and (apart.rank, apart.cause) == (None, "silent")
    assert result.outlook_frame("polars")["rank"].fill_nan(0).to_list() == [1, 2, 0]


@on_seeds(0.9, 10)
def test_an_overhaul_ends_what_it_mends_and_leaves_the_past_as_it_was(seed):
    _, pumps, _ = failed(seed)
    (worn, _), (mended, _) = member(seed, 100), member(seed, 101, 100)
    source = group_of({name: np.append(worn[name], mended[name]) for name in worn}, "new-0")
    overhaul = LoggedEvent("overhaul", "new-0", int(at(len(worn["speed"]))))
    plain, logged = (
        backtest([source], baselines=[pumps], events=each) for each in ([], [overhaul] * 2)
    )
    before = [each for each in plain.alerts if each.ts < overhaul.ts]
    assert before == logged.alerts[: len(before)] != []
    assert {(each.ending, each.ts) for each in logged.alerts[len(before) :]} == {
        ("retired", overhaul.ts)
    }
    assert logged.outlook[0].state == "healthy"


def test_a_failure_begins_a_new_life_though_no_overhaul_is_logged():
    first, second = (member(0, number)[0] for number in (100, 101))
    idle = np.full(DAY, np.nan)
    source = group_of({it: np.concatenate([first[it], idle, second[it]]) for it in first}, "twice")
    ends = int(at(len(first["speed"]) - 1)), int(source.times[-1]), int(source.times[-1]) + 1
    events = [LoggedEvent("failure", "twice", ts) for ts in ends]
    result = backtest([source], baselines=[failed(0)[1]], events=events)
    lives = [it.course.rows.sum() for it in result.machines["twice"].baseline.of_class.failures]
    assert lives == pytest.approx([len(first["speed"]), len(second["speed"])], abs=16)
    assert "learns no time left from 1 failure, such as that of twice" in result.warnings[0]


def test_a_machine_is_not_judged_between_its_overhaul_and_its_next_row():
    worn = new(0, 0, None)
    overhaul = LoggedEvent("overhaul", "new-0", int(worn.times[-1]) + 1)
    [row] = backtest([worn], baselines=[failed(0)[1]], events=[overhaul]).outlook
    assert (row.state, row.rank, row.cause) == ("not_judged", None, "waiting")
    assert row.note.endswith("it has had no row since its overhaul.")


@on_seeds(0.9, 10)
def test_a_replaced_sensor_learns_its_offset_again_and_no_other_does(seed):
    columns, swap = plants.pump(seed), HEALTHY_ROWS + 4 * DAY
    columns["bearing"][HEALTHY_ROWS + DAY : swap] += 6
    columns["bearing"][swap:] -= 1.5
    columns["bearing"][swap + 6 * DAY :] += 5
    columns["pressure"][swap - DAY :] -= 1.5
    event = LoggedEvent("replaced", "plant", int(at(swap)), "plant/bearing")
    found = incidents(plants.judged(columns, events=[event]), HEALTHY_ROWS)
    assert [(name, last) for name, _, last, *_ in found] == [
        ("bearing", swap),
        ("pressure", None),
        ("bearing", None),
    ]
    assert swap + 6 * DAY <= found[-1][1] < swap + 6 * DAY + 12


def test_not_real_on_one_member_teaches_the_class():
    _, pumps, _ = failed(0)
    flush = [-15 * (abs(np.arange(200) - middle) < 5) for middle in (60, 110)]
    sources = [new(0, number, 200, flow=each) for number, each in enumerate(flush)]
    plain, taught = (
        backtest(sources, baselines=[pumps], operator=operator)
        for operator in (None, lambda alert: "normal" if alert.group == "new-0" else None)
    )
    assert openings(plain, "new-1")[0] in (("flow", 106), ("flow", 107)) and openings(
        taught, "new-0"
    )
    assert not [row for _, row in openings(taught, "new-1") if row < 130]


def test_an_engine_holds_a_class_once_and_each_members_course_is_stored():
    old, pumps, _ = failed(0)
    joined = plants.Recording(
        "all", [names for each in old for names in each.sensors],
        np.concatenate([each.which + 5 * at for at, each in enumerate(old)]),
        *(np.concatenate([getattr(each, name) for each in old]) for name in ("times", "values")),
    )  # fmt: skip
    _, [engine] = run([joined], Config(), baselines=[pumps])
    table = engine.machines.table
    assert (
        len(table.numbers) == 12
        and len(np.unique(table.arrays.places["predictors"][:12], axis=0)) == 1
    )
    course = MachineState.from_bytes(table.state(0).to_bytes()).course
    assert course.rows.sum() == len(old[0]) // 5
    pumps.failures = [Failure("old-0", 7, course), Failure("old-1", 8, course.between(0, at(100)))]
    for (*said, own), (*stored, theirs) in zip(
        pumps.failures, Baseline.from_bytes(pumps.to_bytes()).failures, strict=True
    ):
        assert said == stored and all(map(np.array_equal, own, theirs))


def test_a_course_stays_bounded_and_keeps_its_latest_rows_apart():
    course = Course()
    for start in range(0, 64_000, 64):
        times = np.arange(start, start + 64, 8)
        more = Course(
            times, times + 7, np.full(8, 8, np.float32), (times[:, None] / 6400).astype("f2")
        )
        course = course.then(more).bounded()
    assert (len(course.rows), course.rows.sum(), course.rows[-1]) == (MOST_BLOCKS, 64_000, 8)
    assert course.distances[:, 0] == pytest.approx((course.starts + course.ends) / 12_800, abs=0.1)


def test_an_events_time_may_be_given_as_a_healthy_stretchs_is():
    events = [LoggedEvent("failure", "new-0", format_time(int(at(99))))]
    assert backtest([new(0, 0)], events=events).logbook.times("new-0", "failure") == [at(99)]


def test_an_event_of_an_unknown_machine_is_refused():
    with pytest.raises(InputError, match="no such event or machine: overhaul, new-9"):
        backtest([new(0, 0)], events=[LoggedEvent("overhaul", "new-9", 0)])


def test_members_are_found_as_their_sensors_come_whatever_they_are_called():
    _, pumps, _ = failed(0)
    source = new(0, 0, bearing=8 * (np.arange(100) > 60))
    names = [(sensor.replace("/", "_"), kind, group) for sensor, kind, group in source.sensors]
    source = plants.Recording("odd", names, source.which, source.times, source.values)
    found = []
    for size in (1, len(source)):
        engine = new_engine()
        engine.take_baselines(Baselines([pumps], Catalog([Entry("new-*", machine_class="pump")])))
        batches = (source.batch(start, start + size) for start in range(0, len(source), size))
        found.append([it for each in batches for it in engine.process(each, Arrival()).alerts])
    assert found[0] == found[1] and [each.sensor for each in found[0]] == ["new-0_bearing"]
    [ended] = engine.take_baselines(Baselines([pumps]))
    assert ended.ending == "retired" and not engine.machines.table.numbers


@on_seeds(0.9, 10)
def test_a_class_that_is_fitted_again_on_other_members_raises_nothing(seed):
    old, pumps, _ = failed(seed)
    few = Baseline.fit_class(
        "pump", old[:2], {it.name: [(at(0), at(59))] for it in old[:2]}, ["speed"]
    )
    source, engine, alerts = new(seed, 0, 120), new_engine(), []
    for own, part in ((few, (0, 300)), (pumps, (300, 600))):
        engine.take_baselines(Baselines([own], Catalog([Entry("*", machine_class="pump")])))
        alerts = engine.process(source.batch(*part), Arrival()).alerts
    assert not [each for each in alerts if each.status == "firing"]
    assert engine.machines.table.state(0).course.rows.sum() == 120


def test_an_overhaul_that_is_logged_late_keeps_the_course_since_then():
    _, [engine] = run([new(0, 0, 160)], Config(), baselines=[failed(0)[1]])
    engine.renew([LoggedEvent("overhaul", "new-0", int(at(80)))])
    course = engine.machines.table.state(0).course
    assert (course.starts[0], course.rows.sum()) == (at(80), 80)
