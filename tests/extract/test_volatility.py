"""The same records, study and seed give the same draws, so no expression may vary by itself."""

import duckdb
import pytest

from tests.support import checked, refusal


@pytest.mark.parametrize(
    ("key", "text", "part"),
    [
        ("where", "RANDOM() < 0.5 -- half", "random()"),
        ("where", "DATE '2020-01-01' + age::INT < current_date", "current_date"),
        ("where", "age IN (SELECT age FROM baseline USING SAMPLE 50)", "a sample"),
        ("where", "ago(INTERVAL 1 DAY) > DATE '2020-01-01'", "ago()"),
        ("cluster", "left(uuid()::VARCHAR, 1)", "uuid()"),
        ("covariates", "age + year(now())", "now()"),
        ("covariates", "age + year(age(TIMESTAMP '2020-01-01'))", "age() with one date"),
        ("effect_strength", "(SELECT random())", "random()"),
    ],
)
def test_chance_and_the_clock_are_refused(days, key, text, part):
    (problem,) = refusal(days, **{key: text}).problems
    assert f"{key}={text!r} uses {part}, which changes from run" in problem


def test_what_only_looks_like_them_is_accepted(days):
    where = """
        current_date >= 0 AND random <> 'random()' -- now()
        AND year(age(TIMESTAMP '2021-01-01', TIMESTAMP '2020-01-01')) + 1 = 2
        AND CASE WHEN current_date < 0 THEN error('negative') ELSE true END"""
    renamed = days.rename({"age": "Current_Date", "sex": "random"})
    assert set(checked(renamed, where=where).outcomes["records"]) == {len(days)}


def test_the_users_own_macros_are_followed(db, days):
    with duckdb.connect(db) as connection:
        connection.execute("""
            CREATE MACRO coin() AS random() < 0.5;
            CREATE MACRO sampled(age) AS age > 0 AND coin();
            CREATE MACRO is_known(age) AS age >= 0""")
    assert set(checked(db, where="is_known(age)").outcomes["records"]) == {len(days)}
    assert "uses sampled(), which changes" in str(refusal(db, where="sampled(age)"))
