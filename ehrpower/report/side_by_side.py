"""Lays out several runs together: their power, and how their studies differ."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from ehrpower.errors import listed
from ehrpower.outcomes.effects import EFFECT_TYPES
from ehrpower.report.aims import effect_label
from ehrpower.report.drift import drift_heading, drift_label
from ehrpower.report.english import columns_in, is_name, name_words, sentence_case
from ehrpower.report.phrases import EXACT
from ehrpower.report.redaction import WITHHELD
from ehrpower.report.tables import Table, power_cell
from ehrpower.report.wording import Names, words_of
from ehrpower.results.records import StoredRun, assumed_in, under
from ehrpower.study.conditions import TREATED
from ehrpower.study.drifts import Assumed
from ehrpower.study.lengths import PERIOD_KEYS, PHASES, multiplier
from ehrpower.study.model import SHARED_KEYS
from ehrpower.study.outcomes import analyses_of

# The tables of power show these.
_SHOWN_ELSEWHERE = {"name", "outcomes", "effects", "analysis", "drift", "period_sd", "labels"}
_SHOWN_ELSEWHERE |= {"strict", "acknowledge"}  # These change no number.
_HEADINGS = {
    "where": "Eligibility",
    "drop_clusters": "Clusters left out by name",
    "drop_smallest": "Smallest clusters left out",
}
_SOLVED = {
    "clusters": ("clusters",),
    "duration": ("intervention_multiplier", "intervention_months", *PERIOD_KEYS),
}


def names_of(runs: Sequence[StoredRun]) -> dict[int, str]:
    """By number. A label is enough where no other of these runs has it."""
    labels = [run.label for run in runs]
    return {
        run.run_id: run.label if run.label and labels.count(run.label) == 1 else run.name
        for run in runs
    }


def power_rows(runs: Sequence[StoredRun]) -> pl.DataFrame:
    """The runs' rows of `power`, with their labels."""
    return pl.concat(
        run.power.select(
            "run_id", pl.lit(run.label, pl.String).alias("label"), pl.exclude("run_id")
        )
        for run in runs
    )


def with_curves(runs: Sequence[StoredRun]) -> list[StoredRun]:
    """A solve has only the point where its search stopped, which is nothing to compare."""
    return [run for run in runs if run.replicates and not run.solution]


def power_side_by_side(runs: Sequence[StoredRun]) -> Iterator[Table]:
    """A column for each effect. There is one table unless the effects are of several types."""
    if not (runs := with_curves(runs)):
        return
    names, words = names_of(runs), {run.run_id: words_of(run) for run in runs}
    for (kind,), rows in power_rows(runs).group_by("effect_type", maintain_order=True):
        effect_type, effects = EFFECT_TYPES[str(kind)], rows["effect"].unique().to_list()
        effects.sort(key=lambda effect: (abs(effect - effect_type.none), effect))
        drift, lines = drift_heading(list(map(assumed_in, rows.to_dicts()))), []
        varies, are_named = rows["analysis"].n_unique() > 1, (rows["contrast"] != TREATED).any()
        for (outcome,), own in rows.group_by("outcome", maintain_order=True):
            for (run_id, analysis, contrast, *assumed), curve in own.group_by(
                "run_id", "analysis", "contrast", "drift", "period_sd", maintain_order=True
            ):
                cells = {row["effect"]: power_cell(row) for row in curve.to_dicts()}
                labels = [
                    words[run_id].outcome_heading(outcome),
                    names[run_id],
                    *[words[run_id].analysis_heading(analysis)] * varies,
                    *[words[run_id].contrast_heading(contrast)] * are_named,
                    *drift_label(Assumed(*assumed), drift),
                ]
                lines.append(labels + [cells.get(effect, "not run") for effect in effects])
        headings = [
            "Outcome",
            "Run",
            *["Analysis"] * varies,
            *["Contrast"] * are_named,
            *filter(None, [drift]),
        ]
        of = "" if varies else f" of {words[rows['run_id'][0]].analysis(rows['analysis'][0])}"
        title = f"Power{of} by {effect_type.heading.lower()}, {EXACT}"
        outcomes = [own for run in runs for own in run.outcomes if own.effect_type == kind]
        sizes = [effect_label(runs[0], outcomes, own) for own in effects]
        yield Table(title, [*headings, *sizes], lines, len(headings))


def joint_side_by_side(runs: Sequence[StoredRun]) -> Table | None:
    """Under each run's first analysis and leading drift, by its first outcome's effect."""
    names, lines = names_of(runs), []
    for run in with_curves(runs):
        first, tests = run.outcomes[0], len(run.outcomes) * len(run.contrasts)
        rows = under(run.joint_power, run.drifts[0]).filter(analysis=pl.lit(analyses_of(first)[0]))
        for (effect,), rules in rows.group_by("effect", maintain_order=True):
            keys = [names[run.run_id], str(tests), effect_label(run, [first], effect)]
            lines.append([*keys, *map(power_cell, rules.to_dicts())])
    headings = ["Run", "Tests", "First outcome's effect", "All reject", "Any rejects"]
    title = f"Joint power under each run's first analysis and leading drift, {EXACT}"
    return Table(title, headings, lines, 3) if lines else None


def differences(runs: Sequence[StoredRun], stored: Sequence[StoredRun] = ()) -> Table | None:
    """Of shared runs, the `stored` ones tell apart what differs only in a withheld value."""
    settings = [_settings(run) for run in runs]
    originals = [
        dict(zip(own, _settings(run).values(), strict=True))
        for own, run in zip(settings, stored or runs, strict=True)
    ]
    rows = []
    for key in dict.fromkeys(key for own in settings for key in own):
        values = [own.get(key) for own in settings]
        if stored:
            values = _numbered(runs, values, [own.get(key) for own in originals])
        if len({value for value in values if value is not None}) > 1:
            rows.append([_heading(runs, *key), *(value or "-" for value in values)])
    if not rows:
        return None
    return Table("Settings that differ", ["Setting", *names_of(runs).values()], rows)


def _numbered(
    runs: Sequence[StoredRun], shown: list[str | None], originals: list[str | None]
) -> list[str | None]:
    """Settings that would look alike get a number, which runs share if they share the setting."""

    def worded(run: StoredRun, text: str | None) -> str | None:
        if not text or WITHHELD not in text:
            return text
        names = dict.fromkeys(map(words_of(run).column, columns_in(text.replace(WITHHELD, "0"))))
        return f"a rule on {listed(names)}" if names else "withheld"

    pairs = list(zip(map(worded, runs, shown), originals, strict=True))
    alike = {
        text: [own for other, own in dict.fromkeys(pairs) if other == text] for text, _ in pairs
    }
    return [
        f"{text} (no. {alike[text].index(own) + 1})" if text and alike[text][1:] else text
        for text, own in pairs
    ]


def unlike_records(runs: Sequence[StoredRun]) -> list[str]:
    if len({run.extract_fingerprint for run in runs}) < 2:
        return []
    return [
        "These runs did not all use the same records and columns, so more than their designs may "
        "set them apart."
    ]


def _settings(run: StoredRun) -> dict[tuple[str, str], str]:
    """By key and outcome. An outcome's own are compared only among the runs that have it."""
    study = run.asked or run.study
    given = study.model_dump(mode="json", exclude=_SHOWN_ELSEWHERE | set(SHARED_KEYS))
    given |= {f"{phase}_multiplier": float(multiplier(study, phase)) for phase in PHASES}
    given["schedule"] = " / ".join(map(" ".join, study.schedule or ()))
    given["clusters"] = run.trial_clusters and (study.clusters or run.clusters)
    given["replicates"] = study.replicates if run.solution else run.replicates
    for key in _SOLVED.get(run.solved_for or "", ()):
        given[key] = given[key] and "solved for"
    settings = {(key, ""): _text(run, key, value) for key, value in given.items()}
    for outcome in run.outcomes:
        own = outcome.model_dump(mode="json", exclude=_SHOWN_ELSEWHERE)
        settings |= {(key, outcome.name): _text(run, key, value) for key, value in own.items()}
    return settings


def _heading(runs: Sequence[StoredRun], key: str, outcome: str) -> str:
    owners = (run for run in runs if outcome in (own.name for own in run.outcomes))
    words = words_of(next(owners, runs[0]))
    if not words.is_for_readers:
        return key + f" [{outcome}]" * bool(outcome)
    heading = _HEADINGS.get(key) or sentence_case(name_words(key))
    return heading + f", for {words.outcome(outcome)}" * bool(outcome)


def _text(run: StoredRun, key: str, value: Any) -> str:
    words = words_of(run)
    if words.is_for_readers and key == "drop_clusters" and value:
        return str(len(value))
    if isinstance(value, list):
        return ", ".join(_text(run, key, own) for own in value)
    if words.is_for_readers and isinstance(value, str):
        return _in_words(words, key, value)
    if isinstance(value, bool):
        return str(value).lower()
    return "" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def _in_words(words: Names, key: str, text: str) -> str:
    """A rule that has no words stays as SQL, since it is what sets the runs apart."""
    if key == "contrasts":
        return words.contrast(text)
    if key in ("conditions", "effect_of", "schedule"):
        return re.sub(r"\b[^\W\d]\w*", lambda name: words.condition(name[0]), text)
    return words.column(text) if is_name(text) else words.rule(text) or text
