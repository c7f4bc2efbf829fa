"""Stored findings stay true, in the file, for a table of studies and in a warehouse."""

import json
import sqlite3
from contextlib import closing

import pytest

import ehrpower
from ehrpower import EhrpowerWarning
from ehrpower.engine.runner import Runner
from tests.rows.tables import put
from tests.screening import slipped
from tests.screening.slipped import AGES, MONTHS, NO_AGE, OF_AGES, RIGHT
from tests.support import FIXTURES, query

SLIP = RIGHT.replace(**MONTHS)
DOUBTS = "SELECT DISTINCT run_id, doubts, doubt_codes FROM ehrpower.answers ORDER BY run_id"
ROWS = "run --db extract.duckdb --study study.toml --studies studies"


@pytest.fixture
def db(tmp_path):
    return slipped.write(tmp_path)


def standing(db):
    """Of the only run: its findings, how many warnings repeat one, and its doubts in the view."""
    ((_, *doubts),) = query(db, DOUBTS)
    warned = query(db, "FROM ehrpower.warnings WHERE message LIKE '%[months-differ]'")
    return query(db, "SELECT code, acknowledged FROM ehrpower.findings"), len(warned), doubts


OPEN = [("months-differ", False)], 1, [1, "months-differ"]
ACKNOWLEDGED = [("months-differ", True)], 0, [0, "none"]


def unscreen(db):
    """As the upgrade leaves an earlier release's runs."""
    query(db, "DELETE FROM ehrpower.findings; UPDATE ehrpower.runs SET is_screened = false")
    query(db, "DELETE FROM ehrpower.warnings WHERE message LIKE '%]'")


def no_more_replicates(monkeypatch):
    monkeypatch.setattr(Runner, "together", None)
    monkeypatch.setattr(Runner, "batches", lambda *given: pytest.fail("It was run again."))


def published(db, statement):
    with closing(sqlite3.connect(db.with_name("out.db"), isolation_level=None)) as warehouse:
        return warehouse.execute(statement).fetchall()


def publish(db, **more):
    return ehrpower.publish(db, f"sqlite:///{db.with_name('out.db')}", **more)


def test_resuming_screens_and_restates_whether_or_not_it_adds_replicates(db, monkeypatch):
    others = [own for own in ehrpower.run(db, SLIP).warnings if "[months" not in own]
    assert standing(db) == OPEN
    unscreen(db)
    assert standing(db) == ([], 0, [None, "not screened"])
    longer = SLIP.replace(replicates=3)
    meant = longer.replace(strict=True, acknowledge="months-differ")
    assert list(ehrpower.run(db, meant, resume=True).warnings) == others
    assert standing(db) == ACKNOWLEDGED
    no_more_replicates(monkeypatch)
    ehrpower.run(db, longer, resume=True)
    assert standing(db) == OPEN
    assert list(ehrpower.run(db, meant, resume=True).warnings) == others
    assert standing(db) == ACKNOWLEDGED


def test_a_run_from_format_9_never_looks_clean_and_its_views_keep_their_columns(cli, db):
    query(db, (FIXTURES / "format_9.sql").read_text())
    released = {own: query(db, f"DESCRIBE ehrpower.{own}") for own in ("trials", "answers")}
    assert "did not look for slips" in cli("show --db extract.duckdb").out
    assert json.loads(cli("show --db extract.duckdb --format json").out)[0]["findings"] is None
    with pytest.warns(EhrpowerWarning, match="did not look for slips"):
        assert ehrpower.read_run(db).findings.is_empty()

    ehrpower.run(db, RIGHT)
    assert query(db, DOUBTS) == [(1, None, "not screened"), (2, 0, "none")]
    assert ehrpower.runs(db)["run_id", "doubts", "doubt_codes"].rows() == query(db, DOUBTS)
    for view, columns in released.items():
        assert query(db, f"DESCRIBE ehrpower.{view}")[:-2] == columns

    publish(db, run=1)  # And then make its tables as that release did.
    for table, column in (
        ("runs", "is_screened"),
        ("answers", "doubts"),
        ("answers", "doubt_codes"),
    ):
        published(db, f"ALTER TABLE ehrpower_{table} DROP COLUMN {column}")
    publish(db)
    both = "ehrpower_answers JOIN ehrpower_runs USING (run_uuid)"
    assert published(db, f"SELECT DISTINCT is_screened, doubts, doubt_codes FROM {both}") == [
        (False, None, "not screened"),
        (True, 0, "none"),
    ]


def test_a_warehouse_gets_no_name_and_follows_an_acknowledgement(db):
    result = ehrpower.run(db, RIGHT.replace(**AGES))
    assert NO_AGE in result.findings["seen"].str.join().item()
    assert query(db, DOUBTS) == [(1, 3, ", ".join(OF_AGES))]
    assert publish(db)["ehrpower_findings"] == 3
    sent = "SELECT code, acknowledged, summary, impact FROM ehrpower_findings ORDER BY number"
    assert (
        published(db, sent) == result.findings["code", "acknowledged", "summary", "impact"].rows()
    )
    assert NO_AGE.encode() not in db.with_name("out.db").read_bytes()

    ehrpower.run(db, RIGHT.replace(acknowledge=OF_AGES[1:], **AGES), resume=True)
    publish(db)
    assert [own[1] for own in published(db, sent)] == [False, True, True]
    assert published(db, "SELECT DISTINCT doubt_codes FROM ehrpower_answers") == [(OF_AGES[0],)]


def test_rows_heed_strict_and_acknowledge_and_are_never_run_again(cli, db, monkeypatch):
    rows = [AGES, MONTHS | {"solve": "effect"}]
    fates = "SELECT DISTINCT row_id, status FROM ehrpower.study_rows ORDER BY row_id"
    digests = "SELECT row_id, digest, run_id FROM ehrpower.study_rows ORDER BY ALL"
    put(db, *rows)
    done = cli(f"{ROWS} --format json")
    assert f"Its answer is in doubt: {', '.join(OF_AGES)}." in done.err
    counts = {own["run_id"]: len(own["findings"]) for own in json.loads(done.out)}
    assert counts == {1: 3, 2: 1}
    first, doubts = query(db, digests), query(db, DOUBTS)
    no_more_replicates(monkeypatch)

    unscreen(db)
    assert "0 ran, 2 up to date" in cli(ROWS).out
    assert query(db, DOUBTS) == doubts
    publish(db)
    both = "ehrpower_study_rows JOIN ehrpower_findings USING (run_uuid)"
    assert published(db, f"SELECT row_id, doubts, code FROM {both} ORDER BY row_id, number") == [
        *(("1", 3, code) for code in OF_AGES),
        ("2", 1, "months-differ"),
    ]

    done = cli(f"{ROWS} --strict")
    assert [own for _, own in query(db, fates)] == ["failed"] * 2
    ((error,),) = query(db, "SELECT error FROM ehrpower.study_rows WHERE row_id = '1'")
    assert all(code in error for code in OF_AGES) and NO_AGE not in error and NO_AGE in done.err

    rows[0] = AGES | {"acknowledge": ",".join(OF_AGES), "strict": True}
    put(db, *rows)
    assert "0 ran, 2 up to date" in cli(f"{ROWS} --strict --acknowledge months-differ").out
    assert {own[2] for own in query(db, DOUBTS)} == {"none"}
    assert query(db, digests) == first


def test_a_strict_row_runs_no_point_of_its_grid(db):
    put(db, {"vary": "extract_months=4,2", "strict": True}, MONTHS)
    found = ehrpower.run(db, RIGHT, studies="studies")
    assert found.rows["status"].to_list() == ["failed", "failed", "complete"]
    assert found.findings["row_id", "run_id", "code"].rows() == [("2", 1, "months-differ")]
