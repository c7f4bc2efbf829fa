"""A table's columns and values become a study's keys."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ehrpower import EhrpowerError, Outcome, Study
from ehrpower.sources.storage import Storage
from ehrpower.sources.study_table import read_rows
from ehrpower.study.rows import rows_of
from tests.support import query

EXPECTED = Study(
    outcomes=[Outcome(name="died", type="binary", effects=(0, 0.1))],
    clusters=20,
    alpha=0.1,
    period_sd=(0, 0.1),
    arm_terms=False,
    where="age > 3",
    labels={"died": "Death"},
    vary={"seed": [1, 2]},
)


def test_duckdbs_own_types(db):
    query(
        db,
        """CREATE SCHEMA asks; CREATE VIEW asks.open AS SELECT
            [{'Name': 'died', 'type': 'binary', 'effects': [0, 0.1], 'time': NULL}] AS "Outcome",
            20::DECIMAL(9, 2) AS CLUSTERS, 0.1::FLOAT AS alpha, [0, 0.1]::FLOAT[] AS "period sd",
            false AS arm_terms, 'age > 3' AS "where", MAP {'died': 'Death'} AS labels,
            '{"seed": [1, 2]}'::JSON AS vary, '  ' AS design, NULL AS steps, now() AS created_at""",
    )
    name, (row,) = read_rows(Storage(db), "ASKS.Open", None)
    assert (name, Study(**row.settings)) == ("asks.open", EXPECTED)


def test_postgresqls_own_types(db, postgres):
    postgres.sql(
        """CREATE TABLE studies AS SELECT md5('a')::uuid AS id, 20.0 AS clusters,
            0.1::real AS alpha,
            '[{"name": "died", "type": "binary", "effects": "0,0.1"}]'::jsonb AS outcomes,
            ARRAY[0, 0.1] AS period_sd, false AS arm_terms, 'age > 3'::char(20) AS where_clause,
            '{"died": "Death"}' AS labels, '{"seed": [1, 2]}'::json AS vary"""
    )
    name, (row,) = read_rows(Storage(db), postgres.url(), None)
    assert (name, row.id) == ("studies", "0cc175b9-c0f1-b6a8-31c3-99e269772661")
    assert Study(**row.settings) == EXPECTED


def test_text_for_a_grid_and_for_lists():
    columns = ["vary", "effects", "covariates", "where_"]
    values = ["schedule=0 0; 0 1; alpha=0.1,0.2", "[0, 0.2]", "age, sex", "[1, 2][1] = age"]
    (row,) = rows_of(columns, [values])
    grid = ["schedule=0 0; 0 1", "alpha=0.1,0.2"]
    assert Study(**row.settings) == Study(
        vary=grid, effects=(0, 0.2), covariates=("age", "sex"), where="[1, 2][1] = age"
    )
    with pytest.raises(EhrpowerError, match="not valid JSON"):
        rows_of(["outcomes"], [["[{name: died}]"]])[0].settings  # noqa: B018


@given(st.sampled_from(sorted(Study.model_fields)), st.data())
def test_a_misspelt_key_is_never_passed_over(key, data):
    at = data.draw(st.integers(0, len(key) - 1))
    column = key[:at] + data.draw(st.sampled_from(["", "q", key[at] * 2])) + key[at + 1 :]
    used, unused = rows_of(["id", column], [[1, "x"], [2, None]])
    assert used.problems or used.values or used.label  # `labels` without its s is a column too.
    assert not (unused.problems or unused.values)


def test_notes_are_passed_over_but_not_a_key_that_looks_like_one():
    notes = ["Notes", "requested_by", "updated_at", "note_clusters", "_loaded"]
    assert rows_of(notes, [["x"] * 5])[0].settings == {}
    assert "Did you mean 'censor_at'" in rows_of(["sensor_at"], [["event"]])[0].problems[0]


def test_ids():
    rows = rows_of(["id", "clusters"], [[Decimal("10.0"), 8], [9, 8], [3, 8], [3, 9], [9, 8]])
    assert [(row.id, bool(row.problems)) for row in rows] == [
        ("3", True),
        ("9", False),
        ("10", False),
    ]
    assert [row.id for row in rows_of(["name", "clusters"], [["small", 8]])] == ["small"]
    one, both = rows_of(["clusters"], [[8]]), rows_of(["clusters"], [[9], [8]])
    assert one[0] in both  # With no id, a row's place in the table must not matter.
    with pytest.raises(EhrpowerError, match="both outcomes"):
        rows_of(["outcome", "Outcomes"], [])
