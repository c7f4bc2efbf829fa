"""A memory limit sizes the batches, and a run says by how much it will pass one."""

import re

import numpy as np
import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.support import connected

BRIEF = Study(outcomes="fall", effects=0, replicates=1, analysis="cluster-t")
STORED = "SELECT replicates FROM ehrpower.runs"


def megabytes_over(caplog):
    (number,) = re.findall(r"Even on one core, the run needs about ([\d,]+) MB more", caplog.text)
    caplog.clear()
    return int(number.replace(",", ""))


def test_sizes(days, caplog):
    ehrpower.run(days, BRIEF, memory_limit="1MB")
    needed = megabytes_over(caplog) + 1
    assert 400 <= needed < 500
    sizes = {"0.2GB": 2e8, " 0.25 gib": 2**28, "80M": 8e7, ".0003TB": 3e8, 10**8: 1e8}
    for limit, size in sizes.items():
        ehrpower.run(days, BRIEF, memory_limit=limit)
        assert megabytes_over(caplog) == pytest.approx(needed - size / 1e6, abs=1)  # It is rounded.


@pytest.mark.parametrize("text", ["2000", 2000, "0GB", "-1GB", "2 gigs", "80%", "", True, 2.5])
def test_a_size_needs_its_unit(days, text):
    with pytest.raises(EhrpowerError, match="Give a size with its unit"):
        ehrpower.run(days, BRIEF, memory_limit=text)


def test_a_memory_limit_sizes_the_batches_and_changes_no_result(caplog):
    """Every record is a cell of its own, so a few replicates fill a batch."""
    random = np.random.RandomState(1)
    records = pl.DataFrame({"hospital": random.randint(8, size=12_000), "y": random.rand(12_000)})

    def run(**options):
        """The fits, and the batches' sizes, from the replicates stored before each is analysed."""
        connection, done = connected(records), []

        def watch(rows):
            done.extend(connection.cursor().execute(STORED).fetchone())
            return 1

        study = Study(type="continuous", effects=0, replicates=10, analysis=["cluster-t", watch])
        fits = ehrpower.run(connection, study, **options).fits
        return fits, np.unique(done, return_counts=True)[1].tolist()

    expected, batches = run()
    assert batches == [10]
    assert not caplog.text
    fits, batches = run(jobs=2, memory_limit="1MB")
    assert fits.equals(expected)
    assert batches == [4, 4, 2]
    # Room for a replicate or two more in a batch, but not for a second job.
    fits, batches = run(jobs=2, memory_limit=f"{1 + megabytes_over(caplog) + 12}MB")
    assert fits.equals(expected)
    assert batches == [5, 5]
    assert not caplog.text
