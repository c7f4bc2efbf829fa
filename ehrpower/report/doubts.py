"""Says the findings of runs that have passed the gate to a report's readers."""

from collections.abc import Sequence

from ehrpower.errors import counted, listed
from ehrpower.finding import DOUBT, Finding
from ehrpower.report.blocks import Block, Paragraph
from ehrpower.report.english import sentence_case
from ehrpower.report.findings import findings_in, kind_for, run_names
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun, open_doubts

HEADING = "Acknowledged findings and notes"
_QUIET = (
    "ehrpower checks the records and the study for ordinary slips. The analyst has looked into "
    "each finding that is marked as acknowledged, and kept the study as it is. A note is of "
    "something that may well be meant."
)


def doubts(runs: Sequence[StoredRun]) -> list[Paragraph]:
    """The open ones, to stand beside the answer."""
    return _paragraphs(runs, are_open=True)


def quiet_findings(runs: Sequence[StoredRun]) -> list[Block]:
    """Those that were acknowledged, and the notes."""
    found = _paragraphs(runs, are_open=False)
    return [_QUIET, *found] if found else []


def finding_lines(runs: Sequence[StoredRun]) -> list[str]:
    """For the list below the answer: where the quiet ones are, or that none were looked for."""
    lines, findings = [], findings_in(runs)
    meant = sum(own.acknowledged for own in findings)
    noted = len(findings) - meant - len(open_doubts(findings))
    parts = [f"{counted(meant, 'finding')} that the analyst acknowledged"] * bool(meant)
    if parts := parts + [counted(noted, "note")] * bool(noted):
        lines.append(f"The checks for slips gave {listed(parts)}, listed below.")
    if old := [run for run in runs if not run.is_screened]:
        lines.append(
            f"An earlier release stored {run_names(old) if runs[1:] else 'the run'}, and did not "
            "check the records or the study for slips."
        )
    return lines


def doubt_sentences(run: StoredRun) -> list[str]:
    """For the methods, which are pasted into a grant without the rest."""
    titles = dict.fromkeys(kind_for(own.code).title for own in open_doubts(run.findings))
    reasons = listed(own[0].lower() + own[1:] for own in titles)
    return [f"This power is in doubt, as {reasons}."] * bool(titles)


def _paragraphs(runs: Sequence[StoredRun], are_open: bool) -> list[Paragraph]:
    """Each once, with the runs that have it unless that is all of them."""
    owners: dict[Paragraph, dict[int, StoredRun]] = {}
    for run in runs:
        for own in run.findings:
            if bool(open_doubts([own])) == are_open:
                owners.setdefault(_paragraph(run, own), {})[run.run_id] = run
    return [
        own
        if len(having) == len(runs)
        else Paragraph(f"{sentence_case(run_names([*having.values()]))}: {own.lead}", own.text)
        for own, having in owners.items()
    ]


def _paragraph(run: StoredRun, finding: Finding) -> Paragraph:
    kind = kind_for(finding.code)
    mark = " (acknowledged)" if finding.acknowledged else " (note)" * (finding.level != DOUBT)
    summary = "" if finding.summary == f"{kind.title}." else finding.summary
    said = words_of(run).within(f"{summary} {finding.impact}".lstrip())
    return Paragraph(f"{kind.title} [{finding.code}]{mark}", f"{said} Remedy: {kind.remedy}")
