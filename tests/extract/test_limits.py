import polars as pl
import pytest

from ehrpower import EhrpowerError
from tests.support import extract_of, trial_of


@pytest.fixture(scope="module")
def many(days):
    return pl.concat([days] * 200).with_columns(mrn=pl.format("P{}", pl.int_range(pl.len())))


@pytest.mark.parametrize("key", ["cluster", "strata", "covariates"])
def test_a_patient_id_is_refused_before_the_records_are_read(many, monkeypatch, key):
    monkeypatch.delattr("ehrpower.extract.examining.read_records")
    with pytest.raises(EhrpowerError, match=f"'mrn' has about .* limit for --{key} .* patient id"):
        extract_of(many, **{key: "mrn"})


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("grouping.MAX_STRATA", "39 strata"),
        ("limits.MAX_DISTINCT_RECORDS", r"about [\d,]+ distinct records"),
        ("examining.MAX_DISTINCT_RECORDS", r"make [\d,]+ distinct records"),
        ("covariates.MAX_MATRIX", "2 terms for each of"),
    ],
)
def test_the_other_limits(days, monkeypatch, limit, message):
    monkeypatch.setattr(f"ehrpower.extract.{limit}", 30)
    with pytest.raises(EhrpowerError, match=message):
        extract_of(days, covariates="age,sex")


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"cluster": "(hash(mrn) % 10001)"}, "10,000"),
        ({"covariates": "(hash(mrn) % 201)::VARCHAR"}, "201"),
        ({"replicates": 1_000_001}, "1000000"),
    ],
)
def test_one_past_a_limit(many, study, message):
    with pytest.raises(EhrpowerError, match=message):
        extract_of(many, **study)


def test_too_many_sampled_records(days):
    with pytest.raises(EhrpowerError, match=r"draws 1,040,000,000 records .* 1,000,000,000"):
        trial_of(pl.concat([days] * 800), intervention_multiplier=1000)


def test_small_strata_are_said_to_lose_variance():
    records = pl.DataFrame({"hospital": [n // 4 for n in range(40)], "y": range(40)})
    (warning,) = extract_of(records, type="continuous", effects=0).warnings
    assert "keeps only 75% of their variance" in warning
