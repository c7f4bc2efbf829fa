"""Findings in Python: as frames, as warnings, and with keywords that can be typed."""

import re

import pytest

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning
from ehrpower.finding import COLUMNS
from tests.screening import slipped
from tests.screening.slipped import AGES, MONTHS, NOTED, OF_AGES, RIGHT

RECORDS = slipped.records()
SLIP = RIGHT.replace(**AGES)
DATED = SLIP.replace(date="admission_date", baseline_months=1, intervention_months=1)
CALLS = {
    "run": lambda: ehrpower.run(RECORDS, SLIP),
    "solve": lambda: ehrpower.solve(RECORDS, SLIP, quantity="effect"),
    "grid": lambda: ehrpower.run(RECORDS, SLIP.replace(vary="clusters=8,10")),
    "backtest": lambda: ehrpower.backtest(RECORDS, DATED),
}


def keywords(text):
    """The first few that it gives in a row, as Python reads them."""
    value = r"""(?:"(?:[^"\\]|\\.)*"|True|\d+)"""
    return eval(f"dict({re.search(rf'[a-z_]+={value}(, [a-z_]+={value})*', text)[0]})")


@pytest.mark.parametrize("name", CALLS)
def test_each_is_warned_of_once_and_kept_in_a_frame(name):
    with pytest.warns(EhrpowerWarning) as caught:
        found = CALLS[name]()
    rows = found.findings.select(*COLUMNS).unique(maintain_order=True)
    assert rows["code"].unique(maintain_order=True).to_list() == OF_AGES
    warned = [own for own in caught if str(own.message).endswith("]")]
    assert len(warned) == len(rows) and {own.filename for own in warned} == {__file__}
    for row in rows.to_dicts():
        said = "{seen} {impact} {cure} [{code}]".format(**row)
        assert "--" not in said and sum(str(own.message).endswith(said) for own in warned) == 1
    for shown in (repr(found), found._repr_html_()):
        assert f"in doubt: {', '.join(OF_AGES)}." in shown and "[where-unknown]" in shown


def test_frames_keep_their_columns_with_no_rows_and_a_grid_says_where():
    assert ehrpower.check(RECORDS, RIGHT).findings.columns == [*COLUMNS]
    grid = ehrpower.run(RECORDS, RIGHT.replace(vary="extract_months=4,2"))
    assert grid.results[0].findings.columns == ["run_id", *COLUMNS]
    assert grid.findings["extract_months", "run_id", "code"].rows() == [(2, 2, "months-differ")]


def test_a_note_reads_as_one():
    with pytest.warns(EhrpowerWarning, match=r"^Note: .*\[clusters-removed\]"):
        result = ehrpower.run(RECORDS, RIGHT.replace(strict=True, **NOTED))
    for shown in (repr(result), repr(ehrpower.check(RECORDS, RIGHT.replace(**NOTED)))):
        assert re.search(r"(?m)^Note: .*\[clusters-removed\]", shown) and "doubt" not in shown


@pytest.mark.parametrize(
    ("slip", "code", "also"),
    [
        (MONTHS, "months-differ", {"extract_months": None}),
        (AGES, "where-unknown", {}),
        (AGES, "missing-column", {}),
    ],
)
def test_a_cure_is_keywords_that_clear_the_finding(slip, code, also):
    study = RIGHT.replace(**slip)
    found = ehrpower.check(RECORDS, study)
    assert "would be in doubt" in repr(found) and "would be in doubt" in found._repr_html_()
    cured = study.replace(**keywords(found.findings.filter(code=code)["cure"].item()), **also)
    assert ehrpower.check(RECORDS, cured.replace(strict=True)).problems == ()


def test_so_is_the_way_to_acknowledge_one():
    study = RIGHT.replace(strict=True, **MONTHS)
    with pytest.raises(EhrpowerError) as refused:
        ehrpower.run(RECORDS, study)
    assert ehrpower.check(RECORDS, study).problems == (str(refused.value),)
    meant = study.replace(**keywords(str(refused.value).partition("as you meant")[2]))
    assert ehrpower.check(RECORDS, meant).findings["acknowledged"].to_list() == [True]
