"""Says a study's findings to its analyst. doubts.py says them to a report's readers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from ehrpower.errors import counted, listed
from ehrpower.finding import KINDS, NOTE, Finding, Kind
from ehrpower.report.english import sentence_case
from ehrpower.report.phrases import Row
from ehrpower.results.records import StoredRun, codes_of, open_doubts
from ehrpower.study.grid import Point, point_text

Tell = Callable[[str, str | None], None]
"""Takes a message that cannot wait for the end, and "Warning", "Note" or None."""


def tell_findings(findings: Iterable[Finding], tell: Tell) -> None:
    for own in findings:
        if not own.acknowledged:
            tell(own.message, prefix_of(own.message, [own]))


def prefix_of(warning: str, findings: Iterable[Finding]) -> str:
    """The word that goes before it. It may start with the runs that it is about."""
    is_note = any(own.level == NOTE and warning.endswith(own.message) for own in findings)
    return "Note" if is_note else "Warning"


def kind_for(code: str) -> Kind:
    """A later release may have stored a code that this one lacks."""
    return KINDS.get(code) or Kind("A later release found a slip", "Upgrade ehrpower to see it.")


def findings_in(runs: Iterable[StoredRun]) -> list[Finding]:
    return [*dict.fromkeys(own for run in runs for own in run.findings)]


def finding_data(run: StoredRun) -> list[Row] | None:
    """For JSON, in which a run that was never screened must not pass for a clean one."""
    return [own.row for own in run.findings] if run.is_screened else None


def across_points(found: Sequence[tuple[Point, Sequence[Finding]]]) -> list[Finding]:
    """Each of a grid's findings once. One that only some points have says where it was seen."""
    places: dict[Finding, list[Point]] = {}
    for point, findings in found:
        for own in dict.fromkeys(findings):
            places.setdefault(own, []).append(point)

    def placed(finding: Finding, first: Point, *others: Point) -> Finding:
        more = f" and {counted(len(others), 'other point')}" * bool(others)
        return replace(finding, seen=f"At {point_text(first.settings)}{more}: {finding.seen}")

    return [own if len(at) == len(found) else placed(own, *at) for own, at in places.items()]


def checked_words(findings: Iterable[Finding]) -> str:
    """How `check` ends, if it found no problem."""
    if not (doubts := open_doubts(findings)):
        return "No problem stops a run."
    return f"The study can run, but its answer would be in doubt: {codes_of(doubts)}."


def doubt_lines(findings: Iterable[Finding], subject: str = "This answer is") -> list[str]:
    """A reminder to go beside an answer, as the findings themselves may have scrolled away."""
    doubts = open_doubts(findings)
    return [f"{subject} in doubt: {codes_of(doubts)}."] * bool(doubts)


def closing_lines(runs: Sequence[StoredRun]) -> list[str]:
    """Likewise for stored runs, with any that were never screened."""
    doubted, old = [run for run in runs if run.doubts], [run for run in runs if not run.is_screened]
    if len(doubted) < len(runs):
        subject = f"{sentence_case(run_names(doubted))} {'are' if doubted[1:] else 'is'}"
    else:
        subject = "All these answers are" if runs[1:] else "This answer is"
    unscreened = (
        f"An earlier release stored {run_names(old)}, and did not look for slips in the records or "
        "the study. `ehrpower check` does."
    )
    return [*doubt_lines(findings_in(runs), subject), *[unscreened] * bool(old)]


def run_names(runs: Sequence[StoredRun]) -> str:
    return f"run{'s' * (len(runs) > 1)} {listed(str(run.run_id) for run in runs)}"
