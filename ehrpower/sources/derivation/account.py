"""The account of a derivation by rules: its flow's lines, and what is refused or doubtful."""

from datetime import date, timedelta
from itertools import pairwise

from ehrpower.database.text import Sql
from ehrpower.errors import EhrpowerError, counted
from ehrpower.extract.flow import Flow
from ehrpower.sources.derivation.counts import Counts, Ledger
from ehrpower.sources.derivation.inputs import NULL, Events, Inputs
from ehrpower.sources.derivation.steps import ENCOUNTERS, MERGED, ROWS, alias_of
from ehrpower.sources.derivation.windows import AT_RISK, at_risk, outcome_joins, outcome_table
from ehrpower.sources.derivation.wording import event_step, risk_steps
from ehrpower.study.derivation import OutcomeRules, key_of
from ehrpower.study.model import MAX_CLUSTERS

# The steps of sql/derive/stays.sql.
ELIGIBLE = 7
# A table of events that starts or ends this many days inside the stays' span may have been cut.
SLACK_DAYS = 31
# Times that are rounded to the hour have 1 in 24 at midnight. Many more are dates among the times.
MAX_AT_MIDNIGHT = 0.1

_IS_STAY, _HAS_IDS = "are of a kind that counts as a stay", "have a stay id and a patient id"
_IS_ADMITTED, _HAS_BEGUN = "have an admission time", "begin by the end of the data"
_IS_POSSIBLE = "have no impossible discharge time"
_IS_DISCHARGED = "have a discharge time, unless still in hospital"
_HAS_ENDED, _IS_ALIVE = "are discharged by the end of the data", "do not begin after death"
_HAS_HOSPITAL, _IS_ELIGIBLE = "have a hospital", "meet the eligibility criteria"
_IS_AT_RISK = "are at risk of an outcome, and make the extract"
# What to check if a step leaves no stay.
_KEYS = {
    _IS_STAY: "derive.where",
    _HAS_IDS: "derive.stay_id and derive.patient_id",
    _IS_ADMITTED: "derive.admitted",
    _HAS_BEGUN: "derive.data_end",
    _IS_POSSIBLE: "derive.admitted and derive.discharged",
    _IS_DISCHARGED: "derive.discharged",
    _HAS_ENDED: "derive.discharged, derive.data_end and derive.open_stays",
    _IS_ALIVE: "derive.died and derive.death_time",
    _HAS_HOSPITAL: "derive.hospital",
    _IS_ELIGIBLE: "derive.eligible",
    _IS_AT_RISK: "each outcome's window, its prior_positive and derive.data_end",
}


class Account:
    """Call `rows`, `outcome` for each, and then `flow`, each after the steps that it counts."""

    def __init__(self, inputs: Inputs) -> None:
        self._inputs, self._rules, self._database = inputs, inputs.rules, inputs.database
        self._ledger = Ledger(inputs.database, bool(inputs.hospital))
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.stays_at_risk: list[int] = []
        self.records = 0

    def rows(self) -> None:
        inputs, rules = self._inputs, self._rules
        steps = {0: "rows in the table of stays", 1: _IS_STAY, 2: _HAS_IDS, 3: _IS_ADMITTED}
        if not rules.where:
            del steps[1]
        stopped = self._ledger.chain(None, steps, "derive_rows", "passed")
        self._require_stays()
        if (self._ledger.lines[-1]["hospitals"] or 0) > MAX_CLUSTERS:
            raise EhrpowerError(
                f"{inputs.hospital} has over {MAX_CLUSTERS:,} values, too many for hospitals. Is "
                "it a patient id? Name the hospital's column with derive.hospital."
            )
        self._warn_of(stopped.get(1, 0) + stopped.get(2, 0), "row", "with no id or no admission")
        value = Sql("patient" if rules.transfer_time else "first_row")
        repeats = self._count("repeats", table=ROWS, key=Sql("stay_key"), value=value)
        if repeats and rules.transfer_time:
            raise EhrpowerError(
                f"{inputs.stay_id} has {counted(repeats, 'id')} with rows of more than one "
                "patient. If each hospital numbers its own stays, make derive.stay_id an "
                "expression, as in \"hospital || '-' || csn\"."
            )
        if repeats:
            raise EhrpowerError(
                f"{inputs.stay_id} has {counted(repeats, 'id')} in more than one row, so stays "
                "would be counted twice. If each row is a unit that the stay passed through, merge "
                "them: set derive.transfer_time to the column that puts them in order."
            )
        if inputs.deaths and rules.deaths:
            inputs.require_match(inputs.deaths[0], inputs.patient_id)
            patient, time = inputs.deaths
            blank = Sql(f"nullif({inputs.key(patient)} IS NULL OR {time.moment} IS NULL, false)")
            count = patient.source.count(blank)
            self._ledger.add("detail", None, "deaths with no patient or time", events=count)
            self._warn_of(count, "row", "of derive.deaths with no patient or no time")

    def outcome(self, number: int) -> None:
        own, table = self._rules.outcomes[number], outcome_table(number)
        found = self._database.frame("derive/flow/outcome", outcome=table).row(0, named=True)
        if events := self._inputs.events[number]:
            self._events(own, events, found)
        rows = f"derive_stays JOIN {table} USING (stay_no)"
        held = "held" if events else None
        stopped = self._ledger.chain(own.name, risk_steps(own), rows, f"{table}.passed", held)
        self.stays_at_risk.append(stopped.get(AT_RISK, 0))
        self._ledger.add(
            "outcome", own.name, event_step(own), stays=found["with_event"], events=found["counted"]
        )
        if not own.needs_whole_window:
            step = "stays censored at the end of the data"
            self._ledger.add("detail", own.name, step, stays=found["cut_short"])
        if found["cut_short"] and not self._rules.data_end:
            self.notes.append(
                "The data are taken to end on the last day that any of the tables has, and "
                "follow-up stops there. If they end on another day, set derive.data_end."
            )
        if not found["with_event"]:
            self.warnings.append(f"No stay has {own.name}. Check its rules against the flow.")
        if own.type == "count" and own.same_time == "each":
            repeats = self._database.frame("derive/flow/same_time", outcome=table).item()
            self.warnings += [
                f"{own.name} counts {counted(repeats, 'row')} with the time of another in their "
                f'stay. If such rows are one event, set {key_of(own, "same_time")} to "once".'
            ] * bool(repeats)
        self._check_deaths(own)
        self.warnings += [
            f"{time.at_midnight:.0%} of the times in {time.column.name!r} are midnight. If those "
            f"are dates with no time of day, the hours of {own.name} are wrong for them: give its "
            "window in calendar days."
            for time in self._inputs.times_of(number)
            if own.in_hours and time.at_midnight > MAX_AT_MIDNIGHT
        ]

    def flow(self) -> Flow:
        inputs, rules, ledger = self._inputs, self._rules, self._ledger
        if rules.transfer_time:
            ledger.chain(None, {0: "after merging unit transfers"}, ENCOUNTERS)
        if rules.merge_within_hours is not None:
            ledger.chain(None, {0: "after merging back-to-back encounters"}, MERGED)
        steps = {
            0: "do not lie within another of the patient's stays",
            1: _HAS_BEGUN if rules.data_end else "",
            2: _IS_POSSIBLE,
            3: _IS_DISCHARGED,
            4: _HAS_ENDED if rules.open_stays == "exclude" else "",
            5: _IS_ALIVE if rules.knows_deaths else "",
            6: _HAS_HOSPITAL if inputs.hospital else "",
            ELIGIBLE: _IS_ELIGIBLE if rules.eligible else "",
            ELIGIBLE + 1: _IS_AT_RISK,
        }
        count = len(rules.outcomes)
        held = " + ".join(f"{outcome_table(n)}.held" for n, own in enumerate(inputs.events) if own)
        stopped = ledger.chain(
            None,
            {number: step for number, step in steps.items() if step},
            f"derive_stays AS stay {outcome_joins(count)}",
            f"CASE WHEN {at_risk(count)} THEN {ELIGIBLE + 1} ELSE stay.passed END",
            held,
        )
        self._require_stays()
        self.records = stopped[ELIGIBLE + 1]
        faults = {
            1: "whose discharge is before the admission, or over ten years after it",
            2: "with no discharge, whose patient has since come back or died",
            4: "that began after the patient's death",
            5: "with no hospital",
        }
        for number, fault in faults.items():
            self._warn_of(stopped.get(number, 0), "stay", fault)
        self._details()
        self._check_any_died()
        label = inputs.hospital.column.sql if inputs.hospital else NULL
        return ledger.flow([own.type == "count" for own in rules.outcomes], label, alias_of(inputs))

    def _details(self) -> None:
        table = Sql("derive_stays")
        trimmed = self._count("count", table=table, value=Sql("nullif(is_trimmed, false)"))
        step = "overlapping stays, ended where the next began"
        self._ledger.add("detail", None, step, stays=trimmed)
        inside = self._count(
            "count", table=Sql("derive_timeline"), value=Sql("nullif(is_inside, false)")
        )
        if trimmed or inside:
            self.warnings.append(
                f"Some patients' stays overlap. Left out {counted(inside, 'stay')} inside another, "
                f"and ended {trimmed:,} where the next began. If the table also has clinic visits, "
                "leave them out with derive.where. To join such stays, set "
                "derive.merge_within_hours."
            )
        if key := self._inputs.hospitals:
            count = len(self._rules.outcomes)
            given, matched = self._database.frame(
                "derive/checks/matches",
                table=Sql(f"derive_stays AS stay {outcome_joins(count)} WHERE {at_risk(count)}"),
                key=Sql("hospital"),
                stays=Sql("derive_hospitals"),
                others=Sql("derive_row"),
            ).row(0)
            step = "stays whose hospital is not in the table of hospitals"
            self._ledger.add("detail", None, step, stays=given - matched)
            self.warnings += [
                f"The hospital of {counted(given - matched, 'stay')} is not in {key}. They are "
                "kept, with that table's columns empty."
            ] * (given > matched)

    def _events(self, own: OutcomeRules, events: Events, placed: Counts) -> None:
        inputs, name = self._inputs, own.name
        is_strict = own.unknown_ids == "unmatched"
        found = self._database.frame("derive/flow/events", needs_known_id=Sql(is_strict))
        counts = found.row(0, named=True)
        unnamed = None if counts["named"] else events.stay_id
        if unnamed and (problem := inputs.mismatch(unnamed, inputs.stay_id)):
            if not counts["known"]:
                raise EhrpowerError(f'{problem} To go by patient and time, set match = "time".')
            self.warnings.append(f"{problem} The events of {name} went by patient and time alone.")
        if events.patient_id and counts["known"] <= counts["named"]:
            inputs.require_match(events.patient_id, inputs.patient_id)
        conflicts = counts["dated"] - counts["agreeing"]
        if conflicts > counts["named"]:
            raise EhrpowerError(
                f"{events.stay_id} mostly names the stay of another patient, so it seems to be "
                f"some other id. Name the stay's with {key_of(own, 'stay_id')}, or set match = "
                '"time".'
            )
        once = ", counting each time once" * (own.same_time == "once")
        has_both = bool(events.stay_id and events.patient_id)
        for step, count, applies in (
            ("rows in the table of events", events.source.count(Sql(1)), True),
            ("meet the outcome's definition", counts["wanted"], bool(own.where)),
            ("have a time", counts["dated"], True),
            ("do not carry the id of another patient's stay", counts["agreeing"], has_both),
            ("do not carry an unknown stay id", counts["identified"], is_strict),
            ("are of a patient who has a stay", counts["known"], True),
            ("fall in a stay or its follow-up", placed["held"], True),
            ("are in an eligible stay", placed["eligible"], True),
            ("are in a stay at risk", placed["at_risk"], True),
            (f"fall in the window{once}", placed["counted"], True),
        ):
            if applies:
                self._ledger.add("events", name, step, events=count)
        if events.stay_id:
            step = "events dated outside the stay whose id they carry"
            self._ledger.add("detail", name, step, events=placed["misdated"])
        if has_both and not is_strict:
            step = "events with an unknown stay id, matched by patient and time"
            self._ledger.add("detail", name, step, events=counts["unknown_ids"])
        self._warn_of(counts["wanted"] - counts["dated"], "event", f"of {name} with no time")
        self._warn_of(conflicts, "event", f"of {name} with the id of another patient's stay")
        if placed["misdated"]:
            self.warnings.append(
                f"Did not count {counted(placed['misdated'], 'event')} of {name} dated outside "
                "the stay whose id they carry, and its follow-up. If the times are more to be "
                f'trusted than the ids, set {key_of(own, "match")} to "time".'
            )
        if 2 * counts["known"] < counts["identified"]:
            self.warnings.append(
                f"Most events of {name} are of no patient in the table of stays. Check that both "
                "tables write their ids alike."
            )
        self._check_span(name, events)

    def _check_span(self, name: str, events: Events) -> None:
        stays, own = self._inputs.admitted.span, events.time.span
        if not (stays and own):
            return
        end = ((self._rules.data_end or date.max) - date(1970, 1, 1)) // timedelta(days=1)
        if own[0] > stays[0] + SLACK_DAYS or own[1] < min(stays[1], end) - SLACK_DAYS:
            self.warnings.append(
                f"The table of {name} starts over a month after the first admission, or ends over "
                "a month before the last. If it does not cover those stays, they pass for free of "
                "the event: leave them out with derive.eligible or derive.data_end."
            )

    def _check_deaths(self, own: OutcomeRules) -> None:
        if own.outlasts_the_stay and not self._rules.knows_deaths:
            self.warnings.append(
                "The rules do not say who died, so the dead are followed after discharge like the "
                "living. Add derive.died or derive.death_time."
            )
        elif own.outlasts_the_stay and "death" in own.ending and not self._rules.death_time:
            self.warnings.append(
                f"{own.name} has only the deaths in hospital. For those after discharge, add "
                "derive.death_time."
            )

    def _check_any_died(self) -> None:
        """A condition with a misspelt value, or an empty column, would pass for no deaths."""
        died = Sql("nullif(died, false)")
        if self._rules.died and not self._count("count", table=ROWS, value=died):
            self.warnings.append("No stay meets derive.died. Check it against the column's values.")
        if self._inputs.deaths and not self._inputs.deaths[1].span:
            self.warnings.append("derive.death_time is empty in every row. Check the export.")

    def _require_stays(self) -> None:
        lines = [own for own in self._ledger.lines if own["part"] == "stays"]
        if not lines[0]["stays"]:
            raise EhrpowerError("The table of derive.stays has no rows. Check the export.")
        for before, line in pairwise(lines):
            if not line["stays"]:
                raise EhrpowerError(
                    f'No stay passes the step "{line["step"]}", of {before["stays"]:,} that reach '
                    f"it. Check {_KEYS[line['step']]}."
                )

    def _warn_of(self, count: int, noun: str, fault: str) -> None:
        if count:
            self.warnings.append(f"Left out {counted(count, noun)} {fault}.")

    def _count(self, check: str, /, **parts: Sql) -> int:
        return int(self._database.frame(f"derive/checks/{check}", **parts).item())
