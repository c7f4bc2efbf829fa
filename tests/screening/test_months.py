"""The findings about an extract's months, and that clean extracts get none."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ehrpower
from ehrpower import EhrpowerError, Study
from tests.dated import dated_stays, month_of
from tests.support import found, planned, shared

CODES = {"months-differ", "uneven-months", "feed-gap"}
STAYS = dated_stays(hospitals=8, months=24, per_month=25).drop("score")
TRIAL = {"type": "binary", "outcomes": "died", "baseline_months": 6, "intervention_months": 12}
DAY, MONTH, FIRST_HALF = pl.col("admission_date"), month_of(), pl.col("hospital") < "H04"


def seen(records, months=24, **study):
    findings = found(records, **TRIAL | {"extract_months": months} | study)
    return {code: own for code, own in findings.items() if code in CODES}


def coverage(records, **study):
    return planned(records, **TRIAL | study, months_from_dates=True).extract.coverage


def shifted(days):
    return DAY + pl.duration(days=pl.Series(days))


@pytest.mark.parametrize(
    ("months", "words"),
    [(4, "6 times the records that its months would bring, which overstates"), (26, "92% of the")],
)
def test_stated_months_are_held_against_the_dates(months, words):
    [finding] = seen(STAYS, months).values()
    assert finding.code == "months-differ" and words in finding.impact
    assert "4,800 records cover 24 months, from 2021-01 to 2022-12" in finding.seen
    assert "--extract-months 24." in finding.cure and not seen(STAYS, 24)


@pytest.mark.parametrize(
    "study",
    [
        {"where": "year(admission_date) = 2022"},
        {"and_where": "month(admission_date) <= 6"},
        {"covariates": "if(year(admission_date) = 2021, age > 20, NULL)", "missing": "drop"},
    ],
)
def test_the_months_are_those_that_the_filters_leave(study):
    findings = seen(STAYS, **study)
    assert list(findings) == ["months-differ"]
    assert "cover 12 months" in findings["months-differ"].seen
    assert "The whole table has 24 months" in findings["months-differ"].seen
    assert not seen(STAYS, 12, **study) and coverage(STAYS, **study).span.months == 12


def test_hospitals_that_sent_six_months_are_named_even_if_the_study_has_multipliers():
    records = STAYS.filter(FIRST_HALF | (MONTH < 6))
    [finding] = seen(records).values()
    assert finding.code == "uneven-months" and "4 of the 8 clusters" in finding.seen
    assert "'H04' has 6 months, from 2021-01 to 2021-06" in finding.seen
    assert "about 38% of its records" in finding.impact  # Half of them lack three quarters.
    assert "uneven-months" in found(records, type="binary", outcomes="died", baseline_multiplier=2)
    assert not seen(records, None, months_from_dates=True)
    assert not seen(records, stratum_multiplier="if(hospital < 'H04', 1, 4)")
    assert not seen(records, drop_clusters="H04,H05,H06,H07")
    both = {"months_from_dates": True, "stratum_multiplier": "if(hospital < 'H04', 1, 4)"}
    assert "both make up" in seen(records, None, **both)["uneven-months"].seen


def test_the_months_that_one_small_hospital_alone_sent_are_no_strays():
    many = dated_stays(hospitals=30, months=24, per_month=15).drop("score")
    records = many.filter((pl.col("hospital") == "H00") | (MONTH < 6))
    assert list(seen(records, 6)) == ["uneven-months"]
    assert [own.months for own in coverage(records).short] == [6] * 29


@pytest.mark.parametrize(
    ("lost", "words", "months"),
    [
        (MONTH.is_between(4, 6) & (pl.col("hospital") == "H02"), "'H02' has next to none from", 24),
        (
            MONTH.is_between(4, 6),
            "every cluster has next to no records from 2021-05 to 2021-07",
            21,
        ),
        (DAY.is_between(date(2021, 3, 10), date(2021, 4, 24)), "from 2021-03 to 2021-04", 22.5),
    ],
)
def test_a_gap_in_a_feed(lost, words, months):
    records = STAYS.filter(~lost | (pl.int_range(pl.len()) % 40 == 0))
    [finding] = seen(records).values()
    assert finding.code == "feed-gap" and words in finding.seen
    assert coverage(records).span.months == pytest.approx(months, abs=0.1)
    assert bool(seen(records, months)) == (months == 24)


YEAR, NUMBER = DAY.dt.year(), DAY.dt.month()
FORMS = {
    "timestamps": {"HOSP_ADMSN_TIME": DAY.cast(pl.Datetime).dt.replace_time_zone("Asia/Tokyo")},
    "text with a clock": {"AdmitDate": DAY.dt.strftime("%m/%d/%Y 10:30")},
    "text with the day first": {"visit_date": DAY.dt.strftime("%d.%m.%Y")},
    "SAS's text": {"date": DAY.dt.strftime("%d%b%Y").str.to_uppercase()},
    "yyyymmdd": {"adm_dt": DAY.dt.strftime("%Y%m%d").cast(int)},
    "yyyymm": {"report_month": 100 * YEAR + NUMBER},
    "names of months": {"month": DAY.dt.strftime("%B %Y")},
    "ends of months": {"period": DAY.dt.month_end()},
    "weeks": {"week": DAY.dt.truncate("1w")},
    "quarters": {"quarter": pl.format("{}Q{}", YEAR, DAY.dt.quarter())},
    "years and months": {"birth_yr": pl.lit(1980), "ADM_YR": YEAR, "ADM_MO": NUMBER},
    "the only date that is a record's": {
        "seen": DAY,
        "birth": pl.date(1980, 1, 1),
        "run": pl.date(2024, 1, 1),
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_dates_in_any_form_are_found_in_rows_of_counts(form):
    records = STAYS.filter(FIRST_HALF | (MONTH < 6))
    counts = records.group_by("hospital", **FORMS[form]).agg(pl.sum("died"), stays=pl.len())
    own = coverage(counts, trials="stays")
    assert own.span.months == 24
    assert [each.months for each in own.short] == pytest.approx(
        [6] * 4, abs=0.2 * (form == "weeks")
    )


def test_a_year_is_no_more_exact_than_it_can_be():
    years = STAYS.with_columns(year=YEAR).drop("admission_date")
    assert not seen(years, 4)  # It could be November to February.
    assert list(seen(years, 24, where="year = 2022")) == ["months-differ"]
    [warning] = planned(years, **TRIAL, months_from_dates=True).extract.warnings
    assert "stands for 12 months, so the extract is taken to cover 24" in warning


@pytest.mark.parametrize(
    "columns",
    [
        {"surgery": DAY, "consent": DAY.dt.offset_by(pl.format("-{}mo", MONTH // 2))},
        {"culture": pl.when(pl.col("died") == 1).then(DAY)},
        {"start_date": DAY.first().over("hospital")},
        {"month": MONTH, "day": DAY.dt.day()},
        {"admission_date": DAY.dt.offset_by("130y")},
    ],
)
def test_a_column_that_may_not_date_the_records_is_not_guessed_at(columns):
    records = STAYS.select("hospital", "died", "age", **columns)
    assert not seen(records, 4)
    with pytest.raises(EhrpowerError, match="Name one with --date"):
        coverage(records)


def test_stray_dates_add_no_months_and_hide_no_slip():
    random = np.random.default_rng(1)
    errors = random.choice([0, -3650, -365, 365], len(STAYS), p=[0.985, 0.005, 0.005, 0.005])
    unknown = pl.Series(
        random.choice(
            [None, date(1900, 1, 1), date(2000, 1, 1)], len(STAYS), p=[0.94, 0.03, 0.03]
        ).tolist()
    )
    records = STAYS.filter(FIRST_HALF | (MONTH < 6))
    size = len(records)
    records = records.with_columns(
        admission_date=pl.coalesce(unknown[:size], shifted(errors[:size]))
    )
    own = coverage(records)
    assert own.span.months == 24
    assert [each.months for each in own.short] == pytest.approx([6] * 4, abs=0.25)


@pytest.mark.parametrize(
    ("stay", "unit", "day"), [(4, "1d", 1), (12, "1d", 1), (6, "1mo", 1), (6, "1d", 20)]
)
def test_an_extract_of_discharges_has_the_months_of_its_window(stay, unit, day):
    stays = dated_stays(hospitals=6, months=11, per_month=150).drop("score")
    left = shifted(np.random.default_rng(2).exponential(stay, len(stays)).astype(int))
    records = stays.filter(left.is_between(date(2021, 7, day), date(2021, 11, day), "left"))
    own = coverage(records.with_columns(DAY.dt.truncate(unit)))
    assert (own.span.months, own.short) == (4, [])


def test_a_closure_that_comes_back_each_year_is_no_gap():
    terms = STAYS.filter(~NUMBER.is_in([7, 8]))
    assert not seen(terms, 24) and not seen(terms, 20) and not seen(terms, where="age > 0")
    assert not seen(STAYS.filter(FIRST_HALF | ~NUMBER.is_in([7, 8])))
    one_year = terms.filter(MONTH < 12)  # Only the clusters' name can say that it will come back.
    assert list(seen(one_year, 12)) == ["feed-gap"]
    assert not seen(one_year.rename({"hospital": "school"}), 12, cluster="school")
    two_years = dated_stays(hospitals=8, months=30, per_month=25).filter(MONTH >= 8)
    assert coverage(two_years.filter(~NUMBER.is_in([7, 8]))).span.months == 24


def test_the_same_few_months_of_each_year_are_no_closure():
    assert "feed-gap" in seen(STAYS.filter(FIRST_HALF | (NUMBER <= 6)))
    first_quarters = STAYS.filter(NUMBER <= 3)
    assert seen(first_quarters, 24) and not seen(first_quarters, 6)
    plan = planned(first_quarters, **TRIAL, months_from_dates=True)
    assert plan.study.extract_months == 6 and "--extract-months 15." in plan.extract.warnings[0]


@pytest.mark.parametrize(("usual", "coarser"), [("1d", "1mo"), ("1mo", "1q")])
def test_a_hospital_whose_dates_are_coarser_lacks_no_months(usual, coarser):
    is_coarse = pl.col("hospital") == "H00"
    day = pl.when(is_coarse).then(DAY.dt.truncate(coarser)).otherwise(DAY.dt.truncate(usual))
    own = coverage(STAYS.filter(MONTH < 12).with_columns(admission_date=day))
    assert (own.span.months, own.short) == (12, [])


def test_one_row_a_month_shows_any_month_that_is_missing():
    rows = STAYS.group_by("hospital", month=DAY.dt.truncate("1mo")).agg(
        pl.sum("died"), days=pl.len()
    )
    month, counts = month_of("month"), {"type": "count", "exposure": "days"}
    assert not seen(rows, **counts)
    rows = rows.filter(FIRST_HALF | (month >= 18), (pl.col("hospital") != "H00") | (month != 9))
    words = "4 of the 8 clusters start late or end early: one has 6 months, from 2022-07 to 2022-12"
    assert f"{words}; and 3 more." in seen(rows, **counts)["uneven-months"].seen
    own = coverage(rows, **counts)
    assert own.span.months == 24 and [each.months for each in own.short] == [23, 6, 6, 6, 6]


def test_one_short_hospital_among_small_ones_does_not_set_the_extracts_months():
    small = dated_stays(hospitals=30, months=24, per_month=2).drop("score")
    large = STAYS.filter(pl.col("hospital") == "H00", MONTH < 6).with_columns(hospital=pl.lit("L"))
    own = coverage(pl.concat([small, large]))
    assert own.span.months == 24 and [(each.label, each.months) for each in own.short] == [("L", 6)]


def test_hospitals_that_each_sent_another_year_have_a_year_each():
    assert not seen(STAYS.filter(FIRST_HALF ^ (MONTH < 12)), 12)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([3, 12, 24]), st.sampled_from([0, 0.3, 0.6]))
def test_small_hospitals_and_seasons_leave_every_month_whole(seed, months, swing):
    random = np.random.default_rng(seed)
    days = np.arange(np.datetime64("2021-01-01"), np.datetime64("2021-01") + months)
    busy = np.exp(swing * np.cos(np.arange(len(days)) / 58 + seed)) * np.is_busday(days)
    sizes = random.lognormal(0, 1.2, 40)
    records = pl.DataFrame(
        {
            "hospital": random.choice(40, 3000, p=sizes / sizes.sum()),
            "admission_date": random.choice(days, 3000, p=busy / busy.sum()),
            "died": random.integers(0, 2, 3000),
        }
    )
    own = coverage(records)
    assert (own.span.months, own.span.gaps, own.short) == (months, [], [])


def test_months_that_measured_drift_sets_aside_are_refused_under_strict():
    study = Study(**TRIAL, extract_months=4, date="admission_date", drift="measured", strict=True)
    with pytest.raises(EhrpowerError, match=r"is 4, but the dates .* cover 24 months"):
        ehrpower.run(STAYS, study)


def test_the_public_emergency_departments_did_open_and_close():
    visits = pl.read_csv(shared("data/ae_attendances.csv"), try_parse_dates=True)
    study = {"cluster": "org_code", "outcomes": "breaches", "trials": "attendances"}
    own = coverage(visits, **study)
    months = dict(
        visits.filter(pl.col("attendances") > 0)
        .group_by("org_code")
        .agg(pl.n_unique("period"))
        .rows()
    )
    taken = {each.label: each.months for each in own.short}
    assert own.span.months == 36 and len(taken) > 50
    assert np.mean([abs(taken.get(code, 36) - count) < 1 for code, count in months.items()]) > 0.95
