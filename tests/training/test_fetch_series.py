import numpy as np
import pytest

from training.fetch.series import Series, flagged_rows, with_invented_times


def series(rows, labelled=()):
    return Series("s", with_invented_times(np.zeros(rows), "min"), labelled)


@pytest.mark.parametrize(
    ("labelled", "widened"),
    [
        ([(1, 1), (95, 96)], [(0, 13), (93, 99)]),
        ([(10, 10), (24, 24)], [(8, 36)]),
        ([(10, 10), (25, 25)], [(8, 22), (23, 37)]),
        ([(20, 21), (10, 50)], [(8, 62)]),
    ],
)
def test_windows_are_widened_within_the_file_and_joined_where_they_share_a_row(labelled, widened):
    made = series(100, labelled)
    assert [tuple(map(made.readings.index.get_loc, span)) for span in made.windows] == widened


@pytest.mark.parametrize(("rows", "unscored"), [(99, 14), (6000, 750)])
def test_the_first_rows_are_not_scored(rows, unscored):
    made = series(rows)
    assert made.scored_from == made.readings.index[unscored]


def test_runs_of_flags_may_touch_either_end():
    assert flagged_rows([1, 1, 0, 1, 0, 1]) == [(0, 1), (3, 3), (5, 5)]


def test_labels_and_times_that_make_no_sense_are_refused():
    with pytest.raises(ValueError, match="neither 0 nor 1"):
        flagged_rows([0, np.nan])
    with pytest.raises(ValueError, match="label outside"):
        series(10, [(8, 10)])
    with pytest.raises(ValueError, match="no readings"):
        series(0)
    with pytest.raises(ValueError, match="out of order"):
        Series("s", series(10).readings[::-1])
