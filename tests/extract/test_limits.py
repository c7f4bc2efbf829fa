import re
import sys

import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.support import checked, refusal


@pytest.fixture(scope="module")
def many(days):
    return pl.concat([days] * 200).with_columns(mrn=pl.format("P{}", pl.int_range(pl.len())))


@pytest.mark.parametrize("key", ["cluster", "strata", "covariates"])
def test_a_patient_id_is_refused_before_the_records_are_read(many, key):
    findings = ehrpower.check(many, Study(**{key: "mrn"}))
    (problem,) = findings.problems
    assert re.search(f"'mrn' has about .* limit for {key}= .* patient id", problem)
    assert findings.outcomes.is_empty()  # Records that were read are profiled, problems or not.


@pytest.mark.parametrize(
    ("name", "limit", "message"),
    [
        ("MAX_DISTINCT_RECORDS", 30, r"about [\d,]+ distinct records"),
        ("MAX_DISTINCT_RECORDS", 1200, r"make [\d,]+ distinct records"),
        ("MAX_MATRIX", 30, "2 terms for each of"),
    ],
)
def test_limits_that_only_millions_of_records_reach(days, monkeypatch, name, limit, message):
    """Each is lowered, in whichever modules of the package hold it."""
    checked(days, covariates="age,sex")
    for path, module in list(sys.modules.items()):
        if path.startswith("ehrpower.") and name in vars(module):
            monkeypatch.setattr(module, name, limit)
    assert re.search(message, str(refusal(days, covariates="age,sex")))


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"cluster": "(hash(mrn) % 10001)"}, "10,000"),
        ({"cluster": "mrn[2:]::INT % 11", "strata": "mrn[2:]::INT % 9091"}, "100,001 strata"),
        ({"covariates": "(hash(mrn) % 201)::VARCHAR"}, "201"),
        ({"replicates": 1_000_001}, "1000000"),
    ],
)
def test_one_past_a_limit(many, study, message):
    with pytest.raises(EhrpowerError, match=message):
        ehrpower.run(many, Study(**study))


def test_too_many_sampled_records(days):
    with pytest.raises(EhrpowerError, match=r"draws 1,040,000,000 records .* 1,000,000,000"):
        ehrpower.run(pl.concat([days] * 800), Study(intervention_multiplier=1000))


def test_small_strata_are_said_to_lose_variance():
    records = pl.DataFrame({"hospital": [n // 4 for n in range(40)], "y": range(40)})
    (warning,) = checked(records, type="continuous", effects=0).warnings
    assert "keeps only 75% of their variance" in warning
