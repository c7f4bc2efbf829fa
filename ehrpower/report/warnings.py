"""Says when a run's numbers cannot be taken at face value.

Warnings and errors are for the analyst: they say what to change, and are stored with the run.
Cautions are for the report's readers, who cannot change the run.
"""

import re
from collections.abc import Iterable, Iterator
from operator import itemgetter

import polars as pl

from ehrpower.analyses.analysis import is_custom
from ehrpower.errors import counted, listed
from ehrpower.finding import messages
from ehrpower.outcomes.effects import effect_of, effect_type_of, ratio_hint
from ehrpower.outcomes.family import Regression, family_of
from ehrpower.report.designs import design_words
from ehrpower.report.drift import drift_cautions, drift_words, earlier_drift_warnings
from ehrpower.report.hypotheses import contrast_words, null_words, of_contrast
from ehrpower.report.matching import matching_warnings
from ehrpower.report.phrases import Row, percent, share
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun, assumed_in
from ehrpower.results.tallies import SCENARIO
from ehrpower.study.fields import FIXED, NO_DRIFT, REPLAY

FAILURE_LIMIT = 0.01

_FEW_EVENTS = (
    "That happens when an arm has no events, or only events, or a covariate predicts them all: use "
    "a commoner outcome, {larger}, a smaller effect or fewer covariates."
)
_EXPLAINED = (
    "That happens when the model's other terms explain the difference between the arms, as "
    "covariates of the cluster can where arms have few clusters, or when a covariate predicts the "
    "outcome exactly: use fewer covariates, or more --clusters."
)
# An arm that expects this many events, and as many records without one, never lacks either.
PLENTY = 10
_CURES = {
    "no events": _FEW_EVENTS,
    "infinite coefficient": _FEW_EVENTS,
    "no convergence": "Use fewer covariates, and check them for codes such as 9999 for unknown.",
    "no variation": "Too few records or clusters differ for a standard error: use more of them.",
}
# Stored warnings that put the answer in doubt, for a reason that the run's numbers do not show.
_GRAVE = re.compile("overstates power|not to be trusted|so the answer is too hopeful")
_TOO_FEW = (
    "Records are resampled within very small strata or groups, so the simulated trials vary less "
    "than real ones would. That overstates power."
)


def hopeless_scenarios(run: StoredRun) -> list[str]:
    """An error for each scenario in which every fit failed."""
    problems = [
        f"Every fit failed for {_name(run, row)}, so its power is unknown. {_cause(run, row)}"
        for row in run.power.filter(pl.col("power").is_null()).iter_rows(named=True)
    ]
    has_others, problems = 0 < len(problems) < len(run.power), list(dict.fromkeys(problems))
    if has_others:
        problems[-1] += f" The other scenarios are stored as run {run.run_id}."
    return problems


def broken_analyses(run: StoredRun) -> list[str]:
    """An error for each custom analysis that has failed in every fit of an outcome."""
    return [
        f"Every fit of {name} failed for {outcome} in the first {run.replicates:,} replicates, so "
        f"the run stopped. {_cause(run, rows.row(0, named=True))}"
        for (outcome, name), rows in run.power.group_by("outcome", "analysis", maintain_order=True)
        if is_custom(str(name)) and rows["power"].is_null().all()
    ]


def run_warnings(run: StoredRun) -> list[str]:
    """Those stored, and for a partial run, those that its end would have stored."""
    warnings = [
        *run.warnings,
        *earlier_drift_warnings(run),
        *([run.message] if run.message else []),
    ]
    is_short = run.replicates < run.study.replicates
    has_ended = run.status == "complete" or (run.status == "failed" and hopeless_scenarios(run))
    if has_ended and not is_short:
        return warnings
    most = "at most " * bool(run.study.precision)
    stop = f"{run.replicates:,} of {most}{run.study.replicates:,} replicates"
    if run.is_resumable and not broken_analyses(run):
        cure = "To finish it, repeat its `ehrpower run` command with --resume."
    else:
        cure = "It cannot be continued, so repeat its command."
    if run.status == "running":  # Or it was killed, which looks the same.
        note = f"Run {run.run_id} is partial: it has {stop} so far, and may still be under way."
        return [*warnings, *power_warnings(run), f"{note} If not, {cure[0].lower()}{cure[1:]}"]
    last = "" if is_short else ", before its last steps"
    partial = f"Run {run.run_id} is partial: it stopped after {stop}{last}. {cure}"
    return [*warnings, *power_warnings(run), partial]


def copy_warnings(runs: Iterable[StoredRun]) -> Iterator[str]:
    """For runs that were published, where a warehouse's reader would take them for finished."""
    for run in runs:
        if run.status != "complete":
            done = counted(run.replicates, "replicate")
            yield f"Run {run.run_id} was copied with the status {run.status}, and {done}."


def power_warnings(run: StoredRun) -> list[str]:
    warnings, alpha = [], run.study.alpha
    for row in run.power.drop_nulls("power").iter_rows(named=True):
        if row["failures"] > FAILURE_LIMIT * row["replicates"]:
            warnings.append(
                f"{percent(row['failures'] / row['replicates'])}% of fits failed for "
                f"{_name(run, row)}. They count as no rejection, so power can fall as the effect "
                f"grows. {_cause(run, row)}"
            )
    for row in run.inflated:
        null = null_words(run, row).capitalize()
        warnings.append(
            f"{null}, {row['analysis']} rejected {percent(row['power'])}% "
            f"({percent(row['ci_low'])}-{percent(row['ci_high'])}%) for {_test(run, row)}"
            f"{_drift(row, 'at')}, above alpha = {alpha:g}. The analysis may have an "
            "inflated type I error, which would overstate power."
            + _bias(run, row)
            + _chance(row) * (row["ci_low"] < 2 * alpha)
        )
    return [*dict.fromkeys(warnings), *matching_warnings(run)]


def _chance(row: Row) -> str:
    if row["drift"] == REPLAY:
        return " A replay is of one history, in which a sound test can reject up to twice as often."
    return " Run more --replicates to tell that from chance."


def _bias(run: StoredRun, row: Row) -> str:
    """With no effect anywhere there is nothing to dilute or to carry over."""
    schedule, effect = run.schedule, effect_of(run.outcome(row["outcome"]))
    causes = ["--uptake"] * (min(schedule.uptake) < 1) + ["--carryover"] * bool(schedule.carryover)
    if not causes or all(
        map(effect.is_none, effect.by_condition(row["effect"], schedule.conditions))
    ):
        return ""
    return (
        f" The likely cause is {listed(causes, 'or')}, which biases the estimate of any analysis."
    )


def _test(run: StoredRun, row: Row) -> str:
    """Its outcome, with its contrast and effect if those need saying."""
    kind = effect_type_of(run.outcome(row["outcome"]))
    details = [contrast_words(run, row["contrast"])] * run.schedule.names_conditions
    details += [f"an effect of {kind.label(row['effect'])}"] * (row["effect"] != kind.none)
    return words_of(run).outcome(row["outcome"]) + f" ({', '.join(details)})" * bool(details)


def _name(run: StoredRun, row: Row) -> str:
    """A fit serves all of its contrasts, so one is named only if it alone failed."""
    effect = effect_type_of(run.outcome(row["outcome"])).label(row["effect"])
    alike = run.power.filter(**{key: pl.lit(row[key]) for key in SCENARIO if key != "contrast"})
    contrast = of_contrast(run, row["contrast"]) * (alike["failures"].n_unique() > 1)
    how = f"{row['analysis']}{contrast}"
    return f"{row['outcome']} at an effect of {effect}{_drift(row, 'and')} ({how})"


def _drift(row: Row, word: str) -> str:
    if row["drift"] == FIXED:
        return f" {word} a period SD of {row['period_sd']:g}"
    return "" if row["drift"] == NO_DRIFT else f" {drift_words(assumed_in(row))}"


def _cause(run: StoredRun, row: Row) -> str:
    status, message = run.failures_of(row)["status", "message"].row(0)
    if message:
        return f"The first error was: {message.rstrip('.')}."
    cure = _CURES[status].format(larger=design_words(run).more_records)
    if status == "infinite coefficient" and not _can_be_rare(run, row):
        cure = _EXPLAINED
    if run.schedule.dropout and status != "no convergence":
        lost = "With --dropout, too few clusters can be left in an arm: use more --clusters."
        cure = (
            f"{lost} {cure.replace('That happens', 'It also happens')}"
            if family_of(run.outcome(row["outcome"])).has_events
            else lost
        )
    if row["effect"] == 1:
        cure += ratio_hint(run.outcome(row["outcome"]))
    if (status, row["analysis"]) == ("no convergence", "gee"):
        cure = f"Try --working-correlation independence. {cure}"
    return f"The usual cause was: {status}. {cure}"


def _can_be_rare(run: StoredRun, row: Row) -> bool:
    """Whether an arm can lack events in a period, or records without one, if it has the clusters
    with the fewest and a jackknife leaves one of them out."""
    family, profile = family_of(run.outcome(row["outcome"])), run.profile_of(row["outcome"])
    rows = run.expected.filter(outcome=pl.lit(row["outcome"]), effect=row["effect"])
    if family.regression == Regression.LINEAR:
        return False
    if rows.is_empty() or rows["events"].has_nulls():
        return True
    counts = [pl.col("events")]
    counts += [pl.col("records") - pl.col("events")] * (family.regression == Regression.LOGISTIC)
    clusters = rows["clusters"].fill_null(1)
    kept = max(int(min(clusters)) - 1, 1)
    for count in counts:
        unluckiest = profile.select(count.bottom_k(kept).mean() / count.mean()).item()
        if not kept * unluckiest * rows.select((count / clusters).min()).item() >= PLENTY:
            return True
    return False


def cautions(run: StoredRun) -> list[str]:
    grave = (
        _TOO_FEW if "[n]" in own else words_of(run).within(own.partition(" Use --")[0])
        for own in run.warnings
        if _GRAVE.search(own) and own not in messages(run.findings)
    )
    return [
        *_partial(run),
        *_inflated(run),
        *_failures(run),
        *drift_cautions(run),
        *dict.fromkeys(grave),
    ]


def _partial(run: StoredRun) -> Iterator[str]:
    done, wanted = run.replicates, run.study.replicates
    if run.status == "running":
        yield (
            f"The run is partial: it had {done:,} of {wanted:,} replicates when this was written, "
            "and had not ended."
        )
    elif run.status != "complete" and done < wanted:
        yield f"The run is partial: it stopped after {done:,} of {wanted:,} replicates."
    elif run.status != "complete" and not run.power["power"].has_nulls():
        yield "The run is partial: it stopped before its last steps."


def _inflated(run: StoredRun) -> Iterator[str]:
    inflated = run.inflated
    for analysis in dict.fromkeys(row["analysis"] for row in inflated):
        row = max((own for own in inflated if own["analysis"] == analysis), key=itemgetter("power"))
        drift, name = _drift(row, "at"), words_of(run).analysis(analysis)
        yield (
            f"{null_words(run, row).capitalize()} on {_test(run, row)}, {name} rejected "
            f"{percent(row['power'])}% of trials{drift}, where {share(run.study.alpha)} is right. "
            "Its power may be overstated."
        )


def _failures(run: StoredRun) -> Iterator[str]:
    worst = max(run.power["failures"] / run.power["replicates"])
    if worst == 1:
        yield "Every fit failed in some scenarios, so their power is unknown."
    elif worst > FAILURE_LIMIT:
        yield f"Up to {percent(worst)}% of fits failed, and count as no rejection."
