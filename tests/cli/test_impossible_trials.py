"""A trial that cannot be carried out gets exit 2 and the reason, and nothing is stored."""

import pytest

WEDGE = "--design stepped-wedge"


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (f"{WEDGE} --steps 14", "--steps is 14, but there are only 13 clusters"),
        (f"{WEDGE} --steps 6 --clusters 5", "only 5 clusters"),
        (WEDGE, "needs --steps"),
        (f"{WEDGE} --steps 3 --allocation 2:1", "takes 3 numbers"),
        ("--steps 3", "--steps is only for --design stepped-wedge"),
        ("--no-posterior", "--no-posterior is only for --design parallel"),
        ("--allocation 9:1", "leaves an arm with under 2 of the 13"),
        ("--allocation 2", 'such as "2:1"'),
        ("--allocation 0:1", "a share above 0"),
        ("--clusters 3", "greater than or equal to 4"),
        ("--period-sd 20", "write 0.2 for"),
        ("--period-sd -1", "greater than or equal to 0"),
        ("--design two-sample --period-sd 0.1", "Take --period-sd out"),
        ("--inner-replicates 50", "only for --outer-bootstraps"),
        ("--analysis permutation --clusters 8", "alpha"),
        ("--randomization constrained --clusters 4 --best-share 0.01", "--best-share"),
        ("--randomization stratified", "Name them with --balance-on"),
        ("--randomization stratified --balance-on sex", "varies within clusters"),
        ("--randomization stratified --balance-on hospital", "makes no strata"),
        ("--randomization mahalanobis --balance-weights 1", "one number for each of size, rate"),
        ("--randomization mahalanobis --balance-on 'nullif(age, 44)'", "--missing drop"),
        ("--balance-on age", "only for --randomization stratified or"),
        ("--stratum-multiplier age", "--strata columns alone"),
        ("--stratum-multiplier 0", "use --and-where"),
        ("--stratum-multiplier sex", "must be a number"),
        ("--stratum-multiplier 'CASE WHEN age > 50 THEN 2 END'", "needs its ELSE"),
    ],
)
def test_refusals(cli, db, flags, expected):
    before = db.read_bytes()
    assert expected in cli(f"run --db extract.duckdb {flags}", code=2).err
    assert db.read_bytes() == before
