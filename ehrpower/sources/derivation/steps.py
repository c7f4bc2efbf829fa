"""Turns the rules into the steps of a derivation."""

from dataclasses import dataclass

from ehrpower.database.text import Sql, identifier, listed, literal
from ehrpower.sources.derivation.inputs import NULL, Inputs
from ehrpower.sources.derivation.script import Step, step
from ehrpower.sources.derivation.windows import TICKS_IN_AN_HOUR, Clock, outcome_steps

ROWS, ENCOUNTERS, MERGED = Sql("derive_usable_rows"), Sql("derive_encounters"), Sql("derive_merged")
_NO_ROWS = Sql("(SELECT * FROM derive_rows WHERE false) AS nothing")
_NO_IDS = Sql("(SELECT * FROM derive_ids WHERE false)")


@dataclass(frozen=True)
class Steps:
    rows: list[Step]
    stays: list[Step]
    outcomes: list[list[Step]]


def steps_of(inputs: Inputs) -> Steps:
    outcomes = [_outcome(inputs, number) for number in range(len(inputs.events))]
    return Steps(_rows(inputs), _stays(inputs), outcomes)


def alias_of(inputs: Inputs) -> Sql:
    """The copy of the stays goes by their table's name, which an expression may use."""
    return identifier(inputs.stays.table.name.rpartition(".")[2])


def _rows(inputs: Inputs) -> list[Step]:
    # A bare date of discharge would seem to come before that day's admission.
    admitted, discharged = (
        own.moment if inputs.has_clock else own.day for own in (inputs.admitted, inputs.discharged)
    )
    rows = step(
        "rows",
        stays=inputs.stays.sql,
        alias=alias_of(inputs),
        stay_key=inputs.key(inputs.stay_id),
        patient=inputs.key(inputs.patient_id),
        hospital=inputs.key(inputs.hospital),
        admitted=admitted,
        discharged=discharged,
        sequence=inputs.sequence,
        died=inputs.died,
        where=inputs.where,
        eligible=inputs.eligible,
    )
    return [step("zone", zone=inputs.zone), rows]


def _stays(inputs: Inputs) -> list[Step]:
    rules, steps, encounters = inputs.rules, [], ROWS
    if rules.transfer_time:
        steps.append(step("merged", merged=ENCOUNTERS, parts=ROWS, stay=Sql("stay_key")))
        encounters = ENCOUNTERS
    stays, stay_row = encounters, Sql("first_row")
    if rules.merge_within_hours is not None:
        ticks = round(rules.merge_within_hours * TICKS_IN_AN_HOUR)
        gap = Sql(f"INTERVAL '{ticks} microseconds'")
        steps.append(step("chains", encounters=encounters, gap=gap))
        encounters, stays, stay_row = Sql("derive_chains"), MERGED, Sql("stay_row")
        steps.append(step("merged", merged=MERGED, parts=encounters, stay=stay_row))
    steps += [
        step("timeline", stays=stays, encounters=encounters, stay_row=stay_row),
        _deaths(inputs),
        step("data_end", last_day=_last_day(inputs), moment=inputs.moment),
        step(
            "stays",
            excludes_open=rules.open_stays == "exclude",
            needs_hospital=bool(inputs.hospital),
        ),
    ]
    if key := inputs.hospitals:
        steps.append(step("hospitals", key=inputs.key(key), hospitals=key.source.sql))
    return steps


def _deaths(inputs: Inputs) -> Step:
    if not inputs.deaths:
        return step("deaths", patient=NULL, death=NULL, deaths=_NO_ROWS)
    patient, time = inputs.deaths
    death = time.moment if time.has_clock else time.day_end
    return step("deaths", patient=inputs.key(patient), death=death, deaths=patient.source.sql)


def _last_day(inputs: Inputs) -> Sql:
    if inputs.rules.data_end:
        return literal(inputs.rules.data_end.isoformat())
    times = [("coalesce(discharged, admitted)", "derive_timeline")]
    times += [(own.time.moment, own.source.sql) for own in inputs.events if own]
    latest = (
        Sql(f"\n    (SELECT max({time}) FROM {table})") for time, table in dict.fromkeys(times)
    )
    return Sql(f"greatest({listed(latest)}\n)")


def _outcome(inputs: Inputs, number: int) -> list[Step]:
    own, events = inputs.rules.outcomes[number], inputs.events[number]
    by_day = not inputs.has_clock or bool(events and not events.time.has_clock)
    steps = outcome_steps(number, own, Clock(inputs.moment, by_day))
    if not events:
        return steps
    read = step(
        "events",
        events=events.source.sql,
        stay_key=inputs.key(events.stay_id),
        patient=inputs.key(events.patient_id),
        time=events.time.moment,
        where=events.where,
        ids=Sql("derive_ids") if events.stay_id else _NO_IDS,
    )
    return [read, *steps]
