"""What a run stores beside its power: clustering, expected numbers, the formula and estimates."""

import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import ehrpower
from ehrpower import Study
from tests.support import checked, query, stored, table

RUN = "run --db extract.duckdb --analysis cluster-t --effects 0,0.3"
PAIN = {"type": "continuous", "outcomes": "pain", "effects": "0,0.3", "replicates": 6}


def test_a_run_and_a_solve_store_what_check_shows(days):
    study = Study(effects="0.3,0", period_sd="0,0.2", analysis="cluster-t,permutation")
    study = study.replace(replicates=2)
    found, result = ehrpower.check(days, study), ehrpower.run(days, study)
    for name in ("clustering", "expected"):
        kept = getattr(result, name).drop("run_id")
        assert_frame_equal(kept, getattr(found, name), check_dtypes=False)
    keys = ["outcome", "contrast", "effect", "drift", "period_sd"]
    both = result.power.join(found.formula, keys, "left", suffix="_checked")
    assert both["formula_power"].to_list() == both["power_checked"].to_list()
    assert both["formula_power"].is_null().to_list() == (both["effect"] == 0).to_list()

    solved = ehrpower.solve(
        days, Study(analysis="cluster-t", replicates=10), quantity="effect", power=0.3
    )
    assert solved.clustering.rows() == result.clustering.head(3).rows()
    assert set(solved.expected["effect"]) == set(solved.power["effect"])
    assert solved.power["formula_power"].item() > 0.05


def test_a_resumed_run_has_them_once_even_if_it_began_without(cli, db):
    cli(f"{RUN} --replicates 2")
    tables = [f"FROM ehrpower.{name} ORDER BY ALL" for name in ("clustering", "expected")]
    tables.append("SELECT outcome, effect, formula_power FROM ehrpower.power ORDER BY ALL")
    first = [query(db, own) for own in tables]
    out = cli(f"{RUN} --replicates 3 --resume").out
    assert "Power by the design-effect formula (and as simulated with cluster-t)" in out
    assert [query(db, own) for own in tables] == first
    query(db, "DELETE FROM ehrpower.clustering; DELETE FROM ehrpower.expected")
    cli(f"{RUN} --replicates 4 --resume")
    assert [query(db, own) for own in tables] == first


def test_check_gives_the_same_as_json_and_as_tables(cli, db, days):
    printed, found = json.loads(cli("check --db extract.duckdb --format json").out), checked(days)
    assert printed["clustering"] == found.clustering.to_dicts()
    assert printed["expected"] == found.expected.to_dicts()
    out = " ".join(cli("check --db extract.duckdb").out.split())
    assert "{estimate:.2g} ({low:.2g} to {high:.2g})".format(**printed["clustering"][1]) in out
    assert "to measure it, pass --date COLUMN" in out


def by_hand(rows):
    """It fails in one replicate, and gives a vast estimate in another."""
    replicate = rows["replicate"][0]
    return {
        "estimate": 1e200 if replicate == 2 else rows["y"].mean(),
        "std_error": 1 / (replicate - 1),
        "df": 7,
    }


@pytest.mark.parametrize(
    ("study", "freedom"),
    [
        ({"analysis": "cluster-t", "alternative": "less", "margin": 0.5, "alpha": 0.01}, 12),
        ({"analysis": "jackknife", "conditions": "A,B", "contrasts": "A,B-A,global"}, None),
        ({"analysis": "permutation"}, None),
        ({"analysis": by_hand}, 7),
    ],
)
def test_the_estimates_summarize_the_fits(types, study, freedom):
    connection = stored(types, **PAIN | study)
    fits, estimates = table(connection, "fits"), table(connection, "estimates")
    assert len(estimates) == len(table(connection, "power"))
    for row in estimates.to_dicts():
        own = fits.filter(effect=row["effect"], contrast=pl.lit(row["contrast"]), status="ok")
        own = own.filter(pl.col("estimate").abs() < 1e100)
        wanted = own["estimate"].mean(), own["estimate"].std(), own["std_error"].mean()
        assert [*row.values()][7:] == pytest.approx(
            [len(own), *wanted, own["interval_width"].median()]
        )
    reach = (fits["interval_width"] / fits["std_error"] / 2).drop_nulls().to_numpy()
    assert len(reach) == fits["std_error"].count()
    if freedom:
        assert reach == pytest.approx(stats.t.ppf(0.975, freedom))
    elif study["analysis"] == "jackknife":  # The interval just reaches 0 where p is 0.05.
        tested = fits.drop_nulls("std_error")
        df = next(df for df in range(1, 14) if np.allclose(reach, stats.t.ppf(0.975, df)))
        t = (tested["estimate"] / tested["std_error"]).abs()
        assert tested["p_value"].to_numpy() == pytest.approx(2 * stats.t.sf(t, df))
