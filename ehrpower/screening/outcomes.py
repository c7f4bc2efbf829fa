"""Outcomes whose stand-ins or empty values were read as something that they do not mean."""

from ehrpower.database.gateway import Database
from ehrpower.errors import counted
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def outcome_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    """An outcome that is refused has these in its refusal."""
    findings = [own for kind in examined.sound for own in kind.doubts]
    if examined.dropping_doubts and not findings:
        findings.append(
            Finding(
                "selective-missing",
                f"--missing drop left out {counted(examined.incomplete, 'record')}, and most of "
                "them seem to be those that had no event.",
                "That raises the rate of events, and so overstates power.",
                " ".join(examined.dropping_doubts),
                "The records that were dropped for missing values seem to be those with no event.",
            )
        )
    return findings
