"""Says what a study's filters left out, beyond what they say."""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def filter_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    return []
