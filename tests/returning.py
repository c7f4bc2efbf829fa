"""Synthetic stays of patients who return, and quick ways to see what a study makes of records."""

from datetime import date

import duckdb
import numpy as np
import polars as pl

import ehrpower
from ehrpower import Study
from ehrpower.database.gateway import Database
from ehrpower.defaults import with_defaults
from ehrpower.extract.examination import examine
from ehrpower.extract.extract import extract_from

SICK = {"type": "binary", "outcomes": "sick"}


def returning(seed=0, hospitals=6, patients=30, stays=(1, 1, 1, 2, 3, 5)):
    """Each patient has a risk of their own, and each record a `tag` of its own. Every hospital has
    the same ids, and a patient's stays differ in ward and date."""
    random = np.random.RandomState(seed)
    counts = random.choice(stays, hospitals * patients)
    owner = np.repeat(np.arange(len(counts)), counts)
    size, risk = len(owner), random.beta(0.4, 0.8, len(counts))[owner]
    days, infected = random.randint(1, 9, size), random.rand(size) < risk
    columns = {
        "hospital": [f"h{own // patients}" for own in owner],
        "ward_type": random.choice(["icu", "medical"], size),
        "mrn": [f"SECRET{own % patients}" for own in owner],
        "tag": np.arange(size),
        "admission_date": np.datetime64(date(2020, 1, 1)) + random.permutation(size) * 730 // size,
        "discharge_time": days,
        "infection_time": np.where(infected, random.randint(1, days + 1), days),
        "infection_event": infected.astype(int),
        "died": (random.rand(size) < 0.3).astype(int),
        "sick": (random.rand(size) < risk).astype(int),
        "falls": random.poisson(2 * risk),
        "pain": random.normal(4 * risk).round(),
        "rankin": random.binomial(4, risk),
    }
    return pl.DataFrame(columns)


def save(records, path):
    with duckdb.connect(path) as connection:
        connection.register("given", records)
        connection.execute("CREATE TABLE baseline AS FROM given")


def fits(records, **study):
    """A few replicates' fits, none of which may have failed."""
    quick = {"analysis": "cluster-t", "replicates": 3}
    found = ehrpower.run(records, Study(**quick | study)).fits
    assert set(found["status"]) == {"ok"}
    return found


def extract(records, **study):
    """What a run would draw from. Its `fingerprint` covers all of that, and so settles the draws at
    a small part of the cost of a run."""
    with duckdb.connect() as connection:
        connection.register("baseline", records)
        asked = with_defaults(Study(**{"effects": 0.5} | study))
        return extract_from(examine(Database(connection), asked), asked)[1]
