import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

import ehrpower
from ehrpower import EhrpowerError, Study
from ehrpower.engine import sizing
from ehrpower.engine.batches import in_order, split
from ehrpower.engine.options import Options
from ehrpower.engine.simulator import Simulator
from ehrpower.engine.sizing import Footprint, Pace, even_size, footprint_of
from tests.support import trial_of


@given(st.integers(1, 5000), st.integers(1, 250), st.integers(1, 64))
def test_batches_cover_the_replicates_in_the_fewest_rounds(replicates, largest, jobs):
    size, wanted = even_size(replicates, largest, jobs), range(1, replicates + 1)
    batches = split(wanted, size)
    assert [number for batch in batches for number in batch] == list(wanted)
    assert size <= largest
    assert -(-len(batches) // jobs) == -(-len(split(wanted, largest)) // jobs)


@given(st.integers(10**7, 10**9), st.integers(1, 10**7), st.integers(1, 64), st.integers(1, 200))
def test_the_pace_keeps_under_any_limit_that_can_be_met(job_bytes, rows, jobs, hundreds):
    footprint, limit = Footprint(job_bytes, rows), hundreds * 10**8
    pace, least = footprint.pace(jobs, limit), footprint.pace(jobs, 1)
    assert least.jobs == 1 <= pace.jobs <= jobs
    assert footprint.bytes_at(pace) <= limit or pace == least
    assert pace.jobs == jobs or footprint.bytes_at(Pace(pace.jobs + 1, least.batch_size)) > limit


@pytest.mark.parametrize(
    ("text", "size"),
    [("2GB", 2e9), (" 1.5 gib", 1.5 * 2**30), ("800M", 8e8), (".5TB", 5e11), (10**9, 1e9)],
)
def test_sizes(text, size):
    assert Options(memory_limit=text).memory_bytes == size


@pytest.mark.parametrize("text", ["2000", 2000, "0GB", "-1GB", "2 gigs", "80%", "", True, 2.5])
def test_a_size_needs_its_unit(text):
    with pytest.raises(EhrpowerError, match="Give a size with its unit"):
        Options(memory_limit=text)


def test_a_memory_limit_sizes_the_batches_and_changes_no_result(days, monkeypatch, caplog):
    sizes, run = [], Simulator.run
    monkeypatch.setattr(Simulator, "run", lambda own, at: sizes.append(len(at)) or run(own, at))
    footprint = footprint_of(trial_of(days))
    monkeypatch.setattr(sizing, "FEWEST_ROWS", 3.5 * footprint.rows)
    study = Study(replicates=8, analysis="cluster-t")
    expected = ehrpower.run(days, study).fits
    for limit, batches in (int(footprint.bytes_at(Pace(1, 4.5))), [4, 4]), ("1MB", [3, 3, 2]):
        sizes.clear()
        assert not caplog.text
        with caplog.at_level(logging.WARNING):
            assert ehrpower.run(days, study, jobs=2, memory_limit=limit).fits.equals(expected)
        assert sizes == batches
    assert "Even on one core, the run needs about 4" in caplog.text


@pytest.mark.parametrize(("megabytes", "processes"), [(1, 0), (900, 0), (1400, 3), (64_000, 8)])
def test_the_processes_of_an_own_analysis_count(megabytes, processes):
    assert sizing.processes_within(megabytes * 10**6, jobs=8) == processes


def test_work_stays_only_a_little_ahead_of_the_reader():
    taken = []

    def batches():
        for batch in split(range(100), 1):
            taken.append(batch)
            yield batch

    for read, result in enumerate(in_order(lambda batch: batch[0], batches(), jobs=3)):
        assert result == read
        assert len(taken) <= read + 7
