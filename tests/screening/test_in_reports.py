"""A report's readers get each finding beside the answer, and nothing that names a hospital."""

from dataclasses import replace
from pathlib import Path

import docx
import pytest

import ehrpower
from ehrpower.finding import KINDS
from ehrpower.report.blocks import IN_DOUBT
from tests.report.pages import code_in, computerese, section, text_of, with_no_figures
from tests.screening import slipped
from tests.screening.slipped import AGES, MONTHS, NO_AGE, NOTED, OF_AGES, RIGHT

RECORDS = slipped.records()


@pytest.fixture(autouse=True)
def quickly(monkeypatch, tmp_path):
    with_no_figures(monkeypatch)
    monkeypatch.setattr("ehrpower.report.word._Writer._chart", lambda *given: None)
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def doubted():
    study = RIGHT.replace(acknowledge="missing-column", **AGES)
    return ehrpower.run(RECORDS, study)


def first_page(path):
    """What comes before the first section."""
    Path("first.html").write_text(path.read_text(encoding="utf-8").partition("<section")[0])
    return text_of("first.html")


def words_of(finding):
    kind = KINDS[finding["code"]]
    return kind.title, finding["summary"], finding["impact"], kind.remedy, f"[{finding['code']}]"


def test_open_doubts_stand_by_the_answer_and_the_others_lower(doubted):
    path = doubted.report("page.html")
    paragraphs = docx.Document(doubted.report("grant.docx")).paragraphs
    framed = [at for at, own in enumerate(paragraphs) if own.style.name == "Doubt"]
    assert framed == [2, 3, 4] and paragraphs[2].text == IN_DOUBT
    in_frame, in_word = (" ".join(own.text for own in paragraphs[:end]) for end in (5, None))
    for finding in doubted.findings.to_dicts():
        is_open = not finding["acknowledged"]
        places = (first_page(path), in_frame) if is_open else (section(path, "findings"), in_word)
        assert all(own in place for own in words_of(finding) for place in places)
        assert (finding["code"] in first_page(path)) == is_open
    assert "This power is in doubt, as the eligibility rule" in section(path, "methods")
    assert computerese(path) == []


def test_what_was_seen_and_the_cure_never_reach_a_report(doubted):
    """The filter removed the hospital, so the gate does not know its name."""
    assert NO_AGE in " ".join(doubted.warnings)
    grid = ehrpower.run(RECORDS, RIGHT.replace(vary="clusters=8,10", **AGES))
    solved = ehrpower.solve(RECORDS, RIGHT.replace(**AGES), quantity="effect")
    for result, others in ((doubted, []), (grid, []), (solved, []), (doubted, [solved])):
        page = text_of(result.report("page.html", others=others))
        document = docx.Document(result.report("grant.docx", others=others))
        for text in (page, document.element.xml):
            assert IN_DOUBT in text and "Mercy" not in text and "--drop-clusters" not in text
            assert not any(own.seen in text or own.cure in text for own in result._run.findings)


def test_a_summary_is_redacted_too_and_a_later_releases_code_is_shown(doubted):
    run = doubted._run
    named = replace(run.findings[0], code="new-slip", summary="The ward of 009 in St Luke is odd.")
    study = run.study.model_copy(update={"drop_clusters": ("St Luke",)})
    later = replace(run, study=study, findings=(named,), warnings=[f"St Luke. [{named.code}]"])
    page = text_of(ehrpower.Result(later).report("page.html"))
    assert "[new-slip]" in page and "Luke" not in page


def test_several_runs_say_whose_each_finding_is():
    grid = ehrpower.run(RECORDS, RIGHT.replace(vary="extract_months=4,2", **NOTED))
    clean, slip = grid.results
    title = KINDS["months-differ"].title
    for path in (grid.report("grid.html"), clean.report("both.html", others=slip)):
        assert f"Run 2: {title}." in first_page(path) and "clusters-removed" not in first_page(path)
        assert "(note)" in section(path, "findings")


def test_a_clean_run_says_nothing_and_an_unscreened_one_says_so():
    result = ehrpower.run(RECORDS, RIGHT)
    page = text_of(result.report("page.html"))
    assert "doubt" not in page and "slips" not in page
    assert "13 clusters for 8 months" in page and "30% (hazard ratio 0.70)" in page
    earlier = ehrpower.Result(replace(result._run, is_screened=False))
    assert "did not check the records" in first_page(earlier.report("page.html"))


def test_the_reprinted_study_repeats_the_run_and_its_acknowledgements():
    codes = ["months-differ", *OF_AGES]
    result = ehrpower.run(RECORDS, RIGHT.replace(strict=True, acknowledge=codes, **MONTHS, **AGES))
    path = result.report("page.html")
    Path("study.toml").write_text(code_in(path)[1])
    again = ehrpower.run(RECORDS, "study.toml")
    assert again.power.equals(result.power) and again.findings.equals(result.findings)
    assert IN_DOUBT not in text_of(path)
