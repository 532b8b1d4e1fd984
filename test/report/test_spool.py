import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fdi_ros.report import spool


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(-1, 3)), min_size=1, max_size=80))
def test_rows_come_back_sorted_with_each_step_in_one_chunk(tmp_path_factory, keys):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spool, "_BLOCK_NUMBERS", 20)
        parked = spool.Spool(tmp_path_factory.getbasetemp(), 1)
        rows = [[step, key, index] for index, (step, key) in enumerate(keys)]
        for row in rows:
            parked.add(row)
        chunks = list(parked.chunks())
        parked.close()
    read = np.vstack(chunks).tolist()
    assert [row[:2] for row in read] == [row[:2] for row in sorted(rows)]
    assert sorted(read) == sorted(rows)
    assert sum(len(set(chunk[:, 0])) for chunk in chunks) == len({step for step, _ in keys})


def test_a_node_that_reports_only_at_the_end_is_merged_in_small_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_BLOCK_NUMBERS", 200)
    parked = spool.Spool(tmp_path, 0)
    for node in (0, 1):
        for step in range(5000):
            parked.add([step, node])
    assert max(map(len, parked.chunks())) <= 200
    parked.close()
