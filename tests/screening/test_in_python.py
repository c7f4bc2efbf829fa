"""Findings in Python: as frames, as warnings, and with keywords that can be typed."""

import re

import pytest

import ehrpower
from ehrpower import EhrpowerError, EhrpowerWarning
from ehrpower.finding import COLUMNS
from ehrpower.plan import resolve
from ehrpower.sources.storage import Storage
from tests.screening import slipped
from tests.screening.slipped import AGES, MONTHS, NOTED, OF_AGES, RIGHT

RECORDS = slipped.records()


def keywords(text):
    """The first few that it gives in a row, as Python reads them."""
    value = r"""(?:"(?:[^"\\]|\\.)*"|True|\d+)"""
    return eval(f"dict({re.search(rf'[a-z_]+={value}(, [a-z_]+={value})*', text)[0]})")


@pytest.mark.parametrize("name", ["run", "solve", "grid", "backtest"])
def test_each_is_warned_of_once_and_kept_in_a_frame(name):
    found, caught = slipped.answer(name)
    rows = found.findings.select(*COLUMNS).unique(maintain_order=True)
    assert rows["code"].to_list()[:3] == OF_AGES
    rows = rows.filter(acknowledged=False)
    warned = [own for own in caught if str(own.message).endswith("]")]
    assert len(warned) == len(rows) and {own.filename for own in warned} == {slipped.__file__}
    for row in rows.to_dicts():
        said = "{seen} {impact} {cure} [{code}]".format(**row)
        assert "--" not in said and sum(str(own.message).endswith(said) for own in warned) == 1
    for shown in (repr(found), found._repr_html_()):
        assert f"in doubt: {', '.join(rows['code'])}." in shown and "[where-unknown]" in shown


def test_a_grids_frame_says_where():
    rows = slipped.answer("grid")[0].findings
    assert rows.columns == ["extract_months", "run_id", *COLUMNS]
    assert rows.filter(code="months-differ")["extract_months", "run_id"].rows() == [(2, 2)]


def test_a_note_reads_as_one():
    with pytest.warns(EhrpowerWarning, match=r"^Note: .*\[clusters-removed\]"):
        shown = repr(ehrpower.run(RECORDS, RIGHT.replace(strict=True, **NOTED)))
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
    assert resolve(cured, Storage(RECORDS)).findings == ()


def test_so_is_the_way_to_acknowledge_one():
    study = RIGHT.replace(strict=True, **MONTHS)
    with pytest.raises(EhrpowerError) as refused:
        ehrpower.run(RECORDS, study)
    meant = study.replace(**keywords(str(refused.value).partition("as you meant")[2]))
    assert ehrpower.check(RECORDS, meant).findings["acknowledged"].to_list() == [True]
