"""What an export's own column names probably mean, such as HOSPNUM and HOSP_ADMSN_TIME.

`init` proposes these, and a refusal offers them. A run never assumes one.
"""

import re
from collections.abc import Collection

from ehrpower.extract.table import Column, Table
from ehrpower.study.model import MAX_CLUSTERS, MIN_CLUSTERS

_ID = "(id|identifier|key|sk|code|cd|no|nbr|num|number|name|nm|abbr|desc|npi|ccn)*"
_CLUSTER = re.compile(
    "(ds|cms|aha|care|study|source|src|loc|admit|admitting|discharge|disch|treating|primary)?"
    "(hospital|hosp|hsp|facility|facil|fac|site|center|centre|ctr|clinic|practice|school|trust"
    f"|org|organi[sz]ation|institution|inst|cluster|clust){_ID}"
    "|(cms)?ccn|ahaid|hosp(nis|nrd|kid|ed)|(medicare)?(prov|prvdr|provider)(num|no|number|ccn)"
    "|procode[35]?|odscode|oshpdid"
)
# As often a clinician, a ward or a group of hospitals.
_MAYBE_CLUSTER = re.compile(f"(rev|parent)?(provider|prov|location|loc|campus|entity|lab){_ID}")
_WHEN = "(date|datetime|time|dt|dttm|tm|ts|at|on)*"
ADMISSION = re.compile(
    f"(hosp|hospital|hsp|enc|encounter|visit)?(admission|admsn|admit|admitted|adm){_WHEN}"
    f"|(clm)?admsn{_WHEN}|admidate|regdttm|(visit|encounter|enc)start{_WHEN}"
)
DISCHARGE = re.compile(
    f"(hosp|hospital|hsp|enc|encounter|visit|nchbene)?(discharge|discharged|disch|dischrg|dschrg"
    f"|dsch|dischg|dis|dc){_WHEN}|(visit|encounter|enc)end{_WHEN}"
)
DEATH_FLAG = re.compile(
    "(in)?(hosp|hospital|inpatient)?(died|death|dead|expired?|deceased|mortality)"
    "(inhosp|inhospital)?(flag|flg|ind|yn)?"
)

# Something that was done or recorded, which is no outcome even in MRSA_SCREEN_DT.
_ACTION = re.compile(
    r"transfer\w*|xfer|trans|trnsfr|adt|order\w*|ord|screen\w*|swab|assess\w*|risk|alert|consult\w*"
    r"|prophy\w*|ppx|bundle|protocol|isolation|precautions?|vacc\w*|consent\w*|sched\w*|appt|review\w*"
    r"|insert\w*|remov\w*|placed?|placement|admin\w*|given|abx|antibiotics?|treat\w*|therapy|dose"
    r"|birth\w*|dob|created?|updated?|modified|load\w*|extract\w*|refresh\w*|bill\w*|coded|signed"
    r"|arriv\w*|triage\w*|depart\w*|regist\w*|admit\w*|admission|admsn|adm|disch\w*|resol\w*|neg\w*"
)
# Where or during what, which ICU_DEATH_DT and SURGICAL_SITE_INFECTION_DT also say.
_SETTING = re.compile(
    r"\w?icu|ccu|pacu|ed|er|or|ward|unit|bed|obs\w*|surg\w*|op|operat\w*|proc\w*|anes\w*|incision"
    r"|vent|ventilat\w*|intubat\w*|extubat\w*|line|cvc|picc|foley|cath\w*|dialysis|transfus\w*"
    r"|imaging|ct|mri|xray|med|medication|rx|dnr|note|visit|service|contact|enc|encounter"
)
_DEATH = re.compile(r"death|died|dead|dod|expir\w*|deceased|mortality")
_HARM = re.compile(
    r"infect\w*|inf|mrsa|mssa|vre|cre|esbl|mdro|cdi|c?diff\w*|clabsi|cauti|vap|vae|hap|ssi|hai|bsi"
    r"|uti|bactera?emia|candid\w*|sepsis|septic|pneumonia|covid\w*|falls?|vte|dvt|pe|embol\w*|aki"
    r"|thrombo\w*|delirium|ulcer|hap[iu]|injury|stroke|mi|bleed\w*|ha?emorrhage|arrest|readmi\w*"
    r"|hypoglyca?emia|complication|relapse|recurrence|outcome|onset|pos|positive"
)
# If so few stays have a culture, the column holds only the positive ones.
RARE = 0.1
HARM, DEATH, UNCLEAR, PROCESS = "harm", "death", "unclear", "process"


def matching(table: Table, pattern: re.Pattern[str]) -> list[Column]:
    return [own for own in table.columns if pattern.fullmatch("".join(_words(own.name)))]


def kind_of_date(name: str, share: float) -> str:
    """Whether it names a `HARM` or a `DEATH`, or a step of care, which is a `PROCESS`.
    `share` is of the stays that have the date."""
    words = _words(name)
    words += [re.sub("(date|time|dttm|dt)+$", "", own) for own in words]  # As in DEATHTIME.
    words += ["icu"] * bool({"intime", "outtime", "edregtime", "edouttime"} & set(words))
    words += ["positive"] * (share <= RARE and not {"culture", "cx"}.isdisjoint(words))
    kinds = ((_ACTION, PROCESS), (_DEATH, DEATH), (_HARM, HARM), (_SETTING, PROCESS))
    return next((kind for pattern, kind in kinds if any(map(pattern.fullmatch, words))), UNCLEAR)


def likely_clusters(
    table: Table, has_counts: bool, preferred: Collection[Column] = ()
) -> tuple[list[Column], bool]:
    """One column for each different way in which the names and the values suggest dividing the
    rows, and whether the names are plainly a cluster's. If it `has_counts`, a row may be one."""
    for pattern in (_CLUSTER, _MAYBE_CLUSTER):
        spreads = {
            own: _spread(table, own, own) for own in matching(table, pattern) if not own.is_date
        }
        found = list[Column]()
        for column in sorted(spreads, key=lambda c: (-spreads[c]["filled"], c not in preferred)):
            own = spreads[column]
            most = min(MAX_CLUSTERS, own["rows"] if has_counts else own["rows"] / 2)
            is_new = not any(
                _spread(table, column, other)["pairs"] == own["values"] == spreads[other]["values"]
                for other in found
            )
            found += [column] * (MIN_CLUSTERS <= own["values"] <= most and is_new)
        if found:
            return found, pattern is _CLUSTER
    return [], False


def _spread(table: Table, column: Column, other: Column) -> dict[str, int]:
    given = {"column": column.sql, "other": other.sql}
    return table.query("extract/spread", repr(column.name), **given).row(0, named=True)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
