"""Questions a trial's length and its effects."""

from ehrpower.finding import Finding
from ehrpower.simulation.trial import Trial
from ehrpower.study.model import Study


def trial_findings(study: Study, trial: Trial) -> list[Finding]:
    return []
