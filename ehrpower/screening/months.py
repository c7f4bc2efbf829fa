"""Holds the months that a study states against its records' dates."""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def month_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    return []
