"""A report's readers get each finding beside the answer, and nothing that names a hospital."""

from dataclasses import replace
from pathlib import Path

import docx
import pytest

import ehrpower
from ehrpower.finding import KINDS
from ehrpower.plan import resolve
from ehrpower.report.blocks import IN_DOUBT
from ehrpower.sources.storage import Storage
from tests.report.pages import code_in, computerese, section, text_of, with_no_figures
from tests.screening import slipped
from tests.screening.slipped import NO_AGE


@pytest.fixture(autouse=True)
def quickly(monkeypatch, tmp_path):
    with_no_figures(monkeypatch)
    monkeypatch.setattr("ehrpower.report.word._Writer._chart", lambda *given: None)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def doubted():
    return slipped.answer("run")[0]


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
    grid, solved = (slipped.answer(name)[0] for name in ("grid", "solve"))
    for text in (
        text_of(grid.report("grid.html")),
        text_of(doubted.report("both.html", others=solved)),
        docx.Document(solved.report("grant.docx")).element.xml,
    ):
        assert IN_DOUBT in text and "Mercy" not in text and "--drop-clusters" not in text
        assert not any(own.seen in text or own.cure in text for own in doubted._run.findings)


def test_a_summary_is_redacted_too_and_a_later_releases_code_is_shown(doubted):
    run = doubted._run
    named = replace(run.findings[0], code="new-slip", summary="The ward of 009 in St Luke is odd.")
    study = run.study.model_copy(update={"drop_clusters": ("St Luke",)})
    later = replace(run, study=study, findings=(named,), warnings=[f"St Luke. [{named.code}]"])
    page = text_of(ehrpower.Result(later).report("page.html"))
    assert "[new-slip]" in page and "Luke" not in page


def test_several_runs_say_whose_each_finding_is():
    grid = slipped.answer("grid")[0]
    first, second = grid.results
    for path in (grid.report("grid.html"), first.report("both.html", others=second)):
        assert f"Run 2: {KINDS['months-differ'].title} [months-differ]." in first_page(path)
        assert first_page(path).count("[where-unknown]") == 1


def test_a_note_is_quiet_and_an_unscreened_run_says_so(doubted):
    note = replace(doubted._run.findings[2], level="note")
    noted = replace(doubted._run, findings=(note,), warnings=[note.message])
    path = ehrpower.Result(noted).report("page.html")
    assert "doubt" not in text_of(path) and "[clusters-removed] (note)" in section(path, "findings")
    assert all(own in first_page(path) for own in ("12 clusters for 8 months", "hazard ratio 0.70"))
    earlier = replace(noted, findings=(), warnings=[], is_screened=False)
    assert "did not check the records" in first_page(ehrpower.Result(earlier).report("page.html"))


def test_the_reprinted_study_keeps_its_acknowledgements_and_is_never_refused(doubted):
    strict = replace(doubted._run, study=doubted.study.replace(strict=True))
    Path("study.toml").write_text(code_in(ehrpower.Result(strict).report("page.html"))[1])
    plan = resolve(ehrpower.read_study("study.toml"), Storage(slipped.records()))
    assert (plan.study, plan.findings) == (doubted.study, doubted._run.findings)
