"""Placeholders and empty values that were read as something that they do not mean."""

from ehrpower.database.gateway import Database
from ehrpower.errors import counted, in_shell
from ehrpower.extract.examination import Examined
from ehrpower.extract.placeholders import find_placeholders
from ehrpower.finding import Finding
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import Study

_ENDS = ("admission_date", "discharge_date")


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
    return findings + _of_date(examined, study)


def _of_date(examined: Examined, study: Study) -> list[Finding]:
    """Counting the months passes over a placeholder, but drift takes it for a month."""
    if not (study.date and follows_dates(study)) or examined.problems:
        return []
    column = examined.table.column("--date", study.date)
    stays = {own.settings.get(key) for own in examined.roles.kinds for key in _ENDS}
    if not column.is_date or column.name in stays:  # A stay's dates have their own finding.
        return []
    impact = "Its records are taken for a month of their own, which distorts the drift."
    cure = "Measure drift without them: pass --date {} --missing drop."
    found = find_placeholders(examined.table, [column], study.where).values()
    return [own.finding(impact, cure.format(in_shell(own.emptied))) for own in found]
