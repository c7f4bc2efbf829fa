"""Checks how a study treats drift, as far as that needs no records."""

from collections.abc import Sequence

from ehrpower.errors import TAKE_OUT
from ehrpower.outcomes.family import family_of
from ehrpower.study.fields import REPLAY
from ehrpower.study.lengths import follows_dates
from ehrpower.study.model import Outcome, Study

# At this SD of log rates, a cluster's rate often changes twentyfold between periods.
MAX_LOG_SD = 2


def drift_problems(study: Study, outcomes: Sequence[Outcome]) -> list[str]:
    """The outcomes are settled."""
    problems, largest = [], max(study.period_sd)
    if largest > MAX_LOG_SD and not all(family_of(own).link.is_additive for own in outcomes):
        problems.append(
            f"--period-sd cannot be {largest:g}. It is the SD of a log rate or log odds, at most "
            f"{MAX_LOG_SD}: write 0.2 for rates that move by about 20%."
        )
    if study.period_correlation and not largest:
        problems.append(f"--period-correlation is only for a --period-sd above 0. {TAKE_OUT}")
    if follows_dates(study) and not study.date:
        problems.append(
            f"--drift {','.join(study.drift or ())} needs each record's date. Name that column "
            "with --date, or state the drift with --period-sd."
        )
    if study.outer_bootstraps and study.drift == (REPLAY,) and not largest:
        problems.append(
            "--outer-bootstraps resamples the extract, which a replay takes as it is. Leave it "
            "out, or add measured to --drift."
        )
    unreal = {
        "--stratum-multiplier": study.stratum_multiplier,
        "--injection redraw": any(own.injection == "redraw" for own in outcomes),
    }
    return problems + [
        f"A replay or a back-test uses the records as they were observed, which {what} would "
        "change. Leave one of them out."
        for what, is_given in unreal.items()
        if is_given and REPLAY in (study.drift or ())
    ]
