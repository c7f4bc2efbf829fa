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
from ehrpower.study.derivation import OutcomeRules, key_of
from ehrpower.study.model import MAX_CLUSTERS

# The steps of sql/derive/stays.sql.
ELIGIBLE = 7
# A table of events that starts or ends this many days inside the stays' span may have been cut.
SLACK_DAYS = 31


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
        steps = {
            0: "rows in the table of stays",
            1: "meet derive.where",
            2: "have a stay id and a patient id",
            3: "have an admission time",
        }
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
        opening = "are discharged alive" if own.starts_at_discharge else "last until it opens"
        steps = {0: "could enter the window", 1: opening}
        steps |= {2: "have a whole window before the data end"} if own.needs_whole_window else {}
        steps |= {3: "are not positive before it"} if own.excludes_prior else {}
        rows = f"derive_stays JOIN {table} USING (stay_no)"
        held = "held" if events else None
        stopped = self._ledger.chain(own.name, steps, rows, f"{table}.passed", held)
        self.stays_at_risk.append(stopped.get(AT_RISK, 0))
        step, counted_events = "of them have an event in the window", found["counted"]
        self._ledger.add(
            "outcome", own.name, step, stays=found["with_event"], events=counted_events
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

    def flow(self) -> Flow:
        inputs, rules, ledger = self._inputs, self._rules, self._ledger
        if rules.transfer_time:
            ledger.chain(None, {0: "after merging unit transfers"}, ENCOUNTERS)
        if rules.merge_within_hours is not None:
            ledger.chain(None, {0: "after merging back-to-back encounters"}, MERGED)
        steps = {
            0: "are not inside another stay",
            1: "begin by derive.data_end" if rules.data_end else "",
            2: "have possible times",
            3: "do not lack a discharge that took place",
            4: "are not still open" if rules.open_stays == "exclude" else "",
            5: "do not begin after death" if rules.knows_deaths else "",
            6: "have a hospital" if inputs.hospital else "",
            ELIGIBLE: "meet derive.eligible" if rules.eligible else "",
            ELIGIBLE + 1: "are at risk of an outcome, and are stored",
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
        label = inputs.hospital.column.sql if inputs.hospital else NULL
        return ledger.flow([own.type == "count" for own in rules.outcomes], label, alias_of(inputs))

    def _details(self) -> None:
        table = Sql("derive_stays")
        trimmed = self._count("count", table=table, value=Sql("nullif(is_trimmed, false)"))
        self._ledger.add("detail", None, "stays trimmed where the next began", stays=trimmed)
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
            step = "stays whose hospital is not in derive.hospitals"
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
        if events.stay_id and not counts["named"]:
            cure = ' To go by patient and time alone, set match = "time".'
            inputs.require_match(events.stay_id, inputs.stay_id, cure)
        if events.patient_id and counts["known"] <= counts["named"]:
            inputs.require_match(events.patient_id, inputs.patient_id)
        conflicts = counts["dated"] - counts["agreeing"]
        if conflicts > counts["named"]:
            raise EhrpowerError(
                f"{events.stay_id} mostly names the stay of another patient, so it seems to be "
                f"some other id. Name the stay's with {key_of(own, 'stay_id')}, or set match = "
                '"time".'
            )
        has_both = bool(events.stay_id and events.patient_id)
        for step, count, applies in (
            ("rows in the table of events", events.source.count(Sql(1)), True),
            ("meet its where", counts["wanted"], bool(own.where)),
            ("have a time", counts["dated"], True),
            ("do not carry the id of another patient's stay", counts["agreeing"], has_both),
            ("do not carry an unknown stay id", counts["identified"], is_strict),
            ("are of a patient who has a stay", counts["known"], True),
            ("fall in a stay or its follow-up", placed["held"], True),
            ("are in a stay that could enter the window", placed["eligible"], True),
            ("are in a stay at risk", placed["at_risk"], True),
            ("count in its window", placed["counted"], True),
        ):
            if applies:
                self._ledger.add("events", name, step, events=count)
        if events.stay_id:
            step = "events dated outside the stay whose id they carry"
            self._ledger.add("detail", name, step, events=placed["misdated"])
        if has_both and not is_strict:
            step = "events with an unknown stay id, placed by time"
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

    def _require_stays(self) -> None:
        lines = [own for own in self._ledger.lines if own["part"] == "stays"]
        if not lines[0]["stays"]:
            raise EhrpowerError("The table of derive.stays has no rows. Check the export.")
        for before, line in pairwise(lines):
            if not line["stays"]:
                raise EhrpowerError(
                    f"None of the {counted(before['stays'], 'stay')} left {line['step']}. Check "
                    "that rule in [derive], and the columns that it reads."
                )

    def _warn_of(self, count: int, noun: str, fault: str) -> None:
        if count:
            self.warnings.append(f"Left out {counted(count, noun)} {fault}.")

    def _count(self, check: str, /, **parts: Sql) -> int:
        return int(self._database.frame(f"derive/checks/{check}", **parts).item())
