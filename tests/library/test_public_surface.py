from tests.support import surface


def test_nothing_that_was_released_is_gone():
    gone = surface.recorded() - surface.current()
    assert {line for line in gone if not line.startswith("required ")} == set()


def test_nothing_is_public_by_accident():
    assert surface.current() - surface.recorded() == set(), "run python -m tests.support.surface"
