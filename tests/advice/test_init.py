"""What `init` proposes from the names that exports really have, and what it asks."""

import warnings
from datetime import date

import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError, Study
from ehrpower.extract.likely_names import kind_of_date
from tests.advice.cases import TRUTH
from tests.advice.test_following import SUGGESTION, in_python
from tests.support import planned, refusal, shared

N = pl.col("n")
TIMES = {"time": "days", "event": "hit"}
CARE = pl.when(N % 3 == 0).then(pl.col("admitted") + pl.duration(days=1))
STAY = {"HOSPNUM": "hospital", "ADMIT_DT": "admitted", "DISCH_DT": "left_on"}


@pytest.fixture
def init(tmp_path):
    def call(records, **study):
        """The study and its warnings."""
        with warnings.catch_warnings(record=True) as told:
            warnings.simplefilter("always")
            given = Study(**{"drift": "none", "analysis": "cluster-t"} | study)
            written = ehrpower.init(records, given, output=tmp_path / "study.toml")
        return written, " ".join(str(own.message) for own in told)

    return call


def asked(init, records, **study):
    with pytest.raises(EhrpowerError) as refused:
        init(records, **study)
    return str(refused.value)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "HOSPNUM",
            "HOSP_KEY",
            "HOSP_NO",
            "FAC_ID",
            "FACILITY_CD",
            "SITE_CODE",
            "org_code",
            "CCN",
        ),
        *("HOSP_NIS", "DSHOSPID", "PRVDR_NUM", "LOC_FACILITY_CD", "HospitalKey", "Hospital Name"),
    ],
)
def test_a_run_offers_the_cluster_and_does_not_assume_it(name):
    decoys = {"HOSP_REGION": N % 4, "HSP_ACCOUNT_ID": N, "PROV_ID": N % 50, "INST": N % 2}
    frame = TRUTH.select(**decoys, **{name: "hospital"}, **TIMES)
    assert in_python(str(refusal(frame))) == [{"cluster": name}]


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"FACILITY_NAME": pl.col("hospital") + " General"},  # The same hospitals.
        {"SITE": pl.when(N % 2 == 0).then(pl.lit("blood")).otherwise(pl.lit("urine"))},
        {"HOSP_NO": N},  # A patient's hospital number.
    ],
)
def test_the_cluster_is_proposed(init, others):
    study, told = init(TRUTH.select(HOSPNUM="hospital", **others, **TIMES))
    assert study.cluster == "HOSPNUM"
    assert "Proposed cluster = 'HOSPNUM'" in told


@pytest.mark.parametrize("other", ["CLINIC_ID", "site"])
def test_where_two_could_be_the_cluster_it_asks(init, other):
    frame = TRUTH.select(HOSPNUM="hospital", **{other: N % 12}, **TIMES)
    cures = in_python(asked(init, frame))
    assert {own["cluster"] for own in cures} == {"HOSPNUM", other}
    assert init(frame, cluster="HOSPNUM")[0].cluster == "HOSPNUM"


def test_a_run_finds_what_it_did():
    frame = TRUTH.select(HOSPNUM="hospital", site=N % 12, **TIMES)
    assert planned(frame).study.cluster == "site"


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        ("process", "TRANSFER_DT ICU_IN_DTTM SURGERY_DATE ORDER_TIME ED_ARRIVAL_TIME XFER_DT"),
        ("process", "MRSA_SCREEN_DT CDIFF_ORDER_DT FALL_RISK_DT ADT_EVENT_TIME VentStartDate"),
        ("harm", "MRSA_DT CDiffDate SURGICAL_SITE_INFECTION_DT FIRST_POS_CX_DT_TM CULTURE_DT"),
        ("death", "DEATH_DATE deathtime ICU_DEATH_DT DOD"),
        ("unclear", "DATE3 INDEX_DT RRT_DT"),
    ],
)
def test_what_a_dates_name_says(kind, names):
    assert {kind_of_date(name, 0.02) for name in names.split()} == {kind}


def test_an_evident_outcome_goes_first_and_care_is_none(init):
    death = pl.when(died=1).then("left_on")
    dates = {"TRANSFER_DT": CARE, "DEATH_DT": death, "DATE3": CARE, "CDI_DT": "seen"}
    study, told = init(TRUTH.select(**STAY, **dates))
    assert [(own.name, own.event_date) for own in study.outcomes] == [
        *(("CDI", "CDI_DT"), ("DEATH", "DEATH_DT"))
    ]
    assert "Took 'DATE3' and 'TRANSFER_DT' for no outcome" in told


def test_an_export_with_long_names_and_placeholders(init):
    frame = TRUTH.select(
        FAC_ID="hospital",
        HOSP_ADMSN_TIME="admitted",
        HOSP_DISCH_TIME="left_on",
        ICU_TRANSFER_DTTM=CARE,
        MRSA_DTTM=pl.col("seen").fill_null(date(1900, 1, 1)),
    )
    (outcome,) = ehrpower.check(frame, init(frame)[0].replace(date=None)).outcomes.to_dicts()
    right = "MRSA", len(TRUTH), TRUTH["hit"].sum(), TRUTH["days"].sum()
    assert tuple(outcome[key] for key in ("outcome", "records", "events", "exposure")) == right


def test_a_death_is_proposed_before_a_date_of_care(init):
    study, _ = init(TRUTH.select(**STAY, TRANSFER_DT=CARE, EXPIRED_FLAG="died"))
    assert [(own.event, own.event_date) for own in study.outcomes] == [("EXPIRED_FLAG", None)]


def test_where_the_outcome_is_unclear_it_asks(init):
    assert "TRANSFER_DT', are not taken" in asked(init, TRUTH.select(**STAY, TRANSFER_DT=CARE))
    frame = TRUTH.select(**STAY, TRANSFER_DT=CARE, DATE3="seen", DIED="died")
    cures = in_python(asked(init, frame))
    assert cures == [{"event_date": "DATE3"}, {"event": "DIED"}]
    assert init(frame, **cures[0])[0].outcomes[0].event_date == "DATE3"


def test_a_harm_after_discharge_is_not_passed_over_for_a_death(init):
    frame = TRUTH.select(**STAY, SSI_DT=pl.col("seen") + pl.duration(days=20), DIED="died")
    assert in_python(asked(init, frame)) == [{"event_date": "SSI_DT"}, {"event": "DIED"}]


def test_it_tells_its_studys_findings_and_writes_none_that_a_run_refuses(init, tmp_path):
    left = pl.when(N == 1).then(date(2099, 12, 31)).otherwise("left_on")
    frame = TRUTH.select(**STAY | {"DISCH_DT": left}, FALL_DT="seen")
    assert "[placeholder-date]" in asked(init, frame, strict=True)
    assert "At where=" in asked(init, frame, vary={"where": ["true", "false"]})
    assert not (tmp_path / "study.toml").exists()
    assert "[placeholder-date]" in init(frame)[1]


def test_quarters(cli):
    cli("load --db d.duckdb", shared("cases/quarters.csv"))
    line = "init --db d.duckdb --analysis cluster-t --drift none --replicates 2"
    (cure,) = SUGGESTION.findall(cli(f"{line} --date quarter", code=2).err)
    cli(f"{line} {cure}")
    cli("check --db d.duckdb --study study.toml")
