"""What a catalog says of a sensor, and what that changes in its alerts."""

import numpy as np
import pytest

from sapwood import Config, Reading, parse_rules
from sapwood.decision.model_cache import ModelCache
from sapwood.engine import Engine
from sapwood.evaluation.backtest import run
from sapwood.messages.reading import Batch
from sapwood.sensors.arrivals import Arrival
from sapwood.sensors.catalog import NOTHING, Catalog, Entry
from sapwood.sensors.patterns import PatternIndex, is_pattern, matcher
from tests.support.rig import time_of
from tests.support.series import noisy, recording


def alerts_of(values, *entries, rules=""):
    source = recording(values, "xmeas_9")
    return run([source], Config(), parse_rules(rules), catalog=Catalog(entries))[0].alerts


def test_a_name_outranks_a_pattern_cell_by_cell():
    catalog = Catalog(
        [
            Entry("pin-7/supply", name="Boiler 7"),
            Entry("*", unit="bar", severity="info"),
            Entry("*/sup?ly", name="Any supply", unit="°C"),
            Entry("RETURN", name="Return"),
            Entry("pin-[7]/supply", name="Not a character class"),
        ]
    )
    assert catalog.about("pin-7/supply", "pin-7")[1:] == ("Boiler 7", "°C", "", "", "", "info", "")
    assert catalog.about("pin-7/return", "pin-7")[1:3] == ("Return", "bar")
    assert Catalog([Entry("a*", name="A")]).about("ba") is NOTHING
    assert len(catalog.unmatched([("pin-7/supply", "", "pin-7")])) == 2
    assert Catalog.from_bytes(catalog.to_bytes()).entries == catalog.entries


def test_alerts_have_the_name_unit_and_kind_and_keep_their_ids():
    values = noisy(700, at_600=30)
    entry = Entry("xmeas_9", "Boiler 2 supply", "°C", "temperature")
    firing, resolved = alerts_of(values, entry)
    assert (firing.name, firing.unit, firing.kind) == entry[1:4] and " °C" in firing.reason
    assert firing.neighbourhood.startswith("temperature/")
    assert [firing.id, resolved.id] == [each.id for each in alerts_of(values)]


def test_a_type_overrides_the_guess():
    rising = np.cumsum(noisy(700, level=10))
    rising[600:] += 60
    [guessed, *_] = alerts_of(rising)
    assert guessed.reason.startswith("Rose by")
    assert guessed.reason not in [
        each.reason for each in alerts_of(rising, Entry("xmeas_9", type="gauge"))
    ]


@pytest.mark.parametrize(
    ("size", "entry", "rules", "severity"),
    [
        (60, "", "", "critical"),
        (9.5, "", "", "info"),
        (60, "info", "", "info"),
        (0, "", "alert sensor xmeas_9 54..", "critical"),
        (0, "info", "alert sensor xmeas_9 54.. severity warning", "warning"),
    ],
)
def test_severity_is_the_rules_or_the_catalogs_or_else_by_size(size, entry, rules, severity):
    values = noisy(700)
    values[600] = 50 + (size or 4.5)
    found = alerts_of(values, Entry("xmeas_9", severity=entry), rules=rules)
    assert [each.severity for each in found] == [severity] * 2


def test_a_gross_jump_is_critical_although_the_score_levels_off():
    values = noisy(700) / 4 + 3 * np.sin(np.arange(700) * np.pi / 144)
    values[600] -= 19
    assert alerts_of(values)[0].severity == "critical"


def test_an_incident_keeps_its_severity_when_the_catalog_changes():
    engine, values = Engine(Config(), ModelCache("multiscale", 1)), noisy(700, at_600=60)
    readings = [Reading("s", time_of(at), value) for at, value in enumerate(values.tolist())]
    [firing] = engine.process(Batch.of(readings[:601]), Arrival()).alerts
    engine.descriptions.take(Catalog([Entry("s", severity="info")]))
    [resolved] = engine.process(Batch.of(readings[601:]), Arrival()).alerts
    assert firing.severity == resolved.severity == "critical"


def test_patterns_are_found_as_if_each_were_tried():
    rng = np.random.default_rng(0)
    patterns = [
        "".join(rng.choice(list("ab/*?"), rng.integers(1, 6))) + "*" * (at % 2) for at in range(300)
    ]
    patterns = list(filter(is_pattern, patterns))
    index = PatternIndex(patterns)
    for name in ("".join(rng.choice(list("ab/"), rng.integers(1, 8))) for _ in range(200)):
        assert index.matching([name]) == [at for at, it in enumerate(patterns) if matcher(it)(name)]


def test_a_name_is_tried_only_against_patterns_that_share_a_rare_piece(monkeypatch):
    tried = []
    monkeypatch.setattr("sapwood.sensors.patterns.matcher", lambda it: lambda _: tried.append(it))
    PatternIndex([f"*tt{at:04}*_temperature" for at in range(1000)]).matching(
        ["a/tt0007_temperature"]
    )
    assert tried == ["*tt0007*_temperature"]


def test_of_rows_that_are_alike_the_exact_name_counts():
    catalog = Catalog(Entry(name, name=name) for name in ("Öl", "ol", "OL", "Pump", "PUMP"))
    found = [catalog.about(name).name for name in ("Öl", "OL", "oL", "Pump", "pump", "pum")]
    assert found == ["Öl", "OL", "ol", "Pump", "PUMP", ""]
