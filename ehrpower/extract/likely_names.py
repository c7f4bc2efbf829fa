"""What an export's own column names probably mean, such as HOSPNUM and HOSP_ADMSN_TIME.

`init` proposes these, and a refusal offers them. A run never assumes one.
"""

import re
from enum import Enum, auto
from typing import NamedTuple

from ehrpower.extract.table import Column, Table
from ehrpower.study.model import MAX_CLUSTERS, MIN_CLUSTERS

_ID = "(id|identifier|key|sk|code|cd|no|nbr|num|number|name|nm|abbr|desc|npi|ccn)*"
_WHOSE = "(ds|cms|aha|care|study|source|src|loc|admit|admitting|discharge|disch|treating|primary)?"
# From the surest name of a cluster to the least sure. An `org_code` may be an organism's.
_CLUSTERS = [
    "(hospital|facility|cluster)(id|code|no|number|name)?",
    f"{_WHOSE}(hospital|hosp|hsp|facility|facil|fac|cluster|clust){_ID}|(cms)?ccn|ahaid|oshpdid"
    "|hosp(nis|nrd|kid|ed)|(medicare)?(prov|prvdr|provider)(num|no|number|ccn)",
    "(care)?(site|center|centre|clinic|practice|school)(id|code|no|number|name)?",
    f"{_WHOSE}(site|center|centre|ctr|clinic|practice|school|trust|org|organi[sz]ation|institution"
    f"|inst){_ID}|procode[35]?|odscode",
    # As often a clinician, a ward or a group of hospitals.
    f"(rev|parent)?(provider|prov|location|loc|campus|entity|lab){_ID}",
]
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
    r"order\w*|ord|screen\w*|swab|assess\w*|risk|alert|consult\w*|prophy\w*|ppx|bundle|protocol"
    r"|isolation|precautions?|vacc\w*|consent\w*|sched\w*|appt|review\w*|insert\w*|remov\w*|placed?"
    r"|placement|admin\w*|given|abx|antibiotics?|treat\w*|therapy|dose|birth\w*|dob|created?"
    r"|updated?|modified|load\w*|extract\w*|refresh\w*|bill\w*|coded|signed|resol\w*|neg\w*"
)
_MOVE = re.compile(
    r"transfer\w*|xfer|xfr|trans|tra?nsfr?|tfr|trf|txfr|adt|moved?|change|relocat\w*|step(down|up)"
    r"|arriv\w*|triage\w*|depart\w*|regist\w*|admit\w*|admission|admsn|adm|disch\w*"
)
# Where or during what, which ICU_DEATH_DT and SURGICAL_SITE_INFECTION_DT also say.
_SETTING = re.compile(
    r"\w?icu|ccu|pacu|ed(reg|out)?|er|or|ward|unit|bed|obs\w*|surg\w*|op|operat\w*|proc\w*|anes\w*|incision"
    r"|line|cvc|picc|foley|cath\w*|imaging|ct|mri|xray|med|medication|rx|dnr|note|visit|service"
    r"|contact|enc|encounter"
)
# Care that some trials set out to prevent.
_RESCUE = re.compile(r"vent|ventilat\w*|intubat\w*|extubat\w*|dialysis|transfus\w*")
_FILLER = re.compile(r"(date|time|dttm|dt|tm|ts)*|at|on|of|to|in|out|start|end|first|last|\d+")
_DEATH = re.compile(r"death|died|dead|dod|expir\w*|deceased|mortality")
_HARM = re.compile(
    r"infect\w*|inf|mrsa|mssa|vre|cre|esbl|mdro|cdi|c?diff\w*|clabsi|cauti|vap|vae|hap|ssi|hai|bsi"
    r"|uti|bactera?emia|candid\w*|sepsis|septic|pneumonia|covid\w*|falls?|vte|dvt|pe|embol\w*|aki"
    r"|thrombo\w*|delirium|ulcer|hap[iu]|injury|stroke|mi|bleed\w*|ha?emorrhage|arrest|readmi\w*"
    r"|hypoglyca?emia|complication|failure|relapse|recurrence|outcome|endpoint|onset|pos|positive"
    r"|wound|acquired|acquisition|coloni[sz]\w*"
)
# If so few stays have a culture, the column holds only the positive ones.
RARE = 0.1
# Few outcomes are in more than the first share of stays, and hardly any in more than the second.
COMMON, ROUTINE = 0.2, 0.6


class Dated(Enum):
    """What a column of dates is of, as far as its name shows."""

    HARM = auto()
    DEATH = auto()
    UNKNOWN = auto()
    UNKNOWN_AND_COMMON = auto()
    PROBABLY_CARE = auto()
    CARE = auto()


def matching(table: Table, pattern: re.Pattern[str]) -> list[Column]:
    return [own for own in table.columns if pattern.fullmatch("".join(_words(own.name)))]


def kind_of_date(name: str, share: float) -> Dated:
    """`share` is of the stays that have the date."""
    words = [re.sub("(?<=..)(date|time|dttm|dt)+$", "", own) for own in _words(name)]  # DEATHTIME
    words = [own for own in words if not _FILLER.fullmatch(own)]
    words = ["positive"] * (share <= RARE and not {"culture", "cx"}.isdisjoint(words)) + words

    def last(*patterns: re.Pattern[str]) -> int:
        """Counting from 1. The last word says what the date is of, as in GRAM_NEG_BSI_DT."""
        places = (n for n, own in enumerate(words, 1) if any(p.fullmatch(own) for p in patterns))
        return max(places, default=0)

    outcome, step = last(_DEATH, _HARM), last(_ACTION, _MOVE)
    if outcome > step:
        return Dated.UNKNOWN if step else Dated.DEATH if last(_DEATH) else Dated.HARM
    if last(_MOVE) or (step and not outcome) or all(map(_SETTING.fullmatch, words)):
        return Dated.CARE
    if step or last(_SETTING, _RESCUE):
        return Dated.PROBABLY_CARE if share <= COMMON else Dated.CARE
    if share > ROUTINE:
        return Dated.PROBABLY_CARE
    return Dated.UNKNOWN if share <= COMMON else Dated.UNKNOWN_AND_COMMON


class LikelyCluster(NamedTuple):
    column: Column
    rank: int
    """Of its name, from 0 for the surest."""

    @property
    def is_doubtful(self) -> bool:
        return self.rank == len(_CLUSTERS) - 1


def likely_clusters(table: Table, has_counts: bool) -> list[LikelyCluster]:
    """Surest first, a column for each different way in which the names and the values suggest
    dividing the rows. If the table `has_counts`, a row may be a cluster."""
    found = list[LikelyCluster]()
    for rank, pattern in enumerate(_CLUSTERS):
        if found and rank == len(_CLUSTERS) - 1:
            break
        named = [own for own in matching(table, re.compile(pattern)) if not own.is_date]
        spreads = {own: _spread(table, own, own) for own in named}
        for column in sorted(named, key=lambda own: -spreads[own]["filled"]):
            own = spreads[column]
            most = min(MAX_CLUSTERS, own["rows"] if has_counts else own["rows"] / 2)
            is_new = not any(are_alike(table, column, other) for other, _ in found)
            if MIN_CLUSTERS <= own["values"] <= most and is_new:
                found.append(LikelyCluster(column, rank))
    return found


def are_alike(table: Table, column: Column, other: Column) -> bool:
    """Whether they divide the rows in the same way, as a hospital's id and its name do."""
    return column == other or (is_within(table, column, other) and is_within(table, other, column))


def is_within(table: Table, column: Column, other: Column) -> bool:
    """Whether each value of the column goes with only one of the other's."""
    spread = _spread(table, column, other)
    return spread["pairs"] <= spread["values"]


def _spread(table: Table, column: Column, other: Column) -> dict[str, int]:
    given = {"column": column.sql, "other": other.sql}
    return table.query("extract/spread", repr(column.name), **given).row(0, named=True)


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
