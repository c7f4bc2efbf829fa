"""A small extract to spoil, and a way to do as a finding advises."""

import re
import shlex
from functools import cache

import numpy as np
import polars as pl

from ehrpower import Study
from ehrpower.defaults import with_defaults, with_some_effects
from ehrpower.extract.examination import examine
from ehrpower.screening.clusters import cluster_findings
from ehrpower.screening.filters import filter_findings
from ehrpower.sources.storage import Storage

HOSPITAL = pl.col("hospital")
BINARY = {"type": "binary", "outcomes": "event"}
CODES = (
    *("too-few-events", "missing-column", "summary-row"),
    *("where-unknown", "clusters-removed", "where-replaced"),
)


@cache
def stays(seed=0, hospitals=12, each=400, risk=0.15):
    random, count = np.random.RandomState(seed), hospitals * each
    hospital = random.randint(hospitals, size=count)
    rate = risk * random.lognormal(0, 0.25, hospitals)[hospital]
    return pl.DataFrame(
        {
            "hospital": [f"H{own:02}" for own in hospital],
            "ward": random.choice(["icu", "medical", "surgical"], count),
            "age": random.randint(10, 95, count),
            "time": np.round(random.uniform(1, 9, count), 3),
            "event": (random.uniform(size=count) < rate).astype(int),
        }
    )


def spoiled(records, column, value, *hospitals):
    is_hit = HOSPITAL.is_in(hospitals)
    return records.with_columns(pl.when(is_hit).then(value).otherwise(column).alias(column))


def screened(records, checks, **study):
    """The study's distinct records, and what some checks find. It is quicker than a whole plan."""
    full = with_defaults(with_some_effects(Study(**study)))
    with Storage(records).extract() as database:
        examined = examine(database, full)
        assert not examined.problems
        return examined.rows, [own for check in checks for own in check(database, examined, full)]


def levels(records, **study):
    """The level of each finding about clusters and filters, by its code."""
    findings = screened(records, [cluster_findings, filter_findings], **study)[1]
    return {own.code: own.level for own in findings}


def advised(text, which=0):
    """The settings of one run of flags in a message, as a shell would pass them."""
    flags = re.findall(r'(?:--[a-z-]+ (?:"(?:[^"\\]|\\.)*"|\d+) ?)+', text)[which]
    words = shlex.split(flags)
    return {
        key[2:].replace("-", "_"): own for key, own in zip(words[::2], words[1::2], strict=True)
    }
