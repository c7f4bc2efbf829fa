"""The names by which the dates of a stay are found."""

ENDINGS = ("_date", "_datetime", "_time", "_dt", "_dttm", "_ts", "_at", "_on", "")


def dated(*stems: str) -> tuple[str, ...]:
    return tuple(stem + ending for stem in stems for ending in ENDINGS)


ADMISSION_NAMES = (*dated("admission", "admit", "admitted", "adm"), "date_of_admission")
DISCHARGE_NAMES = (*dated("discharge", "discharged", "disch"), "date_of_discharge")
