import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from harness.store.parquet.index import IdIndex, to_keys

# Few distinct ids, many of which share their first half.
IDS = st.lists(
    st.sampled_from([f"{a:02x}{'0' * 28}{b:02x}" for a in range(6) for b in range(3)]), unique=True
)


@given(st.lists(IDS), IDS)
def test_id_index_behaves_like_a_dictionary(chunks, queried):
    index, expected = IdIndex(np.int32), {}
    for number, chunk in enumerate(chunks):
        index.add(to_keys(chunk), number)
        expected = dict.fromkeys(chunk, number) | expected
    found, values = index.find(to_keys(queried))
    assert found.tolist() == [key in expected for key in queried]
    assert values[found].tolist() == [expected[key] for key in queried if key in expected]
