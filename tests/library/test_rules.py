import pytest

from sapwood import InputError, Rule, backtest, parse_rules
from sapwood.messages.times import format_time
from tests.support.rig import time_of
from tests.support.series import noisy, recording, row_of


def fired(values, text):
    result = backtest([recording(values, kind="heat")], rules=parse_rules(text))
    return [(each.type, row_of(each)) for each in result.alerts if each.status == "firing"], result


def test_an_alert_rule_applies_from_the_first_reading_and_ends():
    found, result = fired([99, 98, 50, 50, 50, 50], "alert kind heat 90..")
    assert found == [("rule", 0)] and [row_of(each) for each in result.alerts] == [0, 4]


def test_a_never_rule_outranks_the_forest_and_is_counted():
    found, result = fired(noisy(1500, at_800=30, at_1200=-30), "never sensor s 60..")
    assert found == [("anomaly", 1200)] and result.counts["suppressed_by_rule"] == 1


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("alert kind heat 70..\nnever sensor s ..", []),
        ("never kind heat ..\nalert sensor s 70..", [("rule", 800)]),
        ("never sensor s 0..100\nalert sensor s 75..85", [("rule", 800)]),
        ("never sensor other ..", [("anomaly", 800)]),
        (
            f"never sensor s .. from {format_time(time_of(700))} until {format_time(time_of(801))}",
            [],
        ),
        (f"never sensor s .. until {format_time(time_of(800))}", [("anomaly", 800)]),
    ],
)
def test_the_narrowest_rule_wins(text, expected):
    assert fired(noisy(900, at_800=30), text)[0] == expected


def test_any_name_survives_the_text_form():
    rule = Rule("never", "sensor", 'a "b" #\n\\ é', -1.5, 2e30, 0, 10**6)
    assert parse_rules(f"# note\r\n\r\n{rule}  # why\r\n") == [rule]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("warn kind a 1..", "'alert' or 'never'"),
        ("alert site a 1..", "scope"),
        ("alert kind a", "a range"),
        ("alert kind a 5..1", "above its high"),
        ("alert kind a 1,5..2", "a range looks like"),
        ("alert kind a nan..", "a range looks like"),
        ('alert kind "a 1..', "quotation"),
        ("alert kind a .. from soon", "ISO 8601"),
        ("alert kind a .. on monday", "from TIME"),
    ],
)
def test_a_bad_line_refuses_the_file(line, cause):
    with pytest.raises(InputError, match=f"line 2: .*{cause}"):
        parse_rules(f"alert kind a 1..\n{line}")
