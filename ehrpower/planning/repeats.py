"""How many of an extract's records are repeats of a patient, and what that does to power.

`check` and `init` look for a patient column even where the study names none, since records that
are wrongly taken to be independent give a number that looks right.
"""

from contextlib import suppress
from math import sqrt
from statistics import NormalDist
from typing import Any

from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError, counted, in_shell, listed
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import Extract, extract_from
from ehrpower.extract.patients import IF_PLACEHOLDER
from ehrpower.extract.table import Table
from ehrpower.study.model import Study

_PEOPLE = ("patient", "pat", "pt", "person", "subject", "member", "participant")
PATIENT_NAMES = (
    *(f"{who}_{end}" for who in _PEOPLE for end in ("id", "key", "no", "nbr", "number", "mrn")),
    *("patient", "mrn", "pat_mrn_id", "medical_record_number", "empi", "nhs_number"),
    *("uniquepid", "usubjid", "subjid", "bene_id"),
)
# The example by which a design effect is put into words.
PROMISED, ALPHA = 0.8, 0.05

Repeats = dict[str, Any]
"""`column`, `is_resampled`, `patients`, `repeats`, `without_id`, `has_crowded_id`, and
`design_effects` by outcome."""


def find_repeats(database: Database, study: Study, extract: Extract) -> Repeats | None:
    """By the study's own patient column, or else by the likely one that shows the most repeats.
    `study` has its columns spelled out, and `extract` is its own."""
    if study.patient:
        return None if study.stays else _repeats(study, extract, extract, is_resampled=True)
    found = []
    for column in Table(database, study.table).columns:
        if column.is_called(PATIENT_NAMES):
            tried = study.model_copy(update={"patient": column.name, "missing": "drop"})
            with suppress(EhrpowerError):  # It has another role, or is empty.
                tried, own = extract_from(examine(database, tried), tried)
                found.append(_repeats(tried, own, extract, is_resampled=False))
    return max(found, key=lambda own: own["repeats"], default=None)


def _repeats(study: Study, extract: Extract, whole: Extract, is_resampled: bool) -> Repeats:
    cells = extract.cells
    # Two samples from one group each hold all of its patients.
    patients = round(extract.records / cells.records_per_unit)
    return {
        "column": study.patient,
        "is_resampled": is_resampled,
        "patients": patients,
        "repeats": extract.records - patients,
        "without_id": whole.records - extract.records,
        "has_crowded_id": any(IF_PLACEHOLDER in own for own in extract.warnings),
        "design_effects": {
            own.name: cells.repeat_effect(n) for n, own in enumerate(study.outcomes)
        },
    }


def repeat_warnings(found: Repeats | None, is_proposed: bool = False) -> list[str]:
    """For repeats that the study did not know of. It `is_proposed` if `init` has since put the
    column in the study."""
    if not found or found["is_resampled"] or not found["repeats"]:
        return []
    effects, records = found["design_effects"], found["patients"] + found["repeats"]
    sizes = listed(f"{effect:.2f} for {name}" for name, effect in effects.items())
    warning = (
        f"{found['column']!r} looks like a patient's id, and {found['repeats']:,} of "
        f"{counted(records, 'record')} are repeats of a patient in the same cluster. Their design "
        f"effect is {sizes}."
    )
    if (real := _power_left(max(effects.values()))) < PROMISED - 0.005:
        warning += (
            f" If they are ignored, a promised {PROMISED:.0%} power can really be {real:.0%}."
        )
    if not is_proposed:
        warning += f" To resample patients whole, pass --patient {in_shell(found['column'])}."
    if found["has_crowded_id"] and not is_proposed:
        warning += f" One id has far more records than the others. {IF_PLACEHOLDER} first."
    if found["without_id"]:
        warning += f" It must first be filled in for {counted(found['without_id'], 'record')}."
    return [warning]


def _power_left(design_effect: float) -> float:
    normal = NormalDist()
    critical = normal.inv_cdf(1 - ALPHA / 2)
    distance = (critical + normal.inv_cdf(PROMISED)) / sqrt(max(design_effect, 1))
    return normal.cdf(distance - critical)
