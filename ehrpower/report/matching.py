"""Says when an analysis loses power by ignoring how the clusters were matched.

Matching makes the arms more alike than chance would. An analysis that compares different clusters,
and does not know of it, takes too large a standard error.
"""

from ehrpower.analyses.analysis import is_custom, level_keeping
from ehrpower.catalogue import ANALYSES, RANDOMIZATIONS, ROBUST_ANALYSIS, WITHIN_ANALYSIS
from ehrpower.errors import listed
from ehrpower.outcomes.family import family_of
from ehrpower.report.phrases import Row, percent, share
from ehrpower.results.records import StoredRun
from ehrpower.results.tallies import exceeds

# As a share of alpha. A 5% test that rejects 3.5% has about 75% power where it should have 80%.
NOTABLY_LOW = 0.7
# Above this, there is little power to gain.
AMPLE_POWER = 0.95


def matching_warnings(run: StoredRun) -> list[str]:
    """At most one, from the rows with no effect if there are any."""
    scheme = RANDOMIZATIONS[run.study.randomization] if run.study.randomization else None
    if not scheme or not (scheme.count_sets or "balance_on" in scheme.settings):
        return []
    wanting = [
        row
        for row in run.power.drop_nulls("power").iter_rows(named=True)
        if _ignores_matching(run, row) and row["power"] < AMPLE_POWER and run.is_hoped_for(row)
    ]
    tests = {_test(row) for row in wanting}
    levels = [row for row in run.levels if _test(row) in tests]
    ignores = f"ignores the balance that --randomization {run.study.randomization} gives the arms"
    if low := [row for row in levels if _is_low(row, run.study.alpha)]:
        row = min(low, key=_level)
        others = dict.fromkeys(own["analysis"] for own in low if own["analysis"] != row["analysis"])
        also = f" The same goes for {listed(others)}." if others else ""
        return [
            f"The type I error of {row['analysis']} for {row['outcome']} is only "
            f"{percent(_level(row))}%, where {share(run.study.alpha)} is allowed, which costs "
            f"power. The likely cause is that it {ignores}.{also} {_cure(run, row)}"
        ]
    measured = {_test(row) for row in levels}
    return [
        f"{row['analysis']} {ignores}, which can cost power. {_cure(run, row)}"
        for row in wanting
        if _test(row) not in measured and _is_between(run, row)
    ][:1]


def _test(row: Row) -> tuple[str, str, str]:
    return row["outcome"], row["analysis"], row["contrast"]


def _is_between(run: StoredRun, row: Row) -> bool:
    return any(own.name == row["contrast"] for own in run.schedule.between_clusters)


def _ignores_matching(run: StoredRun, row: Row) -> bool:
    """Whether differences between clusters' levels reach its standard error, unadjusted."""
    name, schedule = row["analysis"], run.schedule
    if is_custom(name) or name == "permutation":
        return False
    if run.study.matched_sets and "matched_sets" in ANALYSES[name].settings:
        return False
    # Those levels cancel given a term for the arm, or where all arms are treated for as long.
    cancel = schedule.arm_terms or len(set(schedule.treated.sum(axis=1))) == 1
    return _is_between(run, row) or (ANALYSES[name].is_marginal and not cancel)


def _level(row: Row) -> float:
    """Failed fits lower the rejections for another reason."""
    return float(row["rejections"] / max(row["replicates"] - row["failures"], 1))


def _is_low(row: Row, alpha: float) -> bool:
    fits = row["replicates"] - row["failures"]
    is_beyond_chance = fits > 0 and exceeds(fits - row["rejections"], fits, 1 - alpha, 1)
    return is_beyond_chance and _level(row) < NOTABLY_LOW * alpha


def _cure(run: StoredRun, row: Row) -> str:
    family = family_of(run.outcome(row["outcome"]))
    if level_keeping(family, run.schedule, run.trial_clusters or 0) == WITHIN_ANALYSIS:
        return f"Compare it with --analysis {WITHIN_ANALYSIS}."
    if not RANDOMIZATIONS[str(run.study.randomization)].count_sets:
        return "Compare it with --analysis permutation."
    if "matched_sets" in ANALYSES[row["analysis"]].settings:
        return "Compare it with a run with --matched-sets."
    return f"Compare it with --analysis {ROBUST_ANALYSIS} --matched-sets."
