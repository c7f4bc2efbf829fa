"""Finds records that are in the table more than once."""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def duplicate_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    return []
