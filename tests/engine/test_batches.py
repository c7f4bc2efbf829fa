from hypothesis import given
from hypothesis import strategies as st

from ehrpower.engine.batches import ROWS_PER_BATCH, fitting_batch_size, in_order, split


@given(st.integers(1, 5000), st.integers(1, 10**7), st.integers(1, 64))
def test_batches_cover_the_replicates_and_fit_in_memory(replicates, rows, jobs):
    size = fitting_batch_size(replicates, rows, jobs)
    wanted = range(1, replicates + 1)
    assert [number for batch in split(wanted, size) for number in batch] == list(wanted)
    assert size == 1 or size * rows <= ROWS_PER_BATCH


def test_work_stays_only_a_little_ahead_of_the_reader():
    taken = []

    def batches():
        for batch in split(range(100), 1):
            taken.append(batch)
            yield batch

    for read, result in enumerate(in_order(lambda batch: batch[0], batches(), jobs=3)):
        assert result == read
        assert len(taken) <= read + 7
