from tests.support import surface
from tests.support.json_fields import json_fields


def test_the_record_has_todays_json_fields(rig):
    assert json_fields(rig) == surface.recorded(json=True), "run python -m tests.support.surface"
