"""What is said where patients, counts or competing events could give a number that misleads."""

import polars as pl
import pytest

import ehrpower
from ehrpower import Study
from tests.report.pages import text_of
from tests.returning import SICK, extract, fits, returning
from tests.support import checked, refusal

PATIENTS = SICK | {"patient": "mrn"}


def warns(words, records=None, **study):
    found = checked(returning() if records is None else records, **study)
    return any(words in own for own in found.warnings)


def test_a_multiplier_that_a_patients_records_do_not_share_brings_a_warning():
    by_ward, by_hospital = ("if(ward_type = 'icu', 3, 1)", "if(hospital = 'h1', 3, 1)")
    assert warns("mix of strata", **PATIENTS, stratum_multiplier=by_ward)
    assert not warns("mix of strata", **PATIENTS, stratum_multiplier=by_hospital)
    assert not warns("mix of strata", **SICK, stratum_multiplier=by_ward)


@pytest.mark.parametrize("injection", ["flip", "redraw"])
def test_a_redraw_erases_repeats_and_says_so(injection):
    study = PATIENTS | {"effect_type": "odds-ratio", "effects": 0.7, "injection": injection}
    assert warns("Use injection=", **study) == (injection == "redraw")


def test_the_formula_finds_no_more_information_in_four_copies_of_each_record():
    once = returning(hospitals=20, patients=100, stays=(1,)).with_columns(
        sick=pl.col("sick") * ((pl.col("tag") % 4 > 0) | (pl.col("hospital") < "h3"))
    )
    study = SICK | {"design": "parallel", "effects": 0.3, "strata": "none"}
    plain = checked(once, **study).formula
    copied = checked(pl.concat([once] * 4), **study, patient="mrn").formula
    assert plain["icc"].item() > 0
    # They differ in the degrees of freedom of their variances.
    assert copied["power"].item() == pytest.approx(plain["power"].item(), abs=0.005)


def test_a_visit_number_orders_stays_and_measures_no_drift():
    records = returning().with_columns(visit=pl.col("tag").rank().over("hospital", "mrn"))
    records = records.drop("admission_date")
    assert "stay_order=" in str(refusal(records, **PATIENTS, stays="first"))
    first = fits(records, **PATIENTS, stays="first", stay_order="visit")
    assert first.equals(fits(records.filter(visit=1), **SICK))
    assert "only for patient=" in str(refusal(records, **SICK, stay_order="visit"))


@pytest.mark.parametrize(
    "study", [{"patient": "upper(mrn)", "strata": "mrn"}, {"patient": "n", "weight": "n"}]
)
def test_an_id_can_have_no_other_role(study):
    records = returning().with_columns(n=pl.col("tag") % 9)
    assert "is also used as" in str(refusal(records, **SICK, **study))


def test_an_id_can_be_made_of_the_hospital_and_another_column():
    joined = extract(returning(), **SICK, patient="hospital || mrn")
    assert joined.fingerprint == extract(returning(), **PATIENTS).fingerprint


def test_a_count_of_events_is_sent_to_trials_first():
    counts = returning().with_columns(events=pl.col("tag") % 11, n=20)
    study = {"type": "binary", "outcomes": "events"}
    assert 'with trials="n" in place of weight=' in str(refusal(counts, **study, weight="n"))
    assert "give their number with trials=" in str(refusal(counts, **study))
    hidden = counts.with_columns(pl.col("events").cast(pl.String).replace("1", "<5"))
    cure = "replace(events, '<5', '3')::INTEGER"
    assert cure in str(refusal(hidden, **study, trials="n"))
    assert checked(hidden, outcomes=cure, trials="n").outcomes["records"].item() == 20 * len(counts)


def test_a_competing_event_that_never_follows_the_outcome_brings_a_warning():
    assert warns("every prevented event is censored", competing_event="died > infection_event")
    assert not warns("every prevented event is censored", competing_event="died")


def test_fine_gray_at_a_margin_is_no_type_i_error(tmp_path):
    study = Study(competing_event="true", alternative="less", margin=1.3, replicates=2)
    study = study.replace(effect_type="rate-ratio", effects=1.3)
    for analysis in ("fine-gray", "jackknife"):
        ehrpower.run(returning(), study.replace(analysis=analysis)).report(tmp_path / "page.html")
        assert ("No-effect check" in text_of(tmp_path / "page.html")) == (analysis == "jackknife")
