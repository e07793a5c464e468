import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.reports.grouping import find_first_rows, number_groups

ROW = st.tuples(
    st.integers(0, 3),
    st.sampled_from([-1, 0, 10**15]),
    st.sampled_from(["a", "b", None]),
    st.sampled_from([0.5, 2.0, None]),
)
DTYPES = {"small": "int64", "large": "int64", "category": "category", "float": "float64"}


@settings(max_examples=60, derandomize=True)
@given(st.lists(ROW, max_size=12), st.lists(st.integers(0, 3), max_size=4))
def test_number_groups_numbers_equal_rows_alike_by_first_appearance(rows, columns):
    frame = pd.DataFrame(rows, columns=list(DTYPES)).astype(DTYPES)
    keys = [tuple(row[column] for column in columns) for row in rows]
    distinct = list(dict.fromkeys(keys))

    groups = number_groups(frame, list(frame.columns[columns]))
    assert groups.tolist() == [distinct.index(key) for key in keys]
    assert find_first_rows(groups).tolist() == [keys.index(key) for key in distinct]
