import json
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import f_oneway

import ehrpower
from tests.support import FIXTURES, query, shared


def init_and_run(cli, flags=""):
    done = cli(f"init --db extract.duckdb {flags}")
    command = done.out.splitlines()[-1].removeprefix("  ehrpower ")
    return done, cli(f"{command} --replicates 2"), tomllib.loads(Path("study.toml").read_text())


def test_init_runs_as_it_stands_and_overwrites_nothing(cli, db):
    _, run, study = init_and_run(cli)
    assert [own["name"] for own in study["outcomes"]] == ["infection", "fall"]
    plain = cli("run --db extract.duckdb --replicates 2")
    assert plain.out.replace("run 2", "run 1") == run.out
    assert "study.toml here is not used" in plain.err
    text = Path("study.toml").read_text()
    assert "left as it is" in cli("init --db extract.duckdb", code=2).err
    assert Path("study.toml").read_text() == text

    lines = [line.removeprefix("# ") if " = " in line else line for line in text.splitlines()]
    Path("all.toml").write_text("\n".join(lines))
    everything = ehrpower.read_study("all.toml")
    assert (everything.intervention_months, everything.extract_months) == (18, None)  # No guess
    assert ehrpower.check(db, everything.replace(date=None, extract_months=4)).problems == ()


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (
            "--type binary --outcome readmitted --effect-type odds-ratio",
            {"effects": [1, 0.9, 0.8, 0.7]},
        ),
        (
            "--type continuous --outcome pain --design two-sample",
            {"effects": [0, 0.15, 0.31, 0.46]},
        ),
        (
            "--type count --outcome falls --exposure age --baseline-multiplier 2",
            {"exposure": "age", "baseline_multiplier": 2},
        ),
    ],
)
def test_init_keeps_its_flags_and_proposes_effects(cli, types_db, flags, expected):
    study = init_and_run(cli, flags)[2]
    assert {key: study[key] for key in expected} == expected


def test_init_proposes_event_dates(cli):
    cli("load --db extract.duckdb", FIXTURES / "dates.csv")
    query("extract.duckdb", "ALTER TABLE baseline ADD born DATE DEFAULT '1950-01-01'")
    done, _, study = init_and_run(cli, "--lag 2")
    assert [own["event_date"] for own in study["outcomes"]] == ["infection_date", "fall_date"]
    assert [own["name"] for own in study["outcomes"]] == ["infection", "fall"]
    assert "Proposed" in done.err


def test_init_passes_over_no_event_that_is_plainly_there(cli):
    cli("load --db extract.duckdb", FIXTURES / "dates.csv")
    query("extract.duckdb", "UPDATE baseline SET fall_date = '2030-01-01' WHERE rowid = 0")
    assert "'fall_date' comes after discharge" in cli("init --db extract.duckdb", code=2).err
    query("extract.duckdb", "ALTER TABLE baseline RENAME infection_date TO event_date")
    assert [own["event_date"] for own in init_and_run(cli)[2]["outcomes"]] == ["event_date"]


def test_medpar_in_three_commands(cli):
    cli("load --db extract.duckdb", shared("data/medpar.csv"))
    done, run, _ = init_and_run(cli)
    assert "Proposed cluster = 'provnum', time = 'los', event = 'died'" in done.err
    assert "died: 513 events" in run.out
    assert Path("study.toml").read_text().count("CHECK THIS") == 3


def test_init_writes_nothing_that_would_not_run(cli, db):
    query(db, "ALTER TABLE baseline RENAME hospital TO place")
    assert "--cluster" in cli("init --db extract.duckdb", code=2).err
    assert not Path("study.toml").exists()


def test_odd_names_in_a_view_go_all_the_way(cli, db):
    query(
        db,
        '''
        CREATE VIEW "order by" AS SELECT '=' || hospital AS "病院 ""A""", ward_type AS "select",
            fall_time AS "it's\\ days", fall_event AS "@event, #1" FROM baseline''',
    )
    names = {
        "table": "order by",
        "cluster": '病院 "A"',
        "strata": "select",
        "time": "it's\\ days",
        "event": "@event, #1",
    }
    flags = " ".join(f"--{key} {shlex.quote(name)}" for key, name in names.items())
    assert "13 by 病院" in init_and_run(cli, flags)[1].out
    rows = cli("check --db extract.duckdb --study study.toml --format csv").out
    assert rows.splitlines()[1].startswith("\"'@event, #1\",'=001,")


def test_the_profile(cli, types_db, types):
    Path("study.toml").write_text(
        'outcomes = [{name = "infection"}, {name = "pain", type = "continuous"}]'
    )
    found = json.loads(cli("check --db extract.duckdb --study study.toml --format json").out)
    sizes = types["hospital"].value_counts()["count"].to_numpy()
    assert (found["records"], found["problems"]) == (900, [])
    assert found["clusters"] == {
        "column": "hospital",
        "count": 14,
        "smallest": sizes.min(),
        "median": np.median(sizes),
        "largest": sizes.max(),
    }
    assert (
        found["strata"]["tiny"] == (types.group_by("hospital", "ward_type").len()["len"] < 5).sum()
    )
    infection, pain = found["outcomes"]
    rate = 1000 * types["infection_event"].sum() / types["infection_time"].sum()
    assert (infection["rate_per_1000"], pain["sd"]) == pytest.approx((rate, types["pain"].std()))
    for own, column in ((infection, "infection_event"), (pain, "pain")):
        ratio = f_oneway(*(rows[column] for _, rows in types.group_by("hospital"))).statistic
        icc = (ratio - 1) / (ratio - 1 + sizes.mean() - sizes.var(ddof=1) / 900)
        effect = 1 + (sizes.mean() * (1 + (sizes.std() / sizes.mean()) ** 2) - 1) * icc
        assert (own["icc"], own["design_effect"]) == pytest.approx((icc, effect))
    assert sum(own["events"] or 0 for own in found["by_cluster"]) == infection["events"]
    text = cli("check --db extract.duckdb --study study.toml").out
    assert f"{rate:.2f}" in text
    assert "No problem stops a run." in text


def test_every_problem_is_listed_at_once(cli, db):
    query(
        db,
        """
        UPDATE baseline SET age = NULL WHERE rowid < 3;
        UPDATE baseline SET fall_time = -1 WHERE rowid = 9;
        UPDATE baseline SET fall_event = 2 WHERE rowid = 8""",
    )
    flags = (
        "--outcome fall,sepsis --covariates age,weight --strata wardd --analysis cox --format json"
    )
    done = cli(f"check --db extract.duckdb {flags}", code=2)
    found = json.loads(done.out)
    for words in (
        "'cox'",
        "'wardd'",
        "sepsis_time",
        "'weight'",
        "3 in 'age'",
        "negative in 1",
        "0/1",
    ):
        assert sum(words in problem for problem in found["problems"]) == 1
        assert words in done.err
    assert (found["clusters"]["count"], found["missing"]["age"]) == (13, 3)


def test_check_lists_no_cluster_that_may_be_a_patient(cli, db):
    done = cli("""check --db extract.duckdb --cluster "'MRN' || (rowid + 7000)" --format csv""")
    assert "MRN7" not in done.out + done.err
    assert "patient id" in done.err


def test_an_unknown_key_names_the_nearest(cli, db):
    Path("study.toml").write_text("event_dat = 'x'")
    assert "'event_date'" in cli("check --db extract.duckdb --study study.toml", code=2).err
