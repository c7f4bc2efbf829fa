"""Values, effects and analyses that do not suit the outcome's type or the design."""

import pytest

from tests.support import query

RUN = "run --db extract.duckdb --replicates 2"
BINARY = "--type binary --outcome readmitted"
COUNT = "--type count --outcome falls"
PAIN = "--type continuous --outcome pain --effects 1"
LAB = f"{PAIN} --design two-sample"


@pytest.fixture
def odd(types_db):
    query(
        types_db,
        "CREATE OR REPLACE TABLE baseline AS FROM baseline SELECT *, readmitted + 1 AS coded, "
        "if(readmitted = 1, 'Y', 'N') AS said, falls - (age = 18)::INT AS net, age * 2 AS twice, "
        "discharge_time - 1 AS nights, 1 - readmitted AS censored, 7 AS seven",
    )


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        ("--type binary --outcome coded", '--outcome "coded = 2"'),
        ("--type binary --outcome said", "--outcome \"said = 'Y'\""),
        ("--type binary --outcome censored", '--outcome "censored = 0"'),
        ("--type binary --outcome falls", '--outcome "falls > 0"'),
        ("--type count --outcome net", '--and-where "(net < 0) IS NOT TRUE"'),
        (f"{COUNT} --exposure nights", '--and-where "(nights <= 0) IS NOT TRUE"'),
        ("--type count --outcome 'abs(pain)' --effects 0.1", "--type continuous"),
        ("--type continuous --outcome pain", "--effects 0,0.5"),
        (f"{BINARY} --effect-type odds-ratio", "--effects 1,0.8"),
        ("--outcome readmitted", "--type binary"),
        (f"{BINARY} --effects 0.8,1.25", "--effect-type odds-ratio"),
        (f"{COUNT} --effects 1,0.8", "--effect-type rate-ratio"),
    ],
)
def test_the_suggested_cure_works(cli, odd, flags, cure):
    assert cure in cli(f"{RUN} {flags}", code=2).err
    if cure.startswith("--outcome"):
        flags = "--type binary"
    assert "Power of" in cli(f"{RUN} {flags} {cure}").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (f"{BINARY} --analysis lmm", "use glmm or glmm-period or gee"),
        (f"{BINARY} --analysis glmm-nb", "is for --type count"),
        (f"{PAIN} --analysis t-test", "is for --design two-sample"),
        (f"{LAB} --analysis lmm", "use t-test or wilcoxon"),
        ("--analysis glmm", "use cox-frailty"),
        (f"{COUNT} --effect-type odds-ratio", "use prevented or rate-ratio"),
        (f"{PAIN} --effect-type prevented", "use shift or scale"),
        (f"{PAIN} --effect-type shift,scale", "--scale 1.5"),
        (f"{BINARY} --effect-type odds-ratio --effects 0,0.8", "1 is no effect"),
        (f"{BINARY} --injection redraw", "only for --effect-type odds-ratio"),
        (f"{BINARY} --exposure nights", "only for --type count"),
        (f"{BINARY} --time nights", "only for --type survival"),
        (f"{BINARY} --effect-until 3", "only for --type survival"),
        (f"{PAIN} --shift 1", "only for --effect-type scale"),
        (f"{PAIN} --scale 5000", "--scale 5000 is out of range"),
        ("--type count", "Name the outcome's column with --outcome"),
        ("--type count --outcome said", "Most of its values are not numbers"),
        ("--type count --outcome 'age * 1e4'", "the limit for a count"),
        ("--type binary --outcome 'age < 0'", "shows no events"),
        ("--type binary --outcome 'age > 0'", "is the same in all 900"),
        ("--type continuous --outcome seven --effects 1", "is the same in all 900"),
        ("--type continuous --outcome 'pain / 0' --effects 1", "is infinite"),
        (f"{BINARY} --covariates age,twice", "'twice' is collinear with 'age'"),
        (f"{PAIN} --covariates seven", "'seven' is the same in every record"),
        (f"{PAIN} --covariates pain", "part of the outcome"),
        ("--effect-strength sex", "must be a number or a condition"),
        ("--effect-strength 'CASE WHEN age > 50 THEN 1 END' --missing drop", "needs its ELSE"),
        ("--effect-strength 'age - 50'", "negative or infinite"),
        ("--effect-strength \"sex = 'f'\"", "is 0 in every record"),
        ("--effect-strength 4", "the effect 0.3 becomes 1.2"),
        (f"{PAIN} --scale 1.5 --effect-strength age", "--scale 1.5 becomes"),
        (
            "--type count --outcome 'age * 1000' --exposure 'abs(pain) + age / 7' "
            "--effect-type rate-ratio --effects 20,30",
            "too large and varied",
        ),
        (f"{BINARY} --effect-strength 'readmitted = 0'", "has no events where"),
        ("--type binary --outcome falls --event readmitted", "are two columns"),
        ("--effect-from 500", "No event of infection"),
        ("--share-of-records 50%", "0.2 for 20%"),
        ("--share-of-clusters 0", "greater than 0"),
        ("--sizes 20,20", "only for --design two-sample"),
        (f"{LAB} --sizes 1,5", "--sizes cannot be"),
        (f"{LAB} --sizes 5,5,5", "as in 40,60"),
        (f"{LAB} --cluster hospital --baseline-multiplier 2", "--cluster, --baseline-multiplier"),
        (f"{LAB} --control F", "Name it with --group"),
        (f"{LAB} --group sex", "needs --control and --treated"),
        (f"{LAB} --group sex --control M --treated W", "The groups are: F, M"),
        (f"{LAB} --group rowid --control 1 --treated 2", "needs at least 2"),
    ],
)
def test_refusals(cli, odd, types_db, flags, message):
    flags = flags.replace("rowid", "'row_number() OVER ()'")
    assert message in cli(f"{RUN} {flags}", code=2).err
    assert query(types_db, "FROM duckdb_schemas() WHERE schema_name = 'ehrpower'") == []


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--type count --outcome age", "as much as a Poisson count"),
        ("--type count --outcome age --analysis glmm-nb", ""),
        (f"{COUNT} --exposure discharge_time", ""),
        (f"{PAIN} --covariates age --analysis lmm,cluster-t", "cluster-t does not adjust"),
        (f"{COUNT} --exposure discharge_time --covariates discharge_time", ""),
        (f"{PAIN} --covariates 'round(PAIN)'", "both use 'pain'"),
        (f"{COUNT} --effects 1,0.8 --analysis cluster-t", "prevents every event"),
        (f"{BINARY} --censor-at event", "--censor-at changes nothing here"),
        (f"{LAB} --group \"if(age < 30, 'f', sex)\" --control M --treated F", "only in case"),
        (f"{PAIN} --estimation ml", "--estimation changes nothing here"),
        (f"{LAB} --where 'age = 18'", "is drawn from only"),
    ],
)
def test_warnings(cli, types_db, flags, warning):
    err = cli(f"{RUN} {flags}").err
    assert warning in err if warning else err == ""
