"""What `run --studies` says: a line of the log for each row, and then all their answers."""

from collections.abc import Sequence

from ehrpower.errors import counted, listed
from ehrpower.report.findings import finding_data, findings_in
from ehrpower.report.grid import flat_frame
from ehrpower.report.phrases import Row, percent
from ehrpower.report.solutions import solution_facts
from ehrpower.report.tables import Facts, Table
from ehrpower.report.terminal import Block, Printout
from ehrpower.report.trial_line import trial_line
from ehrpower.report.warnings import run_warnings
from ehrpower.results.records import codes_of, open_doubts
from ehrpower.results.study_rows import Answer, Fate
from ehrpower.study.grid import point_text

_HEADINGS = {
    "row_id": "Row",
    "run_id": "Run",
    "point": "Point",
    "outcome": "Outcome",
    "analysis": "Analysis",
    "contrast": "Contrast",
    "drift": "Drift",
    "period_sd": "Period SD",
    "effect": "Effect",
    "answer": "Power, % (95% CI)",
    "doubts": "Doubts",
}
_ALWAYS = ("row_id", "run_id", "outcome", "effect", "answer")


def log_line(fate: Fate) -> str:
    if fate.problems:
        return " ".join(f"Row {fate.row_id} failed: {' '.join(fate.problems)}".split())
    runs = {own.run.run_id: own.run for own in fate.answers}
    named = f"run{'s' * (len(runs) > 1)} {listed(map(str, runs))}"
    line = f"ran as {named}" if fate.was_run else f"is up to date in {named}"
    if warnings := {own for run in runs.values() for own in run_warnings(run)}:
        line += f", with {counted(len(warnings), 'warning')} that `ehrpower show` prints"
    if doubts := open_doubts(findings_in(runs.values())):
        line += f". Its answer is in doubt: {codes_of(doubts)}"
    return " ".join(f"Row {fate.row_id} {line}.".split())


def summary(fates: Sequence[Fate]) -> str:
    failed = sum(bool(own.problems) for own in fates)
    ran = sum(own.was_run and not own.problems for own in fates)
    counts = f"{ran:,} ran, {len(fates) - ran - failed:,} up to date, {failed:,} failed"
    return f"{counted(len(fates), 'row')}: {counts}."


def answer_rows(fates: Sequence[Fate]) -> list[Row]:
    """Each run's rows of `power`, or its solution, after its row's id and the keys that vary."""
    return [_named(fate, own) | row for fate in fates for own in fate.answers for row in _rows(own)]


def rows_printout(fates: Sequence[Fate], output: str) -> Printout:
    rows, table = answer_rows(fates), answers_table(fates)
    runs = {own.run.run_id: own.run for fate in fates for own in fate.answers}
    trials = Facts([(f"Run {run_id}", trial_line(run)) for run_id, run in runs.items()])
    blocks: list[Block] = [trials, table] if table and output == "table" else []
    frame = flat_frame(rows) if rows else flat_frame([dict.fromkeys(("row_id", "run_id"))]).clear()
    data = [row | {"findings": finding_data(runs[row["run_id"]])} for row in rows]
    return Printout([*blocks, summary(fates)], data, frame)


def answers_table(fates: Sequence[Fate]) -> Table | None:
    """Without the columns in which all the rows agree."""
    rows = [
        {"row_id": fate.row_id, "point": point_text(own.settings), "answer": _answer(row)}
        | row
        | {"doubts": own.run.doubt_codes}
        for fate in fates
        for own in fate.answers
        for row in _rows(own)
    ]
    always = *_ALWAYS, *["doubts"] * any(own.run.doubts for each in fates for own in each.answers)
    keys = [key for key in _HEADINGS if key in always or len({row[key] for row in rows}) > 1]
    lines = [[_shown(row[key]) for key in keys] for row in rows]
    return Table("", [_HEADINGS[key] for key in keys], lines) if rows else None


def _named(fate: Fate, answer: Answer) -> Row:
    run = answer.run
    return {"row_id": fate.row_id, "label": run.label, "run_id": run.run_id, **answer.settings}


def _rows(answer: Answer) -> list[Row]:
    return [solution_facts(answer.run)] if answer.run.solution else answer.run.power.to_dicts()


def _answer(row: Row) -> str:
    if "quantity" not in row:
        return f"{percent(row['power'])} ({percent(row['ci_low'])}-{percent(row['ci_high'])})"
    found = f"at {row['quantity']} = {row['value']:g}" if row["reached"] else "is out of reach"
    return f"{percent(row['target'])} {found}"


def _shown(value: object) -> str:
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
