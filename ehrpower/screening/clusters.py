"""Finds clusters that are not like the others."""

from ehrpower.database.gateway import Database
from ehrpower.extract.examination import Examined
from ehrpower.finding import Finding
from ehrpower.study.model import Study


def cluster_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    return []
