"""Rules and tables that `derive` refuses, and what it leaves as it was."""

import os
from datetime import date

import polars as pl
import pytest

import ehrpower
from ehrpower import EhrpowerError
from ehrpower.study.derivation import rules_of
from tests.derive.raw import MRSA, STAYS, derived, write
from tests.support import query

HEADER = "csn,mrn,site,name,admit,discharge"
ROW = "7001,8001,A,Smith,2024-03-01 10:00,2024-03-09 10:00"
TABLES = {"encounters": f"{HEADER}\n{ROW}", "cultures": "csn,mrn,collected\n7001,8001,2024-03-04"}
BACK = {"name": "back", "ending": "readmission", "days_after_discharge": 30}


@pytest.mark.parametrize(
    ("keys", "outcome", "message"),
    [
        ({"admited": "x"}, MRSA, "no key 'admited'. Did you mean 'admitted'"),
        ({"from_day": 3}, MRSA, "move it under"),
        ({}, MRSA | {"cluster": "x"}, "key of the study, so move it above"),
        ({}, MRSA | {"data_end": "x"}, "move it above the first"),
        ({}, MRSA | {"from_day": 0}, "mrsa, from_day cannot be 0"),
        ({}, MRSA | {"from_day": True}, "must be a number"),
        ({"data_end": 20240101}, MRSA, "as in 2024-12-31"),
        ({"outcomes": []}, MRSA, "needs an outcome"),
        ({"outcomes": MRSA}, MRSA, "needs an outcome"),
        ({"outcomes": [MRSA, MRSA]}, MRSA, "same name"),
        ({"deaths": "x"}, MRSA, "derive.deaths needs derive.death_time"),
        ({}, {"name": "x"}, "needs either events"),
        ({}, MRSA | {"name": "a\nb"}, "letters, digits"),
        ({}, MRSA | {"from_hour": 48, "days_after_discharge": 2}, "whole window in one"),
        ({}, MRSA | {"from_day": 3, "until_day": 2}, "closes before it opens"),
        ({}, MRSA | {"type": "binary", "near_end": "censor"}, "free of the event"),
        ({}, MRSA | {"type": "count", "look_back_days": 9}, "only for prior_positive"),
        ({}, MRSA | {"competing": "death"}, "needs to know who died"),
        ({}, BACK, "needs derive.data_end"),
        ({}, BACK | {"days_after_discharge": 0}, "needs days_after_discharge"),
        ({}, BACK | {"where": "planned"}, "only for an outcome with a table"),
    ],
)
def test_rules(keys, outcome, message):
    with pytest.raises(EhrpowerError, match=message):
        rules_of(STAYS | {"outcomes": [outcome]} | keys)


def cultures(**columns):
    return {"cultures": pl.DataFrame({"collected": date(2024, 3, 4), **columns})}


def beside(row):
    return {"encounters": f"{HEADER}\n{ROW}\n{row}"}


@pytest.mark.parametrize(
    ("keys", "outcome", "tables", "message"),
    [
        ({"stays": "encounter"}, {}, {}, "Did you mean 'encounters'. Say which with derive.stays"),
        ({"admitted": "name"}, {}, {}, "derive.admitted 'name' is text"),
        ({"died": "name"}, {}, {}, "Write a condition.* IN ..WORD"),
        ({"died": "replace(name, name, 'Yes')"}, {}, {}, "IN ..yes.\\)"),
        ({"where": "name::INT > 0"}, {}, {}, "Cannot read derive.where"),
        ({"where": "true); DROP TABLE cultures; --"}, {}, {}, "not one valid SQL expression"),
        ({"where": "random() < 2"}, {}, {}, "changes from run to run"),
        ({"where": "site = 'Z'"}, {}, {}, "of 1 that reach it. Check derive.where"),
        ({"time_zone": "Boston"}, {}, {}, "derive.time_zone cannot be"),
        ({}, {"from_day": 20}, {}, "Check each outcome's window"),
        ({}, {"from_hour": 48}, {}, "'collected' has no time of day"),
        ({}, {"name": "admission_date", "type": "binary"}, {}, "another name"),
        ({}, {}, beside(ROW), "1 id in more than one row.*derive.transfer_time"),
        ({"transfer_time": "admit"}, {}, beside(ROW.replace("8001", "8002")), "than one patient"),
        ({"hospitals": "sites"}, {}, {"sites": "site,beds\nA,1\nA,2"}, "more than one row"),
        ({"hospitals": "sites"}, {}, {"sites": "site,beds\nZ,1"}, "No value of 'site'"),
        ({}, {}, cultures(mrn=["M8001"]), "No value of 'mrn' of 'cultures'"),
        ({}, {"unknown_ids": "unmatched"}, cultures(mrn=[8001], csn=[7]), 'set match = "time"'),
        ({}, {}, cultures(csn=[7]), "No value of 'csn' of 'cultures'"),
        ({}, {}, beside("2,2,A,x,2024-03-01 10:00,") | cultures(mrn=[8001], csn=[2]), "other id"),
        ({}, {}, cultures(mrn=["08001", "8001"]), "only leading zeros"),
        ({}, {}, cultures(mrn=[8001.5]), "rounded together"),
        ({}, {}, cultures(who=[8001]), "derive.outcomes.patient_id of mrsa"),
        ({}, {}, {"cultures": "mrn,collected\n8001,2024-03-04T03:00Z"}, "derive.time_zone"),
        (
            {"time_zone": "America/New_York"},
            {},
            {"cultures": "mrn,collected\n8001,2024-03-04T00:00Z"},
            "mostly midnight in UTC",
        ),
    ],
)
def test_tables(tmp_path, keys, outcome, tables, message):
    db, study = write(tmp_path, STAYS | keys | {"outcomes": [MRSA | outcome]}, **TABLES | tables)
    query(db, "CREATE TABLE baseline AS SELECT 1")
    with pytest.raises(EhrpowerError, match=message) as refused:
        ehrpower.derive(db, study, replace=True)
    assert not [own for own in ("Smith", "7001", "8001", "2024-03") if own in str(refused.value)]
    assert query(db, "FROM baseline") == [(1,)]


def test_a_table_that_the_rules_read_is_never_replaced(tmp_path):
    db, study = write(tmp_path, STAYS | {"stays": "recent", "outcomes": [MRSA]}, **TABLES)
    query(db, "CREATE VIEW recent AS FROM encounters")
    for table in ("Cultures", "encounters"):
        with pytest.raises(EhrpowerError, match="never replaced"):
            ehrpower.derive(db, study, table=table, replace=True)
    assert query(db, "SELECT count(*) FROM encounters, cultures") == [(1,)]
    ehrpower.derive(db, study)
    with pytest.raises(EhrpowerError, match="Pass replace=True"):
        ehrpower.derive(db, study)


def test_users_text_stays_text(tmp_path):
    odd = 'a "b" {stays} -- c'
    encounters = pl.read_csv(TABLES["encounters"].encode(), try_parse_dates=True)
    encounters = encounters.with_columns(pl.lit(1).alias(odd))
    rules = STAYS | {"where": "name <> '{where}; --' -- so", "eligible": odd, "outcomes": [MRSA]}
    rows, _ = derived(tmp_path, rules, **TABLES | {"encounters": encounters})
    db = tmp_path / "ehr.duckdb"
    query(db, ehrpower.derive(db, tmp_path / "study.toml", table=odd, sql=True))
    assert query(db, 'FROM "a ""b"" {stays} -- c"') == rows.rows()
    assert rows[odd, "mrsa_time"].rows() == [(1, 4)]


def test_the_demo_replaces_no_file(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("ehrpower.sources.raw_demo.PATIENTS", 20)
    (tmp_path / "study.toml").write_text("mine")
    assert "is not this demo's" in cli("demo --raw .", code=2).err
    assert [own.name for own in tmp_path.iterdir()] == ["study.toml"]
    assert "has no [derive]" in cli("derive --db x --study", os.devnull, code=2).err
