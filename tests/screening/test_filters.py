"""What a filter or --missing drop loses is said, and is a doubt unless it was evidently meant."""

import duckdb
import polars as pl
import pytest

import ehrpower
from ehrpower.plan import resolve
from ehrpower.screening import rules
from ehrpower.sources.storage import Storage
from ehrpower.study.grid import points_of
from ehrpower.study.reading import read_study
from tests.screening.hospitals import BINARY, CODES, HOSPITAL, advised, levels, spoiled, stays
from tests.support import connected, found, planned, refusal, shared, table

AGE, ROW = pl.col("age"), pl.int_range(pl.len())
AGELESS = spoiled(stays(), "age", None, "H02", "H03")
LACKING = AGELESS["age"].null_count()
ALL_THREE = dict.fromkeys(("where-unknown", "missing-column", "clusters-removed"), "doubt")


def without_age(every):
    return stays().with_columns(pl.when(ROW % every > 0).then("age"))


@pytest.mark.parametrize("key", ["where", "and_where"])
def test_hospitals_that_sent_no_age_are_not_lost_in_silence(key):
    study = {key: "age >= 18 AND ward <> 'icu' -- adults"}
    findings, wards = found(AGELESS, **study), AGELESS.filter(pl.col("ward") != "icu")
    assert levels(AGELESS, **study) == ALL_THREE
    assert f"'age' is missing in {wards['age'].null_count()}." in findings["where-unknown"].seen
    assert "2 of the 12 clusters ('H02' and 'H03')" in findings["clusters-removed"].seen

    keep, leave = (advised(findings["where-unknown"].cure, which) for which in (0, 1))
    adults = len(wards.filter(AGE >= 18))
    assert planned(AGELESS, **keep).extract.records == adults + wards["age"].null_count()
    assert levels(AGELESS, **keep) == {}
    assert planned(AGELESS, **leave).extract.records == adults
    assert levels(AGELESS, **leave) == {"clusters-removed": "note"}
    redrawn = study | advised(findings["missing-column"].cure)
    assert levels(AGELESS, **redrawn) == {} and planned(AGELESS, **redrawn).trial.clusters == 12


@pytest.mark.parametrize(
    ("records", "study", "level"),
    [
        (without_age(20), {"where": "age >= 18"}, "doubt"),
        (without_age(500), {"where": "age >= 18"}, "note"),
        (without_age(20), {"where": "age >= 18", "missing": "drop"}, "note"),
        (without_age(2), {"where": "age >= 18", "missing": "drop"}, "doubt"),
        (without_age(20), {"where": "age >= 18 OR age IS NULL"}, None),
        (without_age(20), {"where": "coalesce(age, 0) >= 18"}, None),
        (without_age(20), {"where": "age IS NOT NULL AND age >= 18"}, None),
    ],
)
def test_scattered_nulls_are_a_doubt_unless_they_are_few_or_dealt_with(records, study, level):
    assert levels(records, **study) == ({"where-unknown": level} if level else {})


@pytest.mark.parametrize(
    ("where", "level"),
    [
        ("upper(surgery) IN ('ICU', 'MEDICAL')", "note"),
        ("enrolled = 'Y'", "note"),
        ("surgery <> 'icu'", "doubt"),
        ("NOT surgery = 'icu'", "doubt"),
    ],
)
def test_an_empty_value_can_evidently_mean_not_eligible(where, level):
    records = stays().with_columns(
        surgery=pl.when(ROW % 3 == 0).then("ward"), enrolled=pl.when(ROW % 5 > 0).then(pl.lit("Y"))
    )
    assert levels(records, where=where) == {"where-unknown": level}


def test_only_the_column_that_made_the_rule_null_is_blamed():
    records = without_age(10).with_columns(moved=pl.when(ROW % 3 == 0).then("time"))
    finding = found(records, where="age > 17 AND (moved IS NULL OR moved > 2)")["where-unknown"]
    assert "'age'" in finding.seen and "moved" not in finding.seen


def test_two_samples_and_weights_count_their_records():
    records = without_age(10).with_columns(n=3)
    study = {"design": "two-sample", "analysis": "chi-square", "weight": "n", "where": "age > 17"}
    assert "left out 1,440 records" in found(records, **BINARY, **study)["where-unknown"].seen


def test_ages_that_are_not_numbers_are_lost_in_eicu():
    records = duckdb.read_csv(str(shared("data/eicu_patient.csv.gz"))).pl()
    study = {
        "cluster": "hospitalid",
        "type": "binary",
        "outcomes": "gender IS NOT DISTINCT FROM 'Male'",
    }
    seen = found(records, **study, where="TRY_CAST(age AS INT) >= 18")["where-unknown"].seen
    assert f"{(records['age'] == '> 89').sum()} have a value that the rule makes NULL" in seen


@pytest.mark.parametrize(
    ("records", "study"),
    [
        (AGELESS, {"where": "hospital NOT IN ('H02', 'H03') AND age IS NOT NULL"}),
        (spoiled(stays(), "ward", pl.lit("medical"), "H02", "H03"), {"where": "ward = 'icu'"}),
        (spoiled(stays(), "time", 1, "H02", "H03"), {"lag": 2}),
    ],
)
def test_clusters_that_a_rule_means_to_remove_are_a_note(records, study):
    assert levels(records, **study) == {"clusters-removed": "note"}
    assert "removed 2 of the 12 clusters" in found(records, **study)["clusters-removed"].seen


@pytest.mark.parametrize(
    ("records", "study"),
    [
        (AGELESS, {"where": "age IS NOT NULL"}),
        (spoiled(stays(), "ward", pl.lit(" "), "H02", "H03"), {"where": "ward = 'icu'"}),
        (AGELESS, {"covariates": "age", "missing": "drop"}),
        (AGELESS, {"patient": "age", "missing": "drop"}),
        (AGELESS, {"weight": "age", "missing": "drop"}),
        (spoiled(stays(), "event", None, "H02", "H03"), {"missing": "drop"}),
        (spoiled(stays(), "ward", None, "H02", "H03"), {"strata": "ward", "missing": "drop"}),
    ],
)
def test_clusters_that_go_for_want_of_a_column_are_a_doubt(records, study):
    findings = found(records, **study)
    both = findings["missing-column"], findings["clusters-removed"]
    assert all(own.level == "doubt" and "2 of the 12 clusters" in own.seen for own in both)
    cure, same = (advised(own.cure, -1) for own in both)
    cured = planned(records, **study | cure)
    assert cure == same and cured.trial.clusters == 12
    assert not any(own.code in CODES for own in cured.findings)


def test_an_age_of_zero_throughout_a_hospital_is_no_age_but_a_childrens_hospital_is_meant():
    assert levels(spoiled(stays(), "age", 0, "H02"), where="age > 17") == {
        "clusters-removed": "doubt"
    }
    children = spoiled(stays(), "age", AGE % 18, "H02")
    assert levels(children, where="age > 17") == {"clusters-removed": "note"}


def test_a_refusal_says_that_dropping_would_remove_whole_hospitals():
    [problem] = refusal(AGELESS, covariates="age").problems
    assert "That would remove 2 whole clusters of the 12" in problem
    checked = ehrpower.check(AGELESS, ehrpower.Study(covariates="age,time > 3"))
    [warning] = [own for own in checked.warnings if "[missing-column]" in own]
    assert checked.problems and f"'age' is missing in all {LACKING} records" in warning
    assert 'covariates="time > 3"' in warning
    cure = found(AGELESS, covariates="age", missing="drop")["missing-column"].cure
    assert planned(AGELESS, **advised(cure)).extract.records == len(AGELESS)


def test_a_date_that_some_hospitals_lack_is_found():
    records = AGELESS.with_columns(year=2020 + AGE % 4)
    assert levels(records, date="year", missing="drop") == {"missing-column": "doubt"}


def test_a_tiny_cluster_is_incomplete_by_chance_and_is_not_named():
    records = without_age(20).with_columns(
        hospital=pl.when(ROW == 0).then(pl.lit("Smith")).otherwise(HOSPITAL)
    )
    study = {"covariates": "age", "missing": "drop"}
    assert levels(records, **study) == {"clusters-removed": "note"}
    assert "Smith" not in found(records, **study)["clusters-removed"].message


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('where = "age >= 18"\nanalysis = "cluster-t"\nreplicates = 2\n')
    return path


def replaced(study):
    findings = resolve(study, Storage(stays())).findings
    return next((own for own in findings if own.code == "where-replaced"), None)


def test_a_flag_that_replaces_the_files_rule_is_said_and_is_no_part_of_the_study(file):
    study = read_study(file, {"where": "ward = 'icu'"})
    finding, icu = replaced(study.replace(seed=1)), stays().filter(ward="icu")
    children = len(icu.filter(AGE < 18))
    assert finding.level == "doubt" and f"{len(icu):,} records, {children} do not" in finding.seen
    cured = read_study(file, advised(finding.cure))
    assert resolve(cured, Storage(stays())).extract.records == len(icu) - children
    assert not replaced(cured)

    plain = ehrpower.Study(**study.model_dump(exclude_unset=True))
    assert (plain, hash(plain), repr(plain)) == (study, hash(study), repr(study))
    assert not replaced(plain)
    assert replaced(ehrpower.read_study(file).replace(where="ward = 'icu'")) == finding


@pytest.mark.parametrize(
    ("where", "level"),
    [
        ("ward = 'icu' and (AGE>=18)", None),
        (rules.settled("age >= 18", True), None),
        ("age >= 65", "note"),
        ("true", "note"),
        ("age >= 1", "doubt"),
    ],
)
def test_a_rule_that_keeps_the_earlier_one_is_no_doubt(file, where, level):
    finding = replaced(read_study(file, {"where": where}))
    assert (finding and finding.level) == level


def test_a_grid_that_varies_the_rule_replaces_it(file):
    points = points_of(read_study(file, {"vary": {"where": ["age >= 18", "age < 80"]}}))
    same, other = (replaced(own.study) for own in points)
    assert not same and "vary and_where in place of where" in other.cure


@pytest.mark.filterwarnings("ignore::ehrpower.EhrpowerWarning")
def test_a_row_replaces_the_shared_rule_and_its_own_unchecked_rule_is_never_run(file):
    connection = connected(stays())
    rows = [(1, "age < 80", None), (2, None, None), (3, "age > 99", "where=age < 70")]
    connection.execute("CREATE TABLE studies (id INT, where_sql TEXT, vary TEXT)")
    connection.executemany("INSERT INTO studies VALUES (?, ?, ?)", rows)
    ehrpower.run(connection, file, studies="studies")
    said = table(connection, "findings").filter(code="where-replaced").sort("run_id")
    assert said["run_id"].to_list() == [1, 3]
    assert all("shared eligibility rule, 'age >= 18'" in own for own in said["seen"])
