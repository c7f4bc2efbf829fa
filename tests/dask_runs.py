"""A quick study, and a way to run one both on Dask and here."""

from polars.testing import assert_frame_equal

import ehrpower
from ehrpower import Study
from tests.dask_cluster import tapped

BINARY = {"type": "binary", "outcomes": "readmitted", "effects": (0, 0.5), "analysis": "cluster-t"}


def binary(**settings):
    return Study(**BINARY | {"replicates": 4} | settings)


def sent_by_the_same_run(frame, study, cluster):
    """All that goes to the scheduler in a run, whose results must be those of a local one."""
    here = ehrpower.run(frame, study)  # First, so that the workers find the fitter compiled.
    with tapped(cluster.address) as (address, sent):
        there = ehrpower.run(frame, study, scheduler=address, batch_size=2)
    assert set(here.fits["status"]) == {"ok"}
    # The process that compiles a fitter can round otherwise than those that load it.
    assert_frame_equal(there.fits, here.fits, rel_tol=1e-9, abs_tol=1e-12)
    assert_frame_equal(there.power, here.power, check_exact=True)
    return b"".join(sent)
