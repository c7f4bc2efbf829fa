"""The rows among which repeats are looked for, and what their columns evidently are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import polars as pl

from ehrpower.database.text import Sql, fragment, listed
from ehrpower.extract.clusters import CLUSTER_NAMES
from ehrpower.extract.date_names import ADMISSION_NAMES
from ehrpower.extract.table import EVERY_RECORD, Column, Table

NOTHING = Sql("NULL")
# A larger table is sampled, down to between half and all of so many rows.
SAMPLE_ROWS = 100_000
# A column may be an id if this share of its values differ. Each that is tried takes a scan.
VARIED, MOST_TRIED = 0.6, 2
HOURS = 24

# These match a name in lower case, with only its letters and digits.
_ID = "(id|key|sk|no|nr|nbr|num|number|identifier)"
_STAYS = (
    "stay|encounter|enc|encntr|visit|visitoccurrence|visitdetail|admission|admit|adm|hadm|account"
    "|acct|hospitalization|hospitalisation|spell|episode|case|fin|claim|clm"
)
_STAY_ID = re.compile(
    r"(study|deid|anon|hashed|masked|src|source|ehr|emr)?"
    rf"(pat|patient|pt)?(hsp|hosp|hospital|healthsystem|unit|icu|ip|inpatient|ed|provider)?"
    rf"(({_STAYS}){_ID}|stay|encounter|enc|acct|har|fin)(deid|anon|hash|hashed)?|.*csn{_ID}?"
)
_PATIENT_ID = re.compile(
    rf"(patient|pat|pt|person|subject|subj|usubj|member|participant|bene|nhs|medicalrecord){_ID}"
    rf"|(patient|pat|pt)?mrn{_ID}?|patient|empi|uniquepid"
)
_ANY_ID = re.compile(rf"u?id|(record|rec|study|unique){_ID}")
_ADMISSION = re.compile(r"(?!.*(readm|admin)).*adm.*|(visit|enc|encounter|stay)?start.*")
_DISCHARGE = re.compile(
    r"(dateof|hosp|hospital)?(disch|dsch|dcd).*|(visit|enc|encounter|stay)?end.*"
)
_WHEN = "(ed)?(at|on|ts|dt|dttm|date|time|datetime|timestamp)"
_BOOKKEEPING = re.compile(
    rf"(row|line|seq){_ID}?|rn|obs|idx|index|(unnamed|column)\d+"
    r"|(source|src|input|data)?(file|sheet)(name|path)?|(etl|batch).*"
    r"|(dw|row|record|last)?(load|extract|export|import|ingest|insert|pull|run|refresh|snapshot"
    rf"|updated?|modified|created?)(ion)?({_WHEN}|{_ID})"
)
_PERIOD = re.compile(r".*(date|dt|dttm|datetime|month|period|week|quarter|year)")
_PATIENTS_OWN = re.compile(r".*(birth|dob|death|dod).*")
_WARD = re.compile(r".*(ward|unit|department|dept|location|bed|service)(id|name|type|code)?")
_FILE = r"(?i)\.(csv|tsv|txt|xlsx?|parquet|sas7bdat|dta|xpt)(\.gz)?$"


def _is_named(column: Column, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(re.sub(r"[\W_]", "", column.name.casefold().replace("#", "no"))))


def all_of(columns: Sequence[Column | None]) -> Sql:
    """As a list in SQL, which is never empty."""
    return listed(own.sql for own in columns if own) or NOTHING


@dataclass(frozen=True)
class Scope:
    """Without a study, as at a load, only the `table` and its number of `rows` are known."""

    table: Table
    rows: int
    condition: Sql = EVERY_RECORD
    cluster: Column | None = None
    strata: Sequence[Column] = ()
    named_patient: Column | None = None
    named_dates: Sequence[str] = ()
    named_discharge: str | None = None
    used: frozenset[str] = frozenset()
    """The names of the table's columns that the study uses."""
    outcomes: frozenset[str] = frozenset()
    """Those that its outcomes use."""
    counts: frozenset[str] = frozenset()
    """Those that hold counts of records, under --weight or --trials."""

    @property
    def rate(self) -> int:
        """One row in so many is read."""
        return -(-self.rows // SAMPLE_ROWS)

    def sampled(self, key: Sequence[Column | None]) -> Sql:
        if self.rate <= 1:
            return self.condition
        given = {"key": all_of(key), "rate": Sql(self.rate), "condition": self.condition}
        return fragment("screening/duplicates/sampled", **given)

    @cached_property
    def head(self) -> dict[Column, pl.Series]:
        """Each column's first values that are not missing, as text."""
        rows = self.table.query("screening/duplicates/first_rows", "the records")
        return dict(zip(self.table.columns, (own.drop_nulls() for own in rows), strict=True))

    @cached_property
    def variety(self) -> dict[Column, int]:
        return {column: values.n_unique() for column, values in self.head.items()}

    @cached_property
    def content(self) -> list[Column]:
        """Without those that say only how a row was exported: its number, time or file."""
        return [own for own in self.table.columns if not self._is_bookkeeping(own)]

    @cached_property
    def stay_ids(self) -> list[Column]:
        named = (own for own in self.table.columns if _is_named(own, _STAY_ID))
        return [own for own in named if not own.is_date and own != self.cluster]

    @cached_property
    def patient(self) -> Column | None:
        named = (own for own in self.table.columns if _is_named(own, _PATIENT_ID))
        return self.named_patient or next(named, None)

    @cached_property
    def owner(self) -> Column | None:
        """The patient, or else an id that does not say what it is of."""
        named = (own for own in self.content if _is_named(own, _ANY_ID) and own != self.cluster)
        return self.patient or next(named, None)

    @cached_property
    def possible_ids(self) -> list[Column]:
        """Columns of any name whose values mostly differ."""
        return [
            own
            for own in self.content
            if own.is_whole or own.is_text or own.type == "UUID"
            if own.name not in self.used and own not in (*self.periods, *self.stay_ids)
            if self.is_filled(own) and self.variety[own] > VARIED * len(self.head[own])
        ][:MOST_TRIED]

    @cached_property
    def hospital(self) -> Column | None:
        """If the clusters are something else, such as regions."""
        named = (own for own in self.table.columns if own.is_called(CLUSTER_NAMES))
        return next((own for own in named if own != self.cluster), None)

    @cached_property
    def wards(self) -> list[Column]:
        return [own for own in self.table.columns if _is_named(own, _WARD)]

    @cached_property
    def periods(self) -> list[Column]:
        """The columns that say when a row was, whatever their type."""
        return [
            own
            for own in self.content
            if own.is_date or own.name in self.named_dates or _is_named(own, _PERIOD)
            if not _is_named(own, _PATIENTS_OWN)
        ]

    @cached_property
    def admission(self) -> Column | None:
        """The date that the study counts from, or else one with an admission's name."""
        given = [own for name in self.named_dates for own in self.content if own.name == name]
        usual = [own for own in self.periods if own.is_called(ADMISSION_NAMES)]
        usual += [own for own in self.periods if _is_named(own, _ADMISSION)]
        return next(iter(given + usual), None)

    @property
    def discharge(self) -> Column | None:
        given = [own for own in self.periods if own.name == self.named_discharge]
        return next(iter(given + [own for own in self.periods if _is_named(own, _DISCHARGE)]), None)

    @cached_property
    def date(self) -> Column | None:
        """The one that tells most rows apart, of those that nearly every row has."""
        filled = [own for own in self.periods if self.is_filled(own)]
        if self.admission in filled and self.is_daily(self.admission):
            return self.admission
        return max(filled, key=lambda own: (self.is_daily(own), self.variety[own]), default=None)

    def is_filled(self, column: Column) -> bool:
        return len(self.head[column]) > 0.9 * max(map(len, self.head.values()))

    def has_times(self, column: Column) -> bool:
        """Whether it has times of day, which a timestamp that is always midnight has not."""
        return column.is_date and self.head[column].str.slice(11).n_unique() > HOURS

    def is_daily(self, column: Column | None) -> bool:
        """Whether it is a day or a moment, and not a month or a year."""
        if column is None:
            return False
        values = self.head[column]
        if column.is_date:  # A month may be written as its first day, its last or its 15th.
            days = values.str.slice(8).unique()
            return not days.str.contains(r"^(01|15|28|29|30|31)( 00:00:00.*)?$").all()
        is_dated = values.str.contains(r"\d{8}|\d+[-/.]\d+[-/.]\d+|\d-?[A-Za-z]{3}-?\d").all()
        return bool(is_dated) and self.variety[column] > 40

    def _is_bookkeeping(self, column: Column) -> bool:
        if column.name in self.used or column == self.cluster:
            return False
        if _is_named(column, _BOOKKEEPING):
            return True
        values = self.head[column]
        if column.is_date and 0 < 5 * self.variety[column] <= min(len(values), 15):
            return bool(
                values.str.contains(r" \d").all() and not values.str.contains("00:00").any()
            )
        return column.is_text and len(values) > 0 and bool(values.str.contains(_FILE).all())
