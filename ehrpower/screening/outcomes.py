"""Outcomes whose stand-ins or empty values were read as something that they do not mean."""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def outcome_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    """An outcome that is refused has these in its refusal."""
    return [own for kind in examined.sound for own in kind.doubts]
