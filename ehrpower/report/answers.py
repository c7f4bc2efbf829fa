"""Gives the answer in a sentence, and what a reader must know before relying on it."""

from collections.abc import Sequence

import polars as pl

from ehrpower.errors import listed
from ehrpower.outcomes.effects import UNEVEN_KEYS, effect_type_of
from ehrpower.report.aims import (
    aim_words,
    effect_words,
    joint_aim_words,
    sizes_words,
    success_verb,
    without_repeats,
)
from ehrpower.report.designs import design_words
from ehrpower.report.drift import drift_line, drift_words, level_under, not_ruled_out
from ehrpower.report.hypotheses import null_words, of_contrast
from ehrpower.report.phrases import INTERVAL, Row, capital, percent, share
from ehrpower.report.side_by_side import with_curves
from ehrpower.report.solutions import (
    least_word,
    limit_words,
    periods_solved_for,
    restated,
    solution_facts,
    solution_words,
)
from ehrpower.report.wording import words_of
from ehrpower.results.families import members_of
from ehrpower.results.records import StoredRun, assumed_in, under
from ehrpower.study.drifts import Assumed
from ehrpower.study.fields import REPLAY
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import analyses_of

USUAL_TARGET = 0.8
# By whether the target is met and whether several effects were tried: a clause, or a sentence.
_VERDICTS = {
    (True, True): (
        "the smallest effect tried that meets",
        "That is the smallest effect tried that meets",
    ),
    (True, False): ("which meets", "That meets"),
    (False, True): ("and none of the effects tried meets", "None of the effects tried meets"),
    (False, False): ("short of", "That is short of"),
}


def answer(run: StoredRun, target: float) -> list[str]:
    """The first sentence is about the first outcome and contrast, under its first analysis and
    its leading treatment of drift."""
    if run.solution:
        return [_solved(run), *after_solving(run), *_of_drift(run)]
    each = (_of_test(run, own, name, target) for own in run.outcomes for name in run.contrasts)
    lines = [line for lines in each for line in lines]
    return [*without_repeats(run, lines), *_of_family(run, target), *_of_drift(run)]


def main_answer(run: StoredRun, target: float) -> list[str]:
    """Of the first test, with all that qualifies its power, and then of the tests together."""
    if run.solution:
        return [_solved(run), *after_solving(run)]
    return [*_of_test(run, run.outcomes[0], run.contrasts[0], target), *_of_family(run, target)]


def _of_drift(run: StoredRun) -> list[str]:
    """A reviewer meets the word here first."""
    meaning = f"Drift is a change over time in one {words_of(run).cluster}'s true rate or mean"
    line = f"{meaning}, apart from any common trend. {drift_line(run)}"
    return [line.strip()] * bool(run.trial_clusters)


def headline(run: StoredRun, target: float = USUAL_TARGET) -> list[str]:
    """What the terminal leads with, where a run goes by its dates: its first answer."""
    if run.solution or not (run.replicates and follows_dates(run.study)):
        return []
    return _of_test(run, run.outcomes[0], run.contrasts[0], target)


def after_solving(run: StoredRun) -> list[str]:
    """What the extract cannot rule out, at a solve's last point."""
    row = run.power.row(0, named=True)
    return [
        own.replace(
            "the power would", f"the power at the last point tried, {percent(row['power'])}%, would"
        )
        for own in not_ruled_out(run, row)
    ]


def compared_answer(runs: Sequence[StoredRun], target: float) -> list[str]:
    """At the weakest effect that all the runs tried and one of them detects."""
    each = [f"{capital(run.name)}: {answer(run, target)[0]}" for run in runs]
    curves = with_curves(runs)
    common = _common_points(curves)
    if len(curves) < 2 or not common:
        why = "No effect on one outcome has a power in all of these runs"
        why = "A solve cannot be ranked among other runs" if len(curves) < 2 else why
        return [f"{why}, so each has an answer of its own.", *each]
    reaching = [rows for rows in common if any(row["power"] >= target for row in rows)]
    ranked = sorted(
        zip(reaching[0] if reaching else common[-1], curves, strict=True),
        key=lambda pair: -pair[0]["power"],
    )
    (best, winner), (second, runner_up) = ranked[:2]
    aim = _aim(winner, best)
    if best["power"] == second["power"]:
        tied = " and ".join(run.name for row, run in ranked if row["power"] == best["power"])
        lead = f"Of {len(curves)} runs, {tied} tie for the power {aim}: {_power(best)}."
    else:
        lead = (
            f"Of {len(curves)} runs, {winner.name} has the most power {aim}: "
            f"{_power(best)}, against {percent(second['power'])}% for {runner_up.name}."
        )
        if second["ci_high"] >= best["ci_low"]:
            lead += " Their intervals overlap, so the order is not certain."
    terms = [_terms(run, row) for row, run in ranked]
    if unlike := [key for key in terms[0] if any(own[key] != terms[0][key] for own in terms)]:
        lead += f" They are not on equal terms, as they differ in {' and '.join(unlike)}."
    return [lead, *each]


def _terms(run: StoredRun, row: Row) -> dict[str, object]:
    """What can give a run more power without its being a better trial."""
    study, outcome = run.study, run.outcome(row["outcome"])
    return {
        "alpha": study.alpha,
        "the analysis": row["analysis"],
        "the drift assumed": assumed_in(row),
        "what the effect does": [
            getattr(outcome, key) for key in (*UNEVEN_KEYS, "shift", "scale", "effect_of")
        ],
        "the hypothesis": (row["contrast"], outcome.alternative, outcome.margin, study.estimand),
        "the adjustment": study.adjust,
        "what goes wrong": (study.uptake, study.carryover, study.dropout),
        "the groups": study.control != study.treated,
    }


def main_curve(run: StoredRun, outcome: Outcome, contrast: str | None = None) -> list[Row]:
    """Its rows under its first analysis and leading drift, by default of the first contrast."""
    analysis, contrast = analyses_of(outcome)[0], contrast or run.contrasts[0]
    return curve(run, outcome, analysis, contrast, run.drifts[0])


def curve(
    run: StoredRun, outcome: Outcome, analysis: str, contrast: str, assumed: Assumed
) -> list[Row]:
    named = {"outcome": outcome.name, "analysis": analysis, "contrast": contrast}
    rows = under(run.power, assumed)
    return rows.filter(**{key: pl.lit(own) for key, own in named.items()}).to_dicts()


def _of_test(run: StoredRun, outcome: Outcome, contrast: str, target: float) -> list[str]:
    rows, name = main_curve(run, outcome, contrast), words_of(run).outcome(outcome.name)
    if not _detectable(run, outcome, contrast):
        if failed := [own["effect"] for own in rows if own["power"] is None]:
            aim = effect_words(run, outcome, failed[-1]) + of_contrast(run, contrast)
            return [f"The power to detect {aim} is unknown, as all of its fits failed."]
        is_plain = not (outcome.alternative or run.schedule.names_conditions)
        what = f"No effect was tried for {name}"
        if not is_plain:
            test = f"{name}{of_contrast(run, contrast)}"
            what = f"The null hypothesis holds at every effect that was tried for {test}"
        return [
            f"{what}, so this run shows only how often the test rejects by chance"
            f"{f' {drift_words(run.drifts[0])}' * bool(run.trial_clusters)}: "
            f"{_power(rows[0])}."
        ]
    known = _candidates(run, outcome, contrast, target)
    row = _best(known, target)
    goal = f"the target of {share(target)}"
    clause, sentence = _VERDICTS[row["power"] >= target, len(known) > 1]
    is_long = words_of(run).is_for_readers and run.schedule.names_conditions
    verdict = f". {sentence}" if is_long else f", {clause}"
    unsure = f" The interval includes {share(target)}, so the power may be on either side of it."
    unsure *= row["ci_low"] < target <= row["ci_high"]
    is_first = (outcome.name, contrast) == (run.outcomes[0].name, run.contrasts[0])
    subject = design_words(run).subject() if is_first else "It"
    aim = f"{_aim(run, row)}{_drift(run, has_subject=True)}{_adjusted(run)}"
    sound = _by_sound_analysis(run, outcome, row)
    return [
        f"{subject} has {_power(row, ' power')} {aim}{verdict} {goal}{_level(run, row)}.{unsure}",
        *(_go_by(run, own) for own in sound),
        *_under_drift(run, outcome, [*sound, row][0]),
        *not_ruled_out(run, [*sound, row][0]),
    ]


def _level(run: StoredRun, row: Row) -> str:
    """Under real drift, a power means little without its test's type I error."""
    if not follows_dates(run.study):
        return ""
    analysis = words_of(run).analysis(row["analysis"])
    if not (level := level_under(run, row)):
        return f"; the type I error of {analysis} is unknown, as no effect tried is a null one"
    verdict = f", where {share(run.study.alpha)} is right" * level["is_inflated"]
    return f"; the type I error of {analysis} is then {percent(level['power'])}%{verdict}"


def _by_sound_analysis(run: StoredRun, outcome: Outcome, row: Row) -> list[Row]:
    """If its analysis does not keep its level, the same row by the first that does."""
    own = level_under(run, row)
    if not (follows_dates(run.study) and own and own["is_inflated"]):
        return []
    return [
        other
        for name in analyses_of(outcome)
        for other in curve(run, outcome, name, row["contrast"], assumed_in(row))
        if other["effect"] == row["effect"] and other["power"] is not None
        if (level := level_under(run, other)) and not level["is_inflated"]
    ][:1]


def _go_by(run: StoredRun, row: Row) -> str:
    level = level_under(run, row)
    assert level
    analysis = words_of(run).analysis(row["analysis"])
    return (
        f"That power is overstated, so go by {analysis}: it has {_power(row, ' power')}, "
        f"with a type I error of {percent(level['power'])}%."
    )


def _candidates(run: StoredRun, outcome: Outcome, contrast: str, target: float) -> list[Row]:
    """The rows of which the answer gives the `_best`."""
    known, truth = _detectable(run, outcome, contrast), run.truth(outcome.name)
    if not truth.moves(contrast):  # Its size is fixed, so it goes with another's answer.
        others = (
            _candidates(run, outcome, own, target) for own in run.contrasts if truth.moves(own)
        )
        effects = [_best(rows, target)["effect"] for rows in others if rows][:1]
        return [row for row in known if row["effect"] in effects] or known[-1:]
    return known if outcome.margin is None else known[:1]  # A margin hopes for no difference.


def _best(rows: Sequence[Row], target: float) -> Row:
    """The first that reaches the target, or else the nearest."""
    reaching = [row for row in rows if row["power"] >= target]
    return reaching[0] if reaching else max(rows, key=lambda row: row["power"])


def _of_family(run: StoredRun, target: float) -> list[str]:
    """At the weakest effects that give every test something to show, and that reach the target."""
    first = run.outcomes[0]
    members = members_of(run.outcomes).filter(analysis=pl.lit(analyses_of(first)[0]))
    rows = under(run.joint_power, run.drifts[0]).drop_nulls("power")
    rows = rows.filter(analysis=pl.lit(analyses_of(first)[0]))

    def effects(row: Row) -> list[tuple[str, float]]:
        return members.filter(effect=row["effect"])["outcome", "own_effect"].rows()

    def is_hoped_for(row: Row) -> bool:
        tests = (
            {"outcome": name, "effect": size, "contrast": own}
            for name, size in effects(row)
            for own in run.contrasts
        )
        return all(map(run.is_hoped_for, tests))

    known = sorted(
        filter(is_hoped_for, rows.filter(rule="all").to_dicts()),
        key=lambda row: _strength(first, row["effect"]),
    )
    if not known:
        return []
    every = _best(known if first.margin is None else known[:1], target)
    some = rows.filter(rule="any", effect=every["effect"]).row(0, named=True)
    sizes = listed(
        f"{sizes_words(run, run.outcome(name), run.schedule.conditions, size)} for "
        + words_of(run).outcome(name)
        for name, size in effects(every)
    )
    return [
        f"Given {sizes}, it has {_power(every, ' power')} {joint_aim_words(run, 'all')}, and "
        f"{_power(some)} to {success_verb(run)} any."
    ]


def _under_drift(run: StoredRun, outcome: Outcome, row: Row) -> list[str]:
    """The same power under the other treatments of drift. Of period SDs it takes the largest."""
    largest, name = max(run.study.period_sd), words_of(run).outcome(outcome.name)
    sentences = []
    for assumed in (own for own in run.drifts[1:] if own.period_sd in (0, largest)):
        if not (assumed.period_sd or follows_dates(run.study)):
            continue
        rows = curve(run, outcome, row["analysis"], row["contrast"], assumed)
        for own in (own for own in rows if own["effect"] == row["effect"]):
            level, but = level_under(run, own), ""
            if level and level["is_inflated"]:
                but = ", but the test then rejects "
                but += f"{percent(level['power'])}% {null_words(run, level)}"
            how = f"that is {{}} {drift_words(assumed)}"
            how += ", which are one history" * (assumed.drift == REPLAY)
            if assumed.period_sd:
                how = f"drift with a period SD of {largest:g} makes that {{}}"
            if own["power"] is not None:
                sentences.append(f"For {name}, {how.format(_power(own))}{but}.")
    return sentences


def _solved(run: StoredRun) -> str:
    facts, outcome, study = solution_facts(run), run.outcomes[0], run.study
    quantity, power = facts["quantity"], f"{share(facts['target'])} power"
    if not facts["reached"]:
        name = words_of(run).outcome(outcome.name)
        aim = name if quantity in ("effect", "margin") else f"a trial {_aim(run, facts)}"
        return f"For {aim}{_drift(run)}, {solution_words(run, advises=False)}"
    value, low, high = limit_words(run, in_months=bool(facts["months"]))
    limits = f"({INTERVAL} {low} to {high})"
    aim = aim_words(
        run,
        outcome,
        facts["contrast"],
        facts["effect"],
        facts["value"] if quantity == "margin" else None,
    )
    if facts["rule"]:
        aim = f"{joint_aim_words(run, facts['rule'])}, of which the first is {aim}"
    has_subject = quantity != "clusters"
    aim = f"{power} {aim}{_drift(run, has_subject)}{_adjusted(run)}"
    if quantity in ("effect", "margin"):
        least = f"that is the {least_word(run)} such {quantity} {limits}"
        return f"{design_words(run).subject()} has {aim}; {least}.{restated(run)}"
    if quantity == "clusters":
        return f"The trial needs {value} {words_of(run).clusters} {limits} for {aim}."
    if study.sizes:
        ratio = study.sizes[1] / study.sizes[0]
        treated = "as many" if ratio == 1 else f"{ratio:.2g} times as many"
        return f"The experiment needs {value} controls {limits}, and {treated} treated, for {aim}."
    unit = "months" if facts["months"] else "times the extract's length"
    periods = periods_solved_for(run) or "its intervention"
    needs = f"needs {value} {unit} {limits} for {periods}, to have {aim}"
    return f"{design_words(run).subject()} {needs}.{restated(run)}"


def _aim(run: StoredRun, row: Row) -> str:
    return aim_words(run, run.outcome(row["outcome"]), row["contrast"], row["effect"])


def _adjusted(run: StoredRun) -> str:
    return ", after adjusting for multiplicity" * bool(run.study.adjust and len(run.joint_power))


def _drift(run: StoredRun, has_subject: bool = False) -> str:
    """The subject of the answer says what is assumed, unless that is a period SD."""
    assumed = run.drifts[0]
    is_said = not run.trial_clusters or (has_subject and not assumed.period_sd)
    words = "" if is_said else f" {drift_words(assumed)}"
    ends_a_clause = run.schedule.names_conditions or any(
        own.margin is not None for own in run.outcomes
    )
    return f",{words}" if words and ends_a_clause else words


def _power(row: Row, noun: str = "") -> str:
    low, high = percent(row["ci_low"]), percent(row["ci_high"])
    wider = ""
    if row.get("outer_low") is not None:
        ends = f"{percent(row['outer_low'])}% to {percent(row['outer_high'])}%"
        wider = f"; {ends} with the extract's own uncertainty"
    return f"{percent(row['power'])}%{noun} ({INTERVAL} {low}% to {high}%{wider})"


def _detectable(run: StoredRun, outcome: Outcome, contrast: str) -> list[Row]:
    """The main curve's rows that have a power and something to show, the least difference first."""
    rows, truth = main_curve(run, outcome, contrast), run.truth(outcome.name)
    known = [own for own in rows if own["power"] is not None and run.is_hoped_for(own)]
    if "-" in contrast:
        return sorted(known, key=lambda row: abs(truth.value(contrast, row["effect"])))
    return sorted(known, key=lambda row: _strength(outcome, row["effect"]))


def _strength(outcome: Outcome, effect: float) -> float:
    return abs(effect_type_of(outcome).on_link(effect))


def _common_points(runs: Sequence[StoredRun]) -> list[list[Row]]:
    """Of the first outcome that all the runs have: each effect's row in every run."""
    for outcome in runs[0].outcomes if runs else ():
        found = [
            {
                row["effect"]: row
                for own in run.outcomes
                if (own.name, own.effect_type) == (outcome.name, outcome.effect_type)
                for row in _detectable(run, own, run.contrasts[0])
            }
            for run in runs
        ]
        if effects := [effect for effect in found[0] if all(effect in own for own in found)]:
            return [[own[effect] for own in found] for effect in effects]
    return []
