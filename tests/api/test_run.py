"""`ehrpower.run`, and where its results go."""

from functools import partial
from pathlib import Path

import duckdb
import pytest

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning, Outcome, Study
from ehrpower.api.jobs import Job
from tests.support import query

QUICK = Study(replicates=4, effects=0.2, outcomes="infection")


def test_a_study_can_be_a_toml_file(db, tmp_path):
    (tmp_path / "study.toml").write_text("replicates = 3\neffects = [0.2]")
    result = ehrpower.run(db, tmp_path / "study.toml")
    assert result.power.select("outcome", "replicates").rows() == [("infection", 3), ("fall", 3)]
    assert len(result.fits) == 6
    assert query(db, "SELECT count(*) FROM ehrpower.fits") == [(6,)]


def test_outcomes_can_name_their_own_columns(days):
    late = Outcome(name="late", time="fall_time", event="fall_event = 1 AND fall_time > 2")
    result = ehrpower.run(days, Study(outcomes=[late, "infection"], replicates=2, effects=0))
    assert result.power["outcome"].to_list() == ["late", "infection"]


def test_a_connection_is_left_as_it_was(db):
    with duckdb.connect(db) as connection:
        connection.begin()
        connection.execute("CREATE TEMP VIEW adults AS FROM baseline WHERE age > 40")
        ehrpower.run(connection, QUICK.replace(table="adults"))
        connection.rollback()
        assert connection.execute("SELECT current_schema()").fetchall() == [("main",)]
        assert connection.execute("SHOW TABLES").fetchall() == [("baseline",)]
        assert ehrpower.run(db, QUICK).run_id == 2
        assert connection.execute("SELECT count(*) FROM ehrpower.runs").fetchall() == [(2,)]


def test_a_read_only_connection_needs_a_results_file(db, tmp_path):
    with duckdb.connect(db, read_only=True) as connection:
        with pytest.raises(EhrpowerError, match=r"read-only.*results="):
            ehrpower.run(connection, QUICK)
        ehrpower.run(connection, QUICK, results=tmp_path / "out.duckdb")
    assert query(tmp_path / "out.duckdb", "SELECT replicates FROM ehrpower.power") == [(4,)]


def test_warnings_are_raised_and_kept(days):
    renamed = days.rename({"fall_time": "time", "fall_event": "status"})
    with pytest.warns(EhrpowerWarning, match="Took status = 1 as the event"):
        result = ehrpower.run(renamed.drop("infection_event"), Study(replicates=2))
    assert "Took status = 1" in result.warnings[0]


def test_warnings_point_at_the_callers_line(db):
    with pytest.warns(EhrpowerWarning) as warned:
        ehrpower.run(db, QUICK, resume=True, label="first")
    assert {own.filename for own in warned} == {__file__}
    assert query(db, "SELECT label FROM ehrpower.runs") == [("first",)]


def test_a_leftover_log_brings_a_warning_unless_the_file_is_still_open(db, monkeypatch, recwarn):
    with duckdb.connect(db):
        ehrpower.run(db, QUICK)
        assert Path(f"{db}.wal").exists()
    assert not [own for own in recwarn if ".wal" in str(own.message)]

    def leaving_a_log(*arguments):
        stored = real(*arguments)
        Path(f"{db}.wal").touch()
        return stored

    real = Job.run
    monkeypatch.setattr(Job, "run", leaving_a_log)
    with pytest.warns(EhrpowerWarning, match=r"still in .*extract.duckdb.wal"):
        ehrpower.run(db, QUICK)


def test_an_unchecked_copy_of_a_study_is_checked(days):
    copy = QUICK.model_copy(update={"effects": 0.3, "covariates": "age"})
    ran = ehrpower.run(days, copy).study
    assert (ran.effects, ran.covariates) == ((0.3,), ("age",))
    outcome = Outcome(name="fall").model_copy(update={"share_of_records": 50})
    for changes, message in [
        ({"replicats": 9}, "no key 'replicats'"),
        ({"alpha": 5}, "alpha= cannot be 5"),
        ({"outcomes": [outcome]}, "share_of_records cannot be 50"),
    ]:
        for function in (ehrpower.run, ehrpower.check, partial(ehrpower.solve, quantity="effect")):
            with pytest.raises(EhrpowerError, match=message):
                function(days, QUICK.model_copy(update=changes))


def test_rounding_that_changes_the_trials_size_brings_a_warning(days):
    sevens = days.with_row_index().head(1295)  # 185 strata of 7, each drawing 10.5, rounded to 11.
    study = {"cluster": "index // 7 % 37", "strata": "index // 7", "replicates": 1, "effects": 0}
    (small,) = ehrpower.run(sevens, Study(**study, baseline_multiplier=1.5)).warnings
    assert "keeps only 86% of their variance" in small
    (warning,) = {*ehrpower.run(sevens, Study(**study, baseline_multiplier=0.5)).warnings} - {small}
    assert "Period 0 draws 740 records and not 648" in warning
