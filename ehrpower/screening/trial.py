"""Questions a trial's length and its effects."""

from ehrpower.finding import Finding
from ehrpower.screening.effects import effect_findings
from ehrpower.screening.length import length_findings
from ehrpower.simulation.trial import Trial
from ehrpower.study.model import Study


def trial_findings(study: Study, trial: Trial) -> list[Finding]:
    return length_findings(study, trial.schedule) + effect_findings(study, trial)
