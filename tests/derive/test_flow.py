"""The flow stays with its table, and its report gives no small count away."""

import re
import shutil
from datetime import date

import polars as pl
import pytest

from ehrpower.extract.flow import MONTHS, STEPS, Flow, read_flow
from ehrpower.extract.table import Table
from ehrpower.report.flow import flow_blocks
from ehrpower.report.tables import as_text
from ehrpower.sources.storage import Storage
from tests.derive.raw import MRSA, STAYS, derived, stored
from tests.derive.test_by_hand import CULTURES, ENCOUNTERS
from tests.support import query


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    derived(folder, STAYS | {"outcomes": [MRSA]}, encounters=ENCOUNTERS, cultures=CULTURES)
    return folder / "ehr.duckdb"


@pytest.mark.parametrize(
    ("change", "is_kept"),
    [
        ("ALTER TABLE baseline ADD COLUMN age INT", True),
        ("DROP TABLE encounters", True),
        ("CREATE OR REPLACE TABLE baseline AS FROM baseline", False),
        ("DELETE FROM baseline WHERE csn = 1", False),
        ("UPDATE baseline SET mrsa_event = 1 WHERE csn = 1", False),
        ("ALTER TABLE baseline DROP COLUMN mrsa_time", False),
    ],
)
def test_a_changed_table_has_no_flow(made, tmp_path, change, is_kept):
    db = shutil.copy(made, tmp_path / "copy.duckdb")
    query(db, change)
    flow = stored(db)[1]
    assert bool(flow) == is_kept
    assert not flow or (flow.steps.schema, flow.months.schema) == (STEPS, MONTHS)


def test_it_is_no_table_and_a_frame_has_none(made):
    assert query(made, "SELECT count(*) FROM information_schema.tables") == [(3,)]
    with Storage(stored(made)[0]).extract() as database:
        assert read_flow(database, Table(database, None)) is None


def page(*stays, name="mrsa"):
    rows = [
        {"position": n, "part": "outcome", "outcome": name, "step": "kept", "hospitals": 24}
        | dict.fromkeys(("stays", "patients", "events"), count)
        for n, count in enumerate(stays)
    ]
    months = pl.DataFrame([("St Elsewhere", date(2024, 3, 1), 7, 3)], MONTHS, orient="row")
    blocks = flow_blocks(Flow(pl.DataFrame(rows, STEPS), months))
    return "\n".join(own if isinstance(own, str) else as_text(own) for own in blocks)


def test_the_report_cannot_tell_a_small_exclusion_from_none():
    assert page(1304, 1304, 24, 10) == page(1304, 1295, 11, 1) == page(1301, 1300, 20, 4)
    assert not re.search(r"11 to 24 +24", page(1304, 24))


def test_the_report_names_no_hospital():
    assert "elsewhere" not in page(100, name="st_elsewhere_mrsa").lower()
