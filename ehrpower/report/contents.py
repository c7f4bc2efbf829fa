"""Puts the report's parts in order."""

import json
import re
from collections.abc import Iterator, Sequence

from ehrpower.errors import counted, listed
from ehrpower.outcomes.effects import effect_of
from ehrpower.report import answers, charts, drift_tables, estimates, side_by_side, tables
from ehrpower.report.blocks import TITLE, Block, Bullets, Chapter, Code, Section
from ehrpower.report.clustering import clustering_table
from ehrpower.report.designs import design_words
from ehrpower.report.diagram import schedule_chart
from ehrpower.report.disclosure import Shared, shared
from ehrpower.report.doubts import HEADING, doubts, finding_lines, quiet_findings
from ehrpower.report.drift import drift_line
from ehrpower.report.english import sentence_case
from ehrpower.report.expected import UNEVEN_CHANCES, amount, expected_tables
from ehrpower.report.phrases import capital, share
from ehrpower.report.planned import planned
from ehrpower.report.protocol import methods
from ehrpower.report.ratios import both_ways, other_way
from ehrpower.report.redaction import WITHHELD
from ehrpower.report.schedules import share_tables
from ehrpower.report.tables import Facts, Table
from ehrpower.report.totals import HEADINGS, SMALL, SUPPRESSED
from ehrpower.report.trial_line import trial_line
from ehrpower.report.warnings import cautions
from ehrpower.report.wording import words_of
from ehrpower.results.grids import checked_target
from ehrpower.results.records import StoredRun, has_even_chances
from ehrpower.study.model import Outcome
from ehrpower.study.writing import bare_text


def chapters(runs: Sequence[StoredRun], target: float | None) -> list[Chapter]:
    """Without a `target`, it is that of the first solve, or else the usual one."""
    solved = [run.solution["target"] for run in runs if run.solution]
    target = [*solved, answers.USUAL_TARGET][0] if target is None else target
    target = checked_target(target)
    reports = shared(runs)
    each = [run_chapter(report, target) for report in reports]
    if len(each) == 1:
        return each
    return [_comparison([own.run for own in reports], runs, target), *each]


def title_of(runs: Sequence[StoredRun], subtitle: str | None) -> str:
    """The shared runs' own, if they agree on one."""
    titles = {words_of(run).label("title") or TITLE for run in runs}
    title = titles.pop() if len(titles) == 1 else TITLE
    return f"{title}: {subtitle}" if subtitle else title


def unheeded_target(runs: Sequence[StoredRun], target: float | None) -> list[str]:
    return [
        f"Run {run.run_id} was solved for {share(run.solution['target'])} power, and keeps "
        "that target. For another, solve again."
        for run in runs
        if run.solution and target not in (None, run.solution["target"])
    ]


def _comparison(runs: Sequence[StoredRun], stored: Sequence[StoredRun], target: float) -> Chapter:
    blocks = [
        charts.runs_chart(runs, target),
        *side_by_side.power_side_by_side(runs),
        side_by_side.joint_side_by_side(runs),
        side_by_side.differences(runs, stored),
    ]
    careful = side_by_side.unlike_records(runs) + [
        f"{capital(run.name)}: {own}" for run in runs for own in cautions(run)
    ]
    section = Section("side-by-side", "Side by side", [own for own in blocks if own])
    answer, title = answers.compared_answer(runs, target), title_of(runs, "runs compared")
    answer += finding_lines(runs)
    return Chapter(runs, "Runs compared", answer, careful, [section], title, doubts=doubts(runs))


def run_chapter(report: Shared, target: float) -> Chapter:
    run = report.run
    sections = [
        Section(name, heading, kept)
        for name, heading, blocks in _sections(report, target)
        if (kept := [own for own in blocks if own])
    ]
    answer = answers.answer(run, target)
    answer += [_trial(run), *finding_lines([run])]
    if run.warnings:
        answer.append(f"The run gave {counted(len(run.warnings), 'warning')}, listed at its end.")
    heading, title = capital(run.name), title_of([run], run.label)
    return Chapter([run], heading, answer, cautions(run), sections, title, doubts=doubts([run]))


def _trial(run: StoredRun) -> str:
    """With its first outcome's effects both ways, as a reviewer may expect either."""
    trial, outcome = trial_line(run), run.outcomes[0]
    line = f"The run simulates{',' * trial.startswith('at ')} {trial}."
    sizes = sorted(own for own in outcome.effects or () if not effect_of(outcome).is_none(own))
    if run.solved_for == "effect" or not (sizes and other_way([outcome], sizes[0])):
        return line
    ends = listed((both_ways([outcome], own) for own in dict.fromkeys((sizes[0], sizes[-1]))), "to")
    tried = "effects tried run from" if sizes[1:] else "effect tried is"
    return f"{line} The {tried} {ends}."


def _sections(report: Shared, target: float) -> Iterator[tuple[str, str, list[Block | None]]]:
    run, words = report.run, words_of(report.run)
    main: list[Block | None] = [charts.main_chart(run, target), *tables.main_tables(run)]
    yield ("solved", "Solved value", main) if run.solution else ("power", "Power", main)
    if run.trial_clusters:
        trial = planned(report)
        yield (
            "schedule",
            "Schedule",
            [schedule_chart(trial, words), *share_tables(trial.schedule, words)],
        )
    yield "methods", "Methods", [*methods(report, target)]
    fixed = tables.fixed_note(run, run.outcomes)
    if formula := [*estimates.formula_tables(run)]:
        why = (
            "The textbook's calculation takes the extract's means and ICC, and any drift. Where "
            "the two differ, the simulation allows for more of what the trial will do."
        )
        yield "formula", "Power by formula", [why, fixed, *formula, report.withheld.figures]
    yield "expected", "Expected records and events", _expected(report)
    if summaries := [*estimates.estimates_tables(run)]:
        why = estimates.ESTIMATES_WORDS
        yield "estimates", "Estimates", [why, fixed, *summaries, report.withheld.figures]
    yield "failures", "Failed fits", [tables.failure_words(run), tables.failure_table(run)]
    if no_effect := tables.no_effect_table(run):
        margin = any(own.margin is not None for own in run.outcomes) * ", or one at a margin"
        why = (
            f"With no effect{margin}, a sound test rejects in {share(run.study.alpha)} of "
            "trials. One that rejects more often overstates its power."
        )
        yield "level", "No-effect check", [why, no_effect]
    if compared := [*tables.comparison_tables(run, is_compact=True)]:
        why = "The analyses were run on the same simulated trials, so the differences are paired."
        yield "analyses", "Analyses compared", [why, *compared]
    measured = drift_tables.measured_table(run.measured_drift.to_dicts(), words)
    drift: list[Block | None] = [charts.drift_chart(run, target), measured]
    drift += [*tables.upper_end_tables(run), drift_tables.halves_table(run)]
    if any(drift):
        why = (
            "Real clusters' rates move from one period to the next, each in its own way. The "
            "period SD is the size of those moves: for events, 0.1 is about 10%."
        )
        yield "drift", "Sensitivity to drift", [why, *drift]
    if placebo := drift_tables.placebo_table(run):
        why = (
            "The extract's real first half serves as the baseline and its real second half as the "
            "trial, with fresh randomizations and no effect. It rests on one data set: with alpha "
            "at 5%, it can reject from 1% to 10% with no drift at all."
        )
        yield "placebo", "Placebo trial", [why, placebo]
    yield "flow", "From the raw tables to the extract", [*report.flow]
    yield "extract", "The extract", _extract(report)
    yield "clustering", "Clustering", _clustering(report)
    yield "findings", HEADING, [*quiet_findings([run])]
    yield "repeating", "Repeating the run", _repeating(run)
    if run.warnings:
        why = "As they were given to the analyst, with counts of records shown as [n]."
        yield "warnings", "Warnings", [why, Bullets(list(map(words.within, run.warnings)))]


def _expected(report: Shared) -> list[Block | None]:
    run = report.run
    if not has_even_chances(run.study, run.schedule):
        return [UNEVEN_CHANCES]
    notes = ["They are at the last point that was tried."] * bool(run.solution)
    notes += ["They are worked out from the extract's rounded counts."] * report.totals.is_rounded

    def text(value: float) -> str:
        return SUPPRESSED if 0 < value < SMALL + 0.5 else amount(round(value))

    return [
        *expected_tables(run.expected, text, " ".join(notes), words_of(run)),
        report.withheld.expected,
    ]


def _clustering(report: Shared) -> list[Block | None]:
    run = report.run
    rows = run.clustering.to_dicts(), run.measured_drift.to_dicts()
    return [clustering_table(*rows, run.schedule.periods, report.withheld.figures, words_of(run))]


def _extract(report: Shared) -> list[Block | None]:
    run, totals = report.run, report.totals
    words = words_of(run)
    facts = {
        f"{sentence_case(words.records)} used": totals.records,
        "Not eligible": totals.excluded,
        "Incomplete": totals.dropped,
        **design_words(run).facts(str(totals.cluster_sizes)),
    }
    rows = [
        {"Outcome": words.outcome_heading(outcome.name), **row} | _with_unit(run, outcome, row)
        for outcome, own in zip(run.outcomes, totals.outcomes, strict=True)
        for row in own
    ]
    headings = sorted({key for row in rows for key in row}, key=HEADINGS.index)
    note = f"No count from 1 to {SMALL} is shown, nor anything derived from one."
    if totals.is_rounded:
        note += " The other counts are rounded to tens, so that none can be worked out."
    if "ICC" in headings:
        note += " ICC is the intracluster correlation; the simulation does not use it."
    cells = [[row.get(key, "-") for key in headings] for row in rows]
    headings = [f"Per {words.record}" if own == "Per record" else own for own in headings]
    return [
        Facts([(key, str(value)) for key, value in facts.items() if value]),
        Table("Outcomes in the extract", headings, cells, 1 + ("Group" in headings), note),
    ]


def _with_unit(run: StoredRun, outcome: Outcome, row: dict[str, str]) -> dict[str, str]:
    unit = words_of(run).unit(outcome.name)
    return {
        key: f"{row[key]} {unit}"
        for key in ("Time or exposure", "Mean (SD)")
        if unit and key in row
    }


def _study_file(run: StoredRun) -> str:
    """Its labels go last, as a table. It is not strict, so that it always repeats the run."""
    study = run.asked or run.study.model_copy(update={"replicates": run.replicates})
    labels = [
        " = ".join(json.dumps(own, ensure_ascii=False) for own in pair)
        for pair in run.study.labels or ()
    ]
    lines = [re.sub(r'^"(\w+)"', r"\1", own, flags=re.ASCII) for own in labels]
    apart = {"labels": None, "strict": None, "acknowledge": run.study.acknowledge}
    text = bare_text(study.model_copy(update=apart))
    return "\n".join([text, *["", "[labels]"] * bool(lines), *lines])


def _repeating(run: StoredRun) -> list[Block | None]:
    study = _study_file(run)
    how = (
        "The same records, study and seed give the same numbers on any machine. Load the records "
        "into extract.duckdb, save the study below as study.toml, and run:"
    )
    withheld = (
        f"{WITHHELD} stands for a value that could name a hospital or a patient. The analyst has "
        "it, in the study that is stored with the run."
    )
    facts = Facts(_provenance(run))
    return [
        facts,
        how,
        Code(_command(run)),
        Code(study),
        withheld * (WITHHELD in study),
        drift_line(run, advises=True),
    ]


def _provenance(run: StoredRun) -> list[tuple[str, str]]:
    versions = f"ehrpower {run.ehrpower_version}, sampler {run.sampler_version}"
    return [
        ("Run", f"{run.run_id}, started {run.started_at:%Y-%m-%d %H:%M} UTC ({run.run_uuid})"),
        ("Software", f"{versions}, DuckDB {run.duckdb_version}"),
        ("Seed", str(run.study.seed)),
        ("Records' SHA-256", run.extract_fingerprint),
    ]


def _command(run: StoredRun) -> str:
    """A solve that was stored without its own study can only have its last point repeated."""
    verb = "run"
    if run.solution and run.asked:
        verb = f"solve {run.solution['quantity']} --power {run.solution['target']:.10g}"
        verb += f" --joint {run.solution['rule']}" if run.solution["rule"] else ""
    return f"ehrpower {verb} --db extract.duckdb --study study.toml"
