"""The trial's design, length and size."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise

from ehrpower.catalogue import RANDOMIZATIONS
from ehrpower.design.schedule import Schedule
from ehrpower.errors import counted, listed
from ehrpower.outcomes.family import family_of
from ehrpower.report.designs import scales_clusters
from ehrpower.report.diagram import Cell, cells_of
from ehrpower.report.disclosure import Shared
from ehrpower.report.phrases import months, share
from ehrpower.report.planned import Planned, only_replays
from ehrpower.report.protocol.sentences import about, events_words
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun
from ehrpower.study.model import BEST_SHARE, CANDIDATES

# More kinds of period than this are left to the diagram.
MOST_KINDS = 4
_DRAWN = "as the diagram of the schedule shows"
_PARALLEL, _WEDGE, _CROSSOVER = "parallel ", "stepped-wedge ", "crossover "


def design(run: StoredRun, trial: Planned) -> Iterator[str]:
    words, schedule = words_of(run), trial.schedule
    if not trial.clusters:
        arms = f"{words.control} and {words.condition(schedule.conditions[0])}"
        yield f"This is an experiment with two arms, {arms}, and with no clusters."
        return
    arms_cells = _after_baseline(run, trial)
    kind, last = _kind(schedule, arms_cells), " at the last point tried" * trial.is_last_point
    clusters = words.count_clusters(trial.clusters)
    yield f"This is a {kind}cluster-randomized trial of {clusters}{last}."
    yield f"They are randomized {_allocation(run, trial, kind)}, {_scheme(run, trial.clusters)}."
    used = listed(dict.fromkeys(cell.words for row in arms_cells for cell in row))
    if kind == _WEDGE:
        started = words.condition(schedule.conditions[0])
        yield f"Arms move from {words.control} to {started} at different times, {_DRAWN}."
    elif kind == _CROSSOVER:
        yield f"Each arm has its own sequence of conditions, {_DRAWN}. The conditions are {used}."
    elif kind != _PARALLEL:
        yield f"The diagram of the schedule shows when each arm has {used}."
    total = _length(trial, sum(trial.lengths))
    if schedule.periods == 1:
        yield f"The trial has one period, of {total}."
        return
    yield f"The trial lasts {total} in all, with {_periods(trial)}."
    if schedule.has_baseline and kind != _WEDGE:
        yield f"In the baseline period, every {words.cluster} has {words.control}."
    if not schedule.observes_arms_alike:
        yield "Some periods are not analysed in some arms."


def size(report: Shared, trial: Planned) -> Iterator[str]:
    run, words = report.run, words_of(report.run)
    if not trial.clusters:
        yield _samples(run, trial)
        return
    if (records := trial.records) is None:
        yield (
            f"The expected number of {words.records} is left out, as it could give away a small "
            "count in the extract or in a part of it."
        )
    else:
        staying = f", if no {words.cluster} leaves" * bool(trial.schedule.dropout)
        yield f"The trial is expected to analyse {about(records)} {words.records} in all{staying}."
        if events := report.totals.levels[0].events:
            expected = events_words(run, run.outcomes[0], about(events * records))
            yield f"With no effect, it would have {expected}."


def cluster_size(report: Shared, trial: Planned) -> Iterator[str]:
    run, words, sizes = report.run, words_of(report.run), report.totals.cluster_sizes
    if not trial.clusters:
        return
    if trial.records is not None:
        each = f"{about(trial.records / trial.clusters)} {words.records} per {words.cluster}"
        yield f"The mean over the whole trial is {each}{_by_period(trial)}."
    source = "the size of one" if trial.clusters != run.clusters else "its own size"
    source += " in the extract, scaled"
    source += " from the months that its own dates cover" * bool(run.study.months_from_dates)
    source += " to each period's length"
    source += " and by its strata's multipliers" * bool(run.study.stratum_multiplier)
    source = f"the {words.records} that it really had" if only_replays(run) else source
    whose = "Before that scaling, the" if scales_clusters(run) else "The"
    yield (
        f"Each {words.cluster} has {source}. {whose} extract's cluster sizes are {sizes.equality}, "
        f"with a median of {sizes.median} {words.records} and a coefficient of variation of "
        f"{sizes.variation}."
    )


def _samples(run: StoredRun, trial: Planned) -> str:
    records, last = words_of(run).records, ", at the last point tried" * trial.is_last_point
    if not (sizes := trial.schedule.sizes):
        source = "the group that it is drawn from" if run.study.group else "the extract"
        return f"Each arm has as many {records} as {source}."
    each = "{:,} control and {:,} treated".format(*sizes)
    return f"The experiment has {each} {records}, or {sum(sizes):,} in all{last}."


def _after_baseline(run: StoredRun, trial: Planned) -> list[list[Cell]]:
    """Each arm's cells that have records."""
    schedule, cells = trial.schedule, cells_of(trial, words_of(run))
    return [
        [row[at] for at in schedule.intervention_periods if seen[at]]
        for row, seen in zip(cells, schedule.observed, strict=True)
    ]


def _kind(schedule: Schedule, arms: list[list[Cell]]) -> str:
    """A matrix can be any of the named designs."""
    rows = [own[seen] for own, seen in zip(schedule.treated, schedule.observed, strict=True)]
    is_rising = (
        all(a <= b for row in rows for a, b in pairwise(row)) and not schedule.conditions[1:]
    )
    starts = {int((own > 0).argmax()) for own in schedule.treated if own.any()}
    if is_rising and len(starts) > 1 and schedule.compares_within_clusters:
        return _WEDGE
    if all(len(set(row)) == 1 for row in arms) and len({row[0] for row in arms}) == len(arms):
        return _PARALLEL
    return _CROSSOVER if not is_rising and all(len(set(row)) > 1 for row in arms) else ""


def _allocation(run: StoredRun, trial: Planned, kind: str) -> str:
    schedule, arms = trial.schedule, list(range(trial.schedule.arms))
    names = [row[0].words for row in _after_baseline(run, trial)] if kind == _PARALLEL else []
    if len(set(schedule.shares)) == 1:
        return f"equally to {listed(names) or f'{len(arms)} arms'} ({trial.arm_size(0)} in each)"
    arms = arms[::-1] if names and schedule.lists_treated_first else arms
    ratio = ":".join(str(schedule.shares[arm]) for arm in arms)
    if not names:
        return f"{ratio} to {len(arms)} arms, in the order of their numbers"
    return f"{ratio} to {listed(f'{names[arm]} ({trial.arm_size(arm)})' for arm in arms)}"


def _scheme(run: StoredRun, clusters: int) -> str:
    study, first, sets, words = run.study, run.outcomes[0], sum(run.schedule.shares), words_of(run)
    scheme = RANDOMIZATIONS[str(study.randomization)].words
    if "{sets}" in scheme and clusters <= sets:  # One set of them all matches nothing.
        scheme = RANDOMIZATIONS["simple"].words
    rate = f"{family_of(first).link.level} of {words.outcome(first.name)}"
    return scheme.format(
        sets="pairs" if sets == 2 else f"sets of {sets}",
        rate=rate,
        source="the baseline period" if run.schedule.has_baseline else "the extract",
        balance=listed(
            f"the {rate}" if own == "rate" else words.column(own) for own in study.balance_on or ()
        ),
        best=share(study.best_share or BEST_SHARE),
        candidates=study.candidates or CANDIDATES,
    )


def _length(trial: Planned, length: float) -> str:
    if trial.extract_months:
        return months(length)
    return f"{length:.4g} times " * (round(length, 9) != 1) + "the extract's span"


def _periods(trial: Planned) -> str:
    schedule = trial.schedule
    has_baseline, lengths = schedule.has_baseline, trial.lengths
    kinds = Counter(
        (at in schedule.observed_periods, _length(trial, lengths[at]))
        for at in range(has_baseline, schedule.periods)
    )
    parts = [f"a baseline period of {_length(trial, lengths[0])}"] * has_baseline
    if len(kinds) > MOST_KINDS:
        rest = lengths[has_baseline:]
        ends = f"{min(rest):.4g} to {_length(trial, max(rest))}"
        return listed([*parts, f"{len(rest)} periods of {ends}"])
    for (is_observed, length), count in kinds.items():
        periods = counted(count, "period") if count > 1 else "a period"
        if is_observed and len(schedule.intervention_periods) == 1:
            periods = "an intervention period"
        unused = f" that {'are' if count > 1 else 'is'} not analysed" * (not is_observed)
        parts.append(f"{periods} of {length}{unused}")
    return listed(parts, "and then" if has_baseline and len(parts) == 2 else "and")


def _by_period(trial: Planned) -> str:
    sizes = {_length(trial, trial.lengths[at]): own for at, own in trial.cluster_sizes.items()}
    if len(trial.cluster_sizes) == 1 or len(sizes) > MOST_KINDS:
        return ""
    if len(sizes) == 1:
        analysed = " that is analysed" * (not trial.schedule.observed.all())
        return f", or {about(*sizes.values())} in each period{analysed}"
    return f": {listed(f'{about(own)} in a period of {length}' for length, own in sizes.items())}"
