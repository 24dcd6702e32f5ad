from tests.support import surface


def test_the_record_is_todays_surface():
    assert surface.current() == surface.recorded(), "run python -m tests.support.surface"
