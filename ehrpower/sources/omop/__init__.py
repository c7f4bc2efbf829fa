"""The baseline table of an OMOP CDM: a row for each inpatient visit, derived by sql/omop/."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import duckdb

from ehrpower.database.gateway import Database, safe_reason
from ehrpower.database.text import Sql, expression, fragment, identifier, listed
from ehrpower.errors import EhrpowerError
from ehrpower.sources.baseline import Loaded, new_table
from ehrpower.sources.omop.attrition import Attrition, count_attrition
from ehrpower.sources.omop.cdm import (
    CLINICAL,
    FETCHED,
    OPTIONAL,
    REQUIRED,
    RESULT,
    VOCABULARY,
    WITH_RESULTS,
    Among,
    Cdm,
    open_cdm,
)
from ehrpower.sources.omop.concepts import Definition, Item, resolved
from ehrpower.sources.options import Options


@dataclass(frozen=True)
class Request:
    outcomes: Sequence[Definition]
    visit_concepts: Sequence[int]
    hospital: str | None = None
    ward: str | None = None
    first_day: date | None = None
    last_day: date | None = None
    needs_descendants: bool = True
    schema: str | None = None
    vocabulary_schema: str | None = None
    date_order: str | None = None


def derive(
    source: str, path: Path, table: str, replace: bool, request: Request
) -> tuple[Attrition, Loaded]:
    options = Options(date_order=request.date_order)
    schemas = request.schema, request.vocabulary_schema
    with new_table(path, table, replace) as target:
        database = target.database
        with open_cdm(source, path, target, options, schemas) as cdm:
            visits = _Reader(database, cdm).read_all(request)
        database.run("omop/stays", first=request.first_day, last=request.last_day)
        attrition = count_attrition(database, visits, request.outcomes, bool(request.hospital))
        unused = Sql("" if attrition.has_wards else ", ward_type")
        outcomes = listed(_outcome_columns(*each) for each in enumerate(request.outcomes))
        database.run("omop/baseline", table=target.sql, outcomes=outcomes, unused=unused)
        return attrition, target.describe([], cdm.warnings + attrition.warnings)


class _Reader:
    """Fills the temporary tables that sql/omop/stays.sql joins."""

    def __init__(self, database: Database, cdm: Cdm) -> None:
        self._database, self._cdm = database, cdm

    def read_all(self, request: Request) -> int:
        """Returns the number of visits of every kind."""
        if not self._cdm.has("visit_occurrence"):
            raise EhrpowerError(
                "The CDM has no visit_occurrence table. Check the folder, or name its --schema."
            )
        self._database.run("omop/start")
        visit_items = [Item(concept) for concept in request.visit_concepts]
        descendants = self._descendants(request, visit_items)
        inpatient = Among("visit_concept_id", resolved(visit_items, descendants))
        visits = self._visits(request, inpatient)
        for table, among in (
            ("person", Among("person_id", inpatient)),
            ("visit_detail", Among("visit_occurrence_id", inpatient)),
            ("care_site", None),
        ):
            with self._fetched(table, among):
                self._database.run(f"omop/{table}")
        self._deaths(request.outcomes, inpatient)
        self._events(request.outcomes, descendants)
        return visits

    def _descendants(self, request: Request, visit_items: list[Item]) -> dict[int, list[int]]:
        if not request.needs_descendants:
            return {}
        items = [item for outcome in request.outcomes for item in outcome.items]
        wanted = {item.concept for item in items if item.with_descendants}
        ids = sorted(wanted | {item.concept for item in visit_items})
        with self._fetched(VOCABULARY, Among("ancestor_concept_id", ids)):
            pairs = self._database.frame("omop/descendants", ids=ids)
        found = dict(pairs.group_by("ancestor").agg("descendant").rows())
        cause = (
            f"descendants are unknown, as the CDM has no {VOCABULARY} table that lists them. Add "
            "it, or name its --vocabulary-schema, or pass --no-descendants to count only the ids "
            "given."
        )
        if wanted and not found:
            raise EhrpowerError(f"The concepts' {cause}")
        if not found.keys() & {item.concept for item in visit_items}:
            self._cdm.warnings.append(f"Some stays may be lacking: the visit concepts' {cause}")
        if unknown := sorted(wanted - found.keys()):
            self._cdm.warnings.append(
                f"{VOCABULARY} does not list {', '.join(map(str, unknown[:10]))}, so no "
                "descendants were added. Check that each is a standard concept."
            )
        return found

    def _visits(self, request: Request, inpatient: Among) -> int:
        texts = {"hospital": request.hospital, "ward": request.ward}
        words = re.findall(r"\w+", " ".join(filter(None, texts.values())).lower())
        with self._fetched("visit_occurrence", inpatient, words):
            labels = {key: self._expression(f"--{key}", text) for key, text in texts.items()}
            self._database.run("omop/visits", ids=inpatient.values, **labels)
        return self._cdm.count("visit_occurrence")

    def _expression(self, flag: str, text: str | None) -> Sql:
        if not text:
            return Sql("NULL")
        if not (sql := expression(text)):
            raise EhrpowerError(f"{flag} {text!r} is not one SQL expression. Check its quotes.")
        try:  # Evaluated here, so that its errors are not taken for the CDM's.
            self._database.frame("omop/try_expression", value=sql)
        except duckdb.Error as error:
            raise EhrpowerError(
                f"Cannot use {flag} {text!r}: {safe_reason(error)} It can use the columns of "
                "visit_occurrence, and text goes in 'single quotes'."
            ) from None
        return sql

    def _deaths(self, outcomes: Sequence[Definition], inpatient: Among) -> None:
        if not (numbers := [n for n, outcome in enumerate(outcomes) if not outcome.items]):
            return
        if not self._cdm.has("death"):
            raise EhrpowerError("The CDM has no death table. Add it, or name another --outcome.")
        with self._fetched("death", Among("person_id", inpatient)):
            for number in numbers:
                self._database.run("omop/death", outcome=number)

    def _events(self, outcomes: Sequence[Definition], descendants: dict[int, list[int]]) -> None:
        sets = {n: resolved(one.items, descendants) for n, one in enumerate(outcomes) if one.items}
        every_id = sorted({concept for ids in sets.values() for concept in ids})
        for table, (concept, day) in CLINICAL.items():
            if sets and self._cdm.has(table):
                with self._fetched(table, Among(concept, every_id), [RESULT]):
                    for number, ids in sets.items():
                        self._database.run(
                            "omop/events",
                            outcome=number,
                            source=table,
                            ids=ids,
                            results=list(outcomes[number].results),
                            concept=identifier(concept),
                            date=identifier(day),
                            has_results=Sql(table in WITH_RESULTS),
                        )

    @contextmanager
    def _fetched(
        self, table: str, among: Among | None, more: Collection[str] = ()
    ) -> Iterator[None]:
        """A table that the CDM lacks is empty, and so is an optional column."""
        required, optional = REQUIRED[table], {*OPTIONAL.get(table, ()), *({RESULT} & {*more})}
        if self._cdm.has(table):
            self._cdm.fetch(table, {*required, *optional, *more}, among)
            present = {name.lower() for name in self._database.columns(FETCHED)}
            if lacking := [name for name in required if name not in present]:
                raise EhrpowerError(
                    f"The table {table} lacks {', '.join(lacking)}, which CDM 5.3 and 5.4 require. "
                    "Export it again with every column."
                )
        else:
            self._database.run("omop/copy", table=Sql("range(0)"), columns=Sql("*"))
        for column in (*required, *optional):
            self._database.run("omop/add_column", column=identifier(column))
        try:
            yield
        except (duckdb.ConversionException, duckdb.BinderException):
            misfits = [name for name in (*required, *sorted(optional)) if self._misfits(name)]
            raise EhrpowerError(
                f"The table {table} has an id that is not a whole number, or a date that is not "
                f"one, in {', '.join(misfits or required)}. Mend it, or export the dates like "
                "2020-03-04, with no time zone."
            ) from None

    def _misfits(self, name: str) -> bool:
        column = identifier(name)
        value = f"cdm_date({column})" if "_date" in name else f"{column}::VARCHAR::BIGINT"
        count = self._database.frame("omop/misfits", column=column, value=Sql(value)).item()
        return bool(count) and name not in ("care_site_name", "location_id")


def _outcome_columns(number: int, outcome: Definition) -> Sql:
    names = {half: identifier(f"{outcome.name}_{half}") for half in ("time", "event")}
    return fragment("omop/outcome", outcome=Sql(number), **names)
