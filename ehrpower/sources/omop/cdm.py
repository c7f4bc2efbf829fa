"""Opens a CDM: in a folder, in a DuckDB file, or through `warehouse`."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import polars as pl

from ehrpower.database.files import location_of, reading
from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.errors import EhrpowerError, nearest
from ehrpower.sources.baseline import Target, store_first
from ehrpower.sources.files import find_files, ways_to_stage
from ehrpower.sources.options import Options

# Clinical table -> its concept and its date. A concept belongs to one of them, so all are searched.
CLINICAL = {
    "condition_occurrence": ("condition_concept_id", "condition_start_date"),
    "measurement": ("measurement_concept_id", "measurement_date"),
    "observation": ("observation_concept_id", "observation_date"),
    "procedure_occurrence": ("procedure_concept_id", "procedure_date"),
    "drug_exposure": ("drug_concept_id", "drug_exposure_start_date"),
    "device_exposure": ("device_concept_id", "device_exposure_start_date"),
    "specimen": ("specimen_concept_id", "specimen_date"),
}
VOCABULARY = "concept_ancestor"
RESULT = "value_as_concept_id"
WITH_RESULTS = ("measurement", "observation")

REQUIRED = {
    "visit_occurrence": (
        *("visit_occurrence_id", "person_id", "visit_concept_id"),
        *("visit_start_date", "visit_end_date"),
    ),
    "visit_detail": ("visit_detail_id", "visit_occurrence_id", "visit_detail_start_date"),
    "care_site": ("care_site_id",),
    "person": ("person_id", "gender_concept_id", "year_of_birth"),
    "death": ("person_id", "death_date"),
    VOCABULARY: ("ancestor_concept_id", "descendant_concept_id"),
    **{table: ("person_id", *fields) for table, fields in CLINICAL.items()},
}
OPTIONAL = {
    # The last is 5.3's name for the one before it.
    "visit_occurrence": ("care_site_id", "discharged_to_concept_id", "discharge_to_concept_id"),
    "visit_detail": ("care_site_id", "visit_detail_start_datetime"),
    "care_site": ("care_site_name", "location_id"),
    "death": ("death_datetime",),
    **dict.fromkeys(WITH_RESULTS, (RESULT,)),
}

# "Inpatient Visit", and "Emergency Room and Inpatient Visit".
INPATIENT = (9201, 262)


FETCHED = identifier("temp", "main", "fetched")


@dataclass(frozen=True)
class Among:
    """The rows that will be used, which spares a warehouse sending the others."""

    column: str
    values: "Sequence[int] | Among"
    """Ids; or those that the same column has in the visits picked thus."""


class Place(Protocol):
    warnings: list[str]

    def has(self, table: str) -> bool: ...

    def fetch(self, table: str, columns: Collection[str], among: Among | None) -> None:
        """Those of the columns that it has."""

    def count(self, table: str) -> int:
        """All the rows of the table that was fetched last."""


_PART = re.compile(r"[-_ (]*(part|\d).*")


class _WholeTables:
    def __init__(self, database: Database) -> None:
        self._database = database
        self.warnings: list[str] = []

    def count(self, table: str) -> int:
        return int(self._database.frame("extract/count", table=FETCHED).item())


class FolderCdm(_WholeTables):
    def __init__(self, target: Target, folder: Path, options: Options) -> None:
        super().__init__(target.database)
        self._scratch, self._options = target.scratch, options
        self._paths: dict[str, Path] = {}
        for path in sorted(folder.iterdir()):
            table = _PART.sub("", path.name.split(".")[0].lower())
            if table in REQUIRED and self._paths.setdefault(table, path) != path:
                raise EhrpowerError(
                    f"{self._paths[table]} and {path} are one table. Keep one, or if they are its "
                    f"parts, move them into a folder named {table}."
                )

    def has(self, table: str) -> bool:
        path = self._paths.get(table)
        return path is not None and (path.is_dir() or path.stat().st_size > 0)

    def fetch(self, table: str, columns: Collection[str], among: Among | None) -> None:
        paths = find_files([str(self._paths[table])])
        ways = ways_to_stage(self._database, self._scratch, paths, self._options)
        try:
            stored = store_first(self._database, ways, FETCHED, self._options, columns)
        except EhrpowerError as error:
            raise EhrpowerError(
                f"In {table}: {error} Of these flags omop takes only --date-order. For the others, "
                "`ehrpower load` each table into one DuckDB file, and give that as the CDM."
            ) from None
        self.warnings += [f"In {table}: {text}" for text in stored.notes + stored.warnings]


class DuckDbCdm(_WholeTables):
    def __init__(
        self, database: Database, path: Path | None, schema: str | None, vocabulary: str | None
    ) -> None:
        """With no `path`, the CDM is in the target's own file."""
        super().__init__(database)
        if path:
            with reading(path):  # For its clear errors.
                pass
            database.run("omop/attach", path=literal(location_of(path)))
        catalog = "ehrpower_cdm" if path else database.catalog()
        tables = database.frame("database/tables").filter(catalog=pl.lit(catalog))
        self._tables: dict[str, Sql] = {}
        for wanted, is_vocabulary in ((schema, False), (vocabulary or schema, True)):
            rows = tables.filter(pl.col("schema").str.to_lowercase() == (wanted or "main").lower())
            if wanted and rows.is_empty():
                offer = nearest(wanted, tables["schema"], "schemas")
                raise EhrpowerError(f"There is no schema {wanted!r}. {offer}")
            for own_schema, name in rows.select("schema", "name").rows():
                if (name.lower() == VOCABULARY) == is_vocabulary:
                    self._tables[name.lower()] = identifier(catalog, own_schema, name)

    def has(self, table: str) -> bool:
        return table in self._tables

    def fetch(self, table: str, columns: Collection[str], among: Among | None) -> None:
        own = self._tables[table]
        names = self._database.frame("extract/describe", table=own, columns=Sql("*"))["name"]
        picked = [name for name in names if name.lower() in columns] or names[:1]
        self._database.run("omop/copy", table=own, columns=listed(map(identifier, picked)))
