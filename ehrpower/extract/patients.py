"""The patient column: which records belong to one patient, and which of those is the first.

A patient is an id within a cluster. In the distinct records, `patient` is a number that stands for
the id, or `ALONE` for every patient who has just one record, and `moment` puts them in order.
"""

from dataclasses import dataclass

import polars as pl

from ehrpower.database.text import Sql, fragment
from ehrpower.errors import EhrpowerError, counted, in_shell, leave_out
from ehrpower.extract.date_names import ADMISSION_NAMES
from ehrpower.extract.records import Field, total
from ehrpower.extract.table import Column, Table
from ehrpower.study.model import Study

ALONE = 0
# So many records, and so many times those of the fourth largest id, are hardly one person's.
CROWD, OUTLYING = 50, 5
IF_PLACEHOLDER = "If it stands for an unknown patient, make it missing"
# Its multiples' fractional parts fill 0 to 1 evenly, in any stretch of them.
_GOLDEN = (5**0.5 - 1) / 2

_PATIENT, _MOMENT = pl.col("patient"), pl.col("moment")


@dataclass(frozen=True)
class PatientColumns:
    field: Field
    date: Column | None
    """What puts a patient's records in order."""
    keeps_first: bool

    @property
    def sql(self) -> dict[str, Sql]:
        """For sql/extract/patient_records.sql."""
        number, timestamp = Sql("NULL"), Sql("NULL::TIMESTAMP")
        if self.date and self.date.is_date:
            timestamp = self.date.sql
        elif self.date:
            number = self.date.sql
            timestamp = fragment("extract/as_timestamp", column=self.date.sql)
        moment = fragment("extract/as_moment", column=number, timestamp=timestamp)
        return {"patient": self.field.column.sql, "moment": moment}

    def overlap_problems(self, table: Table, others: list[str]) -> list[str]:
        """An id in any other role would be stored with the results, and exported. `others` are the
        names of the columns in those roles."""
        sources = table.mentioned_in(self.field.column)
        own = {self.field.name} | (sources if len(sources) == 1 else set())
        return [
            f"--patient {self.field.name!r} is also used as the cluster, a stratum, a covariate, "
            "an outcome or a count. Name another column for one of them."
        ] * (not own.isdisjoint(others))

    def warnings(self, rows: pl.DataFrame) -> list[str]:
        """Of an id that may stand for everyone whose id is unknown."""
        own = rows.filter(_PATIENT != ALONE).group_by("patient").agg(pl.sum("records"))
        sizes = [*own["records"].top_k(4).sort(descending=True), 1, 1, 1, 1]
        if sizes[0] <= max(CROWD, OUTLYING * sizes[3]):
            return []
        cure = in_shell(f"nullif({self.field.column.typed}::VARCHAR, 'THAT_ID')")
        return [
            f"One id in --patient {self.field.name!r} has {counted(sizes[0], 'record')}, which are "
            f"taken to be one patient's. {IF_PLACEHOLDER} with --patient {cure}."
        ]

    def first_stays(self, rows: pl.DataFrame, cluster: Field) -> tuple[pl.DataFrame, list[str]]:
        """One record of each patient, with warnings that count the others."""
        keys = [cluster.key, "patient"]
        values = [key for key in rows.columns if key not in (*keys, "moment", "records")]
        returning = rows.filter(_PATIENT != ALONE)
        is_undated = _MOMENT.is_null().any().over(keys)
        differs = pl.struct(values).n_unique().over(keys) > 1
        if count := returning.filter(is_undated & differs).n_unique(keys):
            raise EhrpowerError(self._unordered(count))
        earliest = returning.filter(is_undated | (_MOMENT.min().over(keys) == _MOMENT))
        earliest = earliest.group_by(*keys, *values, "moment").sum().select(rows.columns)
        earliest = earliest.unique([*keys, *values])  # Undated ones, which are all alike.
        first, tied = _one_of_each(earliest, keys, values), pl.len().over(keys)
        kept = pl.concat([rows.filter(_PATIENT == ALONE), first])
        left_out = counted(total(rows) - total(kept), "later record")
        warnings = [f"--stays first left out {left_out} of patients who came back."]
        if self.date and (count := earliest.filter(tied > 1).n_unique(keys)):
            warnings.append(
                f"For {counted(count, 'patient')}, different records share the earliest "
                f"{self.date.name!r}, and one was picked without regard to its values. To pick the "
                "real first, give a time of day with --stay-order."
            )
        return kept.drop("patient", "moment"), warnings

    def _unordered(self, patients: int) -> str:
        start = (
            f"--stays first cannot tell which record is first for {counted(patients, 'patient')}"
        )
        if not self.date:
            return f"{start}. Name the stays' date, or their number, with --stay-order."
        start += f", as {self.date.name!r} is missing or is not a date. Fill it in, or "
        if self.date.is_text:
            return f"{start}convert it with an expression in --stay-order."
        return (
            f"{start}leave the undated records out with {leave_out(f'{self.date.typed} IS NULL')}."
        )


def _one_of_each(tied: pl.DataFrame, keys: list[str], values: list[str]) -> pl.DataFrame:
    """One of each patient's records, by a systematic sample that gives each an equal chance.

    The lowest would favour short stays with no event. Patients take their turns in the order of
    their records' values, so their ids cannot matter.
    """
    records = pl.col("records")
    tied = tied.sort(keys[0], *values)
    tied = tied.with_columns(kind=pl.struct(keys[0], *values).rle_id().cast(pl.Int64))
    patients = tied.group_by(keys).agg("kind", records).sort("kind", "records")
    turns = patients.select(*keys, turn=(pl.int_range(1, pl.len() + 1) * _GOLDEN) % 1)
    placed = tied.join(turns, keys, maintain_order="left")
    is_past = (records.cum_sum() > pl.col("turn") * records.sum()).over(keys)
    first = placed.filter(is_past).unique(keys, keep="first").drop("kind", "turn")
    return first.with_columns(records=pl.lit(1, pl.Int64))


def find_patients(table: Table, study: Study, admission: str | None) -> PatientColumns | None:
    """`admission` is the date that the outcomes' times count from, if they have one."""
    if not study.patient:
        return None
    field = Field("patient", table.column("--patient", study.patient), "DOUBLE")
    date: Column | None
    ways = {"--stay-order": study.stay_order, "--date": study.date}
    ways["--admission-date"] = study.admission_date or admission
    if flag := next((flag for flag, text in ways.items() if text), None):
        date = table.column(flag, ways[flag])
    else:
        usual = [own for own in table.columns if own.is_date and own.is_called(ADMISSION_NAMES)]
        # Several are the same moment, and a timestamp tells more stays apart than its day does.
        date = min(usual, key=lambda own: (own.type == "DATE", own.name), default=None)
    return PatientColumns(field, date, study.stays == "first")


def one_row_each(rows: pl.DataFrame, cluster: Field, strata: list[Field]) -> pl.DataFrame:
    """A record for each patient, in the stratum of their first one, or else in the lowest."""
    keys = [cluster.key, *(own.key for own in strata)]
    returning = rows.filter(_PATIENT != ALONE).sort("moment", *keys, nulls_last=True)
    first = returning.unique([cluster.key, "patient"], keep="first")
    alone = rows.filter(_PATIENT == ALONE).select(*keys, "records")
    return pl.concat([alone, first.select(*keys, records=pl.lit(1, pl.Int64))])
