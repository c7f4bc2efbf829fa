"""A back-test plans on the earlier months, and replays the later ones."""

import json

import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.dated import dated_stays, month_of
from tests.support import shared

STAYS = dated_stays(hospitals=20, months=16, per_month=60, white=0.4, slow=0.3)
STUDY = Study(
    outcomes="died",
    type="binary",
    date="admission_date",
    design="crossover",
    period_months=2,
    effects=0.25,
    analysis="cluster-t",
    replicates=100,
)


@pytest.fixture(scope="module")
def found():
    return ehrpower.backtest(STAYS, STUDY)


def test_it_predicts_what_a_run_on_the_earlier_months_does_and_delivers_a_replay(found):
    both = STUDY.replace(effects=[0, 0.25])
    planned = ehrpower.run(STAYS.filter(month_of() < 12), both.replace(drift="none,measured")).power
    replayed = ehrpower.run(STAYS, both.replace(drift="replay")).power
    assert len(found.rows) == 4
    for row in found.rows.to_dicts():
        alike = planned.filter(effect=row["effect"], drift=pl.lit(row["drift"]))
        assert row["predicted"] == alike["power"].item()
        assert row["delivered"] == replayed.filter(effect=row["effect"])["power"].item()
        assert row["is_type_i_error"] == (row["effect"] == 0)


def test_the_hidden_months_do_not_reach_the_prediction(found):
    hidden = pl.when(month_of() >= 12).then(pl.col("died").shuffle(1)).otherwise("died")
    other = ehrpower.backtest(STAYS.with_columns(died=hidden), STUDY).rows
    assert other["predicted"].equals(found.rows["predicted"])
    assert not other["delivered"].equals(found.rows["delivered"])


def test_it_says_which_to_believe(found):
    errors = found.rows.filter(effect=0.25).select(
        "drift", (pl.col("predicted") - pl.col("delivered")).abs() * 100
    )
    off = dict(errors.rows())
    assert off["none"] > 2 * off["measured"]
    assert f"off by {off['measured']:.1f} points on average, against {off['none']:.1f}" in (
        found.verdict
    )
    assert 'drift="measured"' in found.verdict.partition("against")[0]
    assert "can be off by 25 points by chance alone" in found.verdict
    assert repr(found).endswith(found.verdict)


@pytest.mark.parametrize("effect", [0.01, 0.9])
def test_powers_near_none_or_all_tell_nothing(effect):
    found = ehrpower.backtest(STAYS, STUDY.replace(effects=effect, period_sd=0.1, replicates=30))
    assert "no telling" in found.verdict
    assert set(found.rows["drift"]) == {"none", "fixed", "measured"}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"date": None, "extract_months": 16}, "needs each record's date"),
        ({"stratum_multiplier": "2"}, "as they were observed"),
        ({"period_months": 8}, "too long to back-test: it takes 16 months"),
    ],
)
def test_what_cannot_be_back_tested_is_refused(settings, words):
    with pytest.raises(EhrpowerError, match=words):
        ehrpower.backtest(STAYS, STUDY.replace(**settings))


def test_the_command_on_real_months(cli):
    cli("load --db ae.duckdb", shared("data/ae_attendances.csv"))
    done = cli(
        "backtest --db ae.duckdb --cluster org_code --outcome breaches --trials attendances "
        "--date period --where \"type = '1'\" --clusters 44 --design baseline --period-months 6 "
        "--effects 0.15 --analysis cluster-t --replicates 100 --format json"
    )
    rows = {own["drift"]: own for own in json.loads(done.out) if own["effect"]}
    keys = ["outcome", "analysis", "contrast", "drift", "effect", "predicted", "delivered"]
    assert list(rows["none"])[:7] == keys
    assert rows["none"]["predicted"] > 0.95 > 0.85 > rows["none"]["delivered"]
    assert rows["measured"]["predicted"] < 0.85
    assert "leaves out" in done.err
