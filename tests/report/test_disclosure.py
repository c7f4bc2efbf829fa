"""No hospital's name, no record and no small count leaves in a report."""

import re
from functools import partial
from itertools import product
from pathlib import Path

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ehrpower
from ehrpower import Outcome, Study
from ehrpower.errors import in_shell
from ehrpower.report.redaction import Redactor
from ehrpower.report.totals import Counts, gives_one_away
from tests.report.pages import section, text_of

QUICK = Study(analysis="cluster-t", effects=[0, 0.5], replicates=3)


def with_events(types, **counts):
    """Binary outcomes with exactly these events, each among those of any commoner one."""
    row = pl.int_range(pl.len())
    return types.with_columns(**{name: (row < own).cast(int) for name, own in counts.items()})


def extract_section(tmp_path, frame, *others, **study):
    study = QUICK.replace(type="binary", analysis=coin, **study)
    results = [ehrpower.run(frame, study.replace(**own)) for own in ({}, *others)]
    return section(results[0].report(tmp_path / "r.html", others=results[1:]), "extract")


def coin(rows):
    return 0.5


def test_no_name_or_id_is_in_any_file(tmp_path, monkeypatch, days):
    monkeypatch.chdir(tmp_path)
    Path("Zelda").mkdir()
    Path("Zelda/own.py").write_text(
        "def test(rows):\n"
        "    if rows['replicate'][0] == 2:\n"
        "        raise ValueError(f\"Zebra {rows['cluster'][0]}\")\n"
        "    return 0.5\n"
    )
    frame = days.with_columns(
        hospital="St. Zeno's " + pl.col("hospital"), mrn=pl.int_range(pl.len()) + 7_654_000
    )
    study = QUICK.replace(
        outcomes=[Outcome(name="st_zeno_s_001 falls", time="fall_time", event="fall_event")],
        where="hospital <> 'St. Zeno''s 013' AND mrn NOT IN (7654003) -- Zoe Zimmer",
        strata="CASE WHEN hospital = $$St. Zeno's 002$$ THEN 'NA' ELSE ward_type END",
        analysis=["cluster-t", "Zelda/own.py:test"],
    )
    result = ehrpower.run(frame, study, label="with ST. ZENO'S 004")
    assert all(word in " ".join(result.warnings) for word in ("Zebra", "Zeno", "Zelda"))
    result.report(figures="figures")
    for path in (Path("report.html"), *Path("figures").glob("*.[cms][sdv]*")):
        assert not re.search("zeno|zebra|zelda|zimmer|7654003", path.read_text("utf-8"), re.I)
    text = text_of("report.html")
    assert "hospital <> [withheld] AND mrn NOT IN ([withheld])" in text
    assert "own.py:test" in text
    assert "is the text NA in [n] records" in text


def test_counts_are_exact_where_nothing_is_small(tmp_path, types):
    text = extract_section(tmp_path, with_events(types, a=153, b=87), outcomes="a,b")
    assert "Records used 900 " in text
    assert re.search(r"a 153 17% b 87 9.67%", text)


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ({"a": 153, "b": 7}, r"a about 150 16.7% b fewer than 11 - "),
        ({"a": 153, "b": 146}, r"a about 150 16.7% b about 150 16.7% "),
        ({"a": 897, "b": 13}, r"a about 900 b 11 to 24 "),
    ],
)
def test_a_small_count_cannot_be_had_by_subtraction(tmp_path, types, events, expected):
    text = extract_section(tmp_path, with_events(types, **events), outcomes="a,b")
    assert re.search(expected, text)
    assert "Records used about 900 " in text


def test_nor_from_the_mean_of_two_values(tmp_path, types):
    frame = with_events(types, a=4).with_columns(b=pl.col("a") + 1, c=pl.col("a") * 7 + 0.1)
    study = QUICK.replace(type="continuous", outcomes="a,b,c,pain", analysis=coin)
    text = section(ehrpower.run(frame, study).report(tmp_path / "r.html"), "extract")
    assert "a fewer than 11 - b fewer than 11 - c - - " in text
    assert f"pain - {types['pain'].mean():.4g} ({types['pain'].std():.4g})" in text


def test_nor_from_the_records_left_out(tmp_path, types):
    frame = with_events(types, a=153).with_columns(
        sex=pl.when(pl.int_range(pl.len()) >= 7).then("sex")
    )
    text = extract_section(tmp_path, frame, outcomes="a", covariates="sex", missing="drop")
    assert "Records used about 890 Incomplete fewer than 11 " in text
    assert "Dropped [n] records with missing values: [n] in 'sex'." in text_of(tmp_path / "r.html")
    assert not re.search(r"\b(893|146)\b", text_of(tmp_path / "r.html"))


def test_nor_from_another_run_in_the_report(tmp_path, types):
    frame = with_events(types, a=153).with_row_index("n")
    extract_section(tmp_path, frame, {"where": "n < 850 AND n >= 3"}, outcomes="a")
    text = text_of(tmp_path / "r.html")
    assert "Records used about 850 Not eligible about 50 " in text
    assert not re.search(r"\b(153|847)\b", text)


@pytest.mark.parametrize("verb", [ehrpower.run, partial(ehrpower.solve, quantity="effect")])
def test_the_sizes_and_names_of_two_small_groups(tmp_path, verb):
    frame = pl.DataFrame(
        {"site": ["Zeno"] * 7 + ["Zelda"] * 23, "y": [0.37 * n for n in range(30)]}
    )
    groups = {"group": "site", "control": "Zeno", "treated": "Zelda"}
    study = Study(design="two-sample", type="continuous", effects=0, replicates=3, **groups)
    path = verb(frame, study, label="Zeno v Zelda").report(tmp_path / "r.html")
    text = text_of(path)
    assert "control fewer than 11 - " in section(path, "extract")
    assert not re.search(r"Zeno|Zelda|\b(7|23) (control|treated|records)|sizes =", text)


def test_what_is_shown_always_leaves_a_small_count_open():
    """A part, a small other part and their total: every table that looks alike is tried."""
    behind = {}
    for part in range(120):
        for rest in range(40):
            counts = Counts(gives_one_away([part, part + rest]))
            behind.setdefault((counts.text(part), counts.text(part + rest)), set()).add(rest)
    assert [own for own in behind.values() if len(own) == 1 and 1 <= min(own) <= 10] == []
    pairs = {}
    for small in product(range(1, 11), repeat=2):
        pairs.setdefault(Counts(True).text(sum(small)), []).append(small)
    assert min(map(len, pairs.values())) > 1
    assert not {"1", "2", "5", "10", "about 10"} & {text for pair in behind for text in pair}


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("age >= 18 AND cost < 2500 AND died = 1", None),
        ("year IN (1999, 2000)", None),
        ("strptime(day, '%m/%d/%Y')", None),
        ("the patient's age", None),
        ("site IN (3, 12)", "site IN ([withheld], [withheld])"),
        ("patient <> 481 /* Zoe */", "patient <> [withheld]"),
        ("patient >= 1234567", "patient >= [withheld]"),
        (r"name <> e'Zeno\'s'", "name <> [withheld]"),
        ('"at Mercy General" = 1', '"at [withheld]" = 1'),
    ],
)
def test_expressions(given, shown):
    assert Redactor(["Mercy General", "7"], ["site"]).column(given) == (shown or given)


def test_an_event_that_is_one_test_is_kept():
    redactor = Redactor(["Mercy"], ["site"])
    assert redactor.column("status IN ('Expired', 'Hospice')", True).endswith("'Hospice')")
    assert redactor.column("moved_to = 'Mercy'", True) == "moved_to = '[withheld]'"
    assert "Zeno" not in redactor.column("died = 1 AND name <> 'Zeno'", True)


@given(st.text("'\"\\$` -\n%é", max_size=6), st.sampled_from([repr, in_shell, str]))
def test_a_value_is_withheld_however_a_warning_quotes_it(odd, quote):
    redactor = Redactor([], ["site"])
    text = "name <> 'Zeno{}'".format(odd.replace("'", "''"))
    assert redactor.column(text) == "name <> [withheld]"
    assert "Zeno" not in redactor.warning(f"Took {quote(text)} as it is.")
