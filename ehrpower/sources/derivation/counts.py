"""Counts what each step of a derivation kept, while its working tables are there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql
from ehrpower.extract.flow import MONTHS, STEPS, Flow
from ehrpower.sources.derivation.windows import AT_RISK, at_risk, outcome_joins, outcome_table

Counts = dict[str, Any]
_KEYS = "stays", "patients", "events", "hospitals"


@dataclass
class Ledger:
    """The lines of a flow so far."""

    database: Database
    has_hospitals: bool
    lines: list[Counts] = field(default_factory=list)

    def add(self, part: str, outcome: str | None, step: str, **counts: int | None) -> None:
        self.lines.append({"part": part, "outcome": outcome, "step": step, **counts})

    def chain(
        self,
        outcome: str | None,
        steps: Mapping[int, str],
        rows: str,
        passed: str = "0",
        events: str | None = None,
    ) -> dict[int, int]:
        """Adds a line for the `rows` that `passed` each number of `steps`. Returns, by that number,
        how many rows got just so far."""
        found = self.database.frame(
            "derive/flow/steps", rows=Sql(rows), passed=Sql(passed), events=Sql(events or 0)
        )
        for number, step in steps.items():
            left = found.filter(pl.col("reached") >= number)
            counts: Counts = {key: int(left[key].sum()) for key in _KEYS}
            counts |= {} if events else {"events": None}
            counts |= {} if self.has_hospitals else {"hospitals": None}
            self.add("outcome" if outcome else "stays", outcome, step, **counts)
        return dict(found["reached", "stays"].rows())

    def flow(self, are_counts: Sequence[bool], hospital: Sql, alias: Sql) -> Flow:
        """`are_counts` says of each outcome whether a stay can have several events. `hospital` is
        its label in derive_source, which goes by the `alias`."""
        outcomes, events = len(are_counts), []
        for number, is_count in enumerate(are_counts):
            own = outcome_table(number)
            value = f"{own}.events" if is_count else f"sign({own}.events)::BIGINT"
            events.append(f"CASE {own}.passed WHEN {AT_RISK} THEN {value} ELSE 0 END")
        months = self.database.frame(
            "derive/flow/months",
            hospital=hospital,
            alias=alias,
            events=Sql(" + ".join(events)),
            joins=outcome_joins(outcomes),
            at_risk=at_risk(outcomes),
        )
        months = months.with_columns(pl.col("hospital").min().over("own_key"))
        lines = sorted(
            self.lines, key=lambda own: (own["part"] != "stays", own["part"] == "detail")
        )
        steps = [own | {"position": position} for position, own in enumerate(lines, 1)]
        return Flow(
            pl.DataFrame(steps, STEPS),
            months.select(*MONTHS).cast(MONTHS).sort("hospital", "month"),
        )
