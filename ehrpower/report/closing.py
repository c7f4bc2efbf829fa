"""How a command's printout ends: notes are told from warnings, and open doubts come last."""

from collections.abc import Sequence
from dataclasses import dataclass

from ehrpower.extract.profiling import Profile
from ehrpower.finding import Finding
from ehrpower.report.backtest import Backtested
from ehrpower.report.findings import closing_lines, doubt_lines, findings_in
from ehrpower.report.terminal import Printout, backtest_printout, profile_printout
from ehrpower.results.records import StoredRun, other_warnings


@dataclass(frozen=True)
class Closed(Printout):
    findings: Sequence[Finding] = ()
    """They say which of the warnings are mere notes."""
    last: Sequence[str] = ()
    """The lines that follow the warnings."""


def closed(printout: Printout, runs: Sequence[StoredRun], were_told: bool = False) -> Closed:
    """Findings that `were_told` before the work started are not given in full again."""
    findings = findings_in(runs)
    warnings = other_warnings(printout.warnings, findings) if were_told else printout.warnings
    return _closed(printout, warnings, findings, closing_lines(runs))


def closed_check(profile: Profile, output: str) -> Closed:
    findings = [Finding(**own) for own in profile.findings]
    return _closed(profile_printout(profile, output), profile.warnings, findings, ())


def closed_backtest(found: Backtested, output: str) -> Closed:
    return _closed(backtest_printout(found, output), (), (), doubt_lines(found.findings))


def _closed(
    printout: Printout, warnings: Sequence[str], findings: Sequence[Finding], last: Sequence[str]
) -> Closed:
    return Closed(printout.blocks, printout.json, printout.rows, warnings, findings, last)
