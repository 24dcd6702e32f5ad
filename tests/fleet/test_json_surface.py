from tests.support import surface
from tests.support.json_fields import json_fields


def test_every_json_field_is_kept_and_none_is_public_by_accident(rig):
    found, recorded = json_fields(rig), surface.recorded(json=True)
    assert recorded - found == set()
    assert found - recorded == set(), "run python -m tests.support.surface"
