"""Finds every column that a study uses. One that is not found does not hide the others."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

from ehrpower.errors import EhrpowerError, collect
from ehrpower.extract.balance import find_balance
from ehrpower.extract.covariates import check_apart, find_covariates
from ehrpower.extract.dating import find_date
from ehrpower.extract.grouping import Grouping, find_grouping
from ehrpower.extract.measures import BINARY, CONTINUOUS, COUNT
from ehrpower.extract.multipliers import find_multiplier
from ehrpower.extract.outcome_type import OutcomeColumns, OutcomeType
from ehrpower.extract.records import Field
from ehrpower.extract.strengths import find_strengths
from ehrpower.extract.survival import SURVIVAL
from ehrpower.extract.table import Table
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import inheriting, outcomes_of

OUTCOME_TYPES: dict[str, OutcomeType] = {
    "survival": SURVIVAL,
    "binary": BINARY,
    "count": COUNT,
    "continuous": CONTINUOUS,
}

Found = TypeVar("Found")


@dataclass(frozen=True)
class Roles:
    """It lacks something only if there are `problems`."""

    grouping: Grouping | None
    kinds: list[OutcomeColumns]
    """One for each type of outcome."""
    outcomes: dict[int, Outcome]
    """By number, in order, with their columns named outright."""
    covariates: list[Field]
    strengths: dict[int, Field]
    multiplier: Field | None
    """The strata's own."""
    balance: list[Field]
    """Columns that the randomization balances. They are read apart, and split no cell."""
    problems: list[str]
    warnings: list[str]

    @property
    def units(self) -> list[Field]:
        """The cluster, then the strata."""
        return [self.grouping.cluster, *self.grouping.strata] if self.grouping else []

    @property
    def needed(self) -> list[Field]:
        """The fields that a record must have."""
        measured = [field for kind in self.kinds for field in kind.fields]
        return [*self.units, *measured, *self.covariates]

    @property
    def fields(self) -> list[Field]:
        return [*self.needed, *self.strengths.values(), *filter(None, [self.multiplier])]


def find_roles(table: Table, study: Study) -> Roles:
    problems: list[str] = []

    def attempt(step: Callable[[], Found]) -> Found | None:
        try:
            return step()
        except EhrpowerError as error:
            problems.extend(error.problems)
            return None

    def usable(find: Callable[[Table, Study], Found], key: str) -> Found | None:
        """Failing the whole of the study's list `key`, those of its items that can be found."""

        def with_only(*items: Any) -> Found | None:
            return attempt(partial(find, table, study.model_copy(update={key: items})))

        if (found := attempt(partial(find, table, study))) is not None:
            return found
        good = [item for item in getattr(study, key) or () if with_only(item) is not None]
        return with_only(*good) if good or key != "outcomes" else None

    grouping = usable(find_grouping, "strata")
    kinds, outcomes = usable(_find_outcomes, "outcomes") or ([], {})
    covariates = usable(find_covariates, "covariates") or []
    strengths = attempt(partial(find_strengths, table, outcomes)) or {}
    multiplier = attempt(partial(find_multiplier, table, study))
    balance = attempt(partial(find_balance, table, study)) or []
    attempt(partial(find_date, table, study, list(outcomes.values())))
    responses = [field for kind in kinds for field in kind.responses]
    overlaps = attempt(partial(check_apart, table, covariates, responses)) or []
    return Roles(
        grouping, kinds, outcomes, covariates, strengths, multiplier, balance, problems, overlaps
    )


def _find_outcomes(table: Table, study: Study) -> tuple[list[OutcomeColumns], dict[int, Outcome]]:
    """A study that lists no outcomes has its type's usual ones."""
    by_type: dict[str, dict[int, Outcome]] = {} if study.outcomes else {str(study.type): {}}
    for number, outcome in enumerate(outcomes_of(study)):
        by_type.setdefault(str(outcome.type), {})[number] = outcome
    kinds = collect(
        *(partial(OUTCOME_TYPES[name].find, table, study, own) for name, own in by_type.items())
    )
    found = {number: own for kind in kinds for number, own in kind.outcomes.items()}
    listed = study.outcomes or [Outcome(name="found")] * len(found)
    return kinds, {
        number: inheriting(study, outcome).model_copy(update=found[number])
        for number, outcome in enumerate(listed)
    }
