"""Finds the tables and columns that the rules name, and makes their times and ids comparable."""

from dataclasses import dataclass
from functools import partial

import duckdb

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql, identifier, literal
from ehrpower.errors import EhrpowerError, collect, counted
from ehrpower.extract.clusters import CLUSTER_NAMES
from ehrpower.extract.table import Column, Table
from ehrpower.sources.derivation.values import Id, Source, Time, comparable, time_of
from ehrpower.study.derivation import OutcomeRules, Rules, key_of

TRUE, FALSE, NULL = Sql("true"), Sql("false"), Sql("NULL")


@dataclass(frozen=True)
class Events:
    source: Source
    time: Time
    where: Sql
    stay_id: Id | None
    patient_id: Id | None


class Inputs:
    """What the rules name, once found. Nothing is written, and any refusal names its key."""

    def __init__(self, database: Database, rules: Rules, cluster: object = None) -> None:
        self.database, self.rules = database, rules
        self.zone = literal(rules.time_zone or "UTC")
        self.moment = Sql("TIMESTAMPTZ" if rules.time_zone else "TIMESTAMP")
        self.sources: list[Source] = []
        self._set_zone()
        self.stays = stays = self._source("derive.stays", rules.stays)
        self.stay_id: Id
        self.patient_id: Id
        self.admitted: Time
        self.discharged: Time
        self.stay_id, self.patient_id, self.admitted, self.discharged = collect(
            partial(stays.id, "derive.stay_id", rules.stay_id),
            partial(stays.id, "derive.patient_id", rules.patient_id),
            partial(self._time, stays, "derive.admitted", rules.admitted),
            partial(self._time, stays, "derive.discharged", rules.discharged),
        )
        self.where, self.eligible, self.died, self.sequence, self.from_last_row = collect(
            partial(stays.condition, "derive.where", rules.where, TRUE),
            partial(stays.condition, "derive.eligible", rules.eligible, TRUE),
            partial(stays.condition, "derive.died", rules.died, FALSE),
            self._sequence,
            self._from_last_row,
        )
        self.hospital = self._hospital(cluster)
        self.hospitals: Id | None
        self.deaths: tuple[Id, Time] | None
        self.hospitals, self.deaths, *found = collect(
            self._hospitals, self._deaths, *(partial(self._events, own) for own in rules.outcomes)
        )
        self.events: list[Events | None] = found
        collect(*(partial(self._check_hours, *own) for own in enumerate(rules.outcomes)))

        events = [own for own in self.events if own]
        patients = [*(own.patient_id for own in events), self.deaths and self.deaths[0]]
        self._keys: dict[Id, Sql] = {}
        for ids, are_names in (
            ([self.stay_id, *(own.stay_id for own in events)], False),
            ([self.patient_id, *patients], False),
            ([self.hospital, self.hospitals], True),
        ):
            self._keys |= comparable([own for own in ids if own], are_names)
        self._check_hospitals()

    @property
    def has_clock(self) -> bool:
        """Whether the stays have times of day."""
        return self.admitted.has_clock and self.discharged.has_clock

    def key(self, own: Id | None) -> Sql:
        return self._keys[own] if own else NULL

    def times_of(self, number: int) -> list[Time]:
        """Those that an outcome's window is read from."""
        events = self.events[number]
        return [self.admitted, self.discharged, *([events.time] if events else [])]

    def require_match(self, own: Id, other: Id) -> None:
        if problem := self.mismatch(own, other):
            raise EhrpowerError(problem)

    def mismatch(self, own: Id, other: Id) -> str | None:
        """What to say of ids of which none is in the table of stays."""
        given, matched = self.database.frame(
            "derive/checks/matches",
            table=own.source.sql,
            key=self.key(own),
            stays=self.stays.sql,
            others=self.key(other),
        ).row(0)
        if matched or not given:
            return None
        return (
            f"No value of {own} is in {other}. Check that {own.key} is the same kind of id. If it "
            "is written in another way, give an expression that converts it."
        )

    def _set_zone(self) -> None:
        try:
            self.database.run("derive/zone", zone=self.zone)
        except duckdb.Error:
            raise EhrpowerError(
                f"derive.time_zone cannot be {self.rules.time_zone!r}. Write a name such as "
                '"America/New_York" or "Europe/London".'
            ) from None

    def _source(self, key: str, name: str) -> Source:
        try:
            table = Table(self.database, name)
        except EhrpowerError as error:
            raise EhrpowerError(str(error).replace("--table", key)) from None
        if table.name.lower().startswith("derive_") or table.find(key, ["derive_row"]):
            raise EhrpowerError(
                f"The table {table.name!r} of {key} has a name that starts with derive_, or a "
                "column derive_row. The derivation needs those names, so rename it."
            )
        # Without the database's name, so that the script also runs on a copy of the file.
        sql = table.sql.removeprefix(f"{identifier(self.database.catalog())}.")
        self.sources.append(Source(table, Sql(sql.removeprefix('"main".'))))
        return self.sources[-1]

    def _time(self, source: Source, key: str, text: str) -> Time:
        return time_of(source, key, text, self.moment, bool(self.rules.time_zone))

    def _sequence(self) -> Sql:
        if not (text := self.rules.transfer_time):
            return NULL
        column = self.stays.column("derive.transfer_time", text)
        if not (column.is_date or column.is_number or self.stays.is_empty(column)):
            raise EhrpowerError(
                f"derive.transfer_time {column.name!r} is {column.type}, which cannot put a stay's "
                "rows in order. Name a time or a number."
            )
        return column.sql

    def _from_last_row(self) -> list[Column]:
        columns = self.stays.table.several("derive.from_last_row", self.rules.from_last_row)
        if any(own.is_expression for own in columns):
            raise EhrpowerError("derive.from_last_row takes columns' names, and no expression.")
        return [*columns, self.discharged.column] if self.rules.merges else []

    def _hospital(self, cluster: object) -> Id | None:
        key, table = "derive.hospital", self.stays.table
        if self.rules.hospital:
            return self.stays.id(key, self.rules.hospital)
        usual = [own for own in table.columns if own.is_called(CLUSTER_NAMES)]
        of_study = table.find(key, [cluster]) if isinstance(cluster, str) else None
        is_studys = of_study and (of_study in usual or not usual)
        if found := of_study if is_studys else table.find(key, CLUSTER_NAMES):
            return self.stays.id(key, found.name)
        if self.rules.hospitals or self.rules.merge_within_hours is not None:
            raise EhrpowerError(
                f"The table {table.name!r} has no column with a usual name for the hospital, which "
                f"derive.hospitals and derive.merge_within_hours need. Say which with {key}."
            )
        return None

    def _hospitals(self) -> Id | None:
        if not (self.rules.hospitals and self.hospital):
            return None
        source = self._source("derive.hospitals", self.rules.hospitals)
        text = self.rules.hospitals_key or self.hospital.column.name
        return source.id("derive.hospitals_key", text)

    def _check_hospitals(self) -> None:
        if not (self.hospitals and self.hospital):
            return
        if repeats := self.hospitals.source.repeats(self.key(self.hospitals)):
            raise EhrpowerError(
                f"{self.hospitals} has {counted(repeats, 'hospital')} in more than one row, which "
                "would copy their stays. Keep one row for each hospital in derive.hospitals."
            )
        self.require_match(self.hospitals, self.hospital)

    def _deaths(self) -> tuple[Id, Time] | None:
        rules = self.rules
        if not rules.death_time:
            return None
        source = self._source("derive.deaths", rules.deaths) if rules.deaths else self.stays
        patient = source.id("derive.deaths_patient_id", rules.deaths_patient_id or rules.patient_id)
        return patient, self._time(source, "derive.death_time", rules.death_time)

    def _events(self, own: OutcomeRules) -> Events | None:
        if not (own.events and own.time):
            return None
        source = self._source(key_of(own, "events"), own.events)
        time, where, stay_id, patient_id = collect(
            partial(self._time, source, key_of(own, "time"), own.time),
            partial(source.condition, key_of(own, "where"), own.where, TRUE),
            partial(_link, source, key_of(own, "stay_id"), own.stay_id, self.stay_id),
            partial(_link, source, key_of(own, "patient_id"), own.patient_id, self.patient_id),
        )
        stay_id = None if own.match == "time" else stay_id
        if not (stay_id or patient_id):
            raise EhrpowerError(
                f"The table {source.table.name!r} has no column {self.patient_id.column.name!r}, "
                f"so its events cannot be matched. Say which is the patient with "
                f"{key_of(own, 'patient_id')}, or which is the stay with stay_id."
            )
        return Events(source, time, where, stay_id, patient_id)

    def _check_hours(self, number: int, own: OutcomeRules) -> None:
        bare = [time for time in self.times_of(number) if not time.has_clock]
        if own.in_hours and bare:
            raise EhrpowerError(
                f"The window of {own.name} is in hours, but {bare[0].column.name!r} has no time of "
                "day in most rows. Give it in calendar days, with from_day and "
                "days_after_discharge."
            )


def _link(source: Source, key: str, text: str | None, usual: Id) -> Id | None:
    """The column that the outcome names, or else the one named like that of the stays."""
    if text:
        return source.id(key, text)
    if not usual.column.is_expression:
        return (
            source.id(key, own.name)
            if (own := source.table.find(key, [usual.column.name]))
            else None
        )
    needed = usual.source.table.mentioned_in(usual.column)
    is_there = all(source.table.find(key, [name]) for name in needed)
    return source.id(key, usual.column.name) if is_there else None
