from hypothesis import example, given
from hypothesis import strategies as st

from sapwood.neighbourhoods import Neighbourhood


@given(st.text("_-/%2Fa é\n", max_size=5))
@example("")
@example("_")
def test_any_kind_gives_an_id_that_reads_back_and_is_no_flag(kind):
    place = Neighbourhood(kind, "noisy-minutes")
    assert Neighbourhood.from_id(place.id) == place and not place.id.startswith("-")
