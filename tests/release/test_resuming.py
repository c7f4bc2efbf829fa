"""A run that the release left unfinished can be finished by the working tree."""

import pytest

from tests.release.comparison import OTHER_MACHINE, differences
from tests.release.recorder import STORED
from tests.release.studies import STOPPED
from tests.release.unfinished import resumed, uninterrupted


@pytest.mark.parametrize("name", [name for name, own in STOPPED.items() if own.is_stored])
def test_it_ends_as_an_uninterrupted_run_does(name):
    tables = resumed(name, sql=(STORED / "unfinished" / f"{name}.sql").read_text())
    expected = uninterrupted(name)
    # The release stored no widths with its fits, and did not measure drift by the month.
    expected.pop("measured_drift", None)
    del expected["runs"]["dates_fingerprint"]
    del expected["fits"]["interval_width"], expected["estimates"]["median_interval_width"]
    assert not list(differences(expected, tables, OTHER_MACHINE))
