"""A finding: a sign that the records or the study are not what was meant.

The run goes on and gives the same numbers, unless the study is `strict`. A code never changes its
meaning, as study files and users' queries name it.
"""

from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

from ehrpower.errors import refuse


class Kind(NamedTuple):
    """Both are for the report, so they hold nothing of the user's."""

    title: str
    remedy: str


KINDS = {
    "months-differ": Kind(
        "The stated months are not those of the dates",
        "Take the extract's months from its dates.",
    ),
    "uneven-months": Kind(
        "The clusters' records cover different months",
        "Take each cluster's months from its own dates, or export the missing months.",
    ),
    "feed-gap": Kind(
        "Some months have no records",
        "Export the missing months, or take each cluster's months from its own dates.",
    ),
    "long-trial": Kind(
        "The trial is longer than was probably meant",
        "State the length of each period.",
    ),
    "duplicate-rows": Kind(
        "Rows repeat more often than chance explains",
        "Export each record once.",
    ),
    "repeated-stay-id": Kind(
        "A stay has several rows",
        "Export one row for each stay.",
    ),
    "repeated-file": Kind(
        "A file was loaded twice",
        "Load each file once.",
    ),
    "too-few-events": Kind(
        "Some clusters' outcomes are far from the others'",
        "Mend their data, or leave them out and draw the trial's clusters from the others.",
    ),
    "missing-column": Kind(
        "A column is wholly missing in some clusters",
        "Fill it in, or plan the trial without that column.",
    ),
    "summary-row": Kind(
        "A summary of the table counts as a cluster",
        "Leave it out.",
    ),
    "placeholder-date": Kind(
        "A placeholder is taken for a real date",
        "Read it as missing, or leave out the stays that have it.",
    ),
    "selective-missing": Kind(
        "The records that were dropped for missing values were picked by their outcome",
        "Fill in what an empty value means.",
    ),
    "where-unknown": Kind(
        "The eligibility rule could not be judged for some records",
        "Fill in the missing values, or say in the rule whether such records are eligible.",
    ),
    "clusters-removed": Kind(
        "Whole clusters were left out",
        "Check that the trial will not have them.",
    ),
    "where-replaced": Kind(
        "The study file's eligibility rule was replaced",
        "Add the new condition to the rule, if both were meant.",
    ),
    "implausible-effect": Kind(
        "An effect is larger than trials usually find",
        "Check the scale on which the effect is stated.",
    ),
}
DOUBT, NOTE = "doubt", "note"
COLUMNS: dict[str, Any] = {"code": str, "level": str, "acknowledged": bool}
COLUMNS |= dict.fromkeys(("seen", "impact", "cure", "summary"), str)


@dataclass(frozen=True)
class Finding:
    """Its texts are whole sentences. The report shows only `summary` and `impact`, which therefore
    hold no cluster's name, no value of a record and no count from 1 to 10."""

    code: str
    seen: str
    impact: str
    """What it does to the answer."""
    cure: str
    """What to write instead. Following it must give the right study."""
    summary: str
    """What was seen, for the report's readers."""
    level: Literal["doubt", "note"] = "doubt"
    """A note is of something that may well be meant, and `strict` lets it pass."""
    acknowledged: bool = False

    @property
    def message(self) -> str:
        return f"{self.seen} {self.impact} {self.cure} [{self.code}]"

    @property
    def row(self) -> dict[str, Any]:
        """By `COLUMNS`."""
        fields = asdict(self)
        return {key: fields[key] for key in COLUMNS}


def acknowledging(findings: Iterable[Finding], codes: Collection[str]) -> tuple[Finding, ...]:
    return tuple(replace(own, acknowledged=own.code in codes) for own in findings)


def messages(findings: Iterable[Finding]) -> list[str]:
    """The warnings, of which an acknowledged finding gives none."""
    return [own.message for own in findings if not own.acknowledged]


def strict_problems(findings: Iterable[Finding]) -> list[str]:
    return [
        f"{own.message} If it is as you meant, add --acknowledge {own.code}, which --strict heeds."
        for own in findings
        if own.level == DOUBT and not own.acknowledged
    ]


def refuse_doubts(findings: Iterable[Finding], is_strict: bool | None) -> None:
    refuse(strict_problems(findings) if is_strict else [])
