"""Writes a study as a commented TOML file."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from ehrpower.catalogue import CHOICES, DESIGNS, FAMILIES, GIVEN_DESIGN
from ehrpower.errors import EhrpowerError, listed
from ehrpower.study.lengths import PHASES
from ehrpower.study.model import Study
from ehrpower.study.saving import toml_line

INTRODUCTION = """\
# A study for `ehrpower run --study`. Every key is optional, and flags win over this file.
# Where a column is expected, one SQL expression will do. `ehrpower run --help` lists every key.
"""
PROPOSED = "CHECK THIS: it was proposed from the table. "

_DESIGN = 'One of {choices}. A wedge needs steps. A schedule is a matrix, as in "0 . 0 / 0 . 1".'
_BASELINE = "Before randomization. Months need months_from_dates, or the records' extract_months."
# Heading -> key -> (comment, a value to show if it is not set).
_SECTIONS: dict[str, dict[str, tuple[str, Any]]] = {
    "Records": {
        "table": ("A table or view.", None),
        "where": ("Use only these records.", "age >= 18"),
        "cluster": ("The unit that is randomized.", None),
        "strata": ("Records are resampled within cluster x these.", None),
        "covariates": ("Adjust for these: numbers linearly, text as factors.", ["age", "sex"]),
        "date": ("Each record's date or year, by which drift is measured.", "admission_date"),
        "missing": ("Leave out records with missing values, which are otherwise refused.", "drop"),
        "patient": ("Resample patients whole, with all of their records.", None),
        "stays": ('"first" keeps only one stay of each patient.', None),
        "stay_order": ("Puts a patient's stays in order.", None),
        "weight": ("A row stands for this many records.", None),
        "trials": ("The outcome counts the events among this many records.", None),
    },
    "Time at risk": {
        "admission_date": ("Times are in days from this.", None),
        "discharge_date": ("Where a stay with no event ends.", None),
        "discharge_time": ("Where a prevented event is censored.", None),
        "censor_at": (
            '"event" censors a prevented event at its own time, for want of a discharge.',
            None,
        ),
        "competing_event": ("1 where the stay ends in an event that competes.", None),
        "lag": ("Start the time at risk this much later, and leave out stays over by then.", 2),
    },
    "The trial. With no length given, each period is as long as the extract": {
        "months_from_dates": ("Each cluster's records a month come from its own dates.", None),
        "extract_months": ("The months that the records cover.", None),
        "baseline_months": (_BASELINE, 12),
        "intervention_months": ("Of each period after it: of each step, in a stepped wedge.", 18),
        "design": (_DESIGN, "baseline"),
        "conditions": ("A control arm, and an arm for each of these.", ["A", "B"]),
        "schedule": ("A row for each arm. 0 is control, and a dot is not observed.", None),
        "period_months": ("One for each period, in place of the two lengths above.", [12, 18]),
        "clusters": ("Draw this many from the extract's.", 30),
        "randomization": ("One of {choices}.", None),
        "drift": ("none, measured from the dates, or a replay of the real months.", None),
        "period_sd": ("How far each cluster's true rate drifts between periods.", [0, 0.1]),
    },
    "What goes wrong in real trials": {
        "uptake": ("The share of the effect in a condition's first, second... period.", [0.5, 1]),
        "carryover": ("The share of the effect that stays for a period after it stops.", 0.5),
        "dropout": ("Each cluster's chance of leaving the trial.", 0.1),
    },
    "The effect hoped for, and its test": {
        "type": ("One of {choices}.", None),
        "effect_type": ("prevented, odds-ratio, rate-ratio, shift or scale.", None),
        "effects": ('Its sizes. Keep "no effect" among them, which checks the test.', None),
        "analysis": ("Several are compared on the same replicates.", None),
        "effect_of": ("These conditions keep one size, and the others take each of effects.", None),
        "estimand": ("immediate, or time-averaged over the periods of exposure.", None),
        "contrasts": ("By default, each condition against control.", ["A", "B", "B-A"]),
        "alternative": ("two-sided, less, greater or equivalence.", "less"),
        "margin": ("For non-inferiority or equivalence.", 1.1),
        "adjust": ("For several tests: bonferroni, holm, hochberg or sequence.", "holm"),
        "alpha": ("Of the test as asked. It is not halved for a one-sided test.", 0.05),
    },
    "Simulation": {
        "replicates": ("1000 gives power to within about 3 points.", 1000),
        "precision": ("Run until power is known to within this. replicates is then a cap.", 0.01),
        "seed": ("The same seed gives the same answer.", 2016),
    },
    "Findings: signs that the records or the study are not what was meant": {
        "strict": ("Refuse to run if there is one.", True),
        "acknowledge": ("The codes of those that you have looked into.", ["clusters-removed"]),
    },
}
_OUTCOME_KEYS = {
    "time": "Time to the event or to censoring.",
    "event": "1 or true for an event. With dates, it is at discharge.",
    "event_date": "Empty where there was no event.",
    "risk_end": "Where a prevented event is censored.",
    "column": "The outcome's values.",
}


def refuse_existing(path: Path) -> None:
    if path.exists() or path.is_symlink():
        raise EhrpowerError(f"{path} exists, and is left as it is. Name another with --output.")


def write_study(path: Path, study: Study, proposed: Collection[str], has_replicates: bool) -> None:
    """`has_replicates` if the user gave them: beside a precision, even the default is a cap."""
    content = _text(study, proposed, has_replicates).encode()
    refuse_existing(path)
    with path.open("xb") as file:
        file.write(content)


def bare_text(study: Study) -> str:
    """Without comments, and with what repeating a run rests on even where it is the default."""
    settings = study.model_dump(mode="json", exclude_defaults=True)
    settings |= {"replicates": study.replicates, "seed": study.seed}
    tables = [settings, *settings.pop("outcomes", ())]
    return "\n\n[[outcomes]]\n".join("\n".join(map(toml_line, own, own.values())) for own in tables)


def _text(study: Study, proposed: Collection[str], has_replicates: bool) -> str:
    settings = _worth_saying(study)
    if has_replicates:
        settings["replicates"] = study.replicates
    outcomes, lines = settings.pop("outcomes"), [INTRODUCTION]
    is_timed = any(FAMILIES[str(own.type or study.type)].is_timed for own in study.outcomes)
    units = {design.unit for _, design in DESIGNS.items()} - {DESIGNS[study.design].unit}
    unsuited = {key for unit in units for key in unit.settings}
    unsuited |= {"conditions", "contrasts"} if study.sizes else set()
    unsuited |= {"design", "conditions"} if study.schedule else set()
    for heading, keys in _SECTIONS.items():
        shown = []
        for key, (template, example) in keys.items():
            comment = template.format(choices=listed(CHOICES.get(key, ()), "or"))
            if key in settings:
                shown.append(
                    toml_line(key, settings.pop(key), PROPOSED * (key in proposed) + comment)
                )
            elif example and key not in unsuited and (is_timed or heading != "Time at risk"):
                shown.append(f"# {toml_line(key, example, comment)}")
        lines += [f"# {heading}", *shown, ""] if shown else []
    if settings:
        lines += ["# Other settings", *(toml_line(*each) for each in settings.items()), ""]
    lines.append("# One table for each outcome. They go last in the file.")
    for outcome in outcomes:
        lines.append("[[outcomes]]")
        for key, value in outcome.items():
            lines.append(
                toml_line(key, value, PROPOSED * (key in proposed) + _OUTCOME_KEYS.get(key, ""))
            )
        lines.append("")
    return "\n".join(lines)


def _worth_saying(study: Study) -> dict[str, Any]:
    """Without the defaults that would get in the way of a later edit or flag."""
    settings = study.model_dump(mode="json", exclude_defaults=True)
    for phase in PHASES:
        if settings.get(f"{phase}_multiplier") == 1 or f"{phase}_months" in settings:
            settings.pop(f"{phase}_multiplier", None)
    if study.months_from_dates:  # It would go stale with the next export.
        settings.pop("extract_months", None)
    for key, usual in {
        "censor_at": "discharge",
        "injection": "flip",
        "design": GIVEN_DESIGN,
    }.items():
        if settings.get(key) == usual:
            del settings[key]
    return settings
