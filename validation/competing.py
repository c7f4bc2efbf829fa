"""Whether `fine-gray` keeps its level, and what it estimates under a share prevented."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import optimize

import ehrpower
from validation.check import Check
from validation.extracts import demo_records
from validation.levels import in_each_design, records

PREVENTED, REPLICATES = 0.3, 1000
# On the ratio. That is three Monte Carlo standard errors or more.
MARGIN = 0.008


def type_i_error() -> Iterator[Check]:
    return in_each_design("competing events", ["fine-gray"])


def limit(stays: pl.DataFrame, keeps_the_dead: bool) -> float:
    """The hazard ratio of an endless trial, of the stays against the same stays under the effect.

    It solves Breslow's score equation on their expected numbers, one time after another.
    """
    ends = stays.select(time="discharge_time", event=False, died="died", share=PREVENTED)
    columns = "time", "event", "died"
    rows = pl.concat(
        [
            stays.select(*columns, share=1.0, arm=0),
            stays.select(*columns, share=1 - PREVENTED * pl.col("event"), arm=1),
            ends.filter(stays["event"]).with_columns(arm=1),
        ]
    )
    time, event, died, share, arm = (column.to_numpy() for column in rows)
    dead, events, at_risk = np.zeros(2), [], []
    for now in np.unique(time):
        ending, staying = (time == now) * share, (time >= now) * share
        events.append(np.bincount(arm, ending * event))
        at_risk.append(np.bincount(arm, staying) + keeps_the_dead * dead)
        censored = ending @ ~(event | died)
        dead += np.bincount(arm, ending * (died & ~event))
        dead *= 1 - censored / ((staying - ending).sum() + censored or 1)
    events, (control, treated) = np.array(events), np.transpose(at_risk)

    def score(ratio: float) -> float:
        expected = ratio * treated / (control + ratio * treated)
        return events[:, 1].sum() - events.sum(axis=1) @ expected

    return optimize.brentq(score, 0.1, 10)


def share_prevented() -> Iterator[Check]:
    """In a crossover, every cluster is in both conditions, as in `limit`."""
    demo = demo_records()
    rare = demo.select(
        "hospital",
        "discharge_time",
        time="mrsa_vre_time",
        event=pl.col("mrsa_vre_event") == 1,
        died=np.random.RandomState(0).rand(len(demo)) < 0.27,
    )
    study = ehrpower.Study(
        design="crossover",
        intervention_multiplier=4.5,
        competing_event="died",
        effects=PREVENTED,
        analysis="fine-gray,jackknife",
        replicates=REPLICATES,
    )
    for stays in (rare, records(60)):
        fits = ehrpower.run(stays, study).fits
        found = np.exp([fits.filter(analysis=name)["estimate"].mean() for name in study.analysis])
        expected = [limit(stays, keeps_the_dead) for keeps_the_dead in (True, False)]
        yield Check(
            f"Mean hazard ratio with {PREVENTED:.0%} prevented, where {stays['event'].mean():.0%} "
            "of stays have the event: fine-gray; jackknife",
            "; ".join(f"{own:.3f}" for own in found),
            f"{'; '.join(f'{own:.3f}' for own in expected)} ± {MARGIN}",
            np.allclose(found, expected, atol=MARGIN, rtol=0),
        )
